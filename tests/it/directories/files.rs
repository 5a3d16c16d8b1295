//! The LDAP classes of a shiro.ini.

use super::{
    CLOSED, TEMPLATE, app, log_in, patient,
    servers::{OpenLdap, authority},
    who,
};
use crate::{
    ini::corpus,
    support::{accounts, assert_has, basic, build_error, start},
};
use tower_keep::{Builder, LoginFailure::*, Severity};

const DEFAULT: &str = "shiro.realm.ldap.DefaultLdapRealm";
const ZEPPELIN: &str = "zeppelin.realm.LdapRealm";
const KNOX: &str = "knox.gateway.shirorealm.KnoxLdapRealm";
const ISIS: &str = "isis.security.shiro.IsisLdapRealm";
const ACTIVE: &str = "shiro.realm.activedirectory.ActiveDirectoryRealm";

/// Each line of `more` that starts with a dot is about the realm.
pub(super) fn file(class: &str, url: &str, more: &str) -> String {
    let usual = format!(
        "[main]\nldap = org.apache.{class}\n.contextFactory.url = {url}\n.contextFactory.systemUsername = cn=reader,dc=example,dc=test\n\
         .contextFactory.systemPassword = reader-pw\n"
    );
    let template = if more.contains("userDnTemplate") {
        String::new()
    } else {
        format!(".userDnTemplate = {TEMPLATE}\n")
    };
    (usual + &template + more).replace("\n.", "\nldap.")
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn each_class_gives_the_roles_that_it_means() {
    let ldap = OpenLdap::start(CLOSED).await;
    let groups = ".searchBase = dc=example,dc=test\n.authorizationEnabled = true\n";
    let unique = format!(
        ".searchBase = \"ou=groups,dc=example,dc=test\"\n.uniqueMemberAttributeValueTemplate = {TEMPLATE}\n"
    );
    let posix = format!(
        "{groups}.userSearchAttributeName = uid\n.groupObjectClass = posixGroup\n.memberAttribute = memberUid\n.memberAttributeValueTemplate = "
    );
    let dn = "uid=Joe,ou=people,dc=example,dc=test";
    for (class, more, name, expected) in [
        (DEFAULT, String::new(), "joe", "Joe: "),
        (
            "shiro.realm.ldap.JndiLdapRealm",
            ".userDnTemplate = {0},ou=people,dc=example,dc=test".into(),
            "UID=joe",
            &*format!("{dn}: "),
        ),
        (DEFAULT, ".userDnTemplate = uid=J{0},ou=people,dc=example,dc=test".into(), "OE", "oe: "),
        (
            DEFAULT,
            format!(
                ".contextFactory.startTls = true\n.contextFactory.caFile = {}",
                authority(&ldap.server)
            ),
            "joe",
            "Joe: ",
        ),
        (ZEPPELIN, ".searchBase = dc=example,dc=test".into(), "joe", "Joe: "),
        (
            ZEPPELIN,
            format!("{groups}.rolesByGroup = sales: clerk, other: admin"),
            "joe",
            "Joe: choir clerk",
        ),
        (
            ZEPPELIN,
            format!("{groups}.groupSearchFilter = (cn=s*)\n.userSearchFilter = (mail={{0}})"),
            "BLOGGS@example.test",
            "bloggs@example.test: sales",
        ),
        (ZEPPELIN, format!("{groups}.groupSearchScope = onelevel"), "joe", "Joe: "),
        (ZEPPELIN, format!("{posix}{TEMPLATE}"), "joe", "Joe: wheel"),
        (ZEPPELIN, format!("{posix}uid={{0}},ou=others,dc=example,dc=test"), "joe", "Joe: "),
        (
            KNOX,
            format!("{groups}.groupObjectClass = groupOfURLs\n.memberAttribute = memberUrl"),
            "joe",
            "Joe: clerks",
        ),
        (
            KNOX,
            format!("{groups}.groupObjectClass = groupOfURLs\n.memberAttribute = memberUrl"),
            "ann",
            "ann: ",
        ),
        (
            KNOX,
            format!(
                "{groups}.principalRegex = (.*)/(.*)\n.userDnTemplate = uid={{2}},ou={{1}},dc=example,dc=test"
            ),
            "people/joe",
            &format!("{dn}: choir sales"),
        ),
        (
            "zeppelin.realm.LdapGroupRealm",
            ".contextFactory.environment[ldap.searchBase] = dc=example,dc=test".into(),
            "joe",
            "Joe: choir sales",
        ),
        (
            "zeppelin.realm.RoleMappingLdapRealm",
            ".rolesByUsername = joe: \"a,b\"".into(),
            "joe",
            "Joe: a b",
        ),
        (
            "zeppelin.realm.RoleMappingLdapRealm",
            ".rolesByUsername = joe: \"a,b\"".into(),
            "ann",
            "ann: role1",
        ),
        (ISIS, unique.clone(), "joe", "Joe: editors"),
        (ISIS, format!("{unique}.rolesByGroup = other: admin"), "joe", "Joe: "),
    ] {
        let (security, ..) = app(patient().ini(file(class, ldap.url(), &more))).await;
        assert_eq!(who(&security, name, "pw").await, Ok(expected.into()), "{class} with {more}");
        assert!(who(&security, name, "wrong").await.is_err());
    }
    let more = format!("{groups}.allowedRolesForAuthentication = sales\n.principalRegex = [a-z]+");
    let (security, ..) = app(patient().ini(file(ZEPPELIN, ldap.url(), &more))).await;
    assert_eq!(
        [who(&security, "ann", "pw").await, who(&security, "Bob", "pw").await],
        [Err(Refused), Err(UnknownAccount)]
    );
    assert_eq!(who(&security, "bob", "pw").await.unwrap(), "bob: sales");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn permissions_come_from_the_class_and_from_the_roles_section_only_if_asked() {
    let (ldap, directory) = (OpenLdap::start(CLOSED).await, tempfile::tempdir().unwrap());
    let roles = directory.path().join("roles.ini");
    std::fs::write(&roles, "[roles]\neditors = page:edit").unwrap();
    let groups = ".searchBase = dc=example,dc=test\n.authorizationEnabled = true\n";
    let unique = format!(
        ".searchBase = dc=example,dc=test\n.uniqueMemberAttributeValueTemplate = {TEMPLATE}\n"
    );
    let section = "\n[roles]\nsales = order:read";
    let anonymous = |text: String| {
        text.lines().filter(|line| !line.contains(".system")).collect::<Vec<_>>().join("\n")
    };
    let asked = ["order:read", "song:sing", "page:edit", "site:leeds", "site:york", "shelf:books"];
    for (text, expected) in [
        (file(KNOX, ldap.url(), &format!("{groups}{section}")), &[][..]),
        (anonymous(file(KNOX, ldap.url(), &format!("{groups}{section}"))), &[]),
        (
            file(
                KNOX,
                ldap.url(),
                &format!("{groups}.rolePermissionResolver = $iniRealm{section}"),
            ),
            &["order:read"],
        ),
        (
            anonymous(file(
                KNOX,
                ldap.url(),
                &format!("{groups}.rolePermissionResolver = $iniRealm{section}"),
            )),
            &["order:read"],
        ),
        (
            file(
                KNOX,
                ldap.url(),
                &format!("{groups}.permissionsByRole = sales = order:read, x ; choir = song:*;"),
            ),
            &["order:read", "song:sing"],
        ),
        (
            file(ISIS, ldap.url(), &format!("{unique}.resourcePath = {}", roles.display())),
            &["page:edit"],
        ),
        (
            file(
                ISIS,
                ldap.url(),
                &format!(
                    "{unique}.permissionByUserAttribute = site:{{l}}\n.permissionByGroupAttribute = shelf:{{businessCategory}}"
                ),
            ),
            &["site:leeds", "shelf:books"],
        ),
    ] {
        let joe = log_in(&app(patient().ini(&text)).await.0, "joe", "pw").await.unwrap();
        assert_eq!(
            asked
                .into_iter()
                .filter(|permission| joe.is_permitted(*permission))
                .collect::<Vec<_>>(),
            expected,
            "{text}"
        );
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn in_a_file_its_users_get_what_other_realms_grant_to_their_names() {
    let ldap = OpenLdap::start(CLOSED).await;
    let groups = ".searchBase = dc=example,dc=test\n.authorizationEnabled = true\n";
    for (more, in_directory, locally) in [
        ("", "bob: local sales", "bob: local"),
        (".sharesNames = false", "bob: sales", "bob: local"),
        (
            "securityManager.realms = $ldap, $iniRealm\nsecurityManager.authenticator.realms = $iniRealm",
            "",
            "bob: local sales",
        ),
    ] {
        let (security, ..) = app(patient().ini(file(
            KNOX,
            ldap.url(),
            &format!("{groups}{more}\n[users]\nbob = own, local"),
        )))
        .await;
        assert_eq!(
            [
                who(&security, "BOB", "pw").await.unwrap_or_default(),
                who(&security, "bob", "own").await.unwrap()
            ],
            [in_directory, locally],
            "{more}"
        );
    }
}

#[tokio::test]
#[ignore = "needs slapd, and the corpus of real files in ../shared/shiro-ini"]
async fn corpus_ldap_files_log_people_in() {
    let ldap = OpenLdap::start("").await;
    let moved = |name: &str, changes: &[(&str, &str)]| {
        let text = changes
            .iter()
            .fold(std::fs::read_to_string(corpus(name)).unwrap(), |text, (old, new)| {
                text.replace(old, new)
            });
        assert!(
            text.lines()
                .filter(|line| !line.starts_with('#') && line.contains("://"))
                .all(|line| line.contains(ldap.url()))
        );
        start(patient().ini(text))
    };
    let changes = [
        ("ldap://apacheds:10389", ldap.url()),
        ("ou=Users,dc=openmicroscopy,dc=org", "ou=people,dc=example,dc=test"),
    ];
    let (_, mut client) = moved("German-BioImaging--dtfuseki--1.ini", &changes).await;
    for (pair, status) in [("joe:pw", 200), ("joe:password", 401)] {
        assert_eq!(
            client.with("/$/server", &[("authorization", &basic(pair))]).await.status,
            status
        );
    }
    let changes = [
        ("ldap://127.0.0.1:389", ldap.url()),
        ("dc=home,dc=arpa", "dc=example,dc=test"),
        ("ou=zepusers", "ou=people"),
        ("ou=zepgroups", "ou=groups"),
        ("posixAccount", "person"),
        ("zepadmins", "wheel"),
    ];
    let (security, _) = moved("lateralblast--zeppelin-shiro-openldap--1.ini", &changes).await;
    assert_eq!(
        [who(&security, "joe", "pw").await, who(&security, "ann", "pw").await],
        [Ok("Joe: admin".into()), Err(Refused)]
    );
}

async fn warnings(builder: Builder) -> String {
    let found = builder.build().await.unwrap().diagnostics();
    found
        .iter()
        .filter(|finding| finding.severity() == Severity::Warning)
        .map(ToString::to_string)
        .collect()
}

#[tokio::test]
async fn what_cannot_work_is_an_error_and_what_may_surprise_is_a_warning() {
    let own = |class: &str, more: &str| patient().ini(file(class, "ldap://127.0.0.1:1", more));
    let active = |more: &str| {
        patient().ini(format!("ad = org.apache.{ACTIVE}\nad.url = ldaps://127.0.0.1:1\nad.{more}"))
    };
    for (builder, words) in [
        (
            patient().ini(format!("ldap = org.apache.{DEFAULT}")),
            "`ldap.contextFactory.url` is missing",
        ),
        (own(DEFAULT, ".contextFactory.authenticationMechanism = none"), "give it `simple`"),
        (
            own(DEFAULT, ".contextFactory.authenticationMechanism = DIGEST-MD5"),
            "no other mechanism",
        ),
        (own(DEFAULT, ".contextFactory.caFile = missing.pem"), "`ldap.contextFactory.caFile`"),
        (own(DEFAULT, ".userDnTemplate = uid=joe"), "put `{0}`"),
        (
            own(DEFAULT, ".contextFactory.environment[java.naming.security.protocol] = tls"),
            "give it `ssl`",
        ),
        (own(DEFAULT, ".searchBase = dc=example"), "not a property that is known"),
        (own(KNOX, ".authorizationEnabled = true"), "`ldap.groupSearchBase` is missing"),
        (own(KNOX, ".permissionsByRole = a = x, b = y"), "give it roles such as"),
        (own(KNOX, ".principalRegex = (?!admin).*"), "without look-around"),
        (own(KNOX, ".userDnTemplate = uid={1}"), "nothing fills `{1}`"),
        (active("groupRolesMap = CN=a,DC=b:admin"), "with quotes around"),
        (active("systemUsername = reader"), "has no password"),
        (active("principalSuffix = example.test"), "a domain after `@`"),
    ] {
        let error = build_error(builder).await;
        assert_has(&error, words);
        assert!(!error.contains("reader-pw"));
    }
    for (builder, words) in [
        (
            patient().ini(file(DEFAULT, "ldap://directory.invalid", "")),
            "set `ldap.contextFactory.startTls = true`",
        ),
        (own(KNOX, ".rolesByGroup = a: b"), "set `ldap.authorizationEnabled = true`"),
        (own(KNOX, "[roles]\nadmin = *"), "set `ldap.rolePermissionResolver = $iniRealm`"),
        (
            own(DEFAULT, "[users]\nadmin = pw, admin"),
            "also gets what `iniRealm` grants to the same name",
        ),
        (
            own(
                DEFAULT,
                ".contextFactory.environment[java.naming.ldap.factory.socket] = shop.Sockets",
            ),
            "set `caFile`",
        ),
        (active("groupRolesMap = admins:admin"), "`admins` is no DN"),
        (active("searchBase = dc=example"), "has no system account"),
        (
            active("ldapContextFactory.url = ldaps://127.0.0.1:2"),
            "since `ldapContextFactory` is set",
        ),
    ] {
        assert_has(&warnings(builder).await, words);
    }
    let quiet = ".contextFactory.authenticationMechanism = SIMPLE\n.contextFactory.referral = follow\n.authorizationCachingEnabled = false\n\
        .contextFactory.environment[com.sun.jndi.ldap.read.timeout] = 5000\nsecurityManager.callTimeout = 5000";
    assert_eq!(warnings(own(DEFAULT, quiet)).await, "");
}

#[tokio::test]
async fn a_realm_that_the_app_has_bound_to_an_ldap_class_stays_in_its_place() {
    let builder = patient().ini(file(
        DEFAULT,
        "ldap://127.0.0.1:1",
        ".contextFactory.authenticationMechanism = GSSAPI",
    ));
    let (security, ..) = app(builder.bind_realm(format!("org.apache.{DEFAULT}"), accounts())).await;
    assert_eq!(who(&security, "clerk", "pw").await.unwrap(), "clerk: staff");
}
