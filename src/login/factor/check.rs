//! Judges a code. It is spent or counted in the same write, so that guesses side by side gain nothing.

use super::{
    SecondFactor,
    codes::Code,
    lookup::Factor,
    record::{Entry, LONGEST_WINDOW, Secrets},
};
use crate::{
    login::Engine,
    support::{clock::Timestamp, error::Error},
};
use std::time::Duration;

/// How many codes may be wrong for one account, within each span.
const LIMITS: [(usize, Duration); 3] =
    [(5, Duration::from_mins(15)), (20, Duration::from_hours(24)), (100, LONGEST_WINDOW)];

pub(super) enum Verdict {
    Right,
    /// It was a recovery code.
    Recovered,
    Wrong,
    /// It was the last wrong one that is allowed. No other is looked at for this long.
    LastWrong(Duration),
    /// It was right once.
    Used,
    /// Too many were wrong before it.
    Throttled(Duration),
    /// The factor has been removed meanwhile.
    Gone,
}

/// `login` tells one half-done login from another.
pub(super) async fn spend(
    engine: &Engine,
    settings: &SecondFactor,
    factor: &Factor<'_>,
    code: &Code,
    login: u32,
) -> Result<Verdict, Error> {
    let judge = |entries: &mut Vec<Entry>| {
        if factor.fixed.is_some() && entries.is_empty() {
            entries.push(Entry::default());
        }
        let Some(entry) = entries.iter_mut().find(|entry| entry.is_of_same_user(&factor.entry))
        else {
            return Ok(Verdict::Gone);
        };
        let mut secrets = match factor.fixed {
            Some(secret) => Secrets { secret: secret.clone(), recovery: Vec::new() },
            None => entry.secrets(settings)?,
        };
        let now = engine.now();
        match (code, wait(entry, now)) {
            // It cannot be guessed, so someone who has the password cannot keep its owner out.
            (Code::Recovery(hash), _) if secrets.recovery.contains(hash) => {
                secrets.recovery.retain(|own| own != hash);
                entry.set_secrets(&secrets, settings.storage()?.1)?;
            }
            (_, Some(wait)) => return Ok(Verdict::Throttled(wait)),
            (Code::Malformed, _) => return Ok(Verdict::Wrong),
            (Code::Totp(digits), _) if let Some(step) = secrets.secret.step_of(digits, now) => {
                if step <= entry.last_step {
                    return Ok(Verdict::Used);
                }
                entry.last_step = step;
            }
            _ => {
                entry.failures.retain(|(at, _)| now < *at + LONGEST_WINDOW);
                entry.failures.push((now, login));
                return Ok(wait(entry, now).map_or(Verdict::Wrong, Verdict::LastWrong));
            }
        }
        // The slips of this login are forgiven. Those of another may be a thief's.
        entry.failures.retain(|(_, own)| *own != login);
        Ok(if matches!(code, Code::Recovery(_)) { Verdict::Recovered } else { Verdict::Right })
    };
    factor.place.change(engine.policy.timeout, judge).await
}

fn wait(entry: &Entry, now: Timestamp) -> Option<Duration> {
    let free_at = |(limit, window): (usize, Duration)| {
        Some(entry.failures.iter().rev().nth(limit - 1)?.0 + window)
    };
    LIMITS.into_iter().filter_map(free_at).max().filter(|at| now < *at).map(|at| at.since(now))
}
