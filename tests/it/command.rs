//! The `keep` command, run as a program.

use crate::support::{
    assert_has,
    desk::{Desk, serve},
    eventually,
    servers::{Process, Server, spare_port},
};
use serde_json::json;
use std::{
    net::Ipv4Addr,
    process::{Command, Stdio},
};

const FILE: &str = "[main]\nshiro.loginUrl = /login\n[users]\nclerk = pw, staff\n[roles]\nstaff = \
                    doc:*\n[urls]\n/open/** = anon\n/logout = logout\n/docs/{id} = authc, \
                    perms[doc:read:{id}]\n/** = authc\n";

#[test]
fn check_reports_and_exits_by_whether_the_file_loads() {
    let desk = Desk::with(FILE);
    let (code, text) = desk.run("check shiro.ini");
    assert_eq!(
        (
            code,
            desk.run("check shiro.ini --strict").0,
            desk.run("check missing.ini").0,
            desk.run("check").0
        ),
        (0, 1, 1, 2)
    );
    assert_has(
        &text,
        "warning: this password is plain text\n  --> shiro.ini:4\n   | clerk = ********",
    );
    assert_has(&text, "  3  /docs/{id}  authc, perms[doc:read:{id}]\n");
    assert_eq!(
        desk.json("check shiro.ini --json")["rules"][0],
        json!({"pattern": "/open/**", "filters": "anon"})
    );

    let broken = Desk::with(&FILE.replace("= anon", "= anno"));
    let report = broken.json("--json check shiro.ini");
    assert_eq!(
        (&report["ok"], &report["diagnostics"][1]["line"], &report["diagnostics"][1]["help"]),
        (&json!(false), &json!(8), &json!("did you mean `anon`?"))
    );
    assert_eq!(
        [
            broken.run("check shiro.ini").0,
            broken.run("try shiro.ini").0,
            broken.run("explain shiro.ini GET /").0
        ],
        [1; 3]
    );
}

#[test]
fn explain_shows_each_verdict() {
    let desk = Desk::with(FILE);
    let report = "rule: /docs/{id} = authc, perms[doc:read:{id}]  (line 10)\n  pass authc\n  pass \
                  perms[doc:read:{id}]: `doc:read:报告` is granted by `doc:*`\nallowed: the \
                  request reaches the app\n";
    assert_eq!(desk.run("explain shiro.ini get /docs/报告 --user clerk"), (0, report.into()));
    let stranger = desk.json("explain shiro.ini GET /docs/7 --json");
    assert_eq!(
        (&stranger["allowed"], &stranger["location"]),
        (&json!(false), &json!("/login?next=%2Fdocs%2F7"))
    );
    assert_has(&desk.run("explain shiro.ini GET /docs/7 --user nobody").1, "there is no user");
}

#[tokio::test]
async fn a_printed_hash_logs_in_at_the_stand_in_app() {
    let (code, hash) = Desk::with("").feed("hash", "pw\n");
    assert_eq!((code, Desk::with("").feed("hash", "\n").0), (0, 1));
    let desk = Desk::with(&FILE.replace("= pw", &format!("= {}", hash.trim())));
    assert_eq!(desk.run("check --strict shiro.ini").0, 0);

    let start = || serve(&mut desk.keep("try shiro.ini --store sqlite:sessions.db"), spare_port());
    let (first, mut client) = start();
    assert_has(&client.with("/login", &[("accept", "text/html")]).await.body, "<form");
    assert_eq!(client.go("/login").await.json()["path"], "/login");
    assert!(!client.login("clerk").await.set_cookies()[0].contains("Secure"));
    drop(first);
    let (_second, restarted) = start();
    let expected = json!({"path": "/docs/7", "principal": "clerk", "authenticated": true, "remembered": false});
    assert_eq!(client.at(&restarted).go("/docs/7?a=1").await.json(), expected);
}

#[tokio::test]
async fn the_central_commands_work_together_and_an_outage_is_no_logout() {
    let (desk, [server_port, app_port]) = (Desk::with(FILE), [spare_port(), spare_port()]);
    let credentials = desk.json(&format!("app add docs --url http://127.0.0.1:{app_port}"));
    assert_eq!(desk.run("import shiro.ini --app other").0, 1);
    for added in [1, 0] {
        assert_eq!(desk.json("import shiro.ini --app docs --json")["users_added"], added);
    }
    let start = || {
        serve(
            &mut desk.keep("serve --base-path /auth --insecure-cookies --database sqlite:keep.db"),
            server_port,
        )
    };
    let (mut server, mut browser) = start();
    let mut command =
        desk.keep(&format!("try shiro.ini --central http://127.0.0.1:{server_port}/auth"));
    command
        .env("KEEP_APP_KEY", credentials["key"].as_str().unwrap())
        .env("KEEP_APP_SECRET", credentials["secret"].as_str().unwrap());
    let (_app, app) = serve(&mut command, app_port);

    let login = app
        .fresh()
        .go("/docs/7?a=b%20c")
        .await
        .location()
        .replace(&format!("http://127.0.0.1:{server_port}"), "");
    assert_eq!(
        browser.form(&login, "username=clerk&password=pw").await.location(),
        format!("http://127.0.0.1:{app_port}/docs/7?a=b%20c")
    );
    let mut device = browser.at(&app);
    assert_eq!(device.go("/docs/7").await.principal().unwrap(), "clerk");

    server.signal("TERM");
    assert!(server.0.wait().unwrap().success());
    eventually("the outage shows", async || device.status("/docs/7").await == 503).await;
    assert_eq!(device.status("/open/x").await, 200);
    let _server = start();
    assert_eq!(device.status("/docs/7").await, 200);
}

#[tokio::test]
#[ignore = "starts redis-server, and runs openssl"]
async fn redis_over_tls_checks_the_certificate() {
    let (desk, port) = (Desk::with(FILE), spare_port());
    let openssl = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=test \
                   -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE";
    assert!(
        Command::new("openssl")
            .args(openssl.split(' '))
            .current_dir(desk.0.path())
            .stderr(Stdio::null())
            .status()
            .unwrap()
            .success()
    );
    let path = desk.0.path().display();
    let _redis = Server::redis(&format!(
        "tls-port {port}\ntls-cert-file {path}/cert.pem\ntls-key-file \
         {path}/key.pem\ntls-auth-clients no"
    ))
    .await;
    let arguments = format!("try shiro.ini --store rediss://127.0.0.1:{port}");
    assert_has(&desk.run(&arguments).1, "certificate");
    let (_app, client) =
        serve(desk.keep(&arguments).env("SSL_CERT_FILE", "cert.pem"), spare_port());
    assert_eq!(client.device_of("clerk").await.status("/docs/7").await, 200);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "takes a minute"]
async fn a_flood_leaves_memory_flat_and_users_logged_in() {
    let desk = Desk::with(FILE);
    let (app, client) =
        serve(&mut desk.keep("try shiro.ini --trusted-proxy 127.0.0.1"), spare_port());
    let mut clerk = client.device_of("clerk").await;
    let visit = async |n: usize| {
        let (mut stranger, made_up) = (client.fresh(), format!("{:032x}", fastrand::u128(..)));
        let cookies = format!("JSESSIONID={made_up}; rememberMe={made_up}{made_up}");
        let answer = match n % 3 {
            0 => stranger.go("/open/x").await,
            1 => stranger.with("/docs/7", &[("cookie", &cookies)]).await,
            _ => stranger.with("/logout", &[("authorization", &made_up)]).await,
        };
        assert!(answer.status < 500, "{answer:?}");
    };
    // Each comes from an address of its own, so none is throttled. The password is too long to cost a hash.
    let guess = async |_| {
        let from = Ipv4Addr::from_bits(fastrand::u32(0x0a00_0000..0x0b00_0000)).to_string();
        let body = json!({"username": fastrand::u64(..), "password": "x".repeat(1025)}).to_string();
        let headers = [("content-type", "application/json"), ("x-forwarded-for", &from)];
        assert_eq!(client.fresh().send("POST /login", &headers, &body).await.status, 401);
    };
    let (warm, after) = (flood(&app, 3200, &visit).await, flood(&app, 30_000, &visit).await);
    assert!(after < warm + 900, "{warm} KiB grew to {after} KiB");
    // The first of these fills the counts of failures. Without their bound, the second would add over half as much.
    let (full, after_more) = (flood(&app, 17_000, &guess).await, flood(&app, 10_000, &guess).await);
    assert!(
        after_more < full + (full - after) / 8,
        "{after} KiB grew to {full}, and then to {after_more}"
    );
    assert_eq!(clerk.status("/docs/7").await, 200);
}

/// Sends `count` requests, 16 at a time, and gives the app's memory afterwards in KiB.
async fn flood(app: &Process, count: usize, send: &impl AsyncFn(usize)) -> usize {
    let worker = async |_| {
        for n in 0..count / 16 {
            send(n).await;
        }
    };
    futures_util::future::join_all((0..16).map(worker)).await;
    let status = std::fs::read_to_string(format!("/proc/{}/status", app.0.id())).unwrap();
    status.split("RssAnon:").nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap()
}

#[test]
fn a_file_with_classes_of_its_own_can_be_checked_explained_and_imported() {
    let hash = "$shiro1$SHA-256$1$c2FsdA==$IbrtlJtxbEnL99j+eUEvHcEEdFZQoyCBrgvguWeut/M=";
    let desk = Desk::with(&format!(
        "[main]\nown = shop.OwnRealm\nown.table = people\ngate = shop.Gate\naudit = shop.Audit\nsecurityManager.sessionManager.sessionListeners = $audit\n[users]\nann = {hash}, staff\n[urls]\n/gate = authc, gate\n/admin = roles[admin]\n/** = authc\n"
    ));
    let unbound = desk.json("check shiro.ini --json --accounts");
    assert_eq!((&unbound["ok"], unbound["rules"].as_array().unwrap().len()), (&json!(false), 3));
    assert_eq!(unbound["accounts"], json!([{"name": "ann", "line": 8, "roles": ["staff"]}]));
    assert_has(&unbound.to_string(), "--bound shop.Gate");
    assert_eq!(desk.run("check shiro.ini --strict --bound shop.OwnRealm --bound shop.Gate").0, 1);
    let (code, text) =
        desk.run("check shiro.ini --strict --bound shop.OwnRealm --bound shop.Gate,shop.Audit");
    assert_eq!(code, 0, "{text}");

    for (request, outcome) in [
        ("/gate --user bo", "unknown: a filter"),
        ("/admin --user ann", "the realm `own`, which cannot be asked here"),
        ("/gate", "denied"),
        ("/page --user bo", "allowed"),
    ] {
        assert_has(&desk.run(&format!("explain shiro.ini GET {request}")).1, outcome);
    }
    desk.run("app add shop --url http://127.0.0.1");
    assert_has(&desk.run("import shiro.ini --app shop").1, "Users added: 1");
}

#[test]
fn import_warns_and_stops_at_a_digest_that_would_become_the_password() {
    let desk = Desk::with(
        "[main]\nm = org.apache.shiro.authc.credential.Md5CredentialsMatcher\n[users]\nann = 8fe4c11451281c094a6578e6ddbf5eed\n",
    );
    desk.run("app add shop --url http://127.0.0.1");
    let (code, text) = desk.run("import shiro.ini --app shop");
    assert!(
        code == 1
            && text.contains("`m` is never used")
            && text.contains("would become the password"),
        "{text}"
    );
}

#[test]
fn check_tries_queries_only_with_a_database() {
    let desk = Desk::with("[main]\ndb = org.apache.shiro.realm.jdbc.JdbcRealm\n");
    let unreachable = format!(" --database postgres://keep@127.0.0.1:{}/none", spare_port());
    for (flag, code, words) in [
        ("", 0, "are not tried"),
        (" --database sqlite::memory:", 1, "no such table"),
        (&unreachable, 1, "cannot be reached"),
    ] {
        let (found, text) = desk.run(&format!("check shiro.ini{flag}"));
        assert!(found == code && text.contains(words), "{text}");
    }
}

#[test]
fn explain_and_import_claim_nothing_that_another_realm_or_class_decides() {
    let accounts = "[users]\nann = pw, admin\n[urls]\n/admin = authcBasic, roles[admin]\n/root = roles[root]\n/** = authcBasic\n";
    for (main, request, outcome) in [
        ("z = shop.Own\nsecurityManager.authorizer = $z", "/admin --user ann", "unknown"),
        ("z = shop.Own\niniRealm.permissionResolver = $z", "/root --user ann", "unknown"),
        ("z = shop.Own\nsecurityManager.authorizer = $z", "/page --user ann", "allowed"),
        ("z = shop.Accounts", "/root --user ann", "unknown"),
        (
            "z = shop.Own\nsecurityManager.realms = $iniRealm\nsecurityManager.authorizer.realms = $z",
            "/page --user nobody",
            "there is no user",
        ),
    ] {
        assert_has(
            &Desk::with(&format!("{main}\n{accounts}"))
                .run(&format!("explain shiro.ini GET {request}"))
                .1,
            outcome,
        );
    }
    let more =
        "more = org.apache.shiro.realm.text.TextConfigurationRealm\nmore.userDefinitions = bo = pw";
    for (main, code, words) in [
        ("", 0, "accounts are not imported"),
        ("securityManager.authorizer.realms = $more", 1, "only logins or only grants"),
    ] {
        let desk = Desk::with(&format!("{more}\n{main}\n{accounts}"));
        assert_eq!(desk.json("check shiro.ini --accounts --json")["accounts"][1]["name"], "bo");
        desk.run("app add shop --url http://127.0.0.1");
        let (found, text) = desk.run("import shiro.ini --app shop");
        assert!(found == code && text.contains(words), "{text}");
    }
}
