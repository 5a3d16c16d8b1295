//! How each LDAP class maps groups to roles, and roles to permissions.

use super::{
    DirectoryClass,
    reader::{Reader, words},
};
use crate::{
    credentials::HashFormat,
    ini::{Accounts, classes::TextSource, graph::Graph, syntax::Section, text_realm},
    permission::Resolver,
    realm::ldap::roles::{GroupName, RoleMap},
    support::properties::Properties,
};
use std::collections::HashMap;

pub(super) fn of(
    class: DirectoryClass,
    graph: &Graph,
    own: &mut Reader<'_>,
    resolver: &Resolver,
) -> RoleMap {
    let by_name = own.map("rolesByGroup", "admins: admin, sales: clerk");
    let mut by_group: Vec<_> =
        by_name.into_iter().map(|(group, roles)| (GroupName::of(&group), roles)).collect();
    for (group, roles) in own.map("groupRolesMap", r#""CN=Sales,DC=example,DC=com":"clerk,staff""#)
    {
        match GroupName::of(&group) {
            GroupName::Short(_) => own.warn(
                "groupRolesMap",
                format!("`{group}` is no DN, so no group has this name"),
                "write the group's whole DN, in quotes",
            ),
            dn => by_group.push((dn, roles)),
        }
    }
    let is_mapping = class == DirectoryClass::ZeppelinRoleMapping;
    RoleMap {
        keeps_unmapped: match class {
            DirectoryClass::Zeppelin | DirectoryClass::Knox | DirectoryClass::ZeppelinGroups => {
                true
            }
            DirectoryClass::Isis => by_group.is_empty(),
            _ => false,
        },
        by_group,
        by_user: own.map("rolesByUsername", r#"clerk: "sales,staff""#),
        default_role: is_mapping.then(|| own.text("defaultRole").unwrap_or_else(|| "role1".into())),
        required: own.list("allowedRolesForAuthentication"),
        permissions: permissions(graph, own, resolver),
        from_user: own.list("permissionByUserAttribute"),
        from_groups: own.list("permissionByGroupAttribute"),
    }
}

fn permissions(
    graph: &Graph,
    own: &mut Reader<'_>,
    resolver: &Resolver,
) -> HashMap<String, Vec<String>> {
    if let Some((_, origin)) = own.object.raw("resourcePath") {
        if own.object.raw("permissionsByRole").is_some() {
            own.report
                .error(origin, "`permissionsByRole` is set too")
                .with_help("remove one of them");
        }
        let mut entries = text_realm::entries(own.object, TextSource::Ini, origin, own.report);
        entries.retain(|entry| entry.section == Section::Roles);
        let accounts = Accounts::read(
            &entries,
            graph,
            &HashFormat::plain(),
            &HashMap::new(),
            resolver,
            own.report,
        );
        return accounts.roles.into_iter().map(|role| (role.name, role.permissions)).collect();
    }
    let role = |text: &str| {
        let (name, granted) =
            text.split_once('=').map(|(name, granted)| (name.trim(), words(granted)))?;
        // A second `=` is a role that lacks its semicolon.
        let is_good =
            |permission: &String| !permission.contains('=') && resolver.parse(permission).is_ok();
        (!name.is_empty() && granted.iter().all(is_good)).then(|| (name.to_owned(), granted))
    };
    let all =
        |text: &str| text.split(';').filter(|role| !role.trim().is_empty()).map(role).collect();
    own.parse(
        "permissionsByRole",
        "roles such as `clerk = order:read, order:create; admin = *`",
        all,
    )
    .unwrap_or_default()
}
