//! Every class that Shiro ships, and the advice for those that it does not.

use super::{Open, ini};
use crate::support::{accounts, assert_has};
use tower_keep::{Builder, Login};

async fn report(builder: Builder) -> String {
    builder.build().await.err().map(|error| error.to_string()).unwrap_or_default()
}

#[tokio::test]
async fn each_class_and_property_is_obeyed_noted_or_called_unsupported() {
    let mut known = 0;
    for line in include_str!("../../vectors/shiro-classes.txt").lines() {
        let mut words = line.split(' ');
        let declaration = format!("it = org.apache.shiro.{}\n", words.next().unwrap());
        let alone = report(ini(&declaration)).await;
        if alone.contains("is not bound") {
            assert_has(&alone, "is unsupported");
            continue;
        }
        known += 1;
        let all: String = words.map(|property| format!("it.{property} = null\n")).collect();
        let report = report(ini(declaration + &all)).await;
        assert!(!report.contains("not a property that is known"), "{report}");
    }
    assert!(known >= 60, "{known}");
    let usual = "f = org.apache.shiro.web.mgt.DefaultWebSubjectFactory\nsecurityManager.subjectFactory = $f\nsecurityManager.rememberMeManager.cipherService.keySize = 256";
    assert_eq!(report(ini(usual)).await, "");
}

#[tokio::test]
async fn the_advice_for_a_class_works_to_the_letter() {
    let uses = [
        "securityManager.authenticator = $own",
        "securityManager.authorizer = $own",
        "securityManager.authenticator.authenticationStrategy = $own",
        "securityManager.subjectDAO = $own",
        "securityManager.subjectDAO.sessionStorageEvaluator = $own",
        "securityManager.sessionManager = $own\nsecurityManager.sessionManager.globalSessionTimeout = 60000",
        "securityManager.sessionManager.sessionIdCookie = $own",
        "securityManager.sessionManager.sessionListeners = $own",
        "securityManager.rememberMeManager = $own",
        "securityManager.cacheManager = $own",
        "iniRealm.credentialsMatcher = $own",
        "m = org.apache.shiro.authc.credential.PasswordMatcher\nm.passwordService = $own\niniRealm.credentialsMatcher = $m",
        "securityManager.realms = $own",
        "securityManager.authorizer.realms = $own",
        "own.secret = 1\n[urls]\n/** = own[x]",
        "securityManager = shop.Own\nsecurityManager.realms = $iniRealm",
    ];
    for lines in uses {
        let settings = ini(format!("own = shop.Own\n{lines}\n[users]\nann = pw"));
        let advice = report(settings.clone()).await;
        let followed = match () {
            () if advice.contains(r#".bind_realm("shop.Own""#) => {
                settings.bind_realm("shop.Own", accounts())
            }
            () if advice.contains(r#".bind_filter("shop.Own""#) => {
                settings.bind_filter("shop.Own", Open)
            }
            () => settings.ignore_class(
                advice.split(r#".ignore_class(""#).nth(1).unwrap().split('"').next().unwrap(),
            ),
        };
        let security = followed.build().await.unwrap_or_else(|error| panic!("{lines}: {error}"));
        if lines.contains("credentialsMatcher") {
            assert!(
                security.subject().login(Login::with_password("ann", "pw")).await.is_err(),
                "what is stored may be a hash"
            );
        }
    }
}
