//! Reads Apache Shiro's configuration into a [`Config`].

mod accounts;
mod classes;
mod decode;
mod directories;
mod filters;
mod flaws;
mod graph;
mod limits;
mod own_classes;
mod providers;
mod realms;
mod second_factor;
mod sessions;
mod stock;
mod syntax;
mod text_realm;
mod variables;

pub(crate) use accounts::Accounts;
#[cfg(feature = "central-server")]
pub(crate) use accounts::User;
pub(crate) use own_classes::StandIns;

use crate::{
    config::Config,
    credentials::HashFormat,
    realm::NamedRealm,
    rules::chain,
    support::diagnostic::{Origin, Report},
    web::{chain::RuleText, filters::DynFilter},
};
use classes::Class;
use graph::Graph;
use std::{
    collections::{HashMap, HashSet},
    path::PathBuf,
    sync::Arc,
};
use syntax::Section;

#[derive(Clone)]
pub(crate) enum Source {
    File(PathBuf),
    Text(Arc<[u8]>),
}

/// What the app supplies for a file to refer to.
#[derive(Clone, Default)]
pub(crate) struct Bindings {
    pub(crate) realms: HashMap<String, NamedRealm>,
    pub(crate) filters: HashMap<String, Arc<dyn DynFilter>>,
    pub(crate) ignored: HashSet<String>,
    pub(crate) stand_ins: StandIns,
    /// Whether the build tries the servers of directories.
    pub(crate) probes_directories: bool,
    pub(crate) variables: HashMap<String, String>,
    #[cfg(any(feature = "sqlite", feature = "mysql", feature = "postgres"))]
    pub(crate) database: Option<Result<crate::support::sql::Database, String>>,
}

/// What reading one file leaves, besides its changes to the configuration.
#[derive(Default)]
#[cfg_attr(not(feature = "central-server"), allow(dead_code))]
pub(crate) struct LoadedFile {
    pub(crate) accounts: Accounts,
    /// Whether the file has `accounts` give only logins, or only grants.
    pub(crate) half_used: bool,
    /// The accounts of the realms that it declares, by name.
    pub(crate) other_accounts: Vec<(String, Accounts)>,
    /// The classes that the `keep` command does without.
    #[cfg_attr(not(feature = "cli"), allow(dead_code))]
    pub(crate) stand_ins: Vec<String>,
    /// Findings that hold only if the file's accounts turn out to be the only realm.
    pub(crate) if_sole_realm: Report,
}

/// This blocks while it reads a file.
pub(crate) fn load(
    source: &Source,
    bindings: &Bindings,
    config: &mut Config,
    report: &mut Report,
) -> LoadedFile {
    let (file, lines): (Arc<str>, _) = match source {
        Source::File(path) => (
            path.display().to_string().into(),
            decode::read(path).and_then(|bytes| decode::lines(&bytes)),
        ),
        Source::Text(bytes) => ("shiro.ini".into(), decode::lines(bytes)),
    };
    let whole = Origin { file: Some(file.clone()), ..Origin::default() };
    let Ok(lines) = lines.map_err(|error| _ = report.error(&whole, error)) else {
        return LoadedFile::default();
    };
    let entries = syntax::parse(&file, lines, report);
    if entries.is_empty() && !report.has_errors() {
        report
            .error(&whole, "the file sets nothing, so it would guard nothing")
            .with_help("check that it is the right file, and saved whole");
    }
    // Code that sets a few properties this way keeps its own default.
    if matches!(source, Source::File(_))
        || entries.iter().any(|entry| entry.section == Section::Urls)
    {
        config.web.default_login_url = "/login.jsp";
    }

    let mut in_rules = HashSet::new();
    for entry in entries.iter().filter(|entry| entry.section == Section::Urls) {
        in_rules.extend(chain::parse(&entry.value).into_iter().flatten().map(|call| call.name));
        config.web.rules.push(RuleText {
            target: entry.key.clone(),
            chain: entry.value.clone(),
            origin: entry.origin.clone(),
        });
    }

    let mut graph = Graph::new(&config.web);
    let main: Vec<_> = entries
        .iter()
        .filter(|entry| matches!(entry.section, Section::Main | Section::Filters))
        .collect();
    graph.load(&main, bindings, report);
    in_rules.iter().filter_map(|name| graph.named(name)).for_each(|object| object.used.set(true));
    config.policy.unknown_authorizer = graph.unknown_authorizer.take();
    own_classes::report_unbound(&graph, &in_rules, report);
    filters::apply(&graph, bindings, &mut config.web, report);

    let format = graph
        .named("iniRealm")
        .map_or_else(HashFormat::plain, |realm| realms::format(&graph, realm, report));
    let accounts = Accounts::read(
        &entries,
        &graph,
        &format,
        &bindings.variables,
        &config.policy.resolver,
        report,
    );
    config
        .roles
        .if_claimed
        .extend(accounts.roles.iter().map(|role| (role.name.clone(), role.permissions.clone())));
    let stand_ins = graph.objects.iter().filter(|object| object.class == Class::StandIn);
    let stand_ins =
        stand_ins.filter_map(|object| Some(object.declared.as_ref()?.0.clone())).collect();
    let mut file = LoadedFile { accounts, stand_ins, ..LoadedFile::default() };
    if let Some(manager) = graph.named("securityManager") {
        sessions::apply(&graph, manager, config, report);
        limits::apply(&graph, manager, &mut config.policy, report);
        realms::apply(&graph, manager, &mut file, bindings, config, report);
    }

    second_factor::apply(
        &graph,
        &file.accounts,
        bindings,
        config,
        [report, &mut file.if_sole_realm],
    );

    for object in graph.all_named().filter(|object| !object.used.get()) {
        let stands_alone = matches!(
            object.class,
            Class::SecurityManager
                | Class::ChainResolver
                | Class::Filter(_)
                | Class::BoundFilter
                | Class::Inert(_)
                | Class::Ignored
                | Class::StandIn
                | Class::Unbound
        );
        if let Some((_, origin)) = object.declared.as_ref().filter(|_| !stands_alone) {
            let help = format!(
                "assign `${}` to the property that it is meant for, or remove it",
                object.name
            );
            report
                .warn(
                    origin,
                    format!("`{}` is never used, so its settings have no effect", object.name),
                )
                .with_help(help);
        }
    }
    filters::report_idle(&graph, &config.web, report);
    if !file.accounts.users.is_empty() {
        file.accounts.report_unheld_roles(&entries, &mut file.if_sole_realm);
    }
    file
}
