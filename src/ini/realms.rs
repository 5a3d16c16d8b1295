//! The realms of `[main]`, their order and their credential matchers.

use super::{
    Accounts, Bindings, LoadedFile,
    classes::Class,
    directories,
    graph::{Graph, Object},
    own_classes, providers, text_realm,
};
use crate::{
    config::Config,
    credentials::{BASE64, HashFormat},
    realm::{Duty, NamedRealm},
    support::{
        diagnostic::{Origin, Report},
        properties::Properties,
    },
};
use base64::Engine;

pub(super) fn apply(
    graph: &Graph,
    manager: &Object,
    file: &mut LoadedFile,
    bindings: &Bindings,
    config: &mut Config,
    report: &mut Report,
) {
    let strategy = graph
        .child(manager, "authenticator")
        .and_then(|own| graph.child(own, "authenticationStrategy"));
    if let Some(Class::Strategy(strategy)) = strategy.map(|object| object.class) {
        config.strategy = strategy;
    }

    let accounts = &file.accounts;
    let has_accounts = !accounts.users.is_empty() || !accounts.roles.is_empty();
    let listed = ["realms", "realm"]
        .into_iter()
        .filter_map(|name| Some((name, &manager.get(name)?.1)))
        .max_by_key(|(_, origin)| origin.line);
    let mut chosen: Vec<&Object> = match listed {
        Some((name, _)) => graph.children(manager, name).collect(),
        None => {
            let is_realm = |object: &&Object| match object.class {
                Class::IniRealm => has_accounts,
                // One that nothing refers to can only have an effect if it is a realm.
                Class::StandIn => !object.used.get() || own_classes::seems_a_realm(graph, object),
                class => class.is_realm(),
            };
            graph.all_named().filter(is_realm).collect()
        }
    };
    let origin = listed.map(|(_, origin)| origin.clone()).unwrap_or_default();
    if listed.is_some() && chosen.is_empty() {
        report.error(&origin, "this names no realm").with_help("write each as `$name`");
    }
    let [for_logins, for_grants] = ["authenticator", "authorizer"]
        .map(|part| realms_of(graph, manager, part, (&chosen, origin.line), report));
    let has = |list: &[&Object], object: &Object| list.iter().any(|own| std::ptr::eq(*own, object));
    for object in for_logins.iter().chain(&for_grants) {
        if !has(&chosen, object) {
            chosen.push(object);
        }
    }
    directories::report_surprises(graph, &chosen, accounts, report);
    // These need only `[roles]`, or have just been warned of.
    let has_claims = chosen.iter().any(|realm| match realm.class {
        Class::Directory(class) => class != directories::DirectoryClass::Default,
        class => matches!(class, Class::TokenRealm(_)),
    });
    if has_accounts
        && !(has_claims && accounts.users.is_empty())
        && !chosen.is_empty()
        && chosen.iter().all(|realm| realm.class != Class::IniRealm)
    {
        let is_replaced =
            graph.named("iniRealm").is_some_and(|realm| realm.class != Class::IniRealm);
        let help = if is_replaced {
            "remove the lines that declare `iniRealm` and set its `resourcePath`"
        } else {
            "add `$iniRealm` to this list"
        };
        report
            .warn(&origin, "`[users]` and `[roles]` are not used by the built-in `iniRealm`")
            .with_help(help);
    }
    for object in chosen {
        object.used.set(true);
        let realm = match (object.class, &object.declared) {
            (Class::IniRealm, _) => Some(NamedRealm {
                takes_passwords: !accounts.users.is_empty(),
                ..NamedRealm::read_only(accounts.realm())
            }),
            (Class::TokenRealm(class), Some((_, declared))) => {
                providers::realm(class, object, declared, config, report)
                    .map_err(|error| _ = report.error(declared, error))
                    .ok()
            }
            (Class::Directory(class), Some((_, declared))) => directories::realm(
                class,
                (graph, object),
                accounts,
                &config.policy.resolver,
                report,
            )
            .map_err(|error| _ = report.error(declared, error))
            .ok(),
            (Class::TextRealm(source), Some((_, declared))) => {
                let (entries, format) = (
                    text_realm::entries(object, source, declared, report),
                    format(graph, object, report),
                );
                let own = Accounts::read(
                    &entries,
                    graph,
                    &format,
                    &bindings.variables,
                    &config.policy.resolver,
                    report,
                );
                if own.users.is_empty() && own.roles.is_empty() {
                    report.warn(declared, format!("`{}` has no accounts", object.name)).with_help("set its `userDefinitions`, or its `resourcePath` to a file of its own format");
                }
                let realm = NamedRealm::read_only(own.realm());
                file.other_accounts.push((object.name.clone(), own));
                Some(realm)
            }
            (Class::JdbcRealm, Some((_, declared))) => {
                jdbc(graph, object, declared, bindings, report)
            }
            (Class::BoundRealm, Some((java, _))) => bindings.realms.get(java).cloned(),
            (Class::StandIn, _) => Some(own_classes::stand_in_realm()),
            (Class::Unbound, _) => None,
            _ => {
                report
                    .error(&origin, format!("`{}` is not a realm", object.name))
                    .with_help("bind its class with `bind_realm`");
                None
            }
        };
        let name =
            object.text("name", report).map_or_else(|| object.name.clone(), |(name, _)| name);
        let Some(realm) = realm else { continue };
        file.half_used |= object.class == Class::IniRealm
            && !(has(&for_logins, object) && has(&for_grants, object));
        let duty = match (has(&for_logins, object), has(&for_grants, object)) {
            (false, false) => continue,
            (true, true) => Duty::LoginsAndGrants,
            (true, false) => Duty::Logins,

            (false, true) => Duty::Grants,
        };
        config.realms.push(NamedRealm { name: name.into(), duty, ..realm });
    }
}

/// The realms of the authenticator or the authorizer. `all` are the security manager's, with the line
/// that lists them.
fn realms_of<'a>(
    graph: &'a Graph,
    manager: &Object,
    part: &str,
    (all, line): (&[&'a Object], Option<usize>),
    report: &mut Report,
) -> Vec<&'a Object> {
    let Some((object, (_, set))) =
        graph.child(manager, part).and_then(|object| Some((object, object.get("realms")?)))
    else {
        return all.into();
    };
    let mut own: Vec<_> = graph.children(object, "realms").collect();
    if own.is_empty() {
        report.error(set, "this names no realm").with_help("write each as `$name`");
    }
    let assigned = manager.get(part).and_then(|(_, origin)| origin.line).max(set.line);
    // Shiro would replace this list. Only the realms that are in both can then be meant for certain.
    if line.is_none_or(|line| Some(line) > assigned)
        && !(own.len() == all.len()
            && own.iter().all(|realm| all.iter().any(|other| std::ptr::eq(*other, *realm))))
    {
        own.retain(|realm| all.iter().any(|other| std::ptr::eq(*other, *realm)));
        let help = "set `securityManager.realms` above this line, or remove this line";
        report.warn(set, "this list is obeyed here, but Shiro replaces it with the security manager's realms").with_help(help);
    }
    own
}

/// How a realm's stored passwords are read.
pub(super) fn format(graph: &Graph, realm: &Object, report: &mut Report) -> HashFormat {
    let Some(matcher) = graph.child(realm, "credentialsMatcher") else {
        return HashFormat::plain();
    };
    match matcher.class {
        Class::PlainMatcher => HashFormat::plain(),
        Class::HashMatcher(preset) => {
            let named = matcher.parse(
                "hashAlgorithmName",
                "MD5, SHA-1, SHA-256, SHA-384 or SHA-512",
                report,
                |name| name.parse().ok(),
            );
            let rounds = matcher
                .number::<u32>("hashIterations", report)
                .map_or(1, |(rounds, _)| rounds.max(1));
            let hex =
                matcher.flag("storedCredentialsHexEncoded", report).is_none_or(|(hex, _)| hex);
            if let Some((true, origin)) = matcher.flag("hashSalted", report) {
                report
                    .warn(origin, "`hashSalted` has no effect")
                    .with_help("a salt comes from the realm, as with `saltStyle = EXTERNAL`");
            }
            match named.map(|(algorithm, _)| algorithm).or(preset) {
                Some(algorithm) if hex => HashFormat::hex(algorithm, rounds),
                Some(algorithm) => HashFormat::base64(algorithm, rounds),
                None => {
                    if let (Some((_, origin)), None) =
                        (&matcher.declared, matcher.get("hashAlgorithmName"))
                    {
                        report
                            .error(origin, "this matcher has no algorithm")
                            .with_help(format!("set `{}.hashAlgorithmName`", matcher.name));
                    }
                    HashFormat::self_describing()
                }
            }
        }
        _ => {
            let service = graph
                .child(matcher, "passwordService")
                .and_then(|service| graph.child(service, "hashService"));
            let bytes = |text: &str| {
                text.strip_prefix("0x")
                    .map_or_else(|| BASE64.decode(text).ok(), |digits| hex::decode(digits).ok())
            };
            let salt = service.and_then(|service| {
                service.parse("privateSalt", "base64, or hex after `0x`", report, bytes)
            });
            HashFormat::self_describing()
                .private_salt(salt.map(|(salt, _)| salt).unwrap_or_default())
        }
    }
}

#[cfg(any(feature = "sqlite", feature = "mysql", feature = "postgres"))]
fn jdbc(
    graph: &Graph,
    object: &Object,
    origin: &Origin,
    bindings: &Bindings,
    report: &mut Report,
) -> Option<NamedRealm> {
    use crate::realm::sql::{Salt, SqlRealm};
    let format = format(graph, object, report);
    if graph
        .child(object, "credentialsMatcher")
        .is_none_or(|matcher| matcher.class == Class::PlainMatcher)
    {
        report
            .warn(origin, format!("`{}` takes its passwords for plain text", object.name))
            .with_help(format!("if they are hashed, set `{}.credentialsMatcher`", object.name));
    }
    let base64 = object.flag("saltIsBase64Encoded", report).is_none_or(|(base64, _)| base64);
    let salt =
        object.parse(
            "saltStyle",
            "`NO_SALT`, `COLUMN` or `EXTERNAL`",
            report,
            |style| match style {
                "NO_SALT" => Some(Salt::None),
                "COLUMN" => Some(if base64 { Salt::Base64Column } else { Salt::TextColumn }),
                "EXTERNAL" => Some(Salt::Username),
                _ => None,
            },
        );
    let lookup = object.flag("permissionsLookupEnabled", report).is_some_and(|(lookup, _)| lookup);
    let [account, roles, permissions] =
        ["authenticationQuery", "userRolesQuery", "permissionsQuery"]
            .map(|name| object.text(name, report));
    if let (Some((_, origin)), false) = (&permissions, lookup) {
        report
            .warn(origin, "this query is never run")
            .with_help(format!("set `{}.permissionsLookupEnabled = true`", object.name));
    }
    let in_use = [&account, &roles].into_iter().chain(lookup.then_some(&permissions)).flatten();
    for (_, origin) in in_use.filter(|(query, _)| !query.contains('?') && !query.contains("$1")) {
        report
            .error(origin, "this query has no `?`, so it would give everyone the same rows")
            .with_help("compare a column with `?`, as in `WHERE username = ?`");
    }
    let database = match &bindings.database {
        Some(Ok(database)) => database.clone(),
        Some(Err(error)) => {
            report.error(origin, error);
            return None;
        }
        None if !matches!(bindings.stand_ins, super::StandIns::None) => {
            report
                .note(origin, format!("the queries of `{}` are not tried", object.name))
                .with_help("give `--database URL` to try them");
            return Some(own_classes::stand_in_realm());
        }
        None => {
            let help = "add `.database(pool)` or `.database_url(\"postgres://…\")`; `keep` takes \
                        `--database URL`";
            report.error(origin, format!("`{}` needs a database", object.name)).with_help(help);
            return None;
        }
    };
    let mut realm = SqlRealm::new(database)
        .hash_format(format)
        .salt(salt.map(|(salt, _)| salt).unwrap_or_default());
    if let Some((query, _)) = account {
        realm = realm.account_query(&query);
    }
    if let Some((query, _)) = roles {
        realm = realm.roles_query(&query);
    }
    if lookup {
        realm = realm.permissions_query(
            permissions.as_ref().map_or(SqlRealm::SHIRO_PERMISSIONS_QUERY, |(query, _)| query),
        );
    }
    Some(NamedRealm::read_only(realm))
}

#[cfg(not(any(feature = "sqlite", feature = "mysql", feature = "postgres")))]
fn jdbc(
    _: &Graph,
    object: &Object,
    origin: &Origin,
    _: &Bindings,
    report: &mut Report,
) -> Option<NamedRealm> {
    let help = "turn on the feature `postgres`, `mysql` or `sqlite`, and add `.database_url(…)`";
    report.error(origin, format!("`{}` needs a database", object.name)).with_help(help);
    None
}
