//! Logging out.

use crate::support::{CREDENTIALS, assert_has, builder, logged_in, start, usual};

#[tokio::test]
async fn only_a_deliberate_request_logs_out() {
    let mut device = start(usual()).await.1.device_of("clerk").await;
    for (line, header, status) in [
        ("HEAD /logout", ("accept", "*/*"), 405),
        ("OPTIONS /logout", ("accept", "*/*"), 405),
        ("/logout", ("next-router-prefetch", "1"), 403),
        ("/logout", ("sec-purpose", "prefetch;prerender"), 403),
        ("/logout", ("hx-preloaded", "true"), 403),
        ("/logout", ("sec-fetch-dest", "image"), 403),
    ] {
        assert_eq!(
            (device.with(line, &[header]).await.status, device.who().await.is_some()),
            (status, true),
            "{line} {header:?}"
        );
    }
    assert_eq!((device.status("DELETE /logout").await, device.who().await), (303, None));
}

#[tokio::test]
async fn a_login_never_leads_back_to_a_logout() {
    let (_, mut client) =
        start(builder().rule("/logout", "authc, logout").rule("/**", "authc")).await;
    assert_eq!(client.go("/logout").await.location(), "/login");
    assert_eq!(client.form("/login?next=/LOGOUT/%3Fa", CREDENTIALS).await.location(), "/");
}

#[tokio::test]
async fn a_logout_that_leads_to_itself_does_not_loop() {
    let mut device = start(usual().after_logout_url("/logout")).await.1.device_of("clerk").await;
    assert_has(&device.go("/logout").await.body, "You are logged out.");
}

#[tokio::test]
async fn a_handler_can_log_out() {
    let security = usual().build().await.unwrap();
    let mut subject = logged_in(&security, "clerk").await;
    subject.logout().await.unwrap();
    assert!(
        subject.principal().is_none() && security.sessions_of("clerk").await.unwrap().is_empty()
    );
}
