//! Reading a shiro.ini.

mod meaning;
mod reloads;
mod stock;

use crate::support::{Client, accounts, assert_has, build_error, minutes, start};
use std::{collections::BTreeSet, path::PathBuf};
use tower_keep::{
    Builder, Error, Filter, FilterRequest, SecurityManager, Verdict, testing::FakeClock,
};

const FILE: &str = "# résumé\n[main]\nauthc.loginUrl = /login\n[users]\nclerk = pw, \
                    staff\n[roles]\nstaff = doc:read, \\\n  \"doc:edit,print\"\n[urls]\nGET, PUT \
                    /docs/** = authc, perms[doc:print]\n/** = roles[admin]\n/login = authc\n";

fn file() -> String {
    FILE.replace("/** = roles[admin]\n/login = authc", "/login = authc\n/** = roles[admin]")
}

fn ini(content: impl AsRef<[u8]>) -> Builder {
    SecurityManager::builder().ini(content)
}

async fn findings(builder: Builder) -> String {
    builder
        .build()
        .await
        .unwrap()
        .diagnostics()
        .iter()
        .map(|finding| format!("{finding}\n"))
        .collect()
}

#[tokio::test]
async fn a_file_means_the_same_however_it_was_saved() {
    let text = file();
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(unit).collect::<Vec<_>>()
    };
    let forms: [Vec<u8>; 10] = [
        format!("\u{feff}{text}").into(),
        text.replace('\n', "\r\n").trim_end().into(),
        text.replace('\n', "\r").into(),
        utf16(&format!("\u{feff}{text}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{text}"), u16::to_be_bytes),
        utf16(&text, u16::to_le_bytes),
        [b"; \xd3\xc3\xbb\xa7 \xe9\x5c\n", text.as_bytes()].concat(),
        text.replace("[urls]", " [ URLs ]  # rules").replace("[users]", "[Users]").into(),
        text.replace(" = ", "\t:\u{a0}").replace('\n', " \n\n\t").into(),
        text.replace("[roles]", "[urls]\n[users]\n[roles]").replace("[main]\n", "").into(),
    ];
    for (index, form) in forms.into_iter().enumerate() {
        let mut clerk = start(ini(form)).await.1.device_of("clerk").await;
        assert_eq!(
            [clerk.status("PUT /docs/1").await, clerk.status("POST /docs/1").await],
            [200, 403],
            "form {index}"
        );
    }
}

#[tokio::test]
async fn what_is_unclear_is_an_error_that_names_its_cause_and_shows_no_password() {
    for (content, cause) in [
        (&b"[users]\nclerk = hunter2\xe9"[..], "not UTF-8"),
        (b"[users]\nclerk = hunter2\nclerk = other", "`clerk` has another value on line 2"),
        (b"[users]\nhunter2", "lacks a key or a value"),
        (b"[users]\nfirst last = hunter2", "the key ends at its first space"),
        (b"[users]\nclerk = \"hunter2", "never closed"),
        (b"[users]\nclerk = hunter2, \\\n[urls]", "ends in a backslash"),
        (b"[users]\nclerk = ${KEEP_TEST_UNSET}", "`KEEP_TEST_UNSET` is unset"),
        (b"[users]\nclerk = $argon2id$v=19$m=8,t=1,p=1$hunter2$hunter2", "put double quotes"),
        (b"[users]\nsecurityManager.realms = $realm", "a line of `[main]`"),
        (b"[users]\nclerk = hunter2\n/admin/** = authc", "not under `[urls]`"),
        (b"[url]\n/** = authc", "did you mean `[urls]`?"),
        (b"[urls\n/** = authc", "header is broken"),
        ("[urls]\n/** = roles[a，b]".as_bytes(), "only looks like"),
        ("[urls]\n/ad\u{200b}min = authc".as_bytes(), "U+200B"),
        (b"[urls]\n${prefix}/** = authc", "expanded only in"),
        (b"[main]\nauthc.loginURL = /in", "did you mean `loginUrl`?"),
        (b"[main]\nauthcc.loginUrl = /in", "did you mean `authc`?"),
        (b"[main]\nauthc.usernameParam = \"email\"", "the quotes would be part"),
(b"[users]\nclerk = pw, staff, \\\n# auditor\nboss = hunter2, admin", "ends in a backslash"),
(b"admin = hunter2, admin", "does not belong"),
(b"[urls]\n/** = authc\nadmin = hunter2", "does not belong"),
(b"[users] admin = hunter2", "header is broken"),
(b"[main]\nown = org.apache.shiro.web.filter.InvalidRequestFilter", "for the whole app"),
(b"[main]\nssl.enabled = flase", "`true` or `false`"),
        (b"[main]\nm = org.apache.shiro.authc.credential.PasswordMacher", "credential.PasswordMatcher`?"),
        (b"[main]\nm = org.apache.shiro.authc.credential.AllowAllCredentialsMatcher", "is not bound"),
        (b"[main]\nc = org.apache.shiro.web.servlet.SimpleCookie\niniRealm.credentialsMatcher = $c", "cannot take this value"),
        (b"[roles]\nstaff = \"a:,:b\"", "is not a permission"),
        (b"# nothing\n", "sets nothing"),
        (b"\x89PNG\0\0", "not text"),
        (&vec![b'#'; 9 << 20], "larger than 8 MiB"),
    ] {
        let report = build_error(ini(content)).await;
        assert_has(&report, cause);
        assert!(!report.contains("hunter2"), "{report}");
    }
    assert_has(
        &build_error(ini(FILE)).await,
        "error: `/login = authc` can never match, because `/** = roles[admin]` (shiro.ini:11) \
         comes first\n  --> shiro.ini:12\n   | /login = authc",
    );
    assert_has(
        &build_error(SecurityManager::builder().ini_file("no/such.ini")).await,
        "cannot be read",
    );
}

#[tokio::test]
async fn what_bears_on_security_is_never_dropped_in_silence() {
    let manager = "[main]\nsecurityManager.sessionManager";
    for (content, finding) in [
        ("[urls]\n/** = user".into(), "no filter takes a login"),
        ("[main]\nip.deniedIps = 10.0.0.1\n[urls]\n/** = authc".into(), "no rule uses `ip`"),
("[main]\nauthc.loginUrl = /login ; the form".into(), "looks like a comment"),
("[main]\nsecurityManager.rememberMeManager.cookie.maxAge = -1".into(), "outlasts the browser"),
("[main]\nd = a.DataSource\nd.passwd = hunter2\nd.p[password] = hunter2\nd.url = jdbc:x:a/hunter2@b".into(), "no effect"),
("[roles]\nstaff = doc:read,edit".into(), "starts another permission"),
("[urls]\n/** = user[admin]".into(), "warning: `user` ignores `admin`"),
        ("[urls]\n/** = perms[\"a:b,c\"]".into(), "this means `perms[a:b, c]`"),
        ("[main]\nssl.enabled = false\n[urls]\n/** = ssl".into(), "`ssl` is disabled"),
        (
            "[main]\nfilterChainResolver.allowAccessByDefault = true\n[urls]\n/a = authc".into(),
            "open to everyone",
        ),
        (
            "[main]\nm = org.apache.shiro.authc.credential.Md5CredentialsMatcher".into(),
            "`m` is never used",
        ),
        ("[main]\ninvalidRequest.blockBackslash = false".into(), "always refused"),
        (
            "[users]\nclerk = pw, staff\n[urls]\n/** = roles[staf]".into(),
            "nobody has the role `staf`",
        ),
        ("[users]\nclerk = pw # the default".into(), "looks like a comment"),
        (format!("{manager}.sessionIdCookie.httpOnly = false"), "stays `HttpOnly`"),
        (format!("{manager}.globalSessionTimeout = -1"), "sessions end after 12h even so"),
        (
            "[main]\nsecurityManager.rememberMeManager.cipherKey = hunter2".to_owned(),
            "note: `securityManager.rememberMeManager.cipherKey` has no effect",
        ),
    ] {
        let report = findings(ini(content)).await;
        assert_has(&report, finding);
        assert!(!report.contains("hunter2"), "{report}");
    }
}

#[tokio::test]
async fn main_sets_sessions_cookies_matchers_and_filters() {
    let content = "[main]
        manager = org.apache.shiro.web.session.mgt.DefaultWebSessionManager
        cookie = org.apache.shiro.web.servlet.SimpleCookie
        cookie.name = ${COOKIE:-sid}
        cookie.sameSite = strict
        manager.sessionIdCookie = $cookie
        securityManager.sessionManager = $manager
        securityManager.sessionManager.globalSessionTimeout = 120000
        matcher = org.apache.shiro.authc.credential.HashedCredentialsMatcher
        matcher.hashAlgorithmName = MD5
        iniRealm.credentialsMatcher = $matcher
        shiro.loginUrl = /login
        authc.usernameParam = email
        [filters]
        staffLogin = org.apache.shiro.web.filter.authc.FormAuthenticationFilter
        staffLogin.loginUrl = /staff/login
        [users]
        clerk = ${HASH}
        [urls]
        /staff/** = staffLogin
        /** = authc";
    let clock = FakeClock::new();
    let (_, mut client) =
        start(ini(content).ini_variable("HASH", "8fe4c11451281c094a6578e6ddbf5eed").clock(&clock))
            .await;
    assert_has(client.fresh().go("/staff/x").await.location(), "/staff/login?");
    assert_has(
        client.form("/login", "email=clerk&password=pw").await.set_cookies()[0],
        "SameSite=Strict",
    );
    assert!(client.cookies.contains_key("sid") && client.status("/staff/x").await == 200);
    clock.advance(minutes(2));
    assert_eq!(client.status("/page").await, 303);
}

#[tokio::test]
async fn a_variable_is_only_ever_text() {
    let (_, mut client) = start(
        ini("[users]\nclerk = ${PW}\n[urls]\n/** = authc")
            .ini_variable("PW", "a\", admin ${X}")
            .login_url("/login"),
    )
    .await;
    assert_eq!(
        [
            client.try_login("clerk", "a").await.status,
            client.try_login("clerk", "a\", admin ${X}").await.status
        ],
        [401, 200]
    );
}

struct Open;

impl Filter for Open {
    async fn check(&self, _: &mut FilterRequest<'_>) -> Result<Verdict, Error> {
        Ok(Verdict::Pass)
    }
}

#[tokio::test]
async fn java_classes_are_bound_by_the_line_that_the_error_shows() {
    let content = "[main]\nown = shop.Accounts\nsecurityManager.realms = $own, $iniRealm\nauthc = \
                   shop.Gate\naudit = shop.Audit\n[users]\nlocal = pw\n[urls]\n/gate = authc";
    let report = build_error(ini(content)).await;
    for part in [
        "3 mistakes",
        r#".bind_realm("shop.Accounts", "#,
        r#".bind_filter("shop.Gate", "#,
        r#".ignore_class("shop.Audit")"#,
    ] {
        assert_has(&report, part);
    }
    let bound = ini(content).bind_realm("shop.Accounts", accounts()).ignore_class("shop.Audit");
    assert_has(
        &build_error(bound.clone().ignore_class("shop.Gate")).await,
        "there is no filter `authc`",
    );
    let (security, mut client) = start(bound.bind_filter("shop.Gate", Open)).await;
    assert_eq!(client.status("/gate").await, 200);
    for (name, realm) in [("clerk", "own"), ("local", "iniRealm")] {
        assert_eq!(
            security.subject_for_user(name).await.unwrap().principals().collect::<Vec<_>>(),
            [(realm, name)]
        );
    }
}

#[tokio::test]
async fn a_reload_swaps_everything_or_nothing() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("shiro.ini");
    std::fs::write(&path, file()).unwrap();
    let (security, client): (_, Client) = start(SecurityManager::builder().ini_file(&path)).await;
    let mut clerk = client.device_of("clerk").await;
    let promoted = file().replace("pw, staff", "pw, admin");
    for (content, loads, statuses) in [
        (promoted.replace("roles[admin]", "roles[admin"), false, [200, 403]),
        (promoted.split("[urls]").next().unwrap().into(), false, [200, 403]),
        (promoted.clone(), true, [403, 200]),
        (promoted.replace("clerk", "other"), true, [303, 303]),
    ] {
        std::fs::write(&path, content).unwrap();
        assert_eq!(
            (
                security.reload().await.is_ok(),
                [clerk.status("/docs/1").await, clerk.status("/other").await]
            ),
            (loads, statuses)
        );
    }
}

pub(crate) fn corpus(name: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../shared/shiro-ini").join(name)
}

/// The classes that a file declares and Shiro does not ship, or ships for CAS or no check. The LDAP classes of
/// Zeppelin and Isis count as shipped.
fn foreign_classes(text: &str) -> BTreeSet<String> {
    let (mut section, mut classes) = ("", BTreeSet::new());
    for line in text.lines().map(str::trim).filter(|line| !line.starts_with(['#', ';'])) {
        section = if line.starts_with('[') { line } else { section };
        let Some((name, class)) =
            line.split_once('=').map(|(name, class)| (name.trim(), class.trim()))
        else {
            continue;
        };
        let stock = match class.contains("Ldap") {
            true => cfg!(feature = "ldap") && class.starts_with("org.apache."),
            false => {
                class.starts_with("org.apache.shiro.")
                    && ![".cas.", "AllowAll"].iter().any(|word| class.contains(word))
            }
        };
        if matches!(section, "[main]" | "[filters]")
            && name.chars().all(|c| c.is_alphanumeric() || c == '_')
            && !stock
            && !class.ends_with("DataSource")
            && !class.contains([':', '*'])
// A bare word is not shown, since it may be a password.
&& (class.contains('.') || class.ends_with("Realm") || class.ends_with("Filter"))
        {
            classes.insert(class.into());
        }
    }
    classes
}

#[tokio::test]
#[ignore = "needs the corpus of real files in ../shared/shiro-ini"]
async fn corpus_files_load_or_name_exactly_the_classes_to_bind() {
    let (sources, mut counts) = (std::fs::read_to_string(corpus("SOURCES.md")).unwrap(), [0; 3]);
    for cells in sources.lines().map(|line| line.split('|').map(str::trim).collect::<Vec<_>>()) {
        let Some(name) = cells.get(1).filter(|name| name.ends_with(".ini")) else { continue };
        let expected =
            foreign_classes(&String::from_utf8_lossy(&std::fs::read(corpus(name)).unwrap()));
        let outcome = SecurityManager::builder()
            .ini_file(corpus(name))
            .ini_variable("ADMIN_PASSWORD", "pw")
            .build()
            .await;
        if cells.contains(&"A")
            || (name.contains("dtfuseki") || name.contains("openldap")) && cfg!(feature = "ldap")
        {
            outcome.unwrap_or_else(|error| panic!("{name}: {error}"));
            counts[0] += 1;
            continue;
        }
        let error = outcome.unwrap_err();
        let named = error
            .diagnostics()
            .iter()
            .filter_map(|finding| finding.message().strip_prefix("the class `")?.split('`').next());
        assert_eq!(named.map(String::from).collect::<BTreeSet<_>>(), expected, "{name}");
        counts[if cells.contains(&"B") { 1 } else { 2 }] += 1;
    }
    assert_eq!(counts, if cfg!(feature = "ldap") { [19, 3, 18] } else { [17, 4, 19] });
}

#[tokio::test]
async fn a_password_may_hold_joined_emoji() {
    let (_, mut client) = start(ini("[users]\nclerk = 👩\u{200d}💻").login_url("/login")).await;
    assert_eq!(client.try_login("clerk", "👩\u{200d}💻").await.status, 200);
}

#[tokio::test]
async fn a_later_line_replaces_an_earlier_one_whether_it_is_for_one_filter_or_all() {
    let main = "[main]\nshiro.authorizedIps = 10.0.0.0/8\nip.authorizedIps = 192.0.2.0/24\n\
                logout.postOnlyLogout = false\nshiro.postOnlyLogout = true";
    let (_, mut client) = start(ini(main).rule("/logout", "logout").rule("/inside", "ip")).await;
    assert_eq!([client.status("/inside").await, client.status("/logout").await], [200, 405]);
    assert_eq!(client.from("10.0.0.1").go("/inside").await.location(), "/login?next=%2Finside");
}
