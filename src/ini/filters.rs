//! The filters of `[main]` and `[filters]`.

use super::{
    Bindings,
    classes::Class,
    graph::{Graph, Object, Value},
};
use crate::{
    rules::{Case, chain},
    support::{
        diagnostic::Report,
        properties::{Properties, set},
    },
    web::{
        chain::{FilterDefinition, FilterKind, Located, Urls, WebSettings},
        filters::{FilterProperties, invalid_request, stand_in},
    },
};
use std::collections::HashSet;

pub(super) fn apply(
    graph: &Graph,
    bindings: &Bindings,
    settings: &mut WebSettings,
    report: &mut Report,
) {
    let defaults = graph.named("shiro");
    if let Some(defaults) = defaults {
        urls(defaults, &mut settings.urls, report);
        preflight(defaults, settings, report);
    }
    for object in graph.all_named() {
        if let Some((java, _)) = &object.declared {
            let kind = match object.class {
                Class::Filter(class) => Some(FilterKind::BuiltIn(class)),
                // This also keeps the rules that name an unbound class from being reported as well.
                Class::Unbound | Class::StandIn => Some(FilterKind::BuiltIn(&stand_in::STAND_IN)),
                _ => bindings.filters.get(java).cloned().map(FilterKind::Custom),
            };
            match kind {
                Some(kind) => {
                    _ = settings.filters.insert(object.name.clone(), FilterDefinition::new(kind))
                }
                // A rule that names it must not get the stock filter in its place.
                None if object.class == Class::Ignored => _ = settings.filters.remove(&object.name),
                None => {}
            }
        }
        if !matches!(object.class, Class::Filter(_) | Class::BoundFilter | Class::StandIn) {
            continue;
        }
        preflight(object, settings, report);
        match (&object.declared, object.class == Class::Filter(&invalid_request::INVALID_REQUEST)) {
            (_, true) if object.name == "invalidRequest" => {
                invalid_request::configure(object, &mut settings.request.paths, report)
            }
            (Some((_, origin)), true) => {
                let error = report.error(origin, "paths are checked in one way for the whole app");
                error.with_help("set the properties on `invalidRequest`");
            }
            _ => {}
        }
        if let Some(filter) = settings.filters.get_mut(&object.name) {
            urls(object, &mut filter.urls, report);
            for source in defaults.into_iter().chain([object]) {
                copy_properties(graph, source, "", &mut filter.properties);
            }
        }
    }
    if let Some(resolver) = graph.named("filterChainResolver") {
        chain_resolver(graph, resolver, settings, report);
    }
}

fn urls(object: &Object, urls: &mut Urls, report: &mut Report) {
    let Urls { login, success, unauthorized, after_logout } = urls;
    for (name, slot) in [
        ("loginUrl", login),
        ("successUrl", success),
        ("unauthorizedUrl", unauthorized),
        ("redirectUrl", after_logout),
    ] {
        if let Some((mut url, origin)) = object.text(name, report) {
            if url.starts_with(|c: char| c.is_alphanumeric()) && !url.contains(':') {
                url.insert(0, '/');
                report.warn(origin, format!("this is read as `{url}`, where Shiro would go by the page that the user is on")).with_help("start it with a slash");
            }
            *slot = Some(Located(url, origin.clone()));
        }
    }
}

/// Hands a filter its properties as text. It reads them itself, when the rules are compiled.
fn copy_properties(graph: &Graph, object: &Object, prefix: &str, to: &mut FilterProperties) {
    for (name, _) in object.class.properties() {
        match (graph.child(object, name), object.raw(name)) {
            (Some(part), _) if matches!(part.class, Class::PartOfFilter(_)) => {
                copy_properties(graph, part, &format!("{prefix}{name}."), to)
            }
            (_, Some((text, origin))) => to.insert(format!("{prefix}{name}"), text, origin),
            (_, None) => {}
        }
    }
}

fn preflight(object: &Object, settings: &mut WebSettings, report: &mut Report) {
    if let Some((true, origin)) = object.flag("allowPreFlightRequests", report) {
        settings.request.allow_preflight = true;
        report.warn(origin, "CORS preflights now pass every rule, not only this filter");
    }
}

fn chain_resolver(
    graph: &Graph,
    resolver: &Object,
    settings: &mut WebSettings,
    report: &mut Report,
) {
    set(&mut settings.allow_unmatched, resolver.flag("allowAccessByDefault", report));
    if let Some((ignored, _)) = resolver.flag("caseInsensitive", report) {
        settings.case = if ignored { Case::Folded } else { Case::Exact };
    }
    match resolver.get("globalFilters") {
        Some((Value::Text(names), origin)) => {
            settings.global_filters.push(Located(names.clone(), origin.clone()))
        }
        Some((Value::Objects(_), origin)) => {
            let names = graph
                .children(resolver, "globalFilters")
                .map(|filter| Located(filter.name.clone(), origin.clone()));
            settings.global_filters.extend(names);
        }
        Some((Value::Null | Value::Unexpanded(_), origin)) => {
            _ = report.warn(origin, "paths are checked all the same")
        }
        None => {}
    }
}

/// Warns of restrictions that a file's rules never apply.
pub(super) fn report_idle(graph: &Graph, settings: &WebSettings, report: &mut Report) {
    let chains = settings
        .rules
        .iter()
        .map(|rule| &rule.chain)
        .chain(settings.global_filters.iter().map(|global| &global.0));
    let used: HashSet<_> = chains
        .flat_map(|text| chain::parse(text).unwrap_or_default())
        .map(|call| call.name)
        .collect();
    for object in graph.all_named().filter(|object| !used.contains(&object.name)) {
        let restriction =
            ["authorizedIps", "deniedIps", "hsts"].iter().find_map(|name| object.get(name));
        if let Some((_, origin)) = restriction
            .filter(|_| matches!(object.class, Class::Filter(_)) && !settings.rules.is_empty())
        {
            let warning = report
                .warn(origin, format!("no rule uses `{}`, so this has no effect", object.name));
            warning.with_help("add the filter to the rules that it is meant for");
        }
    }
}
