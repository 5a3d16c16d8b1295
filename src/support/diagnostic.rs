//! What is wrong with a configuration, where, and how to mend it.

use serde::Serialize;
use std::{collections::HashMap, fmt, sync::Arc};

/// One finding about a configuration.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Diagnostic {
    severity: Severity,
    message: String,
    help: Option<String>,
    #[serde(flatten)]
    origin: Origin,
}

/// How much a [`Diagnostic`] matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Severity {
    /// A setting that means nothing here.
    Note,
    /// It loads, but may not do what its author meant.
    Warning,
    /// It does not load.
    Error,
}

/// Where a setting came from: a line of a file, or a builder call.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize)]
pub(crate) struct Origin {
    pub(crate) file: Option<Arc<str>>,
    pub(crate) line: Option<usize>,
    /// With any secret already masked.
    pub(crate) text: Option<String>,
}

impl Origin {
    pub(crate) fn code(text: impl Into<String>) -> Self {
        Self { text: Some(text.into()), ..Self::default() }
    }

    /// The same line, without showing it.
    pub(crate) fn hidden(&self) -> Self {
        Self { text: None, ..self.clone() }
    }

    pub(crate) fn place(&self) -> Option<String> {
        let file = self.file.as_ref()?;
        Some(self.line.map_or_else(|| file.to_string(), |line| format!("{file}:{line}")))
    }
}

impl Diagnostic {
    /// How much it matters.
    pub fn severity(&self) -> Severity {
        self.severity
    }

    /// The cause.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The fix.
    pub fn help(&self) -> Option<&str> {
        self.help.as_deref()
    }

    /// The line of the file, counted from 1.
    pub fn line(&self) -> Option<usize> {
        self.origin.line
    }

    pub(crate) fn with_help(&mut self, help: impl Into<String>) {
        self.help = Some(help.into());
    }
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Note => "note",
            Self::Warning => "warning",
            Self::Error => "error",
        })
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.severity, printable(&self.message))?;
        if let Some(place) = self.origin.place() {
            write!(f, "\n  --> {place}")?;
        }
        if let Some(text) = &self.origin.text {
            write!(f, "\n   | {}", printable(text))?;
        }
        match &self.help {
            Some(help) => write!(f, "\n   = help: {}", printable(help)),
            None => Ok(()),
        }
    }
}

/// A file's text must neither steer nor flood the terminal that shows it.
pub(crate) fn printable(text: &str) -> String {
    let shown = |c: char| match c {
        '\t' => ' ',
        _ if c.is_control() => '\u{fffd}',
        _ => c,
    };
    let mut out: String = text.chars().take(500).map(shown).collect();
    if text.chars().nth(500).is_some() {
        out.push('…');
    }
    out
}

/// Every mistake in a configuration, with the warnings and notes found beside them.
///
/// `Debug` prints the same text as `Display`, so that `?` in `main` gives a readable report.
#[derive(Clone)]
pub struct BuildError(Vec<Diagnostic>);

impl BuildError {
    /// All findings, in file order. At least one is an error.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.0
    }
}

impl fmt::Display for BuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let errors: Vec<_> = self.0.iter().filter(|d| d.severity == Severity::Error).collect();
        let plural = if errors.len() == 1 { "" } else { "s" };
        write!(f, "the security configuration has {} mistake{plural}", errors.len())?;
        errors.iter().try_for_each(|error| write!(f, "\n\n{error}"))
    }
}

impl fmt::Debug for BuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for BuildError {}

/// Collects findings, so that a build reports all of them at once.
#[derive(Clone, Debug, Default)]
pub(crate) struct Report(Vec<Diagnostic>);

impl Report {
    pub(crate) fn error(&mut self, at: &Origin, message: impl ToString) -> &mut Diagnostic {
        self.add(Severity::Error, at, message.to_string())
    }

    pub(crate) fn warn(&mut self, at: &Origin, message: impl ToString) -> &mut Diagnostic {
        self.add(Severity::Warning, at, message.to_string())
    }

    pub(crate) fn note(&mut self, at: &Origin, message: impl ToString) -> &mut Diagnostic {
        self.add(Severity::Note, at, message.to_string())
    }

    fn add(&mut self, severity: Severity, at: &Origin, message: String) -> &mut Diagnostic {
        let index = self.0.len();
        self.0.push(Diagnostic { severity, message, help: None, origin: at.clone() });
        &mut self.0[index]
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    pub(crate) fn has_errors(&self) -> bool {
        self.0.iter().any(|d| d.severity == Severity::Error)
    }

    pub(crate) fn into_error(mut self) -> BuildError {
        self.sort();
        BuildError(self.0)
    }

    pub(crate) fn finish(mut self) -> Result<Vec<Diagnostic>, BuildError> {
        if self.has_errors() {
            return Err(self.into_error());
        }
        self.sort();
        Ok(self.0)
    }

    fn sort(&mut self) {
        self.0.sort_by_key(|d| d.origin.line.unwrap_or(usize::MAX));
        let mut seen = std::collections::HashSet::new();
        self.0.retain(|d| seen.insert((d.origin.clone(), d.message.clone())));
        self.cap_repeats();
    }

    /// Puts one line in the place of all findings of a kind past the first [`MOST_ALIKE`].
    fn cap_repeats(&mut self) {
        let (mut kinds, mut kept) = (HashMap::<_, (usize, usize)>::new(), Vec::new());
        for finding in std::mem::take(&mut self.0) {
            let wording: String = finding
                .message
                .split(['`', '"'])
                .step_by(2)
                .flat_map(str::chars)
                .filter(|c| !c.is_ascii_digit())
                .collect();
            let (count, last) = kinds.entry((finding.severity, wording)).or_default();
            *count += 1;
            if *count <= MOST_ALIKE + 1 {
                *last = kept.len();
                kept.push(finding);
            }
        }
        for (count, last) in kinds.into_values().filter(|(count, _)| *count > MOST_ALIKE + 1) {
            kept[last].message += &format!(" (and {} more like this)", count - MOST_ALIKE - 1);
        }
        self.0 = kept;
    }

    /// Whether there are so many findings that the next is not worth a search for what was meant.
    pub(crate) fn is_crowded(&self) -> bool {
        self.0.len() > 4 * MOST_ALIKE
    }
}

const MOST_ALIKE: usize = 20;
