//! Turns a user's groups into roles and permissions.

use super::{
    dn::{Dn, same_text},
    entry::Entry,
    groups::Group,
    template::{fill, keys},
    users::User,
};
use crate::realm::ClaimedGrants;
use std::collections::HashMap;

#[derive(Clone, Debug, Default)]
pub(crate) struct RoleMap {
    pub(crate) by_group: Vec<(GroupName, Vec<String>)>,
    /// Whether a group that is not mapped is a role of its own name.
    pub(crate) keeps_unmapped: bool,
    pub(crate) by_user: Vec<(String, Vec<String>)>,
    /// For a user whom `by_user` does not name.
    pub(crate) default_role: Option<String>,
    /// If there are any, only those who have one of them may come in.
    pub(crate) required: Vec<String>,
    pub(crate) permissions: HashMap<String, Vec<String>>,
    /// Permissions such as `site:{l}`, which the attributes of the user and of their groups fill.
    pub(crate) from_user: Vec<String>,
    pub(crate) from_groups: Vec<String>,
}

#[derive(Clone, Debug)]
pub(crate) enum GroupName {
    Dn(Dn),
    Short(String),
}

impl GroupName {
    pub(crate) fn of(text: &str) -> Self {
        Dn::parse(text).map_or_else(|| Self::Short(text.into()), Self::Dn)
    }
}

impl RoleMap {
    pub(super) fn reads_groups(&self) -> bool {
        !self.by_group.is_empty() || self.keeps_unmapped || !self.from_groups.is_empty()
    }

    pub(super) fn of_group(&self, group: &Group) -> Vec<String> {
        let dn = Dn::parse(&group.entry.dn);
        let mut mapped = self
            .by_group
            .iter()
            .filter(|(name, _)| match name {
                GroupName::Dn(own) => Some(own) == dn.as_ref(),
                GroupName::Short(own) => same_text(own, &group.name),
            })
            .peekable();
        if mapped.peek().is_none() && self.keeps_unmapped {
            return vec![group.name.clone()];
        }
        mapped.flat_map(|(_, roles)| roles.clone()).collect()
    }

    pub(super) fn grants(&self, user: &User, groups: &[Group]) -> ClaimedGrants {
        let own = self.by_user.iter().find(|(name, _)| same_text(name, &user.name));
        let mut roles = own.map_or_else(
            || self.default_role.iter().cloned().collect(),
            |(_, roles)| roles.clone(),
        );
        roles.extend(groups.iter().flat_map(|group| self.of_group(group)));
        roles.sort();
        roles.dedup();
        let of_roles =
            roles.iter().filter_map(|role| self.permissions.get(role)).flatten().cloned();
        let of_groups = groups.iter().flat_map(|group| filled(&self.from_groups, &group.entry));
        let permissions =
            of_roles.chain(filled(&self.from_user, &user.entry)).chain(of_groups).collect();
        ClaimedGrants { roles, permissions }
    }

    pub(super) fn admits(&self, roles: &[String]) -> bool {
        self.required.is_empty() || self.required.iter().any(|role| roles.contains(role))
    }
}

/// The attributes that fill these permissions.
pub(super) fn attributes_in(templates: &[String]) -> Vec<String> {
    templates.iter().flat_map(|template| keys(template)).map(Into::into).collect()
}

/// One permission for each choice of values. A value that would be more than one word of it gives none.
fn filled(templates: &[String], entry: &Entry) -> Vec<String> {
    const MOST: usize = 1000;
    let is_word =
        |value: &&str| !value.trim().is_empty() && !value.contains([':', ',', '*', '{', '}']);
    let each = |template: &String| {
        keys(template).fold(vec![template.clone()], |partial, attribute| {
            let with = |text: &str, value: &str| {
                fill(text, |key| (key == attribute).then(|| value.into()))
            };
            let all = partial.iter().flat_map(|text| {
                entry.texts(attribute).filter(is_word).map(move |value| with(text, value))
            });
            all.take(MOST).collect()
        })
    };
    templates.iter().flat_map(each).collect()
}
