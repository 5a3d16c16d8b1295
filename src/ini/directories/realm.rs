//! Makes a realm of an LDAP class: where its users and its groups are.

use super::{
    DirectoryClass,
    connection::{SEARCH_BASE, servers},
    reader::Reader,
    roles, uses_roles_section,
};
use crate::{
    ini::{
        Accounts,
        classes::Class,
        graph::{Graph, Object},
    },
    permission::Resolver,
    realm::{
        NamedRealm,
        ldap::{
            LdapRealm, Settings,
            active_directory::Domain,
            groups::{GroupSearch, Groups, Membership},
            template::{DnTemplate, Filter},
            users::{Naming, Users},
        },
    },
    support::{diagnostic::Report, properties::Properties},
};
use ldap3::Scope;
use regex_lite::Regex;

pub(in crate::ini) fn realm(
    class: DirectoryClass,
    (graph, object): (&Graph, &Object),
    accounts: &Accounts,
    resolver: &Resolver,
    report: &mut Report,
) -> Result<NamedRealm, String> {
    let (factory, path) = factory(class, graph, object, report)?;
    let mut servers = servers(Reader { object: factory, report }, &path)?;
    let mut of_factory = Reader { object: factory, report };
    let (suffix, group_base) = (domain_name(&mut of_factory), of_factory.base(SEARCH_BASE));
    let mut own = Reader { object, report };
    let (naming, groups) = match class {
        DirectoryClass::ActiveDirectory | DirectoryClass::ZeppelinActiveDirectory => {
            let domain = domain(&mut own, suffix);
            // Shiro adds the suffix to the system account's name too.
            if let Some(((name, _), domain)) =
                servers.system_account.as_mut().zip(domain.name.as_ref())
                && !name.contains(['@', '\\', '='])
            {
                *name = format!("{name}@{domain}");
            }
            (
                Naming::ActiveDirectory(domain),
                if own.is_on("nestedGroups") { Groups::Nested } else { Groups::MemberOf },
            )
        }
        DirectoryClass::Default | DirectoryClass::ZeppelinRoleMapping => {
            (template(&mut own), Groups::None)
        }
        DirectoryClass::ZeppelinGroups => {
            let base =
                group_base.ok_or_else(|| format!("`{path}.{SEARCH_BASE}` is missing; set it"))?;
            (
                template(&mut own),
                Groups::Search(GroupSearch::new(
                    &base,
                    "(&(objectClass=groupOfNames)(member={dn}))",
                )),
            )
        }
        DirectoryClass::Zeppelin | DirectoryClass::Knox => {
            (search_or_template(&mut own), knox_groups(&mut own)?)
        }
        DirectoryClass::Isis => (template(&mut own), isis_groups(&mut own)),
    };
    let pattern =
        |text: &str| Regex::new(text).and_then(|_| Regex::new(&format!("^(?:{text})$"))).ok();
    let users = Users {
        naming,
        pattern: own.parse(
            "principalRegex",
            "a regular expression without look-around, back references or `\\p`",
            pattern,
        ),
        principal_attribute: own.word("principalAttribute"),
    };
    let mut roles = roles::of(class, graph, &mut own, resolver);
    for role in accounts.roles.iter().filter(|_| uses_roles_section(graph, object)) {
        roles.permissions.entry(role.name.clone()).or_default().extend(role.permissions.clone());
    }
    let shares_names = object.flag("sharesNames", report).is_none_or(|(on, _)| on);
    let settings = Settings { servers, users, groups, roles };
    settings
        .check()
        .map_err(|error| format!("the realm `{}` cannot serve: {error}", object.name))?;
    if let Some((_, declared)) = object
        .declared
        .as_ref()
        .filter(|_| settings.servers.system_account.is_none() && class.is_active_directory())
    {
        report
            .warn(
                declared,
                format!(
                    "`{}` has no system account, so a session keeps its roles and outlasts a lock",
                    object.name
                ),
            )
            .with_help(format!("set `{path}.systemUsername` and `{path}.systemPassword`"));
    }
    Ok(NamedRealm { has_ids: !shares_names, ..LdapRealm::with(settings).into_named() })
}

/// The object that has the connection's settings, and how the file names it.
fn factory<'a>(
    class: DirectoryClass,
    graph: &'a Graph,
    realm: &'a Object,
    report: &mut Report,
) -> Result<(&'a Object, String), String> {
    let property =
        if class.is_active_directory() { "ldapContextFactory" } else { "contextFactory" };
    let Some(factory) = graph.child(realm, property) else {
        return Ok((
            realm,
            if class.is_active_directory() {
                realm.name.clone()
            } else {
                format!("{}.{property}", realm.name)
            },
        ));
    };
    if factory.class != Class::LdapFactory {
        return Err(format!(
            "`{}.{property}` cannot be run here; make it an `org.apache.shiro.realm.ldap.JndiLdapContextFactory`",
            realm.name
        ));
    }
    let path = if factory.name.is_empty() {
        format!("{}.{property}", realm.name)
    } else {
        factory.name.clone()
    };
    for name in super::OF_CONNECTIONS {
        Reader { object: realm, report }.warn(
            name,
            format!("this has no effect, since `{property}` is set"),
            format!("set `{path}.{name}`"),
        );
    }
    Ok((factory, path))
}

fn domain_name(own: &mut Reader<'_>) -> Option<String> {
    own.parse("principalSuffix", "a domain after `@`, such as `@corp.example.com`", |text| {
        text.strip_prefix('@').map(Into::into)
    })
}

fn domain(own: &mut Reader<'_>, suffix_of_factory: Option<String>) -> Domain {
    let by_attribute =
        own.word("userSearchAttributeName").map(|attribute| format!("({attribute}={{0}})"));
    Domain {
        name: domain_name(own).or(suffix_of_factory),
        base: own.base("searchBase"),
        filter: by_attribute.or_else(|| own.text("searchFilter")).as_deref().map(Filter::new),
    }
}

fn template(own: &mut Reader<'_>) -> Naming {
    let given = own.text("userDnTemplate");
    if let (None, None, Some((_, declared))) =
        (&given, own.object.raw("userDnTemplate"), &own.object.declared)
    {
        own.report
            .warn(declared, "people would have to type their whole DN")
            .with_help(format!("set `{}.userDnTemplate`, as in `uid={{0}},ou=people,dc=example,dc=com` or `{{0}}@corp.example.com`", own.object.name));
    }
    Naming::template(given.as_deref().unwrap_or("{0}"))
}

fn search_or_template(own: &mut Reader<'_>) -> Naming {
    let (base, scope) = (
        own.base("userSearchBase").or_else(|| own.base("searchBase")),
        own.scope("userSearchScope"),
    );
    let class =
        format!("(objectClass={})", own.word("userObjectClass").as_deref().unwrap_or("person"));
    let value = own.text("userSearchAttributeTemplate").unwrap_or_else(|| "{0}".into());
    let by_attribute = own
        .word("userSearchAttributeName")
        .map(|attribute| format!("(&{class}({attribute}={value}))"));
    match (
        base,
        own.text("userSearchFilter").or(by_attribute).or((scope == Scope::Base).then_some(class)),
    ) {
        (Some(base), Some(filter)) => {
            Naming::Search { base: DnTemplate(base), scope, filter: Filter::new(&filter) }
        }
        _ => {
            for property in ["userSearchFilter", "userSearchAttributeName"] {
                own.warn(
                    property,
                    "no user is searched for, since there is no search base",
                    "set `userSearchBase`",
                );
            }
            template(own)
        }
    }
}

fn knox_groups(own: &mut Reader<'_>) -> Result<Groups, String> {
    let name = &own.object.name;
    if !own.is_on("authorizationEnabled") {
        for property in [
            "rolesByGroup",
            "permissionsByRole",
            "groupSearchBase",
            "allowedRolesForAuthentication",
        ] {
            own.warn(
                property,
                "no groups are read, so nobody has a role",
                format!("set `{name}.authorizationEnabled = true`"),
            );
        }
        return Ok(Groups::None);
    }
    let base = own.base("groupSearchBase").or_else(|| own.base("searchBase"));
    let base = base.ok_or_else(|| format!("`{name}.groupSearchBase` is missing; set it"))?;
    let class = own.word("groupObjectClass").unwrap_or_else(|| "groupOfNames".into());
    let member = own.word("memberAttribute").unwrap_or_else(|| "member".into());
    let template = own
        .text("memberAttributeValueTemplate")
        .map(DnTemplate)
        .filter(|template| template.0 != "uid={0}");
    let is_searched = own.object.raw("userSearchAttributeName").is_some();
    let (holds, membership) = match template {
        _ if own.is_on("groupSearchEnableMatchingRuleInChain") => {
            (String::new(), Membership::InChain(member))
        }
        _ if member.eq_ignore_ascii_case("memberUrl") => (String::new(), Membership::ByUrl),
        template
            if class.eq_ignore_ascii_case("posixGroup")
                && !member.eq_ignore_ascii_case("member") =>
        {
            (
                format!("({member}={{0}})"),
                template
                    .filter(|_| is_searched)
                    .map_or(Membership::AsFiltered, Membership::ByNameOf),
            )
        }
        template => (
            format!("({member}={{dn}})"),
            template.filter(|_| !is_searched).map_or(Membership::AsFiltered, Membership::ByMadeDn),
        ),
    };
    // Zeppelin leaves the filter out of a search in the chain.
    let filter =
        own.text("groupSearchFilter").filter(|_| !matches!(membership, Membership::InChain(_)));
    let filter =
        filter.map_or_else(|| format!("(objectClass={class})"), |filter| Filter::new(&filter).0);
    Ok(Groups::Search(GroupSearch {
        scope: own.scope("groupSearchScope"),
        name_attribute: own.word("groupIdAttribute").unwrap_or_else(|| "cn".into()),
        membership,
        ..GroupSearch::new(&base, &format!("(&{filter}{holds})"))
    }))
}

fn isis_groups(own: &mut Reader<'_>) -> Groups {
    let Some(base) = own.base("searchBase") else {
        own.warn("rolesByGroup", "no groups are read, so nobody has a role", "set `searchBase`");
        return Groups::None;
    };
    let class = own.word("groupObjectClass").unwrap_or_else(|| "groupOfUniqueNames".into());
    let member = own.word("uniqueMemberAttribute").unwrap_or_else(|| "uniqueMember".into());
    let (value, membership) =
        match own.text("uniqueMemberAttributeValueTemplate").unwrap_or_else(|| "uid={0}".into()) {
            name if name == "{0}" => ("{0}", Membership::AsFiltered),
            template => ("{dn}", Membership::ByMadeDn(DnTemplate(template))),
        };
    Groups::Search(GroupSearch {
        membership,
        ..GroupSearch::new(&base, &format!("(&(objectClass={class})({member}={value}))"))
    })
}
