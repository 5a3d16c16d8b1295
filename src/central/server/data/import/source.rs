//! Reads the accounts to import, and refuses those that cannot be stored as they are meant.

use crate::{
    BoxError, Builder,
    central::server::data::{names, roles},
    ini::{Accounts, StandIns},
    support::{log, text::fold_case},
};
use std::collections::HashMap;

pub(super) async fn read(mut source: Builder) -> Result<Accounts, BoxError> {
    // Users and roles need none of the app's own classes.
    source.0.bindings.stand_ins = StandIns::All;
    let check = source.0.check().await?;
    check.report.finish()?;
    let mut accounts = Accounts::default();
    for file in check.files {
        if file.half_used {
            return Err("The file takes only logins or only grants from `[users]` and `[roles]`, and an import would give both. Copy what is meant into a file of its own, and import that.".into());
        }
        for (realm, _) in &file.other_accounts {
            tracing::warn!(target: log::IMPORT, realm, "this realm's accounts are not imported; put them into a file under `[users]` and `[roles]`, and import that");
        }
        accounts.users.extend(file.accounts.users);
        accounts.roles.extend(file.accounts.roles);
    }
    if accounts.users.is_empty() && accounts.roles.is_empty() {
        return Err(
            "The file has no `[users]` and no `[roles]`, so there is nothing to import.".into()
        );
    }
    for role in &accounts.roles {
        roles::check(&role.name, &role.permissions).map_err(|problem| problem.at(&role.name))?;
    }
    let mut seen = HashMap::new();
    for user in &accounts.users {
        let place = || user.origin.place().unwrap_or_default();
        if user.has_unread_digest() {
            return Err(format!("{}: this looks like a digest, and would become the password. Assign its matcher to `iniRealm.credentialsMatcher`, or if it is the password, put the output of `keep hash` in its place.", place()).into());
        }
        if let Some(first) = seen.insert(fold_case(&user.name), &user.name) {
            return Err(format!(
                "{}: There is a user “{first}” already. Names must differ in more than case.",
                place()
            )
            .into());
        }
        names::check_for_user(&user.name)
            .and_then(|()| user.roles.iter().try_for_each(|role| roles::check(role, &[])))
            .map_err(|problem| problem.at(&place()))?;
    }
    Ok(accounts)
}
