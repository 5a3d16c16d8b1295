//! Acting as another user.

use crate::support::{
    logged_in, minutes, routes, start_with, store_with, usual, usual_rules, waiting_store,
};
use axum::routing::post;
use parking_lot::Mutex;
use std::sync::Arc;
use tower_keep::{
    Account, AccountStatus, BoxError, ErrorKind, Grants, Realm, SecurityManager, Subject,
    Timestamp, credentials::PasswordHash, testing::FakeClock,
};

#[tokio::test]
async fn run_as_stacks_and_its_events_name_both() {
    let events = Arc::new(Mutex::new(Vec::new()));
    let heard = events.clone();
    let settings = usual().on_event(move |event| {
        heard.lock().extend(
            event
                .acting_as()
                .map(|other| format!("{:?} {} {other}", event.kind(), event.principal().unwrap())),
        )
    });
    let security = settings.build().await.unwrap();
    let mut admin = logged_in(&security, "admin").await;
    let first = admin.session().id().unwrap();
    admin.run_as("clerk").await.unwrap();
    admin.run_as("guest").await.unwrap();
    assert!(security.subject_for_session(first.expose()).await.unwrap().principal().is_none());

    let mut again =
        security.subject_for_session(admin.session().id().unwrap().expose()).await.unwrap();
    assert_eq!(
        [again.principal(), again.previous_principal(), again.real_principal()],
        [Some("guest"), Some("clerk"), Some("admin")]
    );
    assert!(again.is_authenticated() && !again.has_role("staff"));
    for principal in ["clerk", "admin", "admin"] {
        again.release_run_as().await.unwrap();
        assert_eq!(again.principal(), Some(principal));
    }
    events.lock().retain(|event| event.starts_with("RunAs"));
    assert_eq!(
        *events.lock(),
        [
            "RunAs admin clerk",
            "RunAs admin guest",
            "RunAsRelease admin guest",
            "RunAsRelease admin clerk"
        ]
    );
}

#[tokio::test]
async fn run_as_needs_the_permission_and_a_fresh_login() {
    let clock = FakeClock::new();
    let security = usual().clock(&clock).build().await.unwrap();
    let (mut clerk, mut admin) =
        (logged_in(&security, "clerk").await, logged_in(&security, "admin").await);
    assert_eq!(clerk.run_as("guest").await.unwrap_err().kind(), ErrorKind::Forbidden);
    assert_eq!(admin.run_as("nobody").await.unwrap_err().kind(), ErrorKind::Forbidden);
    clock.advance(minutes(16));
    assert_eq!(admin.run_as("guest").await.unwrap_err().kind(), ErrorKind::Unauthenticated);
    assert_eq!(admin.principal(), Some("admin"));
}

#[tokio::test(start_paused = true)]
async fn run_as_works_over_http_and_ends_with_its_permission() {
    let directory = tempfile::tempdir().unwrap();
    let (path, users) = (
        directory.path().join("shiro.ini"),
        "[users]\nclerk = pw\nadmin = pw, support\n[roles]\nsupport = ",
    );
    std::fs::write(&path, format!("{users}runas:clerk")).unwrap();
    let settings = usual_rules(SecurityManager::builder().ini_file(&path).login_url("/login"))
        .store(waiting_store());
    let app = routes()
        .route("/as/clerk", post(async |mut subject: Subject| subject.run_as("clerk").await))
        .route("/release", post(async |mut subject: Subject| subject.release_run_as().await));
    let (security, client) = start_with(settings, app).await;
    let mut admin = client.device_of("admin").await;
    for (line, principal) in
        [("POST /as/clerk", "clerk"), ("POST /release", "admin"), ("POST /as/clerk", "clerk")]
    {
        let mut old = admin.clone();
        assert_eq!(admin.status(line).await, 200);
        assert_eq!((admin.who().await.as_deref(), old.who().await), (Some(principal), None));
    }
    std::fs::write(&path, format!("{users}doc:read")).unwrap();
    security.reload().await.unwrap();
    assert_eq!(admin.who().await, None);
}

#[tokio::test(start_paused = true)]
async fn run_as_does_not_sleep_through_a_lock_or_a_withdrawn_permission() {
    for changed in ["clerk", "admin"] {
        let users = Users::default();
        let security = SecurityManager::builder()
            .realm(users.clone())
            .store(waiting_store())
            .build()
            .await
            .unwrap();
        let mut admin = logged_in(&security, "admin").await;
        admin.run_as("clerk").await.unwrap();
        let id = admin.session().id().unwrap();
        security.evict_grants(changed).await.unwrap();
        assert_eq!(security.sessions_of("admin").await.unwrap().len(), 1);
        for state in [changed, ""] {
            *users.0.lock() = state;
            security.evict_grants(changed).await.unwrap();
        }
        assert_eq!(
            security.subject_for_session(id.expose()).await.unwrap().principal(),
            None,
            "{changed}"
        );
    }
}

#[tokio::test]
async fn a_stored_run_as_is_found_from_the_other_user() {
    let (users, clock) =
        (Users::default(), FakeClock::at(Timestamp::from_millis(1_800_000_000_000)));
    let store = store_with(include_str!("../../fixtures/run-as-v1.txt")).await;
    let security = SecurityManager::builder()
        .realm(users.clone())
        .store(store)
        .clock(&clock)
        .build()
        .await
        .unwrap();
    for (state, left) in [("", 1), ("clerk", 0)] {
        *users.0.lock() = state;
        security.evict_grants("clerk").await.unwrap();
        assert_eq!(security.sessions_of("admin").await.unwrap().len(), left);
    }
}

/// With `clerk` in it, that user is locked. With `admin`, nobody may run as another.
#[derive(Clone, Default)]
struct Users(Arc<Mutex<&'static str>>);

impl Realm for Users {
    async fn account(&self, name: &str) -> Result<Option<Account>, BoxError> {
        let is_locked = name == "clerk" && *self.0.lock() == name;
        let status = if is_locked { AccountStatus::Locked } else { AccountStatus::Active };
        Ok(Some(Account::new(name, PasswordHash::plain("pw")).status(status)))
    }

    async fn grants(&self, _: &str) -> Result<Grants, BoxError> {
        Ok(Grants::new().permissions((*self.0.lock() != "admin").then_some("runas:*")))
    }
}
