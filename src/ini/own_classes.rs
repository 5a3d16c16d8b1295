//! Classes that are not Shiro's or are unsupported, and what can take their place.

use super::{
    classes::Class,
    flaws::is_class,
    graph::{Graph, Object},
    stock::{PACKAGE, stock_classes},
};
use crate::{
    realm::{Account, NamedRealm, Realm},
    support::{diagnostic::Report, error::BoxError, text::closest},
};
use std::collections::HashSet;

const OF_THIS_CRATE: [&str; 4] =
    ["keep.OidcRealm", "keep.OAuthRealm", "keep.JwtRealm", super::second_factor::CLASS];

/// What the `keep` command does without, since it has none of the app's code.
#[derive(Clone, Default)]
#[cfg_attr(not(feature = "cli"), allow(dead_code))]
pub(crate) enum StandIns {
    #[default]
    None,
    /// A missing database, and these classes.
    Named(HashSet<String>),
    All,
}

impl StandIns {
    pub(super) fn covers(&self, class: &str) -> bool {
        match self {
            Self::None => false,
            Self::Named(classes) => classes.contains(class),
            Self::All => true,
        }
    }
}

/// Knows every name, accepts no password and grants nothing.
struct UnknownRealm;

impl Realm for UnknownRealm {
    async fn account(&self, username: &str) -> Result<Option<Account>, BoxError> {
        Ok(Some(Account::without_password(username)))
    }
}

pub(super) fn stand_in_realm() -> NamedRealm {
    NamedRealm { stands_in: true, ..NamedRealm::read_only(UnknownRealm) }
}

/// Whether an object of a class that is not known here is a realm, by its name or its use.
pub(super) fn seems_a_realm(graph: &Graph, object: &Object) -> bool {
    let lists = graph.objects.iter().filter(|list| {
        matches!(list.class, Class::SecurityManager | Class::Authenticator | Class::Authorizer)
    });
    let mut listed =
        lists.flat_map(|list| graph.children(list, "realms").chain(graph.children(list, "realm")));
    object.declared.as_ref().is_some_and(|(java, _)| java.ends_with("Realm"))
        || listed.any(|realm| realm.name == object.name)
}

/// Names each class that needs binding, with the line of Rust that does it.
pub(super) fn report_unbound(graph: &Graph, in_rules: &HashSet<String>, report: &mut Report) {
    for object in graph.objects.iter().filter(|object| object.class == Class::Unbound) {
        let Some((java, origin)) = &object.declared else { continue };
        if !is_class(java) {
            let help = "a user goes under `[users]`; a class needs `bind_realm`, `bind_filter` or `ignore_class`";
            report
                .error(origin, format!("`{}` is given a value that is no bound class", object.name))
                .with_help(help);
            continue;
        }
        if let Some(near) = closest(java, OF_THIS_CRATE).filter(|_| java.starts_with("keep.")) {
            report
                .error(origin, format!("there is no class `{java}`"))
                .with_help(format!("did you mean `{near}`?"));
            continue;
        }
        let in_shiro = java.strip_prefix(PACKAGE);
        let near = in_shiro
            .filter(|_| !report.is_crowded())
            .and_then(|rest| closest(rest, stock_classes().map(|(name, _)| name)));
        let help = match () {
            () if in_rules.contains(&object.name) || java.ends_with("Filter") => {
                format!("write a `Filter`, and add `.bind_filter({java:?}, your_filter)`")
            }
            () if !report.is_crowded() && seems_a_realm(graph, object)
                || java.ends_with("Realm") =>
            {
                format!("write a `Realm`, and add `.bind_realm({java:?}, your_realm)`")
            }
            () => format!(
                "do its work through the builder or your realm, and add `.ignore_class({java:?})`"
            ),
        };
        let help = if object.used.get() || !help.contains("ignore_class") {
            help
        } else {
            format!("{help}, or if it is a realm, use `bind_realm`")
        };
        let help = near
            .map_or(help.clone(), |near| format!("did you mean `{PACKAGE}{near}`? If not, {help}"));
        let unsupported = if in_shiro.is_some() { "is unsupported, and " } else { "" };
        let error = report
            .error(origin, format!("the class `{java}` {unsupported}is not bound to Rust code"));
        error.with_help(format!("{help}; then tell `keep check` with `--bound {java}`"));
    }
}
