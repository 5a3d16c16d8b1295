//! The server's one realm. It knows every user by id, and asks a further realm about those who come from there.

use super::data::{Directory, ExternalAccount, Problem, User};
use crate::{
    Account, AccountStatus, BoxError, Grants, Login, Realm,
    central::{self, wire::REALM},
    realm::{Duty, NamedRealm, NotProvided, PasswordUpgrade},
    support::{log, text::fold_name},
};

pub(super) const ADMINISTRATOR: &str = "administrator";

pub(super) struct Accounts {
    directory: Directory,
    further: Vec<NamedRealm>,
}

impl Accounts {
    pub(super) fn new(directory: Directory, mut further: Vec<NamedRealm>) -> Self {
        further.retain(|realm| realm.duty != Duty::Grants);
        Self { directory, further }
    }

    fn realm_of(&self, external: &ExternalAccount) -> Option<&NamedRealm> {
        self.further.iter().find(|realm| realm.name == external.realm)
    }

    async fn account_for(&self, user: Option<User>) -> Result<Option<Account>, BoxError> {
        let Some(user) = user else { return Ok(None) };
        let found = match &user.external {
            Some(external) => self.look_up(external).await?,
            None => Some(Account {
                password: user.password.parse().ok(),
                ..Account::without_password("")
            }),
        };
        Ok(found.map(|found| account(&user, found)))
    }

    /// What a further realm has now for a user who came from it.
    async fn look_up(&self, external: &ExternalAccount) -> Result<Option<Account>, BoxError> {
        let blank = Account::without_password(&external.principal);
        let Some(NamedRealm { realm, directory, .. }) = self.realm_of(external) else {
            return Ok(Some(blank.status(AccountStatus::Disabled)));
        };
        let found = match realm.account_of(&external.principal).await {
            Err(error) if error.is::<NotProvided>() && external.username.is_empty() => Some(blank),
            Err(error) if error.is::<NotProvided>() => realm.account(&external.username).await?,
            // Such a directory has shown the entry only to its owner.
            Ok(None)
                if external.username.is_empty()
                    && directory.as_ref().is_some_and(|own| !own.has_system_account()) =>
            {
                Some(blank)
            }
            answer => answer?,
        };
        Ok(found.filter(|found| found.principal == external.principal))
    }

    /// Adds the user whom a further realm has under `name`, before their first login.
    #[cfg(feature = "cli")]
    pub(super) async fn take_in(&self, name: &str) -> Result<User, BoxError> {
        let (realm, found) = self.find_further(name).await?;
        Ok(self.user_for(realm, &found, Some(name)).await??)
    }

    /// What a further realm has under `name` now.
    #[cfg(feature = "cli")]
    pub(super) async fn external_account(&self, name: &str) -> Result<ExternalAccount, BoxError> {
        let (realm, found) = self.find_further(name).await?;
        Ok(ExternalAccount {
            realm: realm.name.to_string(),
            principal: found.principal,
            username: name.into(),
        })
    }

    #[cfg(feature = "cli")]
    async fn find_further(&self, name: &str) -> Result<(&NamedRealm, Account), BoxError> {
        for realm in &self.further {
            if let Some(found) = realm.unless_nameless(realm.realm.account(name).await?) {
                return Ok((realm, found));
            }
        }
        Err(format!("no realm of that file can find “{name}”; `keep explain FILE GET / --user NAME` says where a directory looks").into())
    }

    /// As [`Self::user_for`], but a user who cannot be taken in is none.
    async fn link(
        &self,
        realm: &NamedRealm,
        found: &Account,
        typed: Option<&str>,
    ) -> Result<Option<User>, BoxError> {
        match self.user_for(realm, found, typed).await? {
            Err(Problem::Refused(reason)) => {
                tracing::warn!(target: log::CENTRAL, realm = %realm.name, reason, "a user of a further realm cannot be taken in");
                Ok(None)
            }
            outcome => Ok(Some(outcome?)),
        }
    }

    /// The user for an account that a further realm has under the name `typed`. The first time, one is made.
    /// The outer error is the realm's.
    async fn user_for(
        &self,
        realm: &NamedRealm,
        found: &Account,
        typed: Option<&str>,
    ) -> Result<Result<User, Problem>, BoxError> {
        let other_name = typed.filter(|typed| fold_name(typed) != fold_name(&found.principal));
        let name = found.login_name.as_deref().or(other_name).unwrap_or(&found.principal);
        // A table may open one account under many spellings, and a lock here must hold for them all.
        for user in self.directory.users_like(&realm.name, &found.principal).await? {
            if let Some(external) = &user.external
                && let Some(Account { password: Some(own), .. }) = self.look_up(external).await?
                && found
                    .password
                    .as_ref()
                    .is_some_and(|hash| hash.fingerprint() == own.fingerprint())
            {
                return Ok(Ok(user));
            }
        }
        let username = typed.unwrap_or(&found.principal);
        let is_found_again = !found.is_checked_only_once
            && realm
                .realm
                .account(username)
                .await?
                .is_some_and(|own| own.principal == found.principal);
        let external = ExternalAccount {
            realm: realm.name.to_string(),
            principal: found.principal.clone(),
            username: if is_found_again { username.into() } else { String::new() },
        };
        Ok(self.directory.user_for(&external, name.trim()).await)
    }
}

fn report_broken_link(user: &User, external: &ExternalAccount, cause: &str) {
    let help = "if it is the same person, run `keep user relink NAME --config FILE`; if not, rename or remove this user";
    tracing::warn!(target: log::CENTRAL, user = user.name, realm = external.realm, cause, help, "a user of a further realm cannot log in");
}

/// `found` has the password, and a further realm's status and stamp.
fn account(user: &User, found: Account) -> Account {
    let theirs = found.stamp.map(String::from).unwrap_or_default();
    let status = if user.locked { AccountStatus::Locked } else { found.status };
    Account {
        principal: user.id.clone(),
        status,
        stamp_is_required: !user.stamp.is_empty(),
        // Roles are given here, whatever a provider claims.
        claimed: None,
        good_until: None,
        login_name: Some(user.name.clone()),
        ..found
    }
    .stamp(format!("{}{}\0{}\0{theirs}", user.salt, user.id, user.stamp))
    .user(central::User { id: user.public_id(), name: user.name.clone() })
}

impl Realm for Accounts {
    fn name(&self) -> &str {
        REALM
    }

    async fn account(&self, username: &str) -> Result<Option<Account>, BoxError> {
        if let Some(user) = self.directory.user_for_login(username).await? {
            return self.account_for(Some(user)).await;
        }
        for realm in self.further.iter().filter(|realm| realm.directory.is_none()) {
            if let Some(found) = realm
                .unless_nameless(realm.realm.account(username).await?)
                .filter(|found| found.password.is_some())
            {
                return Ok(self
                    .link(realm, &found, Some(username))
                    .await?
                    .map(|user| account(&user, found)));
            }
        }
        Ok(None)
    }

    async fn account_of(&self, id: &str) -> Result<Option<Account>, BoxError> {
        self.account_for(self.directory.user_with_id(id).await?).await
    }

    async fn grants(&self, id: &str) -> Result<Grants, BoxError> {
        let user = self.directory.user_with_id(id).await?;
        Ok(Grants::new().roles(user.filter(|user| user.administrator).map(|_| ADMINISTRATOR)))
    }

    async fn authenticate(&self, login: &Login) -> Result<Option<Account>, BoxError> {
        if self.further.is_empty() {
            return Ok(None);
        }
        if let Some((username, password)) = login.username().zip(login.password())
            && let Some(user) = self.directory.user_for_login(username).await?
        {
            // No realm but the user's own is shown their password.
            let Some((external, realm)) = user
                .external
                .as_ref()
                .and_then(|external| Some((external, self.realm_of(external)?)))
            else {
                user.external.iter().for_each(|external| {
                    report_broken_link(&user, external, "the settings have no realm of this name")
                });
                return Ok(None);
            };
            // A directory's user may have been renamed there.
            let entry =
                if realm.directory.is_some() { self.look_up(external).await? } else { None };
            let present = entry.as_ref().and_then(Account::name_in_directory).unwrap_or_default();
            let known_as = [present, &external.username, &external.principal]
                .into_iter()
                .find(|name| !name.is_empty());
            let login = Login {
                fields: login.fields.clone(),
                ..Login::with_password(known_as.unwrap_or(username), password)
            };
            let mut found = realm.realm.authenticate(&login).await?;
            if found
                .take_if(|found| found.principal != external.principal)
                .is_some_and(|other| other.status == AccountStatus::Active)
            {
                report_broken_link(
                    &user,
                    external,
                    "the realm has another principal under this name now",
                );
            }
            return Ok(found.map(|found| account(&user, found)));
        }
        let is_meant = |realm: &&NamedRealm| {
            login.provider().is_none_or(|proof| proof.handover.session.provider == realm.name)
        };
        for realm in self.further.iter().filter(is_meant) {
            if let Some(found) = realm.unless_nameless(realm.realm.authenticate(login).await?) {
                // It logs nobody in, and may not even have told its principal.
                if realm.directory.is_some() && found.status != AccountStatus::Active {
                    return Ok(Some(found));
                }
                return Ok(self
                    .link(realm, &found, login.username())
                    .await?
                    .map(|user| account(&user, found)));
            }
        }
        Ok(None)
    }

    async fn replace_password(&self, upgrade: &PasswordUpgrade<'_>) -> Result<(), BoxError> {
        let Some(external) =
            self.directory.user_with_id(upgrade.principal).await?.and_then(|user| user.external)
        else {
            return Ok(self.directory.upgrade_password(upgrade).await?);
        };
        let Some(realm) = self.realm_of(&external).filter(|realm| realm.stores_passwords) else {
            return Ok(());
        };
        realm
            .realm
            .replace_password(&PasswordUpgrade {
                username: &external.username,
                principal: &external.principal,
                ..*upgrade
            })
            .await
    }

    async fn verify(&self) -> Result<(), BoxError> {
        for (at, NamedRealm { name, realm, .. }) in self.further.iter().enumerate() {
            if self.further[..at].iter().any(|earlier| earlier.name == *name) {
                return Err(format!(
                    "two further realms are named `{name}`; give one another name"
                )
                .into());
            }
            realm
                .verify()
                .await
                .map_err(|error| format!("its further realm `{name}` cannot: {error}"))?;
        }
        Ok(())
    }
}
