//! Text, in colour on a terminal, or JSON.

use crate::{BoxError, BuildError, Diagnostic, Severity};
use anstyle::{AnsiColor, Style};
use serde_json::{Value, json};
use std::{fmt::Display, io::Write, process::ExitCode};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Output {
    Text,
    Json,
}

pub(crate) const GOOD: Style = AnsiColor::Green.on_default().bold();
pub(crate) const BAD: Style = AnsiColor::Red.on_default().bold();

impl Output {
    /// A closed pipe is no failure: the reader has seen enough.
    pub(crate) fn say(self, text: impl Display, json: Value) {
        let _ = match self {
            Self::Text => writeln!(anstream::stdout(), "{text}"),
            Self::Json => writeln!(std::io::stdout(), "{json}"),
        };
    }

    /// For a change that has nothing more to report.
    pub(crate) fn done(self, text: impl Display) {
        self.say(text, json!({"ok": true}));
    }

    pub(crate) fn failure(self, error: &BoxError) -> ExitCode {
        let diagnostics = error.downcast_ref().map(BuildError::diagnostics);
        let _ = match (self, diagnostics) {
            (Self::Json, _) => writeln!(
                std::io::stdout(),
                "{}",
                json!({"ok": false, "error": error.to_string(), "diagnostics": diagnostics})
            ),
            (Self::Text, Some(all)) => write!(
                anstream::stderr(),
                "{}",
                paint(all.iter().filter(|one| one.severity() == Severity::Error))
            ),
            (Self::Text, None) => writeln!(anstream::stderr(), "{BAD}error{BAD:#}: {error}"),
        };
        ExitCode::FAILURE
    }
}

pub(crate) fn paint<'a>(diagnostics: impl IntoIterator<Item = &'a Diagnostic>) -> String {
    let one = |diagnostic: &Diagnostic| {
        let style = match diagnostic.severity() {
            Severity::Error => BAD,
            Severity::Warning => AnsiColor::Yellow.on_default().bold(),
            _ => AnsiColor::Cyan.on_default(),
        };
        format!("{style}{}\n\n", diagnostic.to_string().replacen(':', &format!("{style:#}:"), 1))
    };
    diagnostics.into_iter().map(one).collect()
}
