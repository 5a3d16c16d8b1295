//! Checks the settings, and compiles them into [`CompiledRules`].

use super::{
    CompiledRules, FilterDefinition, FilterKind, Located, RuleText, Urls, WebSettings,
    own_routes::{OwnRoutes, Route},
    rules::Chain,
};
use crate::{
    login::Policy,
    rules::{
        Picks, Table, Target,
        chain::{self, Call},
        doubts,
    },
    support::{
        diagnostic::{Origin, Report},
        properties::Properties,
        text::{closest, suggest},
    },
    web::{
        filters::{
            AtLoginUrl, Check, CustomCheck, FilterSetup, Pass, Step,
            authc::{self, FormLogin},
            invalid_request,
            login_page::LoginPage,
            no_access::NoAccess,
        },
        request::{PathPolicy, RequestPath},
        response::{EntryPoint, redirect::SafeRedirect},
    },
};
use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

/// What is wrong goes into `report`; the result is then not to be used.
pub(crate) fn compile(
    mut settings: WebSettings,
    policy: &Policy,
    report: &mut Report,
) -> CompiledRules {
    settings.response.complete_cookies(policy, report);
    settings.request.recall &= !policy.remember_for.is_zero();
    settings.request.session_cookie.clone_from(&settings.response.session_cookie.name);
    settings.request.remember_cookie.clone_from(&settings.response.remember_cookie.name);

    let mut compiler = Compiler { settings: &settings, policy, filters: BTreeMap::new(), report };
    for (name, definition) in &settings.filters {
        let filter = compiler.filter(definition);
        compiler.filters.insert(name, filter);
    }
    let built_in_authc = FilterDefinition::new(FilterKind::BuiltIn(&authc::AUTHC));
    let authc = compiler.filter(settings.filters.get("authc").unwrap_or(&built_in_authc));
    let (table, mut chains) = compiler.rules();
    chains.extend(compiler.implied_chains(&authc));

    let own = OwnRoutes::of(&settings, &authc.entry, compiler.report);
    let mut routes = Vec::new();
    for Route { path, label, check } in own.routes {
        let mut steps = compiler.global_steps();
        steps.push(Step { check, ..authc.step(&label, Pass) });
        chains.push(Chain::new(format!("({label})"), Origin::default(), steps));
        routes.push(path);
    }
    let form = FormLogin::new(&authc.definition.properties, compiler.report);
    let login_page =
        authc.step("the login page", LoginPage { form, built_in: settings.login_page });
    let remote_login = compiler.filters.values().any(|filter| !filter.entry.login_url.is_local());
    let entries = compiler.filters.values().chain([&authc]).map(|filter| &filter.entry);
    let login_paths = entries
        .filter_map(|entry| entry.login_path.clone())
        .collect::<BTreeSet<_>>()
        .into_iter()
        .collect();
    let claims_login = !settings.rules.is_empty()
        || settings.login_page
        || settings.urls.login.is_some()
        || authc.definition.urls.login.is_some();

    compiler.check_login_page(&table, &chains, &authc.entry);
    let WebSettings { request, mut response, rules, takes_passwords, .. } = settings;
    (response.code_url, response.factor_url) = (own.code_url, own.factor_url);
    response.logout_url = rules
        .iter()
        .zip(&chains)
        .filter(|(_, chain)| chain.flags.logs_out)
        .filter_map(|(rule, _)| path_for_a_post(&rule.target))
        .find_map(|path| SafeRedirect::configured(path, &response.base_path).ok());
    CompiledRules {
        request,
        response,
        table,
        chains,
        login_page,
        claims_login,
        remote_login,
        login_paths,
        routes,
        providers: own.providers,
        takes_passwords,
    }
}

/// The one path of a rule that has no wildcard and takes a POST.
fn path_for_a_post(target: &str) -> Option<&str> {
    let (methods, path) = target.trim().split_at(target.trim().find('/')?);
    let takes_it = methods.is_empty() || methods.to_ascii_uppercase().contains("POST");
    (takes_it && !path.contains(['*', '?', '{'])).then_some(path)
}

struct Compiler<'a> {
    settings: &'a WebSettings,
    policy: &'a Policy,
    filters: BTreeMap<&'a str, NamedFilter<'a>>,
    report: &'a mut Report,
}

/// A filter's definition, with what all filters have in common read from it.
#[derive(Clone)]
struct NamedFilter<'a> {
    definition: &'a FilterDefinition,
    entry: Arc<EntryPoint>,
    enabled: bool,
}

impl NamedFilter<'_> {
    /// A step that no rule has named, with this filter's URLs.
    fn step(&self, label: &str, check: impl Check) -> Step {
        Step {
            label: label.into(),
            check: Box::new(check),
            entry: self.entry.clone(),
            at_login_url: AtLoginUrl::Passes,
            enabled: true,
        }
    }
}

impl<'a> Compiler<'a> {
    fn filter(&mut self, definition: &'a FilterDefinition) -> NamedFilter<'a> {
        if let Some(class) = definition.class() {
            // This reports mistakes in the properties, even if no rule uses the filter.
            let _ = (class.compile)(&mut self.setup("", Vec::new(), definition));
        }
        let enabled = definition.properties.flag("enabled", self.report).is_none_or(|(on, _)| on);
        NamedFilter { definition, entry: Arc::new(self.entry_point(definition)), enabled }
    }

    fn setup<'s>(
        &'s mut self,
        name: &'s str,
        args: Vec<String>,
        definition: &'s FilterDefinition,
    ) -> FilterSetup<'s> {
        let (properties, resolver) = (&definition.properties, &self.policy.resolver);
        FilterSetup { name, args, properties, resolver, report: self.report, warnings: Vec::new() }
    }

    fn entry_point(&mut self, definition: &FilterDefinition) -> EntryPoint {
        let (settings, base) = (self.settings, &self.settings.response.base_path);
        let authc = settings.filters.get("authc").map(|authc| &authc.urls);
        let mut url = |field: fn(&Urls) -> &Option<Located>, default: Option<&str>| {
            let mut sources = [&definition.urls, &settings.urls].into_iter().chain(authc);
            let given =
                sources.find_map(|urls| field(urls).as_ref()).and_then(|Located(text, origin)| {
                    let help = "write it as `/login` or `https://example.com/login`";
                    SafeRedirect::configured(text, base)
                        .map_err(|error| self.report.error(origin, error).with_help(help))
                        .ok()
                });
            given.or_else(|| SafeRedirect::configured(default?, base).ok())
        };
        let login_url =
            url(|urls| &urls.login, Some(settings.default_login_url)).unwrap_or_default();
        let local = login_url.path().strip_prefix(base.as_str()).filter(|_| login_url.is_local());
        let login_path =
            local.and_then(|path| RequestPath::parse(path, PathPolicy::default()).ok());
        EntryPoint {
            login_path: login_path.map(|path| path.routed().to_owned()),
            success_url: url(|urls| &urls.success, Some("/")).unwrap_or_default(),
            unauthorized_url: url(|urls| &urls.unauthorized, None),
            after_logout: url(|urls| &urls.after_logout, Some("/")).unwrap_or_default(),
            login_url,
            scheme: ["authcScheme", "scheme"]
                .iter()
                .find_map(|name| definition.properties.text(name, self.report))
                .map(|(name, _)| name),
            application_name: definition
                .properties
                .text("applicationName", self.report)
                .map_or_else(|| "application".into(), |(name, _)| name),
        }
    }

    fn rules(&mut self) -> (Table, Vec<Chain>) {
        let (mut targets, mut chains) = (Vec::new(), Vec::new());
        for rule in &self.settings.rules {
            if let Some((target, chain)) = self.rule(rule) {
                if let Some((message, help)) = doubts::about(&rule.target) {
                    self.report.warn(&rule.origin, message).with_help(help);
                }
                targets.push(target);
                chains.push(chain);
            }
        }
        if let Some(last) =
            self.settings.rules.last().filter(|_| !targets.iter().any(Target::matches_everything))
        {
            let fate = if self.settings.allow_unmatched { "open to everyone" } else { "denied" };
            let warning =
                self.report.warn(&last.origin, format!("paths that no rule matches are {fate}"));
            warning.with_help("end with a rule for `/**` to say what you mean");
        }
        let table = Table::new(targets, self.settings.case);
        for (rule, chain) in chains.iter().enumerate() {
            if let Some(first) = table.shadow_of(rule) {
                self.report_hidden(chain, &chains[first]);
            }
        }
        (table, chains)
    }

    /// The chains for a path that no rule matches, and for a login URL that no rule matches.
    fn implied_chains(&mut self, authc: &NamedFilter<'a>) -> [Chain; 2] {
        let closed =
            || authc.step("noAccess", NoAccess("no rule covers this path, so it is closed"));
        let open = self.settings.rules.is_empty() || self.settings.allow_unmatched;
        let unmatched = if open { authc.step("anon", Pass) } else { closed() };
        let call = Call { name: "authc".into(), args: Vec::new(), split_despite_quotes: false };
        let login = self.step(call, authc).map_or_else(|_| closed(), |(step, _)| step);
        [("(no rule matches)", unmatched), ("(the login URL)", login)].map(|(label, step)| {
            let mut steps = self.global_steps();
            steps.push(step);
            Chain::new(label.into(), Origin::default(), steps)
        })
    }

    fn rule(&mut self, rule: &RuleText) -> Option<(Target, Chain)> {
        let target =
            Target::parse(&rule.target).map_err(|error| _ = self.report.error(&rule.origin, error));
        let (own, target) = (self.steps(&rule.chain, &rule.origin)?, target.ok()?);
        let mut steps = self.global_steps();
        steps.extend(own);
        for name in steps.iter().flat_map(|step| step.check.parameters()) {
            if !target.pattern.captures().any(|captured| captured == name) {
                let help = suggest(
                    name,
                    target.pattern.captures(),
                    format!("put `{{{name}}}` in the pattern"),
                );
                self.report
                    .error(&rule.origin, format!("the pattern does not capture `{{{name}}}`"))
                    .with_help(help);
            }
        }
        let label = format!("{} = {}", rule.target.trim(), rule.chain.trim());
        Some((target, Chain::new(label, rule.origin.clone(), steps)))
    }

    fn global_steps(&mut self) -> Vec<Step> {
        let global = self.settings.global_filters.iter();
        global.filter_map(|Located(text, origin)| self.steps(text, origin)).flatten().collect()
    }

    /// `None` if any filter of the list is wrong.
    fn steps(&mut self, text: &str, origin: &Origin) -> Option<Vec<Step>> {
        let calls =
            chain::parse(text).map_err(|error| _ = self.report.error(origin, error)).ok()?;
        let (mut steps, count) = (Vec::new(), calls.len());
        for call in calls {
            let Some(filter) = self.filters.get(call.name.as_str()).cloned() else {
                let otherwise = format!(
                    "add it with `.filter({:?}, …)`, or put a comma between two filters",
                    call.name
                );
                let is_no_name = call.name.contains(['=', '#', ';']);
                let otherwise = if is_no_name {
                    "a pattern has no query, and a comment needs a line of its own".into()
                } else {
                    otherwise
                };
                let help = suggest(&call.name, self.filters.keys().copied(), otherwise);
                self.report
                    .error(origin, format!("there is no filter `{}`", call.name))
                    .with_help(help);
                continue;
            };
            if !filter.enabled
                && filter.definition.class() != Some(&invalid_request::INVALID_REQUEST)
            {
                self.report.warn(
                    origin,
                    format!("`{}` is disabled, so it lets everything pass", call.name),
                );
            }
            match self.step(call, &filter) {
                Ok((step, warnings)) => {
                    for (message, help) in warnings {
                        self.report.warn(origin, message).with_help(help);
                    }
                    steps.push(step);
                }
                Err(error) => _ = self.report.error(origin, error),
            }
        }
        (steps.len() == count).then_some(steps)
    }

    /// The step comes with warnings about what works as in Shiro, but perhaps not as it was meant.
    fn step(
        &mut self,
        call: Call,
        filter: &NamedFilter<'a>,
    ) -> Result<(Step, Vec<(String, String)>), String> {
        let Call { name, args, split_despite_quotes } = call;
        let quoted =
            |arg: &String| if arg.contains(',') { format!("\"{arg}\"") } else { arg.clone() };
        let listed = args.iter().map(quoted).collect::<Vec<_>>().join(", ");
        let label = if args.is_empty() { name.clone() } else { format!("{name}[{listed}]") };
        let has_factors = self.settings.has_second_factor() || self.policy.logs_in_remotely;
        let mut setup = self.setup(&name, args, filter.definition);
        if split_despite_quotes {
            let message = format!("a lone quoted list is split, as in Shiro: this means `{label}`");
            let help = "write the arguments out, or repeat a quoted one to keep its commas";
            setup.warnings.push((message, help.into()));
        }
        let (check, at_login_url) = match &filter.definition.kind {
            FilterKind::BuiltIn(class) => ((class.compile)(&mut setup), class.at_login_url),
            FilterKind::Custom(own) => (CustomCheck::compile(own, &mut setup), AtLoginUrl::Passes),
        };
        let check = check.map_err(|error| format!("`{label}`: {error}"))?;
        if !setup.args.is_empty() {
            let list = setup.args.join(", ");
            // Ignoring it would leave the path open to a password alone.
            if has_factors
                && setup
                    .args
                    .iter()
                    .any(|word| closest(word, ["mfa", "2fa", "otp", "totp"]).is_some())
            {
                return Err(format!("`{label}` asks for no second factor; write `authc[mfa]`"));
            }
            let help = format!("remove it; to ask for a role, add `roles[{list}]`");
            setup.warnings.push((format!("`{name}` ignores `{list}`"), help));
        }
        let check = if filter.enabled { check } else { Box::new(Pass) };
        let step = Step {
            label,
            check,
            entry: filter.entry.clone(),
            at_login_url,
            enabled: filter.enabled,
        };
        Ok((step, setup.warnings))
    }

    fn report_hidden(&mut self, chain: &Chain, first: &Chain) {
        let place = first.origin.place().map(|place| format!(" ({place})")).unwrap_or_default();
        let message = format!(
            "`{}` can never match, because `{}`{place} comes first",
            chain.label, first.label
        );
        let harmless = chain.only_passes() || chain.same_as(first);
        let finding = if harmless {
            self.report.warn(&chain.origin, message)
        } else {
            self.report.error(&chain.origin, message)
        };
        finding.with_help("the first match wins; move it above that rule, or remove it");
    }

    fn check_login_page(&mut self, table: &Table, chains: &[Chain], authc: &EntryPoint) {
        let (Some(path), mut picks) = (&authc.login_path, Picks::new()) else { return };
        table.pick("POST", path, &mut picks);
        for chain in picks.iter().filter_map(|pick| chains.get(pick.rule?)) {
            let has = |behaviour| chain.steps.iter().any(|step| step.at_login_url == behaviour);
            let (origin, fix) = (&chain.origin, format!("put `{path} = authc` before this rule"));
            if has(AtLoginUrl::Blocks) {
                self.report
                    .error(origin, format!("nobody can reach the login page `{path}`"))
                    .with_help(fix);
            } else if has(AtLoginUrl::NeedsLogin)
                && !has(AtLoginUrl::TakesLogins)
                && !self.settings.login_page
                && self.settings.providers.is_empty()
            {
                let warning = self
                    .report
                    .warn(origin, format!("no filter takes a login that is posted to `{path}`"));
                warning.with_help(format!("unless the app does that itself, {fix}"));
            }
        }
    }
}
