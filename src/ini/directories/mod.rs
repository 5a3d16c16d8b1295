//! The LDAP classes of Shiro, Zeppelin, Knox and Isis.

#[cfg(feature = "ldap")]
mod connection;
#[cfg(feature = "ldap")]
mod reader;
#[cfg(feature = "ldap")]
mod realm;
#[cfg(feature = "ldap")]
mod roles;

#[cfg(feature = "ldap")]
pub(super) use realm::realm;

use super::{
    Accounts,
    classes::{Class, Property},
    graph::{Graph, Object},
};
use crate::support::{diagnostic::Report, properties::Properties};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DirectoryClass {
    Default,
    ActiveDirectory,
    Zeppelin,
    ZeppelinGroups,
    ZeppelinActiveDirectory,
    ZeppelinRoleMapping,
    Knox,
    Isis,
}

/// The class of one of another project's names. Some of them have moved between versions.
pub(super) fn foreign_class(name: &str) -> Option<Class> {
    const KNOX: [&str; 2] =
        ["org.apache.knox.gateway.shirorealm", "org.apache.hadoop.gateway.shirorealm"];
    const ISIS: [&str; 2] =
        ["org.apache.isis.security.shiro", "org.apache.isis.extensions.shirorealmldap.realm.impl"];
    let (package, name) = name.rsplit_once('.')?;
    let [zeppelin, knox, isis] =
        [&["org.apache.zeppelin.realm"][..], &KNOX, &ISIS].map(|own| own.contains(&package));
    Some(Class::Directory(match name {
        "LdapRealm" if zeppelin => DirectoryClass::Zeppelin,
        "LdapGroupRealm" if zeppelin => DirectoryClass::ZeppelinGroups,
        "ActiveDirectoryGroupRealm" if zeppelin => DirectoryClass::ZeppelinActiveDirectory,
        "RoleMappingLdapRealm" if zeppelin => DirectoryClass::ZeppelinRoleMapping,
        "KnoxLdapRealm" if knox => DirectoryClass::Knox,
        "IsisLdapRealm" if isis => DirectoryClass::Isis,
        "KnoxLdapContextFactory" if knox => return Some(Class::LdapFactory),
        "IsisLdapContextFactory" if isis => return Some(Class::LdapFactory),
        _ => return None,
    }))
}

/// The last two are not Shiro's.
const OF_CONNECTIONS: &[&str] = &["url", "systemUsername", "systemPassword", "startTls", "caFile"];

const OF_KNOX: &[&str] = &[
    "searchBase",
    "userSearchBase",
    "groupSearchBase",
    "userSearchScope",
    "userSearchFilter",
    "userObjectClass",
    "userSearchAttributeName",
    "userSearchAttributeTemplate",
    "principalRegex",
    "authorizationEnabled",
    "groupObjectClass",
    "groupIdAttribute",
    "memberAttribute",
    "memberAttributeValueTemplate",
    "rolesByGroup",
    "permissionsByRole",
];
const OF_ZEPPELIN: &[&str] = &[
    "allowedRolesForAuthentication",
    "groupSearchFilter",
    "groupSearchScope",
    "groupSearchEnableMatchingRuleInChain",
    "hadoopSecurityCredentialPath",
];
const OF_ISIS: &[&str] = &[
    "searchBase",
    "groupObjectClass",
    "uniqueMemberAttribute",
    "uniqueMemberAttributeValueTemplate",
    "rolesByGroup",
    "permissionsByRole",
    "resourcePath",
    "permissionByGroupAttribute",
    "permissionByUserAttribute",
];

fn read(names: &[&'static str]) -> Vec<(&'static str, Property)> {
    names.iter().map(|name| (*name, Property::Read)).collect()
}

fn noted(names: &[&'static str], why: &'static str) -> Vec<(&'static str, Property)> {
    names.iter().map(|name| (*name, Property::Note(why))).collect()
}

pub(super) fn factory_properties() -> Vec<Vec<(&'static str, Property)>> {
    vec![
        read(OF_CONNECTIONS),
        read(&[
            "authenticationMechanism",
            "systemAuthenticationMechanism",
            "searchBase",
            "principalSuffix",
        ]),
        vec![("environment", Property::Map)],
        noted(
            &["referral"],
            "referrals are never followed, so that no other server sees a password",
        ),
        noted(
            &["poolingEnabled", "usePooling"],
            "the system account's connections are always pooled",
        ),
        noted(&["contextFactoryClassName", "clusterName"], "there is no Java here"),
    ]
}

impl DirectoryClass {
    pub(super) fn is_active_directory(self) -> bool {
        matches!(self, Self::ActiveDirectory | Self::ZeppelinActiveDirectory)
    }

    /// Those that differ from every realm's, and so come first.
    pub(super) fn properties(self) -> Vec<Vec<(&'static str, Property)>> {
        let factory = |name| vec![(name, Property::Child(Class::LdapFactory))];
        let mut all = vec![
            read(&["rolePermissionResolver", "principalAttribute", "sharesNames"]),
            noted(&["credentialsMatcher"], "the directory checks passwords"),
        ];
        all.extend(match self.is_active_directory() {
            true => [
                read(OF_CONNECTIONS),
                read(&[
                    "principalSuffix",
                    "searchBase",
                    "searchFilter",
                    "groupRolesMap",
                    "nestedGroups",
                ]),
                factory("ldapContextFactory"),
            ],
            false => [read(&["userDnTemplate"]), factory("contextFactory"), Vec::new()],
        });
        all.extend(match self {
            Self::Default | Self::ActiveDirectory | Self::ZeppelinGroups => vec![],
            Self::ZeppelinActiveDirectory => {
                vec![read(&["userSearchAttributeName", "hadoopSecurityCredentialPath"])]
            }
            Self::ZeppelinRoleMapping => vec![read(&["rolesByUsername", "defaultRole"])],
            Self::Knox => vec![read(OF_KNOX)],
            Self::Zeppelin => vec![
                read(OF_KNOX),
                read(OF_ZEPPELIN),
                noted(&["pagingSize"], "every page is read"),
                noted(&["userLowerCase"], "the principal is spelt as in the entry"),
            ],
            Self::Isis => vec![
                read(OF_ISIS),
                noted(
                    &[
                        "searchUserBase",
                        "userObjectClass",
                        "cnAttribute",
                        "groupExtractedAttribute",
                        "userExtractedAttribute",
                    ],
                    "what a permission's template names is read of the user's own entry and groups",
                ),
            ],
        });
        all
    }
}

/// Whether a directory's roles get their permissions from `[roles]`.
pub(super) fn uses_roles_section(graph: &Graph, realm: &Object) -> bool {
    matches!(realm.class, Class::Directory(_))
        && graph
            .child(realm, "rolePermissionResolver")
            .is_some_and(|resolver| resolver.class == Class::IniRealm)
}

/// Warns of what people do not expect of a directory among these realms.
pub(super) fn report_surprises(
    graph: &Graph,
    realms: &[&Object],
    accounts: &Accounts,
    report: &mut Report,
) {
    let grants_by_name = |other: &&&Object| match other.class {
        Class::IniRealm => accounts.users.iter().any(|user| !user.roles.is_empty()),
        class => matches!(class, Class::TextRealm(_) | Class::JdbcRealm | Class::BoundRealm),
    };
    for realm in realms {
        let (Class::Directory(class), Some((_, origin)), name) =
            (realm.class, &realm.declared, &realm.name)
        else {
            continue;
        };
        if let Some(other) =
            realms.iter().find(grants_by_name).filter(|_| realm.raw("sharesNames").is_none())
        {
            report
                .warn(origin, format!("as in Shiro, a user of `{name}` also gets what `{}` grants to the same name", other.name))
                .with_help(format!("set `{name}.sharesNames = true` if that is meant, or `false` to keep its users apart"));
        }
        match realm.raw("rolePermissionResolver") {
            Some((_, origin)) if !uses_roles_section(graph, realm) => report
                .warn(origin, "this has no effect, unless it is `$iniRealm`")
                .with_help("give roles their permissions under `[roles]`, or with `Builder::role`"),
            None if class != DirectoryClass::Default
                && !accounts.roles.is_empty()
                && accounts.users.is_empty() =>
            {
                report
                    .warn(
                        origin,
                        format!(
                            "as in Shiro, `[roles]` gives no permissions to the roles of `{name}`"
                        ),
                    )
                    .with_help(format!(
                        "if it should, set `{name}.rolePermissionResolver = $iniRealm`"
                    ))
            }
            _ => {}
        }
    }
}

#[cfg(not(feature = "ldap"))]
pub(super) fn realm(
    _: DirectoryClass,
    _: (&Graph, &Object),
    _: &Accounts,
    _: &crate::permission::Resolver,
    _: &mut Report,
) -> Result<crate::realm::NamedRealm, String> {
    Err("this class needs the feature `ldap` of tower-keep, or a realm of your own through `bind_realm`".into())
}
