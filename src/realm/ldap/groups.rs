//! Finds the groups that a user is in.

use super::{
    active_directory::{holds_in_chain, primary_group},
    connection::{Connection, Failure},
    dn::{Dn, is_attribute},
    entry::Entry,
    template::{DnTemplate, Filter, keys},
    users::User,
};
use ldap3::Scope;

const MEMBER_OF: &str = "memberOf";
const MEMBER_URL: &str = "memberURL";

#[derive(Clone, Debug)]
pub(crate) enum Groups {
    None,
    /// Those that the user's `memberOf` names.
    MemberOf,
    /// Active Directory's, with the primary group and the groups of groups.
    Nested,
    Search(GroupSearch),
}

#[derive(Clone, Debug)]
pub(crate) struct GroupSearch {
    pub(crate) base: String,
    pub(crate) scope: Scope,
    /// `{dn}` is the user's DN, and `{0}` their name.
    pub(crate) filter: Filter,
    pub(crate) name_attribute: String,
    pub(crate) membership: Membership,
}

/// How a group lists its members.
#[derive(Clone, Debug)]
pub(crate) enum Membership {
    /// The filter says it all.
    AsFiltered,
    /// `{dn}` is made of the name, and is not the entry's.
    ByMadeDn(DnTemplate),
    /// The groups list names, which stand for these entries.
    ByNameOf(DnTemplate),
    /// The filter finds dynamic groups, whose `memberURL` is a search for their members.
    ByUrl,
    /// The filter narrows the groups that hold the user in this attribute, also through other groups.
    InChain(String),
}

#[derive(Clone, Debug)]
pub(super) struct Group {
    pub(super) entry: Entry,
    pub(super) name: String,
}

impl GroupSearch {
    pub(crate) fn new(base: &str, filter: &str) -> Self {
        Self {
            base: base.into(),
            scope: Scope::Subtree,
            filter: Filter::new(filter),
            name_attribute: "cn".into(),
            membership: Membership::AsFiltered,
        }
    }

    /// `None` if no group can hold the user.
    fn filter_for(&self, user: &User) -> Option<String> {
        let (name, own) = (&[user.name.as_str()], &user.entry.dn);
        match &self.membership {
            Membership::ByMadeDn(template) => Some(self.filter.fill(name, &template.fill(name)?)),
            Membership::ByNameOf(template)
                if Dn::parse(&template.fill(name)?) != Dn::parse(own) =>
            {
                None
            }
            Membership::InChain(attribute) => Some(format!(
                "(&{}{})",
                self.filter.fill(name, own),
                holds_in_chain(attribute, own)
            )),
            _ => Some(self.filter.fill(name, own)),
        }
    }

    async fn run(
        &self,
        connection: &Connection,
        user: &User,
        attributes: &[String],
    ) -> Result<Vec<Group>, Failure> {
        let Some(filter) = self.filter_for(user) else { return Ok(Vec::new()) };
        let is_dynamic = matches!(self.membership, Membership::ByUrl);
        let own =
            [self.name_attribute.clone()].into_iter().chain(is_dynamic.then(|| MEMBER_URL.into()));
        let (attributes, mut groups) =
            (own.chain(attributes.iter().cloned()).collect::<Vec<_>>(), Vec::new());
        for entry in connection.search(&self.base, self.scope, &filter, &attributes).await? {
            if !is_dynamic || finds(connection, &entry, user).await? {
                groups.push(Group::of(entry, &self.name_attribute));
            }
        }
        Ok(groups)
    }
}

/// Whether a dynamic group has a URL, such as `ldap:///ou=people??sub?(title=clerk)`, that finds the user.
async fn finds(connection: &Connection, group: &Entry, user: &User) -> Result<bool, Failure> {
    let filter_if_within = |url: &str| {
        let decode = |part| percent_encoding::percent_decode_str(part).decode_utf8_lossy();
        let parts: Vec<_> = url.strip_prefix("ldap:///")?.split('?').map(decode).collect();
        let [base, _, scope, filter, ..] = &parts[..] else { return None };
        let depth = Dn::parse(&user.entry.dn)?.depth_under(&Dn::parse(base)?)?;
        let is_within = matches!((&scope[..], depth), ("sub", _) | ("one", 1) | ("base" | "", 0));
        (is_within && ldap3::parse_filter(&filter[..]).is_ok()).then(|| filter.to_string())
    };
    for filter in group.texts(MEMBER_URL).filter_map(filter_if_within).collect::<Vec<_>>() {
        if connection.read(&user.entry.dn, &filter, &[]).await?.is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

impl Group {
    /// Of several names, it has the one in its DN.
    fn of(entry: Entry, name_attribute: &str) -> Self {
        let in_dn = Dn::parse(&entry.dn).map(|dn| dn.own_value().to_owned()).unwrap_or_default();
        let name = entry
            .spelling(name_attribute, &in_dn)
            .or(entry.text(name_attribute))
            .unwrap_or(&in_dn)
            .to_owned();
        Self { entry, name }
    }
}

impl Groups {
    pub(super) fn check(&self) -> Result<(), String> {
        let Self::Search(GroupSearch { base, filter, name_attribute, membership, .. }) = self
        else {
            return Ok(());
        };
        let example = "`(&(objectClass=groupOfNames)(member={dn}))`";
        let names_the_user = keys(&filter.0).next().is_some()
            || matches!(membership, Membership::ByUrl | Membership::InChain(_));
        Err(match () {
            () if Dn::parse(base).is_none() => {
                format!("`{base}` is no DN; write one such as `ou=groups,dc=example,dc=com`")
            }
            () if !filter.is_valid() => {
                format!("`{}` is no search filter; write one such as {example}", filter.0)
            }
            () if !names_the_user || keys(&filter.0).any(|key| !matches!(key, "dn" | "0")) => {
                format!(
                    "a filter for groups names the user as `{{dn}}` or `{{0}}`, and has no other places, as in {example}"
                )
            }
            () if !is_attribute(name_attribute) => {
                format!("`{name_attribute}` is no attribute's name; write one such as `cn`")
            }
            () => return Ok(()),
        })
    }

    /// What it needs of the user's entry.
    pub(super) fn attributes(&self) -> &'static [&'static str] {
        match self {
            Self::MemberOf => &[MEMBER_OF],
            Self::Nested => &[MEMBER_OF, "objectSid", "primaryGroupID"],
            Self::None | Self::Search(_) => &[],
        }
    }

    /// `attributes` are read of each group that a search finds.
    pub(super) async fn of(
        &self,
        connection: &Connection,
        user: &User,
        attributes: &[String],
    ) -> Result<Vec<Group>, Failure> {
        let named = |dn: &str| Group::of(Entry::unread(dn.into()), "cn");
        let mut groups = match self {
            Self::None => Vec::new(),
            Self::MemberOf => user.entry.texts(MEMBER_OF).map(named).collect(),
            Self::Search(search) => search.run(connection, user, attributes).await?,
            Self::Nested => {
                let domain =
                    Dn::parse(&user.entry.dn).map(|dn| dn.domain().to_string()).unwrap_or_default();
                let mut found = match primary_group(&user.entry) {
                    Some(filter) => {
                        connection.search(&domain, Scope::Subtree, &filter, &[]).await?
                    }
                    None => Vec::new(),
                };
                let held: String = found
                    .iter()
                    .chain([&user.entry])
                    .map(|own| holds_in_chain("member", &own.dn))
                    .collect();
                found.extend(
                    connection.search(&domain, Scope::Subtree, &format!("(|{held})"), &[]).await?,
                );
                found
                    .iter()
                    .map(|group| group.dn.as_str())
                    .chain(user.entry.texts(MEMBER_OF))
                    .map(named)
                    .collect()
            }
        };
        groups.sort_by_cached_key(|group| group.entry.dn.to_lowercase());
        groups.dedup_by(|a, b| a.entry.dn.eq_ignore_ascii_case(&b.entry.dn));
        Ok(groups)
    }

    /// Why a user is in none, in words.
    pub(super) fn sought(&self, user: &User) -> String {
        match self {
            Self::None => "this realm is not set to read groups".into(),
            Self::MemberOf | Self::Nested if user.entry.text("userAccountControl").is_some() => "the entry has no `memberOf`, which leaves out the primary group".into(),
            Self::MemberOf | Self::Nested => {
                "the entry has no `memberOf` that can be read; OpenLDAP has that only with an overlay, so search for groups there".into()
            }
            Self::Search(search) => match search.filter_for(user) {
                Some(filter) => format!("no group under `{}` matches `{filter}`", search.base),
                None => "the entry's DN is not what `memberAttributeValueTemplate` makes of the name".into(),
            },
        }
    }
}
