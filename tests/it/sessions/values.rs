//! A session's values.

use crate::support::{Watched, minutes, usual};
use tower_keep::{ErrorKind, store::MemoryStore, testing::FakeClock};

#[tokio::test]
async fn values_are_typed_bounded_and_taken_once() {
    let clock = FakeClock::new();
    let security = usual().clock(&clock).build().await.unwrap();
    let subject = security.subject();
    let session = subject.session();
    assert!(
        subject.existing_session().is_none()
            && session.take::<u8>("a").await.unwrap().is_none()
            && session.id().is_none()
    );
    session.insert("word", "hunter2").await.unwrap();
    let error = session.get::<u32>("word").unwrap_err();
    assert!(
        error.kind() == ErrorKind::ValueType
            && !format!("{error:?} {session:?}").contains("hunter2")
    );
    session.insert("a", "x".repeat(40_000)).await.unwrap();
    assert_eq!(
        session.insert("b", "x".repeat(40_000)).await.unwrap_err().kind(),
        ErrorKind::TooLarge
    );
    assert_eq!(session.names(), ["a", "word"]);

    let id = session.id().unwrap();
    let twin = security.subject_for_session(id.expose()).await.unwrap().session();
    assert_eq!(
        [session.take::<String>("word").await.unwrap(), twin.take("word").await.unwrap()],
        [Some("hunter2".into()), None]
    );

    session.set_idle_timeout(minutes(90)).await.unwrap();
    clock.advance(minutes(89));
    assert!(security.subject_for_session(id.expose()).await.unwrap().existing_session().is_some());
}

#[tokio::test]
async fn a_value_that_is_taken_as_the_wrong_type_stays_and_an_absent_one_costs_no_write() {
    let (store, controls) = Watched::new(MemoryStore::new());
    let session = usual().store(store).build().await.unwrap().subject().session();
    session.insert("word", "text").await.unwrap();
    controls.take();
    assert_eq!(session.take::<u32>("word").await.unwrap_err().kind(), ErrorKind::ValueType);
    assert_eq!((session.take::<u32>("other").await.unwrap(), controls.take()), (None, (0, 0)));
    assert_eq!(session.take::<String>("word").await.unwrap().unwrap(), "text");
}
