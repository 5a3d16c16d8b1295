//! Writes logins, logouts and failed attempts to the audit log, off the requests' path.

use super::data::{Directory, Problem, VISITOR};
use crate::{Event, EventKind, FactorChange, LoginFailure, support::log};
use std::{collections::HashSet, net::IpAddr, time::Duration};
use tokio::sync::{mpsc, oneshot};

/// Attempts under unknown names get one row for each address in this time, and for this many
/// addresses. Throttled and repeated attempts get none. A stranger could otherwise fill the disk.
const STRANGERS_WITHIN: Duration = Duration::from_mins(15);
const MOST_STRANGERS: usize = 100;

#[derive(Clone)]
pub(super) struct Auditor(mpsc::Sender<Job>);

pub(super) struct Queue(mpsc::Receiver<Job>);

enum Job {
    Write(Line),
    Flush(oneshot::Sender<()>),
}

struct Line {
    about: About,
    action: &'static str,
    /// The address or the app, with a space before it, or nothing.
    place: String,
}

enum About {
    Id(String),
    /// A user's name as someone has typed it. Nothing shows that it was that user.
    TypedName(String),
    /// The name is left out, since it may be a password in the wrong field.
    UnknownName(Option<IpAddr>),
}

impl Auditor {
    pub(super) fn new() -> (Self, Queue) {
        let (sender, receiver) = mpsc::channel(1000);
        (Self(sender), Queue(receiver))
    }

    pub(super) fn hear(&self, event: &Event<'_>) {
        if Line::of(event).is_some_and(|line| self.0.try_send(Job::Write(line)).is_err()) {
            tracing::warn!(target: log::CENTRAL, "the audit log is behind, and has lost a line");
        }
    }

    /// Waits until all that was heard is written.
    pub(super) async fn flush(&self) {
        let (done, written) = oneshot::channel();
        let _ = self.0.send(Job::Flush(done)).await;
        let _ = written.await;
    }
}

impl Line {
    fn of(event: &Event<'_>) -> Option<Self> {
        use {EventKind::LoginFailure as Failed, LoginFailure::*};
        let principal = event.principal()?.to_owned();
        let (about, action) = match event.kind() {
            _ if event.repeated => return None,
            EventKind::Login => (About::Id(principal), "logged in"),
            EventKind::Logout => (About::Id(principal), "logged out"),
            EventKind::TokenReuse => {
                (About::Id(principal), "lost a remember-me token, which was used twice")
            }
            EventKind::FactorChange(change) => (
                About::Id(principal),
                match change {
                    FactorChange::Enrolled => "set up a second factor",
                    FactorChange::Removed => "removed their second factor",
                    FactorChange::Reset => "had their second factor reset",
                    FactorChange::RecoveryCodesReplaced => "made new recovery codes",
                    FactorChange::RecoveryCodeUsed => "used a recovery code",
                },
            ),
            Failed(WrongCode) => (About::Id(principal), "gave a wrong code"),
            Failed(WrongCredentials) if event.rechecks => {
                (About::Id(principal), "gave a wrong current password")
            }
            Failed(WrongCredentials) => (About::TypedName(principal), "with a wrong password"),
            Failed(Locked | Disabled | Expired | PasswordExpired) => {
                (About::TypedName(principal), "while the account was locked")
            }
            Failed(UnknownAccount) => {
                (About::UnknownName(event.address()), "under an unknown name")
            }
            _ => return None,
        };
        let place = event
            .reason()
            .map(|reason| format!(" {reason}"))
            .or_else(|| Some(format!(" from {}", event.address()?)));
        Some(Self { about, action, place: place.unwrap_or_default() })
    }

    /// With sessions in Redis, logins go on while the database takes no writes.
    async fn write_patiently(&self, directory: &Directory) -> Result<(), Problem> {
        for _ in 0..60 {
            if self.write(directory).await.is_ok() {
                return Ok(());
            }
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
        self.write(directory).await
    }

    async fn write(&self, directory: &Directory) -> Result<(), Problem> {
        let Self { about, action, place } = self;
        match about {
            About::Id(id) => {
                let name = directory.user_with_id(id).await?.map_or(id.clone(), |user| user.name);
                directory.note(&name, &format!("{action}{place}")).await
            }
            About::TypedName(typed) => {
                let name =
                    directory.user_for_login(typed).await?.map_or(typed.clone(), |user| user.name);
                directory
                    .note(
                        VISITOR,
                        &format!("made a failed attempt to log in as {name} {action}{place}"),
                    )
                    .await
            }
            About::UnknownName(_) => {
                directory
                    .note(VISITOR, &format!("made a failed attempt to log in {action}{place}"))
                    .await
            }
        }
    }
}

impl Queue {
    pub(super) async fn write_to(mut self, directory: Directory) {
        let [mut daily, mut window] =
            [Duration::from_hours(24), STRANGERS_WITHIN].map(tokio::time::interval);
        let mut strangers = HashSet::new();
        loop {
            let outcome = tokio::select! {
                biased;
                _ = window.tick() => {
                    strangers.clear();
                    continue;
                }
                _ = daily.tick() => directory.prune_audit().await,
                Some(job) = self.0.recv() => match job {
                    Job::Write(Line { about: About::UnknownName(address), .. })
                        if strangers.len() >= MOST_STRANGERS || !strangers.insert(address) => continue,
                    Job::Write(line) => line.write_patiently(&directory).await,
                    Job::Flush(done) => {
                        let _ = done.send(());
                        continue;
                    }
                },
            };
            if let Err(error) = outcome {
                tracing::error!(target: log::CENTRAL, %error, "the audit log cannot be written");
            }
        }
    }
}
