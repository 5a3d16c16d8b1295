//! Takes one request through its filters.

use super::{ActiveConfig, CompiledRules, InFlight, explain::Trace};
use crate::{
    login::ResolvedUser,
    rules::{Pick, Picks},
    support::{
        error::{Error, ErrorKind},
        log,
    },
    web::{
        filters::{FilterContext, PendingWork, Step, Stop},
        request::{Peer, RequestInfo, cross_site, login_body::RequestBody},
        response::{Exchange, denial},
    },
};
use bytes::Bytes;
use http::{Response, request::Parts};
use std::sync::Arc;

pub(crate) struct ChainRun {
    pub(crate) request: InFlight,
    /// Each holds the index of a chain that the request must pass.
    picks: Picks,
    /// The pick and its step that come next. After the last pick comes the login page's step.
    cursor: (usize, usize),
    /// The path as a router matches it, where that is not the request's own.
    routed: Option<String>,
    /// It is there only while the request is being explained.
    pub(super) trace: Option<Box<Trace>>,
}

/// How far a request has got.
pub(crate) enum Progress {
    /// Every filter has passed it.
    Pass,
    Answer(Box<Response<Bytes>>),
    Wait(PendingWork),
}

impl ChainRun {
    /// The request is left for [`Self::start`] to read in place, since moving a filled-in value
    /// would be much of the cost.
    #[inline]
    pub(crate) fn new(config: Arc<ActiveConfig>, parts: &Parts) -> Self {
        let exchange = Exchange::new(RequestInfo::new(parts), config.take_context());
        let request = InFlight { config, exchange, chain: None, answering: None };
        Self { request, picks: Picks::new(), cursor: (0, 0), routed: None, trace: None }
    }

    /// Reads the request, and runs its filters as far as they go without waiting.
    pub(crate) fn start(&mut self, parts: &mut Parts) -> Progress {
        match self.inspect(parts) {
            Ok(()) if self.passes_at_once() => Progress::Pass,
            Ok(()) => self.advance(parts),
            Err(error) => self.deny(error, &self.request.config.rules.login_page),
        }
    }

    /// Awaits `work`, and runs on as far as the filters go without waiting again.
    pub(crate) async fn resume(
        &mut self,
        work: PendingWork,
        parts: &mut Parts,
        body: &mut dyn RequestBody,
    ) -> Progress {
        let outcome = if work == PendingWork::Subject {
            match self.request.exchange.context.resolve().await {
                Ok(_) => return self.advance(parts),
                Err(error) => Err(error.into()),
            }
        } else {
            let (step, mut context) = self.current(parts);
            step.check.work(&mut context, body).await
        };
        self.settle(outcome).unwrap_or_else(|| self.advance(parts))
    }

    /// Picks the chains. An error refuses the request before any of them runs.
    fn inspect(&mut self, parts: &mut Parts) -> Result<(), Error> {
        let InFlight { config, exchange, .. } = &mut self.request;
        let (rules, settings) = (&*config.rules, &config.rules.request);
        let shared = || Error::new(ErrorKind::Misuse, "a request was inspected twice");
        let caller = &mut Arc::get_mut(&mut exchange.context).ok_or_else(shared)?.caller;
        let (request, presented) = (&mut exchange.request, &mut caller.presented);
        request.read(parts, settings, presented)?;

        self.routed = rules.pick(parts, request.uri.path(), &mut self.picks)?;
        let (mut allows_cross_site, mut logs_out) = (true, false);
        for chain in self.picks.iter().filter_map(|pick| rules.chains.get(pick.rule?)) {
            allows_cross_site &= chain.flags.allows_cross_site;
            logs_out |= chain.flags.logs_out;
            presented.touch = presented.touch.max(chain.flags.touch);
            presented.creation = presented.creation.max(chain.flags.creation);
        }
        if !allows_cross_site && cross_site::is_cross_site(parts, &request.hints, settings) {
            presented.cross_site = Some(cross_site::denial(parts, &request.hints, settings));
            cross_site::keep_only_header_id(presented);
            if cross_site::uses_ambient_credentials(request, presented) {
                return caller.require_same_site();
            }
        }
        if settings.allow_preflight && request.is_preflight() {
            self.picks.clear();
            exchange.extras_mut().unchecked_preflight = true;
        }
        if logs_out {
            exchange.extras_mut().logs_out = true;
        }
        if rules.remote_login {
            exchange.extras_mut().origin = Peer::of(parts, &settings.proxies).origin();
        }
        exchange.keep_for_response(parts, settings, &rules.response);
        Ok(())
    }

    /// Decides the usual request without going from step to step. `false` leaves it to the steps.
    #[inline]
    fn passes_at_once(&mut self) -> bool {
        let InFlight { config, exchange, chain, answering } = &mut self.request;
        let ([Pick { rule: Some(rule), .. }], None) = (&self.picks[..], &self.trace) else {
            return false;
        };
        let (own, path) = (
            &config.rules.chains[*rule],
            self.routed.as_deref().unwrap_or(exchange.request.uri.path()),
        );
        let Some(requirements) = &own.requirements else { return false };
        let engine = exchange.context.engine();
        let are_met = |user: Option<&ResolvedUser>| {
            requirements.iter().all(|own| own.check(engine, user, |_| None, None).is_ok())
        };
        let passes = config.rules.login_paths.iter().all(|login| login != path)
            && (requirements.is_empty() || exchange.context.with_known_user(are_met) == Some(true));
        if passes {
            (*chain, *answering) = (Some(*rule), own.answering.map(|step| (*rule, step)));
            self.log("allowed", "every filter passed");
        }
        passes
    }

    fn advance(&mut self, parts: &mut Parts) -> Progress {
        loop {
            let (step, mut context) = self.current(parts);
            let outcome = step.check.decide(&mut context);
            if let Some(progress) = self.settle(outcome) {
                return progress;
            }
        }
    }

    /// The step at the cursor, and the request as that step sees it.
    #[inline]
    fn current<'a>(&'a mut self, parts: &'a mut Parts) -> (&'a Step, FilterContext<'a>) {
        let InFlight { config, exchange, chain, answering } = &mut self.request;
        let (rules, pick) = (&*config.rules, self.picks.get(self.cursor.0));
        *chain = pick.map_or(*chain, |pick| pick.rule);
        let step = step_at(rules, &self.picks, self.cursor).unwrap_or(&rules.login_page);
        let captures = pick
            .filter(|pick| !pick.captures.is_empty())
            .and_then(|pick| Some((&rules.table.target(pick.rule?).pattern, &pick.captures[..])));
        let context = FilterContext {
            parts,
            exchange,
            request_settings: &rules.request,
            response_settings: &rules.response,
            rules,
            rule: rules.label(*chain),
            captures,
            routed: self.routed.as_deref(),
            entry: &step.entry,
            answering: answering.map(|(chain, step)| &rules.chains[chain].steps[step]),
            reasons: self.trace.as_mut().map(|trace| &mut trace.reasons),
        };
        (step, context)
    }

    /// Acts on the outcome of the step at the cursor. `None` if the next step is to run.
    fn settle(&mut self, outcome: Result<(), Stop>) -> Option<Progress> {
        let rules = &*self.request.config.rules;
        let filter = step_at(rules, &self.picks, self.cursor).zip(self.request.chain);
        if let (Some(trace), Some((step, chain))) = (&mut self.trace, filter) {
            trace.record(&rules.chains[chain], step, outcome.as_ref().err());
        }
        let step = filter.map_or(&rules.login_page, |(step, _)| step);
        Some(match (outcome, filter) {
            (Ok(()), Some((_, chain))) => {
                let (pick, at) = self.cursor;
                if step.check.renders_app_denials() {
                    self.request.answering = Some((chain, at));
                }
                let was_last = at + 1 == rules.chains[chain].steps.len();
                self.cursor = if was_last { (pick + 1, 0) } else { (pick, at + 1) };
                return None;
            }
            (Ok(()), None) => {
                self.log("allowed", "every filter passed");
                Progress::Pass
            }
            (Err(Stop::Deny(error)), _) => self.deny(error, step),
            (Err(Stop::Answer(response)), _) => {
                self.log("answered", &step.label);
                Progress::Answer(response)
            }
            (Err(Stop::Wait(work)), _) => Progress::Wait(work),
        })
    }

    fn deny(&self, error: Error, step: &Step) -> Progress {
        Progress::Answer(Box::new(denial::deny(self.request.responder(), error, step.denied_by())))
    }

    #[inline]
    fn log(&self, decision: &str, reason: &str) {
        let RequestInfo { method, uri, .. } = &self.request.exchange.request;
        tracing::debug!(
            target: log::DECISION,
            %method, path = crate::login::one_time::masked(uri.path()), rule = self.request.responder().rule, reason,
            "{decision}"
        );
    }
}

/// `None` once the picks are used up. No chain is empty, since a rule without filters is an error.
#[inline]
fn step_at<'a>(
    rules: &'a CompiledRules,
    picks: &Picks,
    (pick, step): (usize, usize),
) -> Option<&'a Step> {
    Some(&rules.chains[picks.get(pick)?.rule?].steps[step])
}
