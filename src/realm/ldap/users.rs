//! Finds a user's entry, by the name that was typed or by their principal.

use super::{
    active_directory::{self, ACCOUNT_NAME, Domain, PRINCIPAL_NAME},
    connection::{ANY_ENTRY, Connection, Failure},
    dn::{Dn, is_attribute},
    entry::Entry,
    template::{DnTemplate, Filter, equals, equals_bytes, keys},
};
use ldap3::Scope;
use regex_lite::Regex;

const GUID: &str = "objectGUID";

#[derive(Clone, Debug)]
pub(crate) struct Users {
    pub(crate) naming: Naming,
    /// A name must match it whole. Its groups are `{1}`, `{2}` and so on.
    pub(crate) pattern: Option<Regex>,
    /// Without it, the principal is the entry's own spelling of the name.
    pub(crate) principal_attribute: Option<String>,
}

/// How a name leads to an entry.
#[derive(Clone, Debug)]
pub(crate) enum Naming {
    Template(DnTemplate),
    Search { base: DnTemplate, scope: Scope, filter: Filter },
    ActiveDirectory(Domain),
}

/// An entry that has a principal.
#[derive(Clone, Debug)]
pub(super) struct User {
    pub(super) entry: Entry,
    /// The one spelling of their login name, or else the entry's DN.
    pub(super) name: String,
    pub(super) principal: String,
}

impl Naming {
    /// `{0}@example.com` and `EXAMPLE\{0}` are no DNs, but Active Directory's names.
    pub(crate) fn template(text: &str) -> Self {
        match text
            .strip_prefix("{0}@")
            .or(text.strip_suffix("\\{0}"))
            .filter(|rest| !rest.contains('='))
        {
            Some(domain) => {
                Self::ActiveDirectory(Domain { name: Some(domain.into()), ..Domain::default() })
            }
            None => Self::Template(DnTemplate(text.into())),
        }
    }

    /// The numbers of its places.
    fn places(&self) -> Vec<&str> {
        match self {
            Self::Template(template) => keys(&template.0).collect(),
            Self::Search { base, filter, .. } => keys(&base.0).chain(keys(&filter.0)).collect(),
            Self::ActiveDirectory(domain) => {
                domain.filter.as_ref().map_or(vec!["0"], |filter| keys(&filter.0).collect())
            }
        }
    }
}

impl Users {
    pub(crate) fn new(naming: Naming) -> Self {
        Self { naming, pattern: None, principal_attribute: None }
    }

    pub(super) fn check(&self) -> Result<(), String> {
        let (dn, filter) = match &self.naming {
            Naming::Template(template) => (Some(template.clone()), None),
            Naming::Search { base, filter, .. } => (Some(base.clone()), Some(filter)),
            Naming::ActiveDirectory(domain) => {
                (domain.base.clone().map(DnTemplate), domain.filter.as_ref())
            }
        };
        if let Some(DnTemplate(text)) = dn.filter(|dn| !dn.is_valid()) {
            return Err(format!(
                "`{text}` is no DN; write one such as `ou=people,dc=example,dc=com`"
            ));
        }
        if let Some(Filter(text)) = filter.filter(|filter| !filter.is_valid()) {
            return Err(format!(
                "`{text}` is no search filter; write one such as `(&(objectClass=person)(uid={{0}}))`"
            ));
        }
        let (places, groups) =
            (self.naming.places(), self.pattern.as_ref().map_or(1, Regex::captures_len));
        if let Some(key) = places
            .iter()
            .find(|key| !key.parse::<usize>().is_ok_and(|number| number < groups.min(10)))
        {
            return Err(format!(
                "nothing fills `{{{key}}}` when it looks for a user; the login name is `{{0}}`"
            ));
        }
        if places.is_empty() {
            return Err(
                "every name would lead to the same entry; put `{0}` where the login name belongs"
                    .into(),
            );
        }
        if let Naming::ActiveDirectory(Domain { name: Some(name), .. }) = &self.naming
            && (name.is_empty() || name.contains(['@', '\\', '=', ' ']))
        {
            return Err(format!("`{name}` is no domain; write one such as `corp.example.com`"));
        }
        match self.principal_attribute.as_ref().filter(|attribute| !is_attribute(attribute)) {
            Some(attribute) => {
                Err(format!("`{attribute}` is no attribute's name; write one such as `entryUUID`"))
            }
            None => Ok(()),
        }
    }

    /// The attribute that holds the login name. Where there is none, the DN stands for it.
    fn name_attribute(&self) -> Option<String> {
        match &self.naming {
            Naming::Template(template) => template.attribute(),
            Naming::Search { base, filter, .. } => {
                filter.attribute().filter(|_| keys(&base.0).next().is_none())
            }
            Naming::ActiveDirectory(_) => Some(ACCOUNT_NAME.into()),
        }
    }

    pub(super) fn attributes(&self) -> impl Iterator<Item = String> {
        let second =
            matches!(self.naming, Naming::ActiveDirectory(_)).then(|| PRINCIPAL_NAME.into());
        [self.name_attribute(), second, self.principal_attribute.clone()].into_iter().flatten()
    }

    /// What goes into the places, if the name is allowed.
    pub(super) fn values<'a>(&self, typed: &'a str) -> Option<Vec<&'a str>> {
        let Some(pattern) = &self.pattern else { return Some(vec![typed]) };
        Some(
            pattern
                .captures(typed)?
                .iter()
                .map(|group| group.map_or("", |group| group.as_str()))
                .collect(),
        )
    }

    /// A name without what can be varied while it opens the same entry.
    pub(super) fn bare_name(&self, typed: &str) -> String {
        let values = self.values(typed.trim()).unwrap_or_default();
        let mut places: Vec<usize> =
            self.naming.places().iter().filter_map(|key| key.parse().ok()).collect();
        places.sort_unstable();
        places.dedup();
        let used: String =
            places.into_iter().map(|place| values.get(place).copied().unwrap_or(typed)).collect();
        let name = match (Dn::parse(&used), &self.naming) {
            (Some(dn), _) => dn.own_value().to_owned(),
            (None, Naming::ActiveDirectory(_)) => {
                active_directory::without_domain(&used).to_owned()
            }
            (None, _) => used,
        };
        name.split_whitespace().collect()
    }

    /// The entries that a name may mean.
    pub(super) async fn by_name(
        &self,
        connection: &Connection,
        typed: &str,
        attributes: &[String],
    ) -> Result<Vec<Entry>, Failure> {
        let Some(values) = self.values(typed) else { return Ok(Vec::new()) };
        let (dn, filter) = match &self.naming {
            Naming::ActiveDirectory(domain) => {
                return domain.find(connection, typed, attributes).await;
            }
            Naming::Template(template) => (template.fill(&values), ANY_ENTRY.into()),
            Naming::Search { base, scope: Scope::Base, filter } => {
                (base.fill(&values), filter.fill(&values, ""))
            }
            Naming::Search { base, scope, filter } => {
                let Some(filled) = base.fill(&values) else { return Ok(Vec::new()) };
                return match connection
                    .search(&filled, *scope, &filter.fill(&values, ""), attributes)
                    .await
                {
                    // The name has picked a branch that is not there.
                    Err(Failure::Hidden(_)) if filled != base.0 => Ok(Vec::new()),
                    found => found,
                };
            }
        };
        read(connection, dn, &filter, attributes).await
    }

    /// `None` also if several entries have this principal, since it then stands for nobody.
    pub(super) async fn by_principal(
        &self,
        connection: &Connection,
        principal: &str,
        attributes: &[String],
    ) -> Result<Option<User>, Failure> {
        let (base, scope, restriction) = match &self.naming {
            Naming::Template(template) => (template.fixed_end(), Scope::Subtree, String::new()),
            Naming::Search { base, scope, filter } => (
                base.fixed_end(),
                if keys(&base.0).next().is_none() { *scope } else { Scope::Subtree },
                filter.for_any_name(principal),
            ),
            Naming::ActiveDirectory(domain) => {
                (domain.base(connection).await?, Scope::Subtree, domain.restriction(principal))
            }
        };
        let search = |own: String| {
            let (filter, base) = (format!("(&{own}{restriction})"), &base);
            async move { connection.search(base, scope, &filter, attributes).await }
        };
        let entries = match (&self.principal_attribute, self.name_attribute(), &self.naming) {
            (Some(attribute), ..) if attribute.eq_ignore_ascii_case(GUID) => {
                match active_directory::guid_bytes(principal) {
                    Some(bytes) => search(equals_bytes(GUID, &bytes)).await?,
                    None => Vec::new(),
                }
            }
            (Some(attribute), ..) => search(equals(attribute, principal)).await?,
            (None, None, _) => {
                let is_within =
                    |dn: Dn| Dn::parse(&base).is_none_or(|base| dn.depth_under(&base).is_some());
                let dn = Dn::parse(principal).is_some_and(is_within).then(|| principal.into());
                read(connection, dn, &format!("(&{ANY_ENTRY}{restriction})"), attributes).await?
            }
            (None, _, Naming::Template(template)) => {
                read(connection, template.fill(&[principal]), ANY_ENTRY, attributes).await?
            }
            (None, _, Naming::ActiveDirectory(_)) => {
                search(format!(
                    "(|{}{})",
                    equals(ACCOUNT_NAME, principal),
                    equals(PRINCIPAL_NAME, principal)
                ))
                .await?
            }
            (None, Some(attribute), _) => search(equals(&attribute, principal)).await?,
        };
        Ok(<[Entry; 1]>::try_from(entries)
            .ok()
            .and_then(|[entry]| self.user(entry).ok())
            .filter(|user| user.principal == principal))
    }

    /// The error says why the entry has no principal.
    pub(super) fn user(&self, entry: Entry) -> Result<User, String> {
        let lacks = |attribute: &str| {
            format!("`{}` has no `{attribute}` that can be read, and so no principal", entry.dn)
        };
        let name = match self.name_attribute() {
            None => entry.dn.clone(),
            Some(attribute) => self.name_in(&entry, &attribute).ok_or_else(|| lacks(&attribute))?,
        };
        let principal = match &self.principal_attribute {
            None => name.clone(),
            Some(attribute) if attribute.eq_ignore_ascii_case(GUID) => entry
                .bytes(GUID)
                .first()
                .and_then(|bytes| active_directory::guid_text(bytes))
                .ok_or_else(|| lacks(GUID))?,
            Some(attribute) => entry.text(attribute).ok_or_else(|| lacks(attribute))?.into(),
        };
        Ok(User { entry, name, principal })
    }

    /// Of several values, it is the one that the DN has.
    fn name_in(&self, entry: &Entry, attribute: &str) -> Option<String> {
        let dn = Dn::parse(&entry.dn)?;
        let name = match &self.naming {
            Naming::Template(template) => {
                return template.value_in(&dn, |attribute, value| {
                    entry.spelling(attribute, value).unwrap_or(value).into()
                });
            }
            Naming::Search { .. } => {
                entry.spelling(attribute, dn.own_value()).or(entry.text(attribute))
            }
            // Its lightweight edition has no account names.
            Naming::ActiveDirectory(_) => entry.text(attribute).or(entry.text(PRINCIPAL_NAME)),
        };
        name.map(Into::into)
    }

    /// Matches the entries that could be users.
    pub(super) fn any_user(&self) -> String {
        let found = match &self.naming {
            Naming::Template(template) => {
                template.attribute().map(|attribute| format!("({attribute}=*)")).unwrap_or_default()
            }
            Naming::Search { filter, .. } => filter.for_any_name("a"),
            Naming::ActiveDirectory(domain) => domain.restriction("a"),
        };
        let principal =
            self.principal_attribute.as_ref().map(|attribute| format!("({attribute}=*)"));
        format!("(&{found}{})", principal.as_deref().unwrap_or(ANY_ENTRY))
    }

    /// Where a name is looked for, in words.
    pub(super) fn sought(&self, typed: &str) -> String {
        let Some(values) = self.values(typed) else {
            return "the name does not match `principalRegex`".into();
        };
        let spelt =
            |template: &DnTemplate| template.fill(&values).unwrap_or_else(|| template.0.clone());
        match &self.naming {
            Naming::Template(template) => format!("`{}` is not there", spelt(template)),
            Naming::Search { base, filter, .. } => {
                format!("nothing under `{}` matches `{}`", spelt(base), filter.fill(&values, ""))
            }
            Naming::ActiveDirectory(Domain { name, base, filter }) => format!(
                "no user{}{}{} has this `{ACCOUNT_NAME}` or `{PRINCIPAL_NAME}`",
                name.as_ref().map(|name| format!(" of `{name}`")).unwrap_or_default(),
                base.as_ref().map(|base| format!(" under `{base}`")).unwrap_or_default(),
                filter
                    .as_ref()
                    .map(|filter| format!(" that fits `{}`", filter.0))
                    .unwrap_or_default(),
            ),
        }
    }
}

async fn read(
    connection: &Connection,
    dn: Option<String>,
    filter: &str,
    attributes: &[String],
) -> Result<Vec<Entry>, Failure> {
    let Some(dn) = dn else { return Ok(Vec::new()) };
    Ok(connection.read(&dn, filter, attributes).await?.into_iter().collect())
}
