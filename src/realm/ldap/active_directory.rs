//! Active Directory's names for a user, its ids, and its reasons for refusing a bind.

use super::{
    connection::{Connection, Failure},
    dn::{Dn, same_text},
    entry::Entry,
    template::{Filter, equals, equals_bytes},
};
use crate::realm::AccountStatus;
use ldap3::Scope;

pub(super) const ACCOUNT_NAME: &str = "sAMAccountName";
pub(super) const PRINCIPAL_NAME: &str = "userPrincipalName";

/// Where a domain's users are.
#[derive(Clone, Debug, Default)]
pub(crate) struct Domain {
    /// What a name without a domain belongs to. Only its users may log in.
    pub(crate) name: Option<String>,
    /// The server's own domain if there is none.
    pub(crate) base: Option<String>,
    pub(crate) filter: Option<Filter>,
}

/// The ways to write a user's name.
enum Name<'a> {
    Bare(&'a str),
    /// `name@domain`
    Principal(&'a str, &'a str),
    /// `DOMAIN\name`
    DownLevel(&'a str, &'a str),
    Dn(Dn),
}

impl<'a> Name<'a> {
    fn of(typed: &'a str) -> Self {
        match (Dn::parse(typed), typed.split_once('\\'), typed.rsplit_once('@')) {
            (Some(dn), ..) => Self::Dn(dn),
            (_, Some((domain, name)), _) => Self::DownLevel(name, domain),
            (.., Some((name, domain))) => Self::Principal(name, domain),
            _ => Self::Bare(typed),
        }
    }
}

pub(super) fn without_domain(typed: &str) -> &str {
    match Name::of(typed) {
        Name::Bare(name) | Name::Principal(name, _) | Name::DownLevel(name, _) => name,
        Name::Dn(_) => typed,
    }
}

impl Domain {
    pub(super) async fn base(&self, connection: &Connection) -> Result<String, Failure> {
        let unknown = || {
            Failure::Down("it names no domain of its own, so it may not be Active Directory; set a search base".into())
        };
        match &self.base {
            Some(base) => Ok(base.clone()),
            None => connection.root_value("defaultNamingContext").await?.ok_or_else(unknown),
        }
    }

    /// What to bind as while the entry is not known.
    pub(super) async fn bind_name(
        &self,
        connection: &Connection,
        typed: &str,
    ) -> Result<String, Failure> {
        let Name::Bare(name) = Name::of(typed) else { return Ok(typed.into()) };
        let domain = match &self.name {
            Some(domain) => domain.clone(),
            None => Dn::parse(&self.base(connection).await?)
                .map(|base| base.dns_name())
                .unwrap_or_default(),
        };
        Ok(if domain.contains('.') {
            format!("{name}@{domain}")
        } else {
            format!("{domain}\\{name}")
        })
    }

    /// The conditions that every user's entry meets.
    pub(super) fn restriction(&self, name: &str) -> String {
        self.filter.as_ref().map(|filter| filter.for_any_name(name)).unwrap_or_default()
    }

    /// The entries that a name may mean. As in a bind, an entry's own principal name comes before the
    /// one that its account name implies.
    pub(super) async fn find(
        &self,
        connection: &Connection,
        typed: &str,
        attributes: &[String],
    ) -> Result<Vec<Entry>, Failure> {
        let base = self.base(connection).await?;
        let search = |attribute: &str, name: &str| {
            let own =
                self.filter.as_ref().map(|filter| filter.fill(&[name], "")).unwrap_or_default();
            let filter =
                format!("(|(&{}{}){own})", equals(attribute, name), self.restriction(name));
            let base = &base;
            async move { connection.search(base, Scope::Subtree, &filter, attributes).await }
        };
        let (principal_name, name, typed_domain) = match Name::of(typed) {
            Name::Bare(name) => {
                (self.name.as_ref().map(|domain| format!("{name}@{domain}")), name, None)
            }
            Name::Principal(name, domain) => (Some(typed.to_owned()), name, Some(domain)),
            Name::DownLevel(name, domain) => (None, name, Some(domain)),
            Name::Dn(dn) => {
                if Dn::parse(&base).is_none_or(|base| dn.depth_under(&base).is_none()) {
                    return Ok(Vec::new());
                }
                let filter = format!("(&(objectClass=*){})", self.restriction(typed));
                let found = connection.read(typed, &filter, attributes).await?;
                return within(connection, found.into_iter().collect(), self.name.as_deref()).await;
            }
        };
        let mut found = match &principal_name {
            Some(name) => search(PRINCIPAL_NAME, name).await?,
            None => Vec::new(),
        };
        if found.is_empty() {
            found = within(connection, search(ACCOUNT_NAME, name).await?, typed_domain).await?;
        }
        within(connection, found, self.name.as_deref()).await
    }
}

/// The entries that belong to `domain`: by their principal name, or by its DNS or NetBIOS name.
async fn within(
    connection: &Connection,
    entries: Vec<Entry>,
    domain: Option<&str>,
) -> Result<Vec<Entry>, Failure> {
    let Some(domain) = domain else { return Ok(entries) };
    let mut kept = Vec::new();
    for entry in entries {
        let Some(dn) = Dn::parse(&entry.dn) else { continue };
        let own = entry.text(PRINCIPAL_NAME).and_then(|name| name.rsplit_once('@'));
        if same_text(&dn.dns_name(), domain)
            || own.is_some_and(|(_, own)| same_text(own, domain))
            || has_netbios_name(connection, &dn.domain(), domain).await?
        {
            kept.push(entry);
        }
    }
    Ok(kept)
}

async fn has_netbios_name(
    connection: &Connection,
    domain: &Dn,
    name: &str,
) -> Result<bool, Failure> {
    let Some(configuration) = connection.root_value("configurationNamingContext").await? else {
        return Ok(same_text(domain.own_value(), name));
    };
    let (base, filter) = (format!("CN=Partitions,{configuration}"), equals("nETBIOSName", name));
    let partitions = connection.search(&base, Scope::OneLevel, &filter, &["nCName".into()]).await?;
    Ok(partitions
        .iter()
        .any(|partition| partition.text("nCName").and_then(Dn::parse).as_ref() == Some(domain)))
}

/// Matches the user's primary group, which no `member` or `memberOf` names. Its id is the user's,
/// with another last number.
pub(super) fn primary_group(user: &Entry) -> Option<String> {
    let (domain, _) = user.bytes("objectSid").first()?.split_last_chunk::<4>()?;
    let number: u32 = user.text("primaryGroupID")?.parse().ok()?;
    Some(equals_bytes("objectSid", &[domain, &number.to_le_bytes()].concat()))
}

/// Matches the groups that hold `dn`, also through other groups.
pub(super) fn holds_in_chain(attribute: &str, dn: &str) -> String {
    equals(&format!("{attribute}:1.2.840.113556.1.4.1941:"), dn)
}

/// Why an account with the right password may not log in, by the number after `data`.
///
/// A lockout (775) is told to any password, so it passes for a wrong one.
pub(super) fn reason_in(text: &str) -> Option<AccountStatus> {
    Some(match text.split_once("data ")?.1.split(',').next()? {
        "533" => AccountStatus::Disabled,
        "701" => AccountStatus::Expired,
        "532" | "773" => AccountStatus::PasswordExpired,
        "530" | "531" => AccountStatus::Refused,
        _ => return None,
    })
}

/// Windows writes the first three numbers of a GUID with their bytes turned round. Doing it twice undoes it.
fn swap_guid(bytes: &[u8]) -> Option<[u8; 16]> {
    let mut bytes: [u8; 16] = bytes.try_into().ok()?;
    [0..4, 4..6, 6..8].into_iter().for_each(|number| bytes[number].reverse());
    Some(bytes)
}

pub(super) fn guid_text(bytes: &[u8]) -> Option<String> {
    let bytes = swap_guid(bytes)?;
    Some([0..4, 4..6, 6..8, 8..10, 10..16].map(|part| hex::encode(&bytes[part])).join("-"))
}

pub(super) fn guid_bytes(text: &str) -> Option<[u8; 16]> {
    swap_guid(&hex::decode(text.replace('-', "")).ok()?)
}
