//! Active Directory, as Samba serves it. One test has it all, since a domain takes long to make.

use super::{
    app, app_over, log_in, patient,
    servers::{Samba, authority},
    who,
};
use crate::support::{Log, assert_has, desk::Desk, minutes};
use tower_keep::{LoginFailure::*, ldap::LdapRealm};

const PASSWORD: &str = "Sample-pw-1";

#[tokio::test]
#[ignore = "needs Samba, socat and root"]
async fn names_groups_and_states_of_a_domain() {
    let samba = Samba::start().await;
    for arguments in [
        "alice|--given-name=Alice|--surname=Smith (IT)",
        "reader",
        "off",
        "fresh|--must-change-at-next-login",
        "past",
    ] {
        let (name, more) = arguments.split_at(arguments.find('|').unwrap_or(arguments.len()));
        samba.tool(&format!("user|create|{name}|{PASSWORD}{more}"));
    }
    for arguments in [
        "user|rename|alice|--upn=a.smith@ad.example.test",
        "user|disable|off",
        "user|setexpiry|past|--days=0",
        "group|add|inner",
        "group|add|outer",
        "group|add|everyone-else",
        "group|addmembers|inner|alice",
        "group|addmembers|outer|inner",
        "group|addmembers|everyone-else|Domain Users",
    ] {
        samba.tool(arguments);
    }
    in_code(&samba).await;
    in_files(&samba).await;
    changes(&samba).await;
}

fn realm(samba: &Samba, url: &str) -> LdapRealm {
    let realm = LdapRealm::active_directory(url, "ad.example.test")
        .ca_certificates(std::fs::read(authority(&samba.server)).unwrap());
    let mapped = [
        ("inner", "direct"),
        ("cn=OUTER,cn=users,dc=ad,dc=example,dc=test", "admin"),
        ("Domain Users", "primary"),
        ("everyone-else", "through-primary"),
    ];
    mapped.into_iter().fold(realm, |realm, (group, role)| realm.group_roles(group, [role]))
}

fn with_reader(realm: LdapRealm) -> LdapRealm {
    realm.system_account("reader@ad.example.test", PASSWORD)
}

const NAMES: [&str; 7] = [
    "alice",
    " ALICE ",
    "alice@ad.example.test",
    "A.Smith@AD.example.test",
    "a.smith",
    r"corp\alice",
    "CN=Alice Smith (IT),CN=Users,DC=ad,DC=example,DC=test",
];

async fn in_code(samba: &Samba) {
    let (url, log) = (&samba.server.url, Log::capture());
    for realm in [
        realm(samba, url),
        with_reader(realm(samba, url)),
        with_reader(realm(samba, &samba.plain_url)).start_tls(),
    ] {
        let (security, mut client, _) = app_over(realm).await;
        for name in NAMES {
            assert_eq!(
                who(&security, name, PASSWORD).await,
                Ok("alice: admin direct primary through-primary".into()),
                "{name}"
            );
        }
        for name in [r"OTHER\alice", "alice@other.test", "nobody"] {
            assert_eq!(who(&security, name, PASSWORD).await, Err(UnknownAccount), "{name}");
        }
        for (name, failure) in [("off", Disabled), ("fresh", PasswordExpired), ("past", Expired)] {
            assert_eq!(who(&security, name, PASSWORD).await, Err(failure));
            assert_has(
                &client.try_login(name, "wrong").await.body,
                "The user name or password is wrong.",
            );
        }
        for (guess, name) in ["reader", r"CORP\reader", "reader@ad.example.test"]
            .into_iter()
            .cycle()
            .take(6)
            .enumerate()
        {
            assert_eq!(
                client.try_login(name, &format!("guess {guess}")).await.status,
                if guess < 5 { 401 } else { 429 }
            );
        }
    }
    assert_eq!(
        app_over(realm(samba, &samba.plain_url)).await.1.try_login("alice", PASSWORD).await.status,
        503
    );
    assert_has(&log.text(), "it wants TLS, so use `ldaps://` or StartTLS");

    assert_eq!(
        app_over(realm(samba, url).system_account("off@ad.example.test", PASSWORD))
            .await
            .1
            .try_login("alice", PASSWORD)
            .await
            .status,
        503
    );
    assert_has(&log.text(), "This account is disabled");

    let (security, ..) =
        app_over(with_reader(realm(samba, url)).principal_attribute("objectGUID")).await;
    let id = log_in(&security, "alice", PASSWORD).await.unwrap().principal().unwrap().to_owned();
    assert!(
        id.len() == 36 && id.as_bytes()[14] == b'4',
        "{id} is no random GUID as Windows writes it"
    );
    assert!(security.subject_for_user(&id).await.unwrap().has_role("admin"));
}

async fn in_files(samba: &Samba) {
    let file = |class: &str, more: &str| {
        let lines =
            format!("url = {}\ncaFile = {}\n{more}", samba.server.url, authority(&samba.server));
        let factory = if class.contains("ActiveDirectory") { "" } else { "contextFactory." };
        let path = |line: &str| {
            if ["url", "caFile", "system"].iter().any(|own| line.starts_with(own)) {
                factory
            } else {
                ""
            }
        };
        format!("[main]\nad = org.apache.{class}\n")
            + &lines.lines().map(|line| format!("ad.{}{line}\n", path(line))).collect::<String>()
    };
    let (shiro, reader) = (
        "shiro.realm.activedirectory.ActiveDirectoryRealm",
        format!("systemUsername = reader@ad.example.test\nsystemPassword = {PASSWORD}\n"),
    );
    let map = "searchBase = \"DC=ad,DC=example,DC=test\"\n\
        groupRolesMap = \"cn=inner,cn=users,dc=ad,dc=example,dc=test\":\"direct, clerk\", \"CN=outer,CN=Users,DC=ad,DC=example,DC=test\":\"admin\"\n";
    let suffix = "principalSuffix = @ad.example.test\n";
    for (class, more, roles) in [
        (shiro, format!("{map}{suffix}{}", reader.replace("@ad.example.test", "")), "clerk direct"),
        (shiro, format!("{map}{suffix}"), "clerk direct"),
        (
            shiro,
            format!(
                "{map}{suffix}{reader}searchFilter = (&(objectClass=*)(userPrincipalName={{0}}))"
            ),
            "clerk direct",
        ),
        (shiro, format!("{map}nestedGroups = true"), "admin clerk direct"),
        (
            "zeppelin.realm.ActiveDirectoryGroupRealm",
            format!("{map}{reader}userSearchAttributeName = sAMAccountName"),
            "clerk direct",
        ),
        ("shiro.realm.ldap.DefaultLdapRealm", "userDnTemplate = {0}@ad.example.test".into(), ""),
    ] {
        let (security, ..) = app(patient().ini(file(class, &more))).await;
        for name in ["alice", "alice@ad.example.test", r"CORP\alice"] {
            assert_eq!(
                who(&security, name, PASSWORD).await,
                Ok(format!("alice: {roles}")),
                "{name} with {more}"
            );
        }
    }
    let (security, ..) =
        app(patient().ini(file(shiro, &format!("{reader}principalSuffix = @staff.example.test"))))
            .await;
    assert_eq!(
        who(&security, "alice", PASSWORD).await,
        Err(UnknownAccount),
        "she is not of that domain"
    );

    let in_chain = "searchBase = DC=ad,DC=example,DC=test\nuserSearchAttributeName = sAMAccountName\nauthorizationEnabled = true\n\
        groupObjectClass = group\ngroupSearchEnableMatchingRuleInChain = true\nrolesByGroup = outer: admin";
    let (security, ..) =
        app(patient().ini(file("zeppelin.realm.LdapRealm", &format!("{reader}{in_chain}")))).await;
    assert_eq!(who(&security, "ALICE", PASSWORD).await.unwrap(), "alice: admin inner");

    let explained = Desk::with(
        &file(shiro, &format!("{map}{reader}[urls]\n/** = roles[admin]"))
            .replace("ad.[urls]\nad.", "[urls]\n"),
    )
    .ok("explain shiro.ini GET / --user alice");
    assert_has(&explained, "`CN=outer,CN=Users,DC=ad,DC=example,DC=test` is mapped, but");
}

async fn changes(samba: &Samba) {
    let (_, client, clock) = app_over(with_reader(realm(samba, &samba.server.url))).await;
    let mut alice = client.fresh();
    for (change, status) in [
        ("group|removemembers|outer|inner", 403),
        ("user|setpassword|alice|--newpassword=Sample-pw-1", 303),
        ("user|disable|alice", 303),
    ] {
        assert_eq!(alice.try_login("alice", PASSWORD).await.status, 200);
        samba.tool(change);
        clock.advance(minutes(2));
        assert_eq!(
            alice.with("/admin/x", &[("accept", "text/html")]).await.status,
            status,
            "{change}"
        );
    }
}
