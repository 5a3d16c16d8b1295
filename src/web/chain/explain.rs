//! Says what would happen to a request, by running the code that enforces the rules.

use super::{ActiveConfig, ChainRun, Progress, rules::Chain};
use crate::{
    login::{CallerState, ResolvedUser},
    realm::{EntryReport, Realms},
    session::AuthenticationMethod,
    support::{
        diagnostic::printable,
        error::{Error, ErrorKind},
        task::within,
    },
    web::filters::{PendingWork, Step, Stop},
};
use http::{Request, StatusCode, header::LOCATION};
use serde::Serialize;
use std::{fmt, sync::Arc};

/// What [`SecurityManager::explain`](crate::SecurityManager::explain) found. It prints as a short
/// report.
#[derive(Clone, Debug, Serialize)]
pub struct Explanation {
    allowed: bool,
    /// `false` if the outcome depends on a Java class that is only stood in for.
    certain: bool,
    outcome: String,
    status: Option<u16>,
    location: Option<String>,
    #[serde(rename = "filters")]
    findings: Vec<Finding>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    directories: Vec<EntryReport>,
}

/// One filter's verdict in an [`Explanation`].
#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    rule: String,
    line: Option<usize>,
    filter: String,
    passed: bool,
    reason: Option<String>,
}

impl Explanation {
    /// Whether the request would reach the app.
    pub fn is_allowed(&self) -> bool {
        self.allowed
    }

    /// The status of the layer's own answer, where that is certain.
    pub fn status(&self) -> Option<StatusCode> {
        StatusCode::from_u16(self.status?).ok()
    }

    /// The filters that ran, in order. Where readings of the path differ, they come from more
    /// than one rule.
    pub fn findings(&self) -> &[Finding] {
        &self.findings
    }
}

impl Finding {
    /// The rule, as it was written.
    pub fn rule(&self) -> &str {
        &self.rule
    }

    /// The filter, with its arguments.
    pub fn filter(&self) -> &str {
        &self.filter
    }

    /// Whether it let the request go on.
    pub fn passed(&self) -> bool {
        self.passed
    }

    /// The grant that allowed it, or what was missing.
    pub fn reason(&self) -> Option<&str> {
        self.reason.as_deref()
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for line in self.directories.iter().flat_map(EntryReport::lines) {
            writeln!(f, "{}", printable(&line))?;
        }
        for findings in self.findings.chunk_by(|a, b| a.rule == b.rule) {
            let line = findings[0].line.map(|line| format!("  (line {line})")).unwrap_or_default();
            writeln!(f, "rule: {}{line}", printable(&findings[0].rule))?;
            for Finding { filter, passed, reason, .. } in findings {
                let reason =
                    reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default();
                writeln!(
                    f,
                    "  {} {}",
                    if *passed { "pass" } else { "stop" },
                    printable(&format!("{filter}{reason}"))
                )?;
            }
        }
        f.write_str(&printable(&self.outcome))
    }
}

/// Runs `request` through the filters as `username`, just logged in, or as a stranger.
pub(crate) async fn explain(
    config: Arc<ActiveConfig>,
    request: Request<()>,
    username: Option<&str>,
) -> Result<Explanation, Error> {
    let (authenticator, mut user) = (&config.subjects.authenticator, None);
    let mut directories = Vec::new();
    if let Some(username) = username {
        directories = entries_of(&authenticator.realms, username).await?;
        let found = authenticator
            .user_named(username, None)
            .await
            .map_err(|error| with_entries(error.into(), &directories))?;
        user = Some(ResolvedUser {
            #[cfg(feature = "totp")]
            has_second_factor: crate::login::factor::lookup::has_factor(
                authenticator,
                found.real(),
            )
            .await?,
            method: AuthenticationMethod::Login(authenticator.engine.now()),
            ..found
        });
    }
    let stand_in = authenticator
        .realms
        .list
        .iter()
        .find(|realm| realm.stands_in)
        .or_else(|| {
            authenticator.realms.home(user.as_ref()?.real()).filter(|realm| realm.goes_by_claims)
        })
        .map(|realm| realm.name.clone());
    let unknown_authorizer = authenticator.engine.policy.unknown_authorizer.clone();
    let (mut parts, ()) = request.into_parts();
    let mut run = ChainRun::new(config, &parts);
    *run.request.exchange.context.caller.state.lock() = CallerState::of(user);
    run.request.exchange.extras_mut().dry_run = true;
    run.trace = Some(Box::default());
    let mut progress = run.start(&mut parts);
    while let Progress::Wait(work @ PendingWork::Decision) = progress {
        progress = run.resume(work, &mut parts, &mut String::new()).await;
    }
    let Trace { findings, relied_on_rights, .. } = *run.trace.unwrap_or_default();
    let lacks_a_right = |error: &Error| {
        error.kind() == ErrorKind::Forbidden && error.to_string().ends_with("is needed")
    };
    let was_denied_a_right = matches!(&progress, Progress::Answer(response) if response.extensions().get().is_some_and(lacks_a_right));
    let mut explanation = Explanation {
        allowed: false,
        certain: true,
        outcome: String::new(),
        status: None,
        location: None,
        findings,
        directories,
    };
    explanation.outcome = match progress {
        _ if let Some(setting) =
            unknown_authorizer.filter(|_| relied_on_rights || was_denied_a_right) =>
        {
            explanation.certain = false;
            format!(
                "unknown: `{setting}` leaves roles and permissions to a class that cannot be run here"
            )
        }
        Progress::Pass => {
            explanation.allowed = true;
            "allowed: the request reaches the app".into()
        }
        Progress::Wait(PendingWork::Action(action)) => format!("answered: the layer {action}"),
        Progress::Wait(PendingWork::Unknown) => {
            explanation.certain = false;
            "unknown: a filter of the app's own decides here".into()
        }
        Progress::Wait(_) => "answered: the layer waits".into(),
        Progress::Answer(response) => {
            let location =
                response.headers().get(LOCATION).and_then(|location| location.to_str().ok());
            (explanation.status, explanation.location) =
                (Some(response.status().as_u16()), location.map(Into::into));
            let answer = format!(
                "{}{}",
                response.status(),
                location.map(|to| format!(" to {to}")).unwrap_or_default()
            );
            match response.extensions().get::<Error>() {
                Some(error) if error.kind() == ErrorKind::Unavailable => {
                    return Err(error.clone());
                }
                Some(error) if was_denied_a_right && let Some(realm) = stand_in => {
                    (explanation.certain, explanation.status, explanation.location) =
                        (false, None, None);
                    format!(
                        "unknown: {error}, and the realm `{realm}`, which cannot be asked here, may grant it"
                    )
                }
                Some(error) => format!("denied: {error} ({answer})"),
                None => format!("answered: {answer}"),
            }
        }
    };
    Ok(explanation)
}

async fn entries_of(realms: &Realms, username: &str) -> Result<Vec<EntryReport>, Error> {
    let mut reports = Vec::new();
    for realm in &realms.list {
        let Some(directory) = &realm.directory else { continue };
        let report = within(realms.timeout, "the realm", directory.describe(username)).await?;
        reports.push(EntryReport { realm: realm.name.to_string(), ..report });
    }
    Ok(reports)
}

/// Adds what the directories have to the error for a user who could not log in.
fn with_entries(error: Error, reports: &[EntryReport]) -> Error {
    if reports.is_empty() || error.kind() != ErrorKind::Unauthenticated {
        return error;
    }
    let lines = reports.iter().flat_map(EntryReport::lines).map(|line| printable(&line));
    Error::new(
        error.kind(),
        [error.to_string()].into_iter().chain(lines).collect::<Vec<_>>().join("\n"),
    )
}

/// The verdicts of the filters that have run.
#[derive(Default)]
pub(super) struct Trace {
    findings: Vec<Finding>,
    /// Why the filter that is running finds each role or permission to be held.
    pub(super) reasons: Vec<String>,
    /// Whether a filter has passed the request for a role or a permission.
    relied_on_rights: bool,
}

impl Trace {
    /// Notes that `step` has passed the request, or has stopped it.
    pub(super) fn record(&mut self, chain: &Chain, step: &Step, stop: Option<&Stop>) {
        let reasons = std::mem::take(&mut self.reasons);
        self.relied_on_rights |= !reasons.is_empty();
        let reason = match stop {
            None if reasons.is_empty() => (!step.enabled).then(|| "it is disabled".into()),
            None => Some(reasons.join("; ")),
            Some(Stop::Deny(error)) => Some(error.to_string()),
            Some(Stop::Answer(response)) => Some(format!("answers {}", response.status())),
            Some(Stop::Wait(PendingWork::Action(action))) => Some((*action).into()),
            Some(Stop::Wait(PendingWork::Unknown)) => {
                Some("its Java class cannot be run here".into())
            }
            Some(Stop::Wait(PendingWork::Subject | PendingWork::Decision)) => return,
        };
        let (rule, line, filter) = (chain.label.clone(), chain.origin.line, step.label.clone());
        self.findings.push(Finding { rule, line, filter, passed: stop.is_none(), reason });
    }
}
