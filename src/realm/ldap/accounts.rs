//! Answers a realm's questions from a directory.

use super::{
    Settings,
    active_directory::reason_in,
    connection::{Connection, Failure, code, must_change_password, said},
    dn::Dn,
    entry::{Entry, STATE_ATTRIBUTES},
    groups::{Group, Groups},
    roles::attributes_in,
    servers::Servers,
    users::{Naming, User},
};
use crate::{
    realm::{Account, AccountStatus, ClaimedGrants, EntryWatch},
    support::{log, secret::Key},
};
use ldap3::LdapResult;
use std::sync::{Arc, Once};

/// A realm's settings, checked, with its servers.
pub(super) struct Accounts {
    pub(super) settings: Settings,
    pub(super) servers: Arc<Servers>,
    /// Those that are read of a user.
    pub(super) attributes: Vec<String>,
    warned_of_no_recheck: Once,
}

/// What a server says to a user's password.
enum Verdict {
    Right,
    Wrong,
    /// It is right, and the account may not be used.
    Barred(AccountStatus),
}

/// What is known of a name before its password is checked.
enum Lead {
    Entry(Entry),
    /// Only the user may be able to read the entry, after a bind under this name.
    BindAs(String),
    Nobody,
}

impl Accounts {
    /// It blocks, as [`Servers::new`] does.
    pub(super) fn new(settings: Settings) -> Result<Self, String> {
        settings.check()?;
        let known =
            STATE_ATTRIBUTES.iter().chain(settings.groups.attributes()).map(ToString::to_string);
        Ok(Self {
            attributes: known
                .chain(settings.users.attributes())
                .chain(attributes_in(&settings.roles.from_user))
                .collect(),
            servers: Arc::new(Servers::new(&settings.servers)?),
            settings,
            warned_of_no_recheck: Once::new(),
        })
    }

    /// Without a system account, what a server hides is not known. With one, that is a mistake in the
    /// set-up, which must log nobody out.
    fn unless_hidden<T>(&self, found: Result<Option<T>, Failure>) -> Result<Option<T>, Failure> {
        match found {
            Err(Failure::Hidden(_)) if self.settings.servers.system_account.is_none() => Ok(None),
            found => found,
        }
    }

    pub(super) async fn by_name(&self, typed: &str) -> Result<Option<Account>, Failure> {
        let found = self.servers.ask(|connection| async move {
            let entries =
                self.settings.users.by_name(&connection, typed.trim(), &self.attributes).await?;
            let user = <[Entry; 1]>::try_from(entries)
                .ok()
                .and_then(|[entry]| self.settings.users.user(entry).ok());
            self.account_if_any(&connection, user).await
        });
        match found.await {
            // A template needs no search for a login, so this must not make an outage of a wrong password.
            Err(Failure::Hidden(_))
                if matches!(self.settings.users.naming, Naming::Template(_)) =>
            {
                Ok(None)
            }
            found => self.unless_hidden(found),
        }
    }

    pub(super) async fn by_principal(&self, principal: &str) -> Result<Option<Account>, Failure> {
        let found = self.servers.ask(|connection| async move {
            let user =
                self.settings.users.by_principal(&connection, principal, &self.attributes).await?;
            self.account_if_any(&connection, user).await
        });
        self.unless_hidden(found.await)
    }

    pub(super) async fn grants(&self, principal: &str) -> Result<Option<ClaimedGrants>, Failure> {
        let found = self.servers.ask(|connection| async move {
            match self.settings.users.by_principal(&connection, principal, &self.attributes).await?
            {
                Some(user) => self.grants_of(&connection, &user).await.map(Some),
                None => Ok(None),
            }
        });
        self.unless_hidden(found.await)
    }

    pub(super) async fn groups_of(
        &self,
        connection: &Connection,
        user: &User,
        groups: &Groups,
    ) -> Result<Vec<Group>, Failure> {
        groups.of(connection, user, &attributes_in(&self.settings.roles.from_groups)).await
    }

    async fn grants_of(
        &self,
        connection: &Connection,
        user: &User,
    ) -> Result<ClaimedGrants, Failure> {
        let Settings { roles, groups, .. } = &self.settings;
        let groups = self
            .groups_of(connection, user, if roles.reads_groups() { groups } else { &Groups::None })
            .await?;
        Ok(roles.grants(user, &groups))
    }

    async fn account_if_any(
        &self,
        connection: &Connection,
        user: Option<User>,
    ) -> Result<Option<Account>, Failure> {
        let Some(user) = user else { return Ok(None) };
        let is_open_to_all = self.settings.roles.required.is_empty();
        let roles = if is_open_to_all {
            Vec::new()
        } else {
            self.grants_of(connection, &user).await?.roles
        };
        Ok(Some(self.account(&user, &roles)))
    }

    pub(super) fn account(&self, user: &User, roles: &[String]) -> Account {
        let status = match user.entry.status() {
            AccountStatus::Active if !self.settings.roles.admits(roles) => AccountStatus::Refused,
            status => status,
        };
        let account =
            Account::without_password(&user.principal).status(status).stamp(user.entry.stamp());
        let revision = user.entry.revision().map(|revision| Key::of(revision.as_bytes()));
        Account { login_name: Some(user.name.clone()), revision, ..account }
    }

    pub(super) async fn authenticate(
        &self,
        typed: &str,
        password: &str,
        watch: Option<&dyn EntryWatch>,
    ) -> Result<Option<Account>, Failure> {
        // A bind with no password succeeds, as nobody. Some servers end a password at its first NUL.
        if password.is_empty() || password.contains('\0') || typed.trim().is_empty() {
            return Ok(None);
        }
        let typed = typed.trim();
        // This also finds a server that answers, so that the bind goes to that one.
        let (known, bind_name) =
            match self.servers.ask(|connection| self.lead(connection, typed)).await? {
                Lead::Entry(entry) => (Some(entry.clone()), entry.dn),
                Lead::BindAs(name) => (None, name),
                Lead::Nobody => return Ok(None),
            };
        let user = known.clone().and_then(|entry| self.settings.users.user(entry).ok());
        if let Some((watch, user)) = watch.zip(user.as_ref())
            && !watch.admits(&user.name, password).await
        {
            return Ok(None);
        }
        let (own, result) = self.servers.bind(&bind_name, password).await?;
        match verdict(&result)? {
            Verdict::Right => {}
            Verdict::Wrong => return Ok(None),
            Verdict::Barred(status) => {
                return Ok(Some(
                    Account::without_password(user.map_or(typed.into(), |user| user.principal))
                        .status(status),
                ));
            }
        }
        let Some(entry) = (match known {
            Some(entry) => Some(entry),
            None => self.own_entry(&own, typed, bind_name, password).await?,
        }) else {
            return Ok(None);
        };
        match self.settings.users.user(entry) {
            Ok(user) => self.admit(&own, user).await.map(Some),
            Err(reason) => Ok(Some(refused(typed, &reason))),
        }
    }

    async fn lead(&self, connection: Connection, typed: &str) -> Result<Lead, Failure> {
        let (users, is_nobody) =
            (&self.settings.users, self.settings.servers.system_account.is_none());
        let Some(values) = users.values(typed) else { return Ok(Lead::Nobody) };
        let found = users.by_name(&connection, typed, &self.attributes).await;
        Ok(match (found.map(<[Entry; 1]>::try_from), &users.naming) {
            (Ok(Ok([entry])), _) => Lead::Entry(entry),
            (Ok(Err(several)), _) if !several.is_empty() => {
                tracing::warn!(target: log::DIRECTORY, first = several[0].dn, second = several[1].dn, "one name finds several entries, so it logs in as none; narrow the search");
                Lead::Nobody
            }
            (Ok(_) | Err(Failure::Hidden(_)), Naming::Template(template)) => {
                template.fill(&values).map_or(Lead::Nobody, Lead::BindAs)
            }
            (Ok(_) | Err(Failure::Hidden(_)), Naming::ActiveDirectory(domain)) if is_nobody => {
                Lead::BindAs(domain.bind_name(&connection, typed).await?)
            }
            (Ok(_), _) => Lead::Nobody,
            (Err(failure), _) => return Err(failure),
        })
    }

    /// The entry of a user who has bound, as they see it themselves.
    async fn own_entry(
        &self,
        own: &Connection,
        typed: &str,
        bind_name: String,
        password: &str,
    ) -> Result<Option<Entry>, Failure> {
        let found = self
            .settings
            .users
            .by_name(own, typed, &self.attributes)
            .await
            .map(<[Entry; 1]>::try_from);
        match (found, &self.settings.users.naming) {
            (Ok(Ok([entry])), Naming::Template(_)) => Ok(Some(entry)),
            // Only a server knows which spellings are one name, beyond the case of ASCII.
            (Ok(_) | Err(Failure::Hidden(_)), Naming::Template(_)) => {
                let plain = || {
                    bind_name.to_ascii_lowercase().split_whitespace().collect::<Vec<_>>().join(" ")
                };
                Ok(own
                    .who_am_i()
                    .await?
                    .or_else(|| typed.is_ascii().then(plain))
                    .map(Entry::unread))
            }
            // The first bind may have been someone else's, such as a namesake's in a trusted domain.
            (Ok(Ok([entry])), _) => {
                let verdict = verdict(&own.bind(&entry.dn, password).await?)?;
                Ok(matches!(verdict, Verdict::Right).then_some(entry))
            }
            (found, _) => found.map(|_| None),
        }
    }

    /// The account of a user whose password is right. `own` is bound as them.
    async fn admit(&self, own: &Connection, user: User) -> Result<Account, Failure> {
        let (users, user) = (&self.settings.users, &user);
        let is_same = |again: &User| Dn::parse(&again.entry.dn) == Dn::parse(&user.entry.dn);
        let later = self.servers.ask(|connection| async move {
            match users
                .by_principal(&connection, &user.principal, &self.attributes)
                .await?
                .filter(is_same)
            {
                Some(again) => Ok(Some((self.grants_of(&connection, &again).await?, again))),
                None => Ok(None),
            }
        });
        let has_system_account = self.settings.servers.system_account.is_some();
        let later = self.unless_hidden(later.await)?;
        if let Some((grants, again)) = later.as_ref().filter(|_| has_system_account) {
            return Ok(self.account(again, &grants.roles));
        }
        let is_unique = match users.naming {
            _ if has_system_account => false,
            Naming::Template(_) if users.principal_attribute.is_none() => true,
            _ => users
                .by_principal(own, &user.principal, &self.attributes)
                .await?
                .as_ref()
                .is_some_and(is_same),
        };
        if !is_unique {
            let reason = format!(
                "the principal `{}` does not lead back to `{}` alone; see that no other entry has it, and that the system account may read the entry",
                user.principal, user.entry.dn
            );
            return Ok(refused(&user.principal, &reason));
        }
        let seen = users.by_principal(own, &user.principal, &self.attributes).await;
        let user = &self.unless_hidden(seen)?.unwrap_or_else(|| user.clone());
        let grants = match (self.grants_of(own, user).await, &later) {
            (Err(Failure::Hidden(_)), Some((grants, again))) => {
                return Ok(self.account(again, &grants.roles));
            }
            (grants, _) => grants?,
        };
        if let Some((_, again)) =
            later.filter(|(later, _)| grants.roles.iter().all(|role| later.roles.contains(role)))
        {
            return Ok(self.account(&again, &grants.roles));
        }
        self.warned_of_no_recheck.call_once(|| {
            tracing::warn!(
                target: log::DIRECTORY,
                "the directory shows users or their groups only to those who have logged in, so a session keeps its roles \
                 and outlasts a lock; give the realm a system account"
            );
        });
        let account = self.account(user, &grants.roles);
        Ok(Account {
            stamp: None,
            claimed: Some(Arc::new(grants)),
            is_checked_only_once: true,
            ..account
        })
    }
}

fn refused(principal: &str, reason: &str) -> Account {
    tracing::warn!(target: log::DIRECTORY, reason, "a login with the right password is refused");
    Account::without_password(principal).status(AccountStatus::Refused)
}

/// Whatever is not about the user's name or password is an outage.
fn verdict(result: &LdapResult) -> Result<Verdict, Failure> {
    match result.rc {
        code::SUCCESS | code::INVALID_CREDENTIALS if must_change_password(result) => {
            Ok(Verdict::Barred(AccountStatus::PasswordExpired))
        }
        code::SUCCESS => Ok(Verdict::Right),
        code::INVALID_CREDENTIALS => {
            tracing::debug!(target: log::DIRECTORY, answer = said(result), "a user's bind is refused");
            Ok(reason_in(&result.text).map_or(Verdict::Wrong, Verdict::Barred))
        }
        // What some servers say of a name that they lack, of an entry with no password, and of a lockout.
        code::NO_SUCH_OBJECT
        | code::INVALID_DN
        | code::INAPPROPRIATE_AUTHENTICATION
        | code::CONSTRAINT_VIOLATION => Ok(Verdict::Wrong),
        code::UNWILLING if result.text.contains("inactivated") => Ok(Verdict::Wrong),
        _ => Err(Failure::Down(format!(
            "the server does not check a user's password ({})",
            said(result)
        ))),
    }
}
