//! Files that would mean something else than their writer thinks, or that only look wrong.

use super::{findings, ini};
use crate::support::{assert_has, basic, build_error, builder, logged_in, start};
use tower_keep::{Login, SecurityManager, Timestamp, testing::FakeClock};

fn in_full(content: &str) -> String {
    content.replace('…', "org.apache.shiro")
}

#[tokio::test]
async fn what_shiro_drops_or_nobody_can_mean_gets_a_warning() {
    for (content, warning) in [
        (
            "[urls]\n/admin/** = anon\n[urls]\n/** = authcBasic",
            "from line 1 are in force here, but Shiro drops them for this section on line 3",
        ),
        (
            "[users]\nold = hunter2\n[main]\n[users]\nnew = hunter2",
            "Shiro drops them for this section on line 4",
        ),
        ("authc.loginUrl = /in\n[main]\nauthc.successUrl = /", "from line 1 are in force"),
        ("[Users]\nann = hunter2", "Shiro does not take it for that section"),
        ("[users] # people\nann = hunter2", "Shiro does not take it for that section"),
        ("[users]\nann = hunter2\nauthc.loginUrl = /login", "makes no account here"),
        ("[users]\nann = hunter2\n<<<<<<< HEAD", "merge conflict"),
        ("[users]\nrealm = com.example.Own", "makes the account `realm`"),
        ("[users]\n# These are the people who\nmay log in", "makes an account of its first word"),
        ("[users]\nbob = hunter2, staff # temp", "looks like a comment"),
        ("[users]\nbob = hunter2, staff;temp", "looks like a comment"),
        ("[users]\nbob = 8fe4c11451281c094a6578e6ddbf5eed", "looks like a digest"),
        ("[urls]\n/** = authc[maxAge=10M]", "`maxAge` is 10months"),
        ("[urls]\n/** = authc[maxAge=10ms]", "`maxAge` is 10ms"),
        (
            "securityManager.sessionManager.globalSessionTimeout = 30",
            "is in milliseconds, so this is 30ms",
        ),
        (
            "securityManager.rememberMeManager.cookie.maxAge = 86400000",
            "is in seconds, so this is 2years",
        ),
        ("shiro.globalSessionTimeout = 60000", "no declared object has this property"),
        ("[urls]\n/a/**,/b/** = authcBasic", "not a list"),
        ("[urls]\n/#/admin/** = authc", "does not send `#`"),
        ("[urls]\n/admin/＊＊ = authc", "only looks like a wildcard"),
        ("[urls]\n/page?admin\\=1 = authc", "does not see the query"),
        ("[urls]\n/(a|b)/.* = authc", "no regular expression"),
        ("[urls]\n/admin** = authc", "within one segment only"),
    ] {
        let report = findings(ini(content)).await;
        assert!(
            report.lines().any(|line| line.starts_with("warning") && line.contains(warning)),
            "{content}\n{report}"
        );
        assert!(!report.contains("hunter2"), "{report}");
    }
    assert_eq!(findings(ini("[main]\n[main]\nauthc.loginUrl = /in\n[urls]\n/a/*.js = anon\n/** = authc[maxAge=10m]\n[urls]")).await, "");
    let stray =
        ini("[users]\nann = pw\nauthc.loginUrl = /login\n<<<<<<< HEAD").build().await.unwrap();
    for name in ["authc.loginUrl", "<<<<<<<"] {
        assert!(stray.subject_for_user(name).await.is_err());
    }
}

#[tokio::test]
async fn accents_match_whether_composed_or_not() {
    for word in ["b\u{fc}cher", "bu\u{308}cher"] {
        for (rules, status) in [("authc\n/** = anon", 303), ("anon\n/** = authc", 200)] {
            let (_, mut client) = start(ini(format!("[urls]\n/{word}/** = {rules}"))).await;
            assert_eq!(
                [client.status("/b%C3%BCcher/1").await, client.status("/bu%CC%88cher/1").await],
                [status; 2]
            );
        }
    }
}

#[tokio::test]
async fn ordinary_lines_load() {
    let digest = "Ibrtn5SbcWxJy/fY/nlBLx3BBHRWUKMgga4L4LlnrrfA";
    let hash = "$shiro1$SHA-256$1$c2FsdA==$IbrtlJtxbEnL99j+eUEvHcEEdFZQoyCBrgvguWeut/M=";
    for (user, name, password) in [
        (format!("ann = \\\n  {hash}, staff"), "ann", "pw"),
        (format!("ann = \\\n  {digest}x==, staff"), "ann", &format!("{digest}x==")),
        ("ann = \"it’s\"".into(), "ann", "it’s"),
        ("o’neil = pw".into(), "o’neil", "pw"),
        ("first.last = $ecret".into(), "first.last", "$ecret"),
    ] {
        let mut subject = ini(format!("[users]\n{user}")).build().await.unwrap().subject();
        subject.login(Login::with_password(name, password)).await.unwrap();
    }
    let (security, mut client) = start(
        ini("authc.successUrl = home/start.html\n[users]\nclerk = pw\n[urls]\n/** = authc")
            .login_url("/login"),
    )
    .await;
    assert_eq!(client.login("clerk").await.location(), "/home/start.html");
    assert_has(security.diagnostics()[0].message(), "read as `/home/start.html`");

    assert_has(
        &findings(ini("ds = a.b.DataSource\nds.password = ${KEEP_TEST_UNSET}")).await,
        "note: `ds.password` has no effect",
    );
    assert_has(&build_error(ini("authc.loginUrl = ${KEEP_TEST_UNSET}")).await, "is unset");
}

#[tokio::test]
async fn no_message_shows_what_may_be_a_password() {
    for line in [
        "ann = hunter-two",
        "ann = hunter",
        "ann = Hunter.Two",
        "ann hunter2",
        "hunter2",
        "ann.lee = hunter2",
        "ann@example.com = hunter2",
        "ann = $hunter2",
        "ann.lee = $hunter2",
    ] {
        for section in ["", "[main]\n", "[filters]\n"]
            .into_iter()
            .chain(line.contains('=').then_some("[urls]\n"))
        {
            let report = build_error(ini(format!("{section}{line}"))).await;
            assert!(!report.to_lowercase().contains("hunter"), "{report}");
        }
    }
}

#[tokio::test]
async fn an_authorizers_own_realms_are_obeyed() {
    let file = |lines: &str| {
        in_full(&format!(
            "more = ….realm.text.TextConfigurationRealm\nmore.userDefinitions = ann = other, auditor\naz = ….authz.ModularRealmAuthorizer\n{lines}\n[users]\nann = pw, admin"
        ))
    };
    let own_list = "az.realms = $more\nsecurityManager.authorizer = $az";
    for (lines, roles, other_logs_in) in [
        (format!("securityManager.realms = $iniRealm, $more\n{own_list}"), &["auditor"][..], true),
        (format!("securityManager.realms = $iniRealm\n{own_list}"), &["auditor"], false),
        (format!("{own_list}\nsecurityManager.realms = $iniRealm"), &[], false),
        ("securityManager.realms = $iniRealm, $more\nsecurityManager.authenticator.realms = $iniRealm".into(), &["admin", "auditor"], false),
    ] {
        let security = ini(file(&lines)).build().await.unwrap();
        assert_eq!(logged_in(&security, "ann").await.roles(), roles, "{lines}");
        assert_eq!(security.subject().login(Login::with_password("ann", "other")).await.is_ok(), other_logs_in, "{lines}");
    }
}

#[tokio::test]
async fn realms_in_other_files_load_and_reload() {
    let directory = tempfile::tempdir().unwrap();
    let write = |name: &str, content: &str| {
        std::fs::write(directory.path().join(name), in_full(content)).unwrap()
    };
    write(
        "shiro.ini",
        "[main]\nmore = ….realm.text.IniRealm\nmore.resourcePath = file:people.ini\nold = ….realm.text.PropertiesRealm",
    );
    write("people.ini", "[users]\nann = pw, staff\n[roles]\nstaff = doc:read");
    write(
        "shiro-users.properties",
        "! People\r\nuser.j\\u00f6rg = pw, \\\r\n  staff\r\nrole.staff = doc\\:read\r\n",
    );
    let security = SecurityManager::builder()
        .ini_file(directory.path().join("shiro.ini"))
        .build()
        .await
        .unwrap();
    for name in ["ann", "jörg"] {
        assert!(logged_in(&security, name).await.is_permitted("doc:read"), "{name}");
    }
    write("people.ini", "[users]\nbo = pw");
    security.reload().await.unwrap();
    assert!(security.subject_for_user("ann").await.is_err());
    write("shiro-users.properties", "ann = hunter2");
    let report = security.reload().await.unwrap_err().to_string();
    assert!(report.contains("shiro-users.properties:1") && !report.contains("hunter2"), "{report}");
}

#[tokio::test]
async fn global_and_scheme_properties_take_effect() {
    let main = in_full(
        "m = ….web.session.mgt.DefaultWebSessionManager\nsecurityManager.sessionManager = $m\nshiro.globalSessionTimeout = 120000\nauthcBasic.authcScheme = xBasic\nauthcBasic.authzScheme = Own",
    );
    let (security, mut client) = start(
        builder()
            .ini(main)
            .rule("/**", "authcBasic")
            .clock(&FakeClock::at(Timestamp::from_millis(0))),
    )
    .await;
    assert_eq!(
        logged_in(&security, "clerk").await.session().expires_at().unwrap().as_millis(),
        120_000
    );
    assert_has(client.go("/x").await.header("www-authenticate"), "xBasic realm");
    assert_eq!(
        client
            .with("/x", &[("authorization", &basic("clerk:pw").replace("Basic", "Own"))])
            .await
            .status,
        200
    );
}

#[cfg(feature = "sqlite")]
#[tokio::test]
async fn a_query_without_a_mark_or_a_table_stops_the_build() {
    let file = |query: &str| {
        ini(in_full(&format!("db = ….realm.jdbc.JdbcRealm\ndb.userRolesQuery = {query}")))
            .database_url("sqlite::memory:")
    };
    assert_has(&build_error(file("SELECT role FROM held")).await, "this query has no `?`");
    assert_has(&build_error(file("SELECT role FROM held WHERE name = ?")).await, "no such table");
}

#[tokio::test]
async fn repeated_findings_are_capped() {
    let log: String = (0..20_000)
        .map(|n| format!("2026-01-01 12:00:00 INFO request{n} served\nworker{n} is idle\n"))
        .collect();
    let error = ini(log).build().await.unwrap_err();
    assert!(error.diagnostics().len() < 100, "{}", error.diagnostics().len());
    assert_has(&error.to_string(), "more like this");
}
