//! What `explain` and `keep check --connect` say about a directory.

use super::{
    accounts::Accounts,
    connection::{ANY_ENTRY, Connection, Failure},
    groups::Groups,
    roles::GroupName,
    servers::LONGEST_PROBE,
    users::Naming,
};
use crate::{
    realm::{AccountStatus, EntryReport, GroupReport},
    support::diagnostic::{Origin, Report},
};
use ldap3::Scope;

pub(super) async fn describe(accounts: &Accounts, typed: &str) -> Result<EntryReport, Failure> {
    let is_nobody = accounts.settings.servers.system_account.is_none();
    let mut report =
        match accounts.servers.ask(|connection| read(accounts, connection, typed.trim())).await {
            Err(Failure::Hidden(why)) => EntryReport { notes: vec![why], ..EntryReport::default() },
            report => report?,
        };
    if is_nobody
        && report.groups.is_empty()
        && (report.entry.is_none() || accounts.settings.roles.reads_groups())
    {
        report.notes.push("the realm has no system account, so this is only what the directory shows to strangers".into());
    }
    Ok(report)
}

async fn read(
    accounts: &Accounts,
    connection: Connection,
    typed: &str,
) -> Result<EntryReport, Failure> {
    let (settings, mut report) = (&accounts.settings, EntryReport::default());
    let attributes = accounts
        .attributes
        .iter()
        .cloned()
        .chain(Groups::Nested.attributes().iter().map(ToString::to_string));
    let attributes: Vec<_> = attributes.collect();
    let mut entries = match settings.users.by_principal(&connection, typed, &attributes).await? {
        Some(user) => vec![user.entry],
        None => settings.users.by_name(&connection, typed, &attributes).await?,
    };
    if let [first, second, ..] = &entries[..] {
        report.notes.push(format!(
            "the name finds both `{}` and `{}`, and so logs in as neither",
            first.dn, second.dn
        ));
        return Ok(report);
    }
    let Some(entry) = entries.pop() else {
        report.notes.push(settings.users.sought(typed));
        return Ok(report);
    };
    report.entry = Some(entry.dn.clone());
    let Ok(user) = settings.users.user(entry).map_err(|why| report.notes.push(why)) else {
        return Ok(report);
    };
    let groups = accounts.groups_of(&connection, &user, &settings.groups).await?;
    if groups.is_empty() {
        report.notes.push(settings.groups.sought(&user));
    }
    report.roles = settings.roles.grants(&user, &groups).roles;
    if let (Groups::MemberOf, Naming::ActiveDirectory(_)) =
        (&settings.groups, &settings.users.naming)
    {
        for group in
            accounts.groups_of(&connection, &user, &Groups::Nested).await.unwrap_or_default()
        {
            if settings.roles.of_group(&group).iter().any(|role| !report.roles.contains(role)) {
                let dn = group.entry.dn;
                report.notes.push(format!("`{dn}` is mapped, but is their primary group or holds them through another; it counts with `nestedGroups = true`"));
            }
        }
    }
    match accounts.account(&user, &report.roles).status {
        AccountStatus::Active => {}
        AccountStatus::Refused => report
            .notes
            .push(format!("a login needs one of the roles {}", settings.roles.required.join(", "))),
        _ => report.notes.push("the directory has this account disabled, locked or expired".into()),
    }
    let each = groups.iter().map(|group| GroupReport {
        group: group.entry.dn.clone(),
        roles: settings.roles.of_group(group),
    });
    Ok(EntryReport { principal: Some(user.principal), groups: each.collect(), ..report })
}

/// A server that fails is an error if all do, and else a warning.
pub(super) async fn probe(accounts: &Accounts, name: &str) -> Report {
    let each = (0..accounts.servers.addresses.len()).map(|server| async move {
        let probe = async {
            look_around(accounts, &accounts.servers.open_for_searches(server).await?).await
        };
        let silence = || Err(Failure::Down(format!("no answer within {LONGEST_PROBE:?}")));
        tokio::time::timeout(LONGEST_PROBE, probe).await.unwrap_or_else(|_| silence())
    });
    let (outcomes, mut report, nowhere) =
        (futures_util::future::join_all(each).await, Report::default(), &Origin::default());
    let logs_in_unread = accounts.settings.servers.system_account.is_none()
        && !matches!(accounts.settings.users.naming, Naming::Search { .. });
    let serves = |outcome: &Result<Vec<String>, Failure>| {
        outcome.is_ok() || (logs_in_unread && matches!(outcome, Err(Failure::Hidden(_))))
    };
    for (address, outcome) in accounts.servers.addresses.iter().zip(&outcomes) {
        let Err(failure) = outcome else {
            report.note(nowhere, format!("`{name}` can search at {address}"));
            outcome
                .iter()
                .flatten()
                .for_each(|doubt| _ = report.warn(nowhere, format!("`{name}`: {doubt}")));
            continue;
        };
        let message = format!("`{name}` cannot search at {address}: {failure}");
        if outcomes.iter().any(serves) {
            report.warn(nowhere, message)
        } else {
            report.error(nowhere, message)
        };
    }
    report
}

/// Reads the search bases, and says what the settings name that is not there.
async fn look_around(accounts: &Accounts, connection: &Connection) -> Result<Vec<String>, Failure> {
    let users = match &accounts.settings.users.naming {
        Naming::Template(base) | Naming::Search { base, .. } => base.fixed_end(),
        Naming::ActiveDirectory(domain) => domain.base(connection).await?,
    };
    let groups = if let Groups::Search(search) = &accounts.settings.groups {
        Some(search.base.clone())
    } else {
        None
    };
    for base in [&users].into_iter().chain(&groups) {
        connection.search(base, Scope::Base, ANY_ENTRY, &[]).await?;
    }
    let (filter, mut doubts) = (accounts.settings.users.any_user(), Vec::new());
    if !users.is_empty() && !connection.has_any(&users, &filter).await? {
        doubts.push(format!("no entry under `{users}` matches `{filter}`, so no user may be found; check the names of its attributes"));
    }
    for (group, _) in &accounts.settings.roles.by_group {
        let GroupName::Dn(dn) = group else { continue };
        match connection.read(&dn.to_string(), ANY_ENTRY, &[]).await {
            Ok(Some(_)) => {}
            Ok(None) | Err(Failure::Hidden(_)) => doubts
                .push(format!("`{dn}` is mapped to roles, but is not there or may not be read")),
            Err(failure) => return Err(failure),
        }
    }
    Ok(doubts)
}
