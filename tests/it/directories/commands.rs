//! The `keep` command and the central server, with a directory.

use super::{CLOSED, files::file, servers::OpenLdap};
use crate::support::{
    Client, assert_has,
    desk::{Desk, joined, serve},
    eventually,
    proxy::Proxy,
    routes,
    servers::spare_port,
    start_with,
};
use serde_json::json;

fn zeppelin(url: &str, more: &str) -> String {
    let groups = ".searchBase = dc=example,dc=test\n.authorizationEnabled = true\n.userSearchFilter = (|(uid={0})(mail={0}))\n";
    file(
        "zeppelin.realm.LdapRealm",
        url,
        &format!("{groups}securityManager.callTimeout = 30000\n{more}"),
    )
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs slapd"]
async fn check_connects_only_if_asked_and_explain_shows_where_roles_come_from() {
    let ldap = OpenLdap::start(CLOSED).await;
    let proxy = Proxy::to(ldap.server.port).await;
    let text = zeppelin(
        &proxy.detour(ldap.url()),
        ".rolesByGroup = sales: clerk\n[urls]\n/** = authc, roles[clerk]",
    );
    let desk = Desk::with(&text);
    for command in ["check shiro.ini --strict", "explain shiro.ini GET /"] {
        desk.ok(command);
    }
    assert_eq!(proxy.traffic(), (0, 0));
    assert_has(&desk.ok("check shiro.ini --connect --strict"), "`ldap` can search at");

    let joe = desk.ok("explain shiro.ini GET / --user bloggs@example.test");
    assert_has(&joe, "directory ldap: uid=Joe,ou=people,dc=example,dc=test, known as Joe\n");
    assert_has(
        &joe,
        "  group cn=sales,ou=groups,dc=example,dc=test: clerk\n  roles: choir, clerk\n",
    );
    assert_has(&joe, "allowed");
    assert_eq!(
        desk.json("explain shiro.ini GET / --user bob --json")["directories"][0]["roles"],
        json!(["clerk"])
    );
    assert_has(
        &desk.ok("explain shiro.ini GET / --user ann"),
        "no group under `dc=example,dc=test` matches `(&(objectClass=groupOfNames)(member=uid=ann,",
    );
    assert_has(
        &desk.error("explain shiro.ini GET / --user eve"),
        "nothing under `dc=example,dc=test` matches `(|(uid=eve)(mail=eve))`",
    );

    for (old, new, words) in [
        ("reader-pw", "outdated", "refuses the system account"),
        ("Base = dc=example", "Base = ou=gone,dc=example", "is not there"),
    ] {
        let desk = Desk::with(&text.replace(old, new));
        desk.ok("check shiro.ini");
        assert_has(&desk.error("check shiro.ini --connect"), words);
    }
    assert_has(
        &Desk::with(&zeppelin(&format!("ldap://127.0.0.1:1 {}", ldap.url()), ""))
            .ok("check shiro.ini --connect"),
        "1 warning",
    );
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs slapd"]
async fn its_users_get_roles_in_the_apps_of_a_central_server() {
    let (mut ldap, port) = (OpenLdap::start(CLOSED).await, spare_port());
    let desk = Desk::with(&zeppelin(ldap.url(), ""));
    desk.write("shop.ini", "[roles]\nseller = page:read");
    assert_eq!(desk.feed("user add bob --admin", "local-password").0, 0);
    let app = desk.json("app add shop --url https://example.com/shop --json");
    desk.ok("import shop.ini --app shop");
    assert_has(&desk.ok("user add JOE --config shiro.ini"), "Joe is a user");
    assert_has(&desk.error("user add eve --config shiro.ini"), "no realm of that file can find");
    desk.ok("grant joe --app shop --role seller");

    let (_server, central) =
        serve(&mut desk.keep("serve --config shiro.ini --insecure-cookies"), port);
    let (_, shop) = start_with(
        joined(&app, port).rule("/**", "perms[page:read]").grants_cache(std::time::Duration::ZERO),
        routes(),
    )
    .await;
    let status = async |device: &Client| device.at(&shop).status("/shop/x").await;
    let (joe, ann) =
        (central.device_of("bloggs@example.test").await, central.device_of("ANN").await);
    assert_eq!([status(&joe).await, status(&ann).await], [200, 403]);
    assert_eq!(
        desk.ok("user list"),
        "ann\tactive\tfrom ldap\nbob\tactive\tadministrator\nJoe\tactive\tfrom ldap\n"
    );
    assert_eq!(
        central.fresh().try_login("bob", "pw").await.status,
        401,
        "the directory's bob is not the server's"
    );

    ldap.server.kill();
    assert_eq!([status(&joe).await, central.fresh().try_login("joe", "pw").await.status], [503; 2]);
    assert_eq!(central.fresh().try_login("bob", "local-password").await.status, 200);
    ldap.server.start().await;
    eventually("Joe is back", async || status(&joe).await == 200).await;
    ldap.modify(
        "uid=Joe,ou=people",
        "add: pwdAccountLockedTime\npwdAccountLockedTime: 000001010000Z",
    );
    assert_ne!(status(&joe).await, 200);

    let closed = Desk::with(&format!(
        "ldap = org.apache.shiro.realm.ldap.DefaultLdapRealm\nldap.userDnTemplate = {}\nldap.contextFactory.url = {}",
        super::TEMPLATE,
        ldap.url()
    ));
    let (_server, central) =
        serve(&mut closed.keep("serve --config shiro.ini --insecure-cookies"), spare_port());
    for _ in 0..2 {
        assert_eq!(
            central.device_of("ANN").await.status("/account").await,
            200,
            "without a system account"
        );
    }
}

#[test]
#[ignore = "needs slapd"]
fn a_check_with_connect_finds_attributes_and_groups_that_are_not_there() {
    let ldap = tokio::runtime::Runtime::new().unwrap().block_on(OpenLdap::start(CLOSED));
    for (old, new, words) in [
        ("(|(uid={0})(mail={0}))", "(uidd={0})", "no entry under `dc=example,dc=test` matches"),
        (
            "securityManager.callTimeout = 30000",
            "ldap.principalAttribute = objectGUID",
            "(objectGUID=*)",
        ),
        (
            "securityManager.callTimeout = 30000",
            "ldap.rolesByGroup = \"cn=sales,ou=teams,dc=example,dc=test\": clerk",
            "`cn=sales,ou=teams,dc=example,dc=test` is mapped to roles, but",
        ),
    ] {
        assert_has(
            &Desk::with(&zeppelin(ldap.url(), "").replace(old, new))
                .error("check shiro.ini --connect --strict"),
            words,
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs slapd"]
async fn a_central_user_whose_realm_has_changed_is_named_in_the_log_and_can_be_linked_again() {
    let ldap = OpenLdap::start(CLOSED).await;
    let desk = Desk::with(&zeppelin(ldap.url(), ""));
    desk.ok("user add joe --config shiro.ini --admin");
    assert_eq!(desk.feed("user add ann", "long enough").0, 0);
    let with_ids = zeppelin(ldap.url(), ".principalAttribute = entryUUID");
    for changed in
        [with_ids.replace("\nldap", "\ncorp"), zeppelin(ldap.url(), "").replace("\nldap", "\ncorp")]
    {
        desk.write("shiro.ini", &changed);
        let log = std::fs::File::create(desk.path("log")).unwrap();
        let (_server, mut central) = serve(
            desk.keep("serve --config shiro.ini --insecure-cookies").stderr(log),
            spare_port(),
        );
        assert_eq!(central.try_login("joe", "pw").await.status, 401);
        assert_has(&std::fs::read_to_string(desk.path("log")).unwrap(), "keep user relink");
        desk.ok("user relink joe --config shiro.ini");
        assert_eq!(central.device_of("joe").await.status("/console").await, 200);
    }
    assert_has(&desk.error("user relink ann --config shiro.ini"), "is no user of a further realm");
}
