//! Settings that a reload must apply whole, or speak of.

use super::{findings, ini};
use crate::support::{accounts, assert_has, desk::Desk, start, usual_rules};
use tower_keep::{Builder, SecurityManager};

const PLAIN: &str = "authc.loginUrl = /login";

fn settings(desk: &Desk) -> Builder {
    usual_rules(SecurityManager::builder().realm(accounts()).ini_file(desk.path("shiro.ini")))
}

#[tokio::test]
async fn a_reload_turns_remember_me_off_and_on() {
    let off = format!("{PLAIN}\nsecurityManager.rememberMeManager = null");
    for (before, after) in [(PLAIN, &*off), (&off, PLAIN)] {
        let desk = Desk::with(before);
        let (security, mut client) = start(settings(&desk)).await;
        desk.write("shiro.ini", after);
        security.reload().await.unwrap();
        client.form("/login", "username=clerk&password=pw&rememberMe=true").await;
        assert_eq!(client.cookies.contains_key("rememberMe"), after == PLAIN);
        client.cookies.remove("JSESSIONID");
        assert_eq!(client.who().await.is_some(), after == PLAIN);
        assert!(security.diagnostics().is_empty());
    }
}

#[tokio::test]
async fn a_reload_names_what_waits_for_a_restart_and_what_logs_people_out() {
    let desk = Desk::with(PLAIN);
    let (security, _) = start(settings(&desk)).await;
    let manager = "securityManager.sessionManager";
    desk.write(
        "shiro.ini",
        &format!("{manager}.globalSessionTimeout = 60000\n{manager}.sessionIdCookie.name = sid"),
    );
    security.reload().await.unwrap();
    let found = format!("{:?}", security.diagnostics());
    assert_has(&found, "the idle timeout has changed");
    assert_has(&found, "another name, so everyone logs in again");
}

#[cfg(feature = "totp")]
#[tokio::test]
async fn a_reload_takes_no_file_s_second_factor_away_in_silence() {
    let secret = crate::second_factor::SECRET;
    let with =
        |secrets: &str| format!("{PLAIN}\nmfa = keep.SecondFactor\nmfa.totpSecrets = {secrets}");
    let desk = Desk::with(&with(&format!("clerk:{secret}, admin:{secret}")));
    let (security, _) = start(settings(&desk)).await;
    desk.write("shiro.ini", PLAIN);
    assert_has(&security.reload().await.unwrap_err().to_string(), "would log in without a code");
    desk.write("shiro.ini", &with(&format!("admin:{secret}")));
    security.reload().await.unwrap();
    assert_has(&format!("{:?}", security.diagnostics()), "`clerk` is no longer in `totpSecrets`");
}

#[tokio::test]
async fn roles_of_a_file_that_reach_no_user_get_a_warning() {
    let roles = "[roles]\nstaff = runas:*\n";
    assert_has(&findings(ini(roles).realm(accounts())).await, "`Builder::role`");
    assert_eq!(findings(ini(roles)).await, "");
}
