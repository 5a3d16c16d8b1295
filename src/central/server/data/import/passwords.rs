//! The slow part of an import, which is done while no other change has to wait.
//!
//! A first pass over the users notes what has to be hashed or compared. The second finds the results.

use super::ImportOptions;
use crate::{
    BoxError,
    central::server::data::{Problem, User, refuse},
    credentials::{PasswordHash, hash_password},
    ini,
    support::log,
};
use std::collections::{BTreeSet, HashMap};
use tokio::task::JoinSet;
use zeroize::Zeroizing;

pub(super) struct Passwords<'a> {
    options: &'a ImportOptions,
    is_computed: bool,
    jobs: Vec<(String, Job)>,
    /// The hashes of plain passwords, by name.
    hashes: HashMap<String, String>,
    /// The id of the user whom each name of the file was compared with.
    compared: HashMap<String, String>,
    /// The names that may be someone else's.
    clashes: BTreeSet<String>,
}

enum Job {
    Compare(Zeroizing<String>, Box<PasswordHash>),
    Hash(Zeroizing<String>),
}

enum Done {
    Compared { is_same: bool },
    Hashed(String),
}

impl<'a> Passwords<'a> {
    pub(super) fn new(options: &'a ImportOptions) -> Self {
        Self {
            options,
            is_computed: false,
            jobs: Vec::new(),
            hashes: HashMap::new(),
            compared: HashMap::new(),
            clashes: BTreeSet::new(),
        }
    }

    /// A string that describes itself. The empty one opens nothing, like the file's own value.
    pub(super) fn hash_of(&mut self, user: &ini::User) -> Result<String, Problem> {
        match &user.hash {
            Some(hash) if !hash.is_plain() => {
                return Ok(hash.as_shiro1().unwrap_or_else(|| user.stored.to_string()));
            }
            Some(_) if self.is_computed => {
                return self.hashes.remove(&user.name).map_or_else(changed_meanwhile, Ok);
            }
            Some(_) if !self.options.dry_run => {
                self.jobs.push((user.name.clone(), Job::Hash(user.stored.clone())))
            }
            None if !self.is_computed => {
                tracing::warn!(target: log::IMPORT, user = user.name, "no password opens this account; set one in the console");
            }
            _ => {}
        }
        Ok(String::new())
    }

    pub(super) fn require_same_person(
        &mut self,
        user: &ini::User,
        existing: &User,
    ) -> Result<(), Problem> {
        if self.options.merge {
            return Ok(());
        }
        if self.is_computed {
            return if self.compared.get(&user.name) == Some(&existing.id) {
                Ok(())
            } else {
                changed_meanwhile()
            };
        }
        self.compared.insert(user.name.clone(), existing.id.clone());
        match (&user.hash, existing.password.parse::<PasswordHash>()) {
            (Some(own), Ok(stored)) if own.is_plain() => {
                self.jobs
                    .push((user.name.clone(), Job::Compare(user.stored.clone(), stored.into())));
            }
            (Some(own), Ok(stored)) if own.fingerprint() == stored.fingerprint() => {}
            _ => _ = self.clashes.insert(user.name.clone()),
        }
        Ok(())
    }

    /// Comparisons come first, so that an import which has to stop does so early.
    pub(super) async fn compute(&mut self) -> Result<(), BoxError> {
        let total = self.jobs.len();
        let (comparisons, hashes): (Vec<_>, Vec<_>) = std::mem::take(&mut self.jobs)
            .into_iter()
            .partition(|(_, job)| matches!(job, Job::Compare(..)));
        let compared = comparisons.len();
        self.run(comparisons, 0, total).await?;
        if !self.clashes.is_empty() {
            let names: Vec<&str> = self.clashes.iter().map(String::as_str).collect();
            return Err(format!(
                "Nothing is imported. These users exist already, and nothing shows that the file's have the same \
                 password: {}. If they are the same people, add `--merge`, and they keep the password that they \
                 have here. If not, rename them in the file or with `keep user rename`.",
                names.join(", ")
            )
            .into());
        }
        self.run(hashes, compared, total).await?;
        self.is_computed = true;
        Ok(())
    }

    async fn run(
        &mut self,
        jobs: Vec<(String, Job)>,
        mut done: usize,
        total: usize,
    ) -> Result<(), BoxError> {
        // The other half of the cores stays free for a server on the same machine.
        let at_once =
            std::thread::available_parallelism().map_or(1, |cores| (cores.get() / 2).max(1));
        let (mut jobs, mut running) = (jobs.into_iter(), JoinSet::new());
        loop {
            for (name, job) in jobs.by_ref().take(at_once - running.len()) {
                running.spawn_blocking(move || match job {
                    Job::Compare(password, hash) => {
                        Ok((name, Done::Compared { is_same: hash.verify(&password) }))
                    }
                    Job::Hash(password) => {
                        hash_password(&password).map(|hash| (name, Done::Hashed(hash)))
                    }
                });
            }
            match running.join_next().await.transpose()?.transpose()? {
                None => return Ok(()),
                Some((_, Done::Compared { is_same: true })) => {}
                Some((name, Done::Compared { is_same: false })) => _ = self.clashes.insert(name),
                Some((name, Done::Hashed(hash))) => _ = self.hashes.insert(name, hash),
            }
            done += 1;
            self.options.progress.iter().for_each(|report| report(done, total));
        }
    }
}

fn changed_meanwhile<T>() -> Result<T, Problem> {
    refuse("A user of this name was added or renamed meanwhile. Run the import again.")
}
