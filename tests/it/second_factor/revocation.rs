//! What ends a half-done login, and what a reload or a refusal must leave alone.

use super::{KEY, SECRET, Site, give, key_on, next_code};
use crate::support::{assert_has, builder, waiting_store};
use std::time::Duration;
use tower_keep::{
    BoxError, Key, WhenFull,
    second_factor::{FactorStore, MemoryFactors, SecondFactor},
    testing::FakeClock,
};

#[tokio::test(start_paused = true)]
async fn ending_a_user_s_sessions_ends_their_half_done_logins_whenever_it_comes() {
    for delay in (0..80).step_by(2) {
        let site = Site::fixed(builder().store(waiting_store())).await;
        let mut device = site.half_done("clerk").await;
        let code = next_code(SECRET, &site.clock);
        let end = async {
            tokio::time::sleep(Duration::from_millis(delay)).await;
            site.security.end_sessions_of("clerk").await.unwrap()
        };
        tokio::join!(end, give(&mut device, &code));
        assert_eq!(device.who().await, None, "after {delay} ms");
        site.logged_in("clerk", SECRET).await;
    }
}

#[tokio::test]
async fn a_half_done_login_ends_with_the_other_devices() {
    let site = Site::fixed(builder()).await;
    let (mut owner, mut thief) =
        (site.logged_in("clerk", SECRET).await, site.half_done("clerk").await);
    assert_eq!(owner.status("POST /renew").await, 200);
    assert_eq!(give(&mut thief, &next_code(SECRET, &site.clock)).await.status, 401);
}

#[tokio::test]
async fn a_login_that_is_refused_anyway_spends_no_recovery_code() {
    let factor = SecondFactor::new("Shop", MemoryFactors::new(), KEY);
    let settings = builder().second_factor(factor).session_limit(1, WhenFull::RefuseNewest);
    let site = Site::with(settings, FakeClock::new()).await;
    let (mut first, _, codes) = site.enrol("clerk").await;
    let mut second = site.half_done("clerk").await;
    assert_has(&give(&mut second, &codes[0]).await.body, "too many devices");
    first.go("POST /logout").await;
    assert_eq!(give(&mut second, &codes[0]).await.status, 200);
}

/// Its writes take a while.
struct Slow(MemoryFactors);

impl FactorStore for Slow {
    async fn read(&self, key: Key) -> Result<Option<String>, BoxError> {
        self.0.read(key).await
    }

    async fn replace(
        &self,
        key: Key,
        old: Option<&str>,
        new: Option<&str>,
    ) -> Result<bool, BoxError> {
        tokio::time::sleep(Duration::from_millis(20)).await;
        self.0.replace(key, old, new).await
    }

    async fn keys(&self, after: Option<Key>) -> Result<Vec<Key>, BoxError> {
        self.0.keys(after).await
    }
}

#[tokio::test(start_paused = true)]
async fn a_confirmation_that_is_sent_twice_shows_no_other_key() {
    for delay in (0..80).step_by(2) {
        let factor = SecondFactor::new("Shop", Slow(MemoryFactors::new()), KEY);
        let site =
            Site::with(builder().second_factor(factor).store(waiting_store()), FakeClock::new())
                .await;
        let mut first = site.client.device_of("clerk").await;
        let secret = key_on(&first.go("/login/factor").await);
        let (mut second, form) =
            (first.clone(), format!("do=confirm&code={}", next_code(&secret, &site.clock)));
        let again = async {
            tokio::time::sleep(Duration::from_millis(delay)).await;
            second.form("/login/factor", &form).await
        };
        let answers = <[_; 2]>::from(tokio::join!(first.form("/login/factor", &form), again));
        assert!(
            answers.iter().all(|answer| !answer.body.contains("id=\"key\"")),
            "after {delay} ms"
        );
        site.logged_in("clerk", &secret).await;
    }
}

#[cfg(feature = "sqlite")]
#[tokio::test]
async fn a_reload_does_not_drop_the_factors_that_users_have_set_up() {
    let directory = tempfile::tempdir().unwrap();
    let (file, url) = (
        directory.path().join("shiro.ini"),
        format!("sqlite://{}/keep.db?mode=rwc", directory.path().display()),
    );
    std::fs::write(&file, format!("mfa = keep.SecondFactor\nmfa.encryptionKey = {KEY}")).unwrap();
    let site = Site::with(
        builder().database_url(&url).ini_file(&file).login_url("/login"),
        FakeClock::new(),
    )
    .await;
    site.enrol("clerk").await;
    std::fs::write(&file, "authc.successUrl = /").unwrap();
    assert_has(
        &site.security.reload().await.unwrap_err().to_string(),
        "would log in without a code",
    );
    site.half_done("clerk").await;
}
