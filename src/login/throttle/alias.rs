//! Counts a guess for a directory's entry too, when it was typed under another of the entry's names.

use super::Attempt;
use crate::{
    realm::{EntryWatch, LoginError},
    support::{error::Error, task::BoxFuture},
};
use parking_lot::Mutex;
use std::sync::OnceLock;

pub(crate) struct AliasCount {
    /// It stands for the attempt under the typed name, and holds nothing.
    typed: Attempt,
    entry: OnceLock<String>,
    of_entry: Mutex<Option<Result<Attempt, Error>>>,
}

impl AliasCount {
    pub(crate) fn beside(attempt: &Attempt) -> Self {
        Self { typed: attempt.idle_copy(), entry: OnceLock::new(), of_entry: Mutex::default() }
    }

    pub(crate) async fn settle<T>(&self, outcome: Result<T, LoginError>) -> Result<T, LoginError> {
        let of_entry = self.of_entry.lock().take();
        match of_entry {
            None => outcome,
            Some(Ok(mut attempt)) => attempt.settle(outcome).await,
            // Another realm may have accepted the login.
            Some(Err(refusal)) => outcome.map_err(|_| refusal.into()),
        }
    }
}

impl EntryWatch for AliasCount {
    fn admits<'a>(&'a self, entry: &'a str, password: &'a str) -> BoxFuture<'a, bool> {
        Box::pin(async move {
            let is_first = self.entry.set(entry.into()).is_ok();
            let Some(mut attempt) =
                self.typed.under_other_name(entry, password).filter(|_| is_first)
            else {
                return true;
            };
            let turn = attempt.wait_for_turn().await.map(|()| attempt);
            self.of_entry.lock().insert(turn).is_ok()
        })
    }

    fn entry(&self) -> Option<&str> {
        self.entry.get().map(String::as_str)
    }
}
