//! Finds a user by the id that apps have. That is a hash, which the tables do not hold.

use super::data::{Directory, Problem, User};
use std::{collections::HashMap, time::Duration};
use tokio::{sync::Mutex, time::Instant};

pub(super) struct PublicIds {
    /// The id in the tables, by the public one. It is filled on first use, and again for a new user.
    known: parking_lot::RwLock<HashMap<String, String>>,
    /// The keys of a deleted user must not have all users read for each request.
    unknown: moka::sync::Cache<String, ()>,
    /// When the last reading began. It is locked during one.
    read_at: Mutex<Option<Instant>>,
}

impl PublicIds {
    pub(super) fn new() -> Self {
        let unknown =
            moka::sync::Cache::builder().max_capacity(10_000).time_to_live(Duration::from_mins(10));
        Self { known: Default::default(), unknown: unknown.build(), read_at: Mutex::default() }
    }

    pub(super) async fn user(
        &self,
        directory: &Directory,
        public_id: &str,
    ) -> Result<Option<User>, Problem> {
        if !crate::central::User::is_id(public_id) || self.unknown.contains_key(public_id) {
            return Ok(None);
        }
        if !self.known.read().contains_key(public_id) {
            self.read_all(directory).await?;
        }
        let Some(id) = self.known.read().get(public_id).cloned() else {
            self.unknown.insert(public_id.into(), ());
            return Ok(None);
        };
        Ok(directory.user_with_id(&id).await?.filter(|user| user.public_id() == public_id))
    }

    async fn read_all(&self, directory: &Directory) -> Result<(), Problem> {
        let asked = Instant::now();
        let mut read_at = self.read_at.lock().await;
        if read_at.is_none_or(|began| began <= asked) {
            let began = Instant::now();
            let all = directory.ids_by_public_id().await?;
            (*self.known.write(), *read_at) = (all, Some(began));
        }
        Ok(())
    }
}
