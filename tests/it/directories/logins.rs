//! Names, passwords and groups, on OpenLDAP.

use super::{
    BASE, CLOSED, TEMPLATE, app, app_over, log_in, patient,
    servers::{OpenLdap, authority},
    staff, who, with_reader,
};
use crate::second_factor::{SECRET, next_code};
use crate::support::{Log, accounts, assert_has, basic, build_error, minutes, proxy::Proxy};
use tower_keep::{Login, LoginFailure::*, Realm, ldap::LdapRealm};

#[tokio::test]
#[ignore = "needs slapd"]
async fn an_empty_password_is_not_put_to_the_server() {
    let ldap = OpenLdap::start("").await;
    let proxy = Proxy::to(ldap.server.port).await;
    let realm = LdapRealm::bind_as(&proxy.detour(ldap.url()), TEMPLATE);
    for password in ["", "\0", "pw\0more"] {
        assert!(
            realm.authenticate(&Login::with_password("joe", password)).await.unwrap().is_none()
        );
    }
    let (security, ..) = app_over(realm).await;
    assert!(log_in(&security, "joe", "").await.is_err());
    assert_eq!(proxy.traffic(), (0, 0));
    assert_eq!(who(&security, "joe", "wrong").await, Err(WrongCredentials));
    assert_eq!(who(&security, "nobody", "pw").await, Err(UnknownAccount));
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn every_spelling_is_one_principal_with_one_count_of_guesses() {
    let [open, closed, blind] = [
        OpenLdap::start("").await,
        OpenLdap::start(CLOSED).await,
        OpenLdap::start("access to * by * auth").await,
    ];
    for realm in [staff(closed.url())]
        .into_iter()
        .chain([&open, &closed, &blind].map(|ldap| LdapRealm::bind_as(ldap.url(), TEMPLATE)))
    {
        let (security, ..) = app_over(realm).await;
        for name in ["Joe", "joe", " JOE ", "ｊoe"] {
            assert_eq!(
                log_in(&security, name, "pw").await.unwrap().principal(),
                Some("Joe"),
                "{name}"
            );
        }
    }
    let (security, mut client, _) = app_over(staff(open.url())).await;
    assert_eq!(who(&security, "Bloggs@example.test", "pw").await.unwrap(), "Joe: admin");
    for spaces in 1..=6 {
        let answer = client
            .try_login(&format!("joe{}bloggs", " ".repeat(spaces)), &format!("guess {spaces}"))
            .await;
        assert_eq!(answer.status, if spaces == 6 { 429 } else { 401 });
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_name_stays_text_in_a_dn_and_in_a_filter() {
    let ldap = OpenLdap::start("").await;
    let by_template = || {
        LdapRealm::bind_as(ldap.url(), TEMPLATE)
            .group_roles("CN=Sales, OU=groups,DC=example,DC=test", ["admin"])
    };
    for realm in
        [staff(ldap.url()), by_template(), by_template().search_groups(BASE, "(member={dn})")]
    {
        let (security, ..) = app_over(realm).await;
        assert_eq!(
            who(&security, "smith, al (it)*", "pw").await.unwrap(),
            "Smith, Al (IT)*: admin"
        );
        for name in
            ["*", "J*", "x)(uid=joe", "joe,ou=people", r"\4aoe", "{0}", "joe+cn=x", "#04034a6f65"]
        {
            assert_eq!(who(&security, name, "pw").await, Err(UnknownAccount), "{name}");
        }
    }
    assert!(ldap.referred.accept().is_err(), "a referral has been followed");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_name_or_a_principal_that_two_entries_have_logs_in_neither() {
    let (ldap, log) = (OpenLdap::start("").await, Log::capture());
    let (security, ..) = app_over(LdapRealm::search(ldap.url(), BASE, "sn={0}")).await;
    assert_eq!(who(&security, "twin", "pw").await, Err(UnknownAccount));
    assert_has(&log.text(), "one name finds several entries");

    ldap.modify("uid=ann,ou=people", "add: uid\nuid: bob");
    for realm in [
        staff(ldap.url()).principal_attribute("sn"),
        LdapRealm::bind_as(ldap.url(), TEMPLATE).principal_attribute("sn"),
    ] {
        assert_eq!(who(&app_over(realm).await.0, "ann", "pw").await, Err(Refused));
    }
    assert_has(&log.text(), "the principal `Twin` does not lead back");
    assert_eq!(who(&app_over(staff(ldap.url())).await.0, "ann", "pw").await.unwrap(), "ann: ");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn changes_in_the_directory_reach_sessions_within_the_cache_s_minute() {
    let ldap = OpenLdap::start(CLOSED).await;
    let (_, client, clock) = app_over(staff(ldap.url())).await;
    let [mut joe, mut ann, mut bob] = [
        client.device_of("joe").await,
        client.device_of("ann").await,
        client.device_of("bob").await,
    ];
    let (mut al, mut remembered) = (client.device_of("al").await, client.remembering("al").await);
    assert_eq!(joe.status("/admin/x").await, 200);
    ldap.modify(
        "cn=sales,ou=groups",
        "delete: member\nmember: uid=Joe,ou=people,dc=example,dc=test",
    );
    ldap.modify(
        "uid=ann,ou=people",
        "add: pwdAccountLockedTime\npwdAccountLockedTime: 000001010000Z",
    );
    ldap.change("dn: uid=bob,ou=people,dc=example,dc=test\nchangetype: delete\n");
    ldap.modify(r"uid=Smith\, Al (IT)*,ou=people", "replace: userPassword\nuserPassword: new");
    clock.advance(minutes(2));
    assert_eq!([joe.status("/x").await, joe.status("/admin/x").await], [200, 403]);
    assert_eq!(
        [ann.who().await, bob.who().await, al.who().await, remembered.who().await],
        [None, None, None, None]
    );
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_filter_and_a_required_role_hold_for_sessions_too() {
    let ldap = OpenLdap::start("").await;
    let (_, client, clock) =
        app_over(LdapRealm::search(ldap.url(), BASE, "(&(title=clerk)(|(uid={0})(mail={0})))"))
            .await;
    let (security, other, other_clock) =
        app_over(staff(ldap.url()).require_any_role(["admin"])).await;
    assert_eq!(
        [who(&security, "ann", "pw").await, who(&security, "ann", "wrong").await],
        [Err(Refused), Err(WrongCredentials)]
    );
    let (mut joe, mut bob) =
        (client.device_of("bloggs@example.test").await, other.device_of("bob").await);
    clock.advance(minutes(2));
    assert_eq!(joe.who().await.unwrap(), "Joe");
    ldap.modify("uid=Joe,ou=people", "delete: title");
    ldap.modify(
        "cn=sales,ou=groups",
        "delete: member\nmember: uid=bob,ou=people,dc=example,dc=test",
    );
    [clock, other_clock].iter().for_each(|clock| clock.advance(minutes(2)));
    assert_eq!([joe.who().await, bob.who().await], [None, None]);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_user_with_an_id_for_a_principal_outlasts_a_rename() {
    let ldap = OpenLdap::start(CLOSED).await;
    let realm =
        with_reader(LdapRealm::bind_as(ldap.url(), TEMPLATE)).principal_attribute("entryUUID");
    let (security, client, clock) =
        app_over(realm.search_groups(BASE, "(memberUid={0})").group_roles("wheel", ["admin"]))
            .await;
    let (mut ann, joe) =
        (client.device_of("ann").await, log_in(&security, "joe", "pw").await.unwrap());
    assert!(
        joe.has_role("admin")
            && joe.check_password("pw").await.is_ok()
            && joe.check_password("no").await.is_err()
    );
    let id = ann.who().await.unwrap();
    ldap.change("dn: uid=ann,ou=people,dc=example,dc=test\nchangetype: modrdn\nnewrdn: uid=anna\ndeleteoldrdn: 1\n");
    clock.advance(minutes(2));
    assert_eq!(
        (id.len(), ann.who().await, client.device_of("anna").await.who().await),
        (36, Some(id.clone()), Some(id))
    );
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn without_a_system_account_a_closed_directory_gives_roles_once_and_no_remember_me() {
    let (ldap, log) = (OpenLdap::start(CLOSED).await, Log::capture());
    let (_, client, clock) =
        app_over(LdapRealm::bind_as(ldap.url(), TEMPLATE).group_roles("sales", ["admin"])).await;
    let mut joe = client.device_of("joe&rememberMe=on").await;
    clock.advance(minutes(2));
    assert_eq!(
        (joe.status("/admin/x").await, joe.cookies.contains_key("rememberMe")),
        (200, false)
    );
    assert_has(&log.text(), "give the realm a system account");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_warm_request_makes_no_call_and_searches_share_connections() {
    let ldap = OpenLdap::start(CLOSED).await;
    let proxy = Proxy::to(ldap.server.port).await;
    let (security, client, clock) = app(patient()
        .realm(staff(&proxy.detour(ldap.url())))
        .rule("/api/**", "authcBasic, roles[admin]"))
    .await;
    let call = async |pair: &str| {
        client.fresh().with("/api/x", &[("authorization", &basic(pair))]).await.status
    };
    let mut joe = client.device_of("joe").await;
    assert_eq!(call("bob:pw").await, 200);
    proxy.traffic();
    for _ in 0..20 {
        assert_eq!([joe.status("/admin/x").await, call("bob:pw").await], [200; 2]);
    }
    assert_eq!(proxy.traffic(), (0, 0));
    assert_eq!(call("bob:wrong").await, 401);

    ldap.modify("uid=bob,ou=people", "replace: userPassword\nuserPassword: new");
    security.evict_grants("bob").await.unwrap();
    assert_eq!([call("bob:new").await, call("bob:pw").await], [200, 401]);
    proxy.traffic();
    clock.advance(minutes(2));
    assert_eq!(joe.status("/admin/x").await, 200);
    assert!(matches!(proxy.traffic(), (0..=1, 1..)), "the kept connection serves");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn in_code_its_users_stand_apart_from_their_namesakes() {
    let ldap = OpenLdap::start("").await;
    ldap.change("dn: uid=admin,ou=people,dc=example,dc=test\nobjectClass: inetOrgPerson\ncn: A\nsn: A\nuserPassword: theirs\n");
    let (security, ..) = app(patient().realm(accounts()).realm(staff(ldap.url()))).await;
    assert_eq!(who(&security, "admin", "theirs").await.unwrap(), "admin: ");
    assert_eq!(who(&security, "admin", "pw").await.unwrap(), "admin: admin staff");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn tls_needs_the_server_s_authority_and_its_name() {
    let (ldap, log) = (OpenLdap::start("").await, Log::capture());
    let pem = std::fs::read(authority(&ldap.server)).unwrap();
    for realm in [staff(&ldap.tls_url), staff(ldap.url()).start_tls()] {
        assert_eq!(who(&app_over(realm.clone()).await.0, "joe", "pw").await, Err(Aborted));
        assert_eq!(
            who(&app_over(realm.ca_certificates(&*pem)).await.0, "joe", "pw").await.unwrap(),
            "Joe: admin"
        );
    }
    let (_, mut client, _) =
        app_over(staff(&ldap.tls_url.replace("127.0.0.1", "localhost")).ca_certificates(pem)).await;
    assert_eq!(client.try_login("joe", "pw").await.status, 503);
    assert_has(&log.text(), "has the URL's host as an alternative name");
    assert!(!log.text().contains("reader-pw"));
}

#[tokio::test]
async fn mistakes_stop_the_build_and_name_the_fix() {
    let url = "ldap://127.0.0.1:1";
    for (realm, words) in [
        (staff("ldap://directory.invalid"), "in plain text; use `ldaps://` or `start_tls()`"),
        (staff("directory.invalid"), "has no scheme"),
        (staff(""), "it has no server"),
        (staff("ldap://127.0.0.1:port"), "has a port that is no number"),
        (staff("ldap://127.0.0.1/dc=example"), "takes no DN"),
        (staff(url).system_account("cn=reader", ""), "lacks a name or a password"),
        (staff(url).ca_certificates("ca.pem"), "BEGIN CERTIFICATE"),
        (staff(url).principal_attribute("a)(b"), "is no attribute's name"),
        (staff(url).search_groups(BASE, "(objectClass=groupOfNames)"), "names the user as `{dn}`"),
        (staff(url).search_groups("groups", "(member={dn})"), "`groups` is no DN"),
        (LdapRealm::bind_as(url, "uid=joe,dc=example"), "every name would lead to the same entry"),
        (LdapRealm::bind_as(url, "uid={name},dc=example"), "nothing fills `{name}`"),
        (LdapRealm::search(url, BASE, "(uid={0}"), "is no search filter"),
        (LdapRealm::active_directory(url, "dc=example"), "is no domain"),
    ] {
        assert!(!format!("{realm:?}").contains("reader-pw"));
        assert_has(&build_error(patient().realm(realm)).await, words);
    }
    patient().realm(staff("ldap://directory.invalid").allow_plain_text()).build().await.unwrap();
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn all_names_of_an_entry_share_its_count_of_guesses_and_its_name_in_the_log() {
    let (ldap, log) = (OpenLdap::start("").await, Log::capture());
    let (_, mut client, _) = app_over(staff(ldap.url())).await;
    for (guess, name) in
        ["bloggs@example.test", "joe", "Joe Bloggs"].into_iter().cycle().take(6).enumerate()
    {
        assert_eq!(
            client.try_login(name, &format!("guess {guess}")).await.status,
            if guess < 5 { 401 } else { 429 },
            "{name}"
        );
    }
    assert_eq!(client.try_login("bloggs@example.test", "pw").await.status, 429);
    assert_eq!(log.text().matches("LoginFailure(WrongCredentials) principal=\"Joe\"").count(), 5);
    assert_eq!(client.from("192.0.2.2").try_login("bloggs@example.test", "pw").await.status, 200);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_password_that_must_be_changed_logs_nobody_in() {
    let ldap = OpenLdap::start("").await;
    ldap.change("dn: cn=policy,dc=example,dc=test\nobjectClass: device\nobjectClass: pwdPolicy\npwdAttribute: userPassword\npwdMustChange: TRUE\n");
    ldap.modify("uid=ann,ou=people", "add: pwdPolicySubentry\npwdPolicySubentry: cn=policy,dc=example,dc=test\n-\nadd: pwdReset\npwdReset: TRUE");
    let (security, ..) = app_over(staff(ldap.url())).await;
    assert_eq!(
        [who(&security, "ann", "pw").await, who(&security, "ann", "wrong").await],
        [Err(PasswordExpired), Err(WrongCredentials)]
    );
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn its_users_owe_their_second_factor_under_every_name() {
    let ldap = OpenLdap::start(CLOSED).await;
    let file = format!("mfa = keep.SecondFactor\nmfa.totpSecrets = joe:{SECRET}");
    let unread = LdapRealm::bind_as(ldap.url(), TEMPLATE).group_roles("sales", ["admin"]);
    for (realm, name) in [
        (staff(ldap.url()), "bloggs@example.test"),
        (staff(ldap.url()).principal_attribute("entryUUID"), "joe"),
        (unread, "JOE"),
    ] {
        let (_, mut client, clock) = app(patient().realm(realm).ini(&file)).await;
        assert_eq!(client.login(name).await.location(), "/login/code");
        client.form("/login/code", &format!("code={}", next_code(SECRET, &clock))).await;
        assert_eq!(client.status("/admin/x").await, 200);
    }
}
