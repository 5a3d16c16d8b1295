//! The rules in the form that requests run against.

use crate::{
    rules::{Pick, Picks, PlainPath, Table},
    support::{diagnostic::Origin, error::Error},
    web::{
        filters::{MountedProvider, Pass, Requirement, RuleFlags, RuleLookup, Step},
        request::{RequestPath, RequestSettings, routing},
        response::{ResponseSettings, redirect::SafeRedirect},
    },
};
use http::request::Parts;
use std::any::Any;

pub(crate) struct CompiledRules {
    pub(crate) request: RequestSettings,
    pub(crate) response: ResponseSettings,
    pub(super) table: Table,
    /// One for each rule, then one for unmatched paths, one for an unmatched login URL, and one for each route.
    pub(super) chains: Vec<Chain>,
    /// The paths that providers and the second factor answer at, whatever the rules say.
    pub(super) routes: Vec<String>,
    pub(super) providers: Vec<MountedProvider>,
    pub(super) takes_passwords: bool,
    /// The last step of every request. It has the URLs of `authc`, and so also answers for denials
    /// that belong to no filter.
    pub(super) login_page: Step,
    /// Whether `authc` takes the login URL even where no rule says so.
    pub(super) claims_login: bool,
    /// Whether a login page is on another host, which needs this one's name to send people back.
    pub(super) remote_login: bool,
    /// The login URLs of all filters.
    pub(super) login_paths: Vec<String>,
}

/// The filters of one rule.
pub(crate) struct Chain {
    /// The rule as it was written.
    pub(crate) label: String,
    pub(super) origin: Origin,
    pub(super) steps: Vec<Step>,
    pub(super) flags: RuleFlags,
    /// All that its filters ask for away from a login URL, unless one of them does more.
    pub(super) requirements: Option<Vec<Requirement>>,
    /// The last step that renders the app's denials.
    pub(super) answering: Option<usize>,
}

impl CompiledRules {
    /// The chains of the rules that were written.
    pub(crate) fn written(&self) -> &[Chain] {
        &self.chains[..self.chains.len() - self.routes.len() - 2]
    }

    /// Adds a pick for each reading of the path `full`, with the index of its chain. Returns the
    /// path as a router matches it, where that is not `full` itself.
    #[inline]
    pub(super) fn pick(
        &self,
        parts: &Parts,
        full: &str,
        picks: &mut Picks,
    ) -> Result<Option<String>, Error> {
        if let Some(route) = self.routes.iter().position(|route| route == full) {
            picks.push(Pick { rule: Some(self.written().len() + 2 + route), captures: Vec::new() });
            return Ok(None);
        }
        if let Some(pick) = PlainPath::parse(full)
            .and_then(|path| self.table.pick_plain(parts.method.as_str(), &path))
            && routing::rewritten(parts, full).is_none()
        {
            picks.push(pick);
            return Ok(None);
        }
        self.pick_each_reading(parts, full, picks)
    }

    fn pick_each_reading(
        &self,
        parts: &Parts,
        full: &str,
        picks: &mut Picks,
    ) -> Result<Option<String>, Error> {
        let (mut routed, method) = (None, parts.method.as_str());
        if self.written().is_empty() {
            picks.push(Pick { rule: None, captures: Vec::new() });
        } else {
            let path = RequestPath::parse(full, self.request.paths)?;
            path.pick(&self.table, method, picks);
            routed = (path.routed() != full).then(|| path.routed().to_owned());
            if let Some(served) = routing::rewritten(parts, full) {
                let served = RequestPath::parse(&served, self.request.paths)?;
                served.pick(&self.table, method, picks);
                routed = Some(served.routed().to_owned());
            }
        }
        for pick in picks.iter_mut().filter(|pick| pick.rule.is_none()) {
            let at_login = self.claims_login
                && self.login_page.entry.login_path.as_deref()
                    == Some(routed.as_deref().unwrap_or(full));
            pick.rule = Some(self.written().len() + usize::from(at_login));
        }
        Ok(routed)
    }

    /// The chain of each reading of a GET of `url`, if it is this app's.
    fn chains_of(&self, url: &SafeRedirect) -> Vec<Option<&Chain>> {
        let local = url.path().strip_prefix(&self.response.base_path).filter(|_| url.is_local());
        let mut picks = Picks::new();
        if let Some(path) = local.and_then(|path| RequestPath::parse(path, self.request.paths).ok())
        {
            path.pick(&self.table, "GET", &mut picks);
        }
        picks.iter().map(|pick| self.chains.get(pick.rule?)).collect()
    }

    /// The rule of a chain, for logs.
    pub(super) fn label(&self, chain: Option<usize>) -> &str {
        chain.map_or("(before any rule)", |chain| &self.chains[chain].label)
    }
}

impl Chain {
    pub(super) fn new(label: String, origin: Origin, steps: Vec<Step>) -> Self {
        let mut flags = RuleFlags::default();
        steps.iter().for_each(|step| step.check.set_flags(&mut flags));
        let all: Option<Vec<_>> = steps.iter().map(|step| step.check.requirements()).collect();
        let (requirements, answering) = (
            all.map(|all| all.concat()),
            steps.iter().rposition(|step| step.check.renders_app_denials()),
        );
        Self { label, origin, steps, flags, requirements, answering }
    }

    pub(super) fn only_passes(&self) -> bool {
        self.steps.iter().all(|step| (&*step.check as &dyn Any).is::<Pass>())
    }

    pub(super) fn same_as(&self, other: &Self) -> bool {
        self.steps.iter().map(|step| &step.label).eq(other.steps.iter().map(|step| &step.label))
    }
}

impl RuleLookup for CompiledRules {
    fn logs_out(&self, url: &SafeRedirect) -> bool {
        self.chains_of(url).iter().flatten().any(|chain| chain.flags.logs_out)
    }

    fn is_open(&self, url: &SafeRedirect) -> bool {
        let (chains, is_login) =
            (self.chains_of(url), url.path() == self.login_page.entry.login_url.path());
        let asks_nothing = |chain: &Option<&Chain>| {
            chain.is_some_and(|chain| chain.requirements.as_ref().is_some_and(Vec::is_empty))
        };
        !url.is_local() || (!is_login && !chains.is_empty() && chains.iter().all(asks_nothing))
    }

    fn providers(&self) -> &[MountedProvider] {
        &self.providers
    }

    fn takes_passwords(&self) -> bool {
        self.takes_passwords
    }
}
