//! Sections, keys and values.

use super::decode::Line;
use crate::support::{
    diagnostic::{Origin, Report},
    text::closest,
};
use std::{collections::HashMap, sync::Arc};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Section {
    Main,
    Filters,
    Users,
    Roles,
    Urls,
}

const SECTIONS: [(&str, Section); 5] = [
    ("main", Section::Main),
    ("filters", Section::Filters),
    ("users", Section::Users),
    ("roles", Section::Roles),
    ("urls", Section::Urls),
];

pub(super) struct Entry {
    pub(super) section: Section,
    pub(super) key: String,
    pub(super) value: String,
    pub(super) origin: Origin,
}

/// Which section the lines being read belong to.
#[derive(Clone, Copy)]
enum Place {
    /// Before any header. Shiro reads these lines as `[main]`.
    Top,
    In(Section),
    UnknownRealm,
}

struct Parser<'a> {
    file: Arc<str>,
    report: &'a mut Report,
    entries: Vec<Entry>,
    seen: HashMap<(Section, String), usize>,
}

pub(super) fn parse(file: &Arc<str>, lines: Vec<Line>, report: &mut Report) -> Vec<Entry> {
    let mut parser =
        Parser { file: file.clone(), report, entries: Vec::new(), seen: HashMap::new() };
    let (mut place, mut pending) = (Place::Top, None::<(usize, String)>);
    for (number, line) in (1..).zip(lines) {
        let Ok(line) = line else {
            let error = parser.report.error(
                &parser.origin(number, None),
                "this line is not UTF-8, so what it says is unclear",
            );
            error.with_help("save the file as UTF-8; only comments may be in another encoding");
            continue;
        };
        if let Some((name, rest)) =
            line.strip_prefix('[').map(|rest| rest.split_once(']').unwrap_or((rest, "?")))
            && (pending.is_none() || rest.is_empty())
        {
            parser.dangling(pending.take());
            place = parser.header(
                name.trim(),
                rest.trim(),
                &parser.origin(number, rest.is_empty().then(|| line.clone())),
            );
        } else if !line.is_empty() {
            let continues = line.bytes().rev().take_while(|b| *b == b'\\').count() % 2 == 1;
            let lists = !matches!(
                place,
                Place::Top | Place::UnknownRealm | Place::In(Section::Main | Section::Filters)
            );
            if lists && starts_an_entry(&line) {
                parser.dangling(pending.take());
            }
            let (first, mut text) = pending.take().unwrap_or((number, String::new()));
            text.push_str(&line[..line.len() - usize::from(continues)]);
            if continues {
                pending = Some((first, text));
            } else {
                parser.entry(place, first, &text);
            }
        }
    }
    parser.dangling(pending);
    parser.entries
}

impl Parser<'_> {
    fn origin(&self, line: usize, text: Option<String>) -> Origin {
        Origin { file: Some(self.file.clone()), line: Some(line), text }
    }

    fn dangling(&mut self, pending: Option<(usize, String)>) {
        if let Some((line, _)) = pending {
            let message = "this entry ends in a backslash, but no line continues it";
            let error = self.report.error(&self.origin(line, None), message);
            error.with_help("remove the backslash, or add the missing line");
        }
    }

    fn header(&mut self, name: &str, rest: &str, origin: &Origin) -> Place {
        if !rest.is_empty() && !rest.starts_with(['#', ';']) {
            self.report
                .error(origin, "this section header is broken")
                .with_help("write it alone on its line, as `[urls]`");
        }
        if let Some((_, section)) = SECTIONS.iter().find(|(own, _)| own.eq_ignore_ascii_case(name))
        {
            return Place::In(*section);
        }
        match closest(name, SECTIONS.map(|(name, _)| name)) {
            Some(near) => self
                .report
                .error(origin, format!("there is no section `[{name}]`"))
                .with_help(format!("did you mean `[{near}]`?")),
            None => self
                .report
                .warn(origin, format!("the section `[{name}]` is not read"))
                .with_help("only `[main]`, `[users]`, `[roles]`, `[urls]` and `[filters]` are"),
        }
        Place::UnknownRealm
    }

    fn entry(&mut self, place: Place, line: usize, text: &str) {
        let section = match place {
            Place::In(section) if section == Section::Urls || !text.starts_with('/') => section,
            _ if text.starts_with('/') => {
                let help = if text.starts_with("//") {
                    "a comment starts with `#`"
                } else {
                    "put `[urls]` above it"
                };
                return self
                    .report
                    .error(
                        &self.origin(line, None),
                        "this looks like a URL rule, but is not under `[urls]`",
                    )
                    .with_help(help);
            }
            Place::UnknownRealm => return,
            _ => Section::Main,
        };
        let (key, separator, value) = split(text, section);
        let in_main = matches!(section, Section::Main | Section::Filters);
        // An account in the wrong section must not have its password quoted.
        let strayed = match section {
            Section::Urls => {
                !key.contains(['/', '*', '.'])
                    && !text.split('=').next().is_some_and(|key| key.contains('/'))
            }
            _ => in_main && !key.contains('.') && value.contains(','),
        };
        if strayed && !value.is_empty() {
            let error = self.report.error(
                &self.origin(line, None),
                format!("`{key}` does not belong in this section"),
            );
            return error
                .with_help("a user goes under `[users]`; a URL pattern starts with a slash");
        }
        let secret = section == Section::Users || (in_main && is_secret(&key, value));
        // Without an `=`, what looks like a key may be the password.
        let masked = || separator.contains('=').then(|| format!("{key} = ********"));
        let origin = self.origin(line, if secret { masked() } else { Some(text.to_owned()) });
        if let Some((message, help)) = flaw(section, text, (&key, separator, value)) {
            return self.report.error(&origin, message).with_help(help);
        }
        if value.contains(" #")
            || value.contains("\t#")
            || (value.contains(" ;") && !key.ends_with("Query"))
        {
            self.report
                .warn(&origin, "what looks like a comment is part of the value")
                .with_help("a comment needs a line of its own");
        }
        match self.seen.get(&(section, key.clone())).map(|first| &self.entries[*first]) {
            Some(first) if first.value == value => {
                self.report.warn(&origin, format!("`{key}` is given twice")).with_help("remove one")
            }
            Some(first) => {
                let message = format!(
                    "`{key}` has another value on line {}",
                    first.origin.line.unwrap_or_default()
                );
                self.report
                    .error(&origin, message)
                    .with_help("keep one of the two; Shiro would take the last");
            }
            None => {
                self.seen.insert((section, key.clone()), self.entries.len());
                self.entries.push(Entry { section, key, value: value.to_owned(), origin });
            }
        }
    }
}

/// Joined to the entry before it, such a line would hand that one its roles.
fn starts_an_entry(line: &str) -> bool {
    line.split_once('=').is_some_and(|(key, _)| !key.contains([',', '"', ':', '[']))
}

/// The key, what separates it from the value, and the value.
fn split(text: &str, section: Section) -> (String, &str, &str) {
    let separates = |c: char| c == '=' || c == ':' || c.is_whitespace();
    // A rule may start with methods.
    let methods = text
        .find('/')
        .filter(|at| section == Section::Urls && !text[..*at].contains('='))
        .unwrap_or(0);
    let (mut key, mut chars) = (text[..methods].to_owned(), text[methods..].chars());
    let mut rest = "";
    loop {
        let here = chars.as_str();
        match chars.next() {
            // A default may hold a colon.
            Some('$')
                if here.starts_with("${")
                    && let Some(end) = here.find('}') =>
            {
                key.push_str(&here[..=end]);
                chars = here[end + 1..].chars();
            }
            Some('\\') if chars.as_str().starts_with(separates) => key.extend(chars.next()),
            Some(c) if separates(c) => {
                rest = here;
                break;
            }
            Some(c) => key.push(c),
            None => break,
        }
    }
    let value = rest.trim_start_matches(separates);
    (key, &rest[..rest.len() - value.len()], value.trim_end())
}

fn is_secret(key: &str, value: &str) -> bool {
    let (key, value) = (key.to_ascii_lowercase(), value.to_ascii_lowercase());
    let path = key.split('[').next().unwrap_or_default();
    let last = path.rfind('.').map_or("", |dot| &key[dot..]);
    let named = ["pass", "pwd", "secret", "key", "credential", "salt", "token"]
        .iter()
        .any(|word| last.contains(word));
    let harmless = ["param", "matcher", "service", "style", "attribute"]
        .iter()
        .any(|word| last.ends_with(word));
    let in_url = value.starts_with("jdbc:") || (value.contains("://") && value.contains('@'));
    (named && !harmless) || in_url || value.contains("password=") || value.contains("pwd=")
}

/// Joiners are ordinary between the letters of some scripts, and within emoji.
fn invisible_in(text: &str) -> Option<char> {
    let before = std::iter::once(' ').chain(text.chars());
    let (_, found) = before.zip(text.chars()).find(|(before, c)| match c {
        '\u{200c}' | '\u{200d}' => before.is_ascii(),
        '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' => true,
        '\u{ad}' | '\u{feff}' | '\u{fffd}' => true,
        _ => c.is_control() && *c != '\t',
    })?;
    Some(found)
}

/// Why the line's meaning is unclear, and the fix.
fn flaw(
    section: Section,
    text: &str,
    (key, separator, value): (&str, &str, &str),
) -> Option<(String, &'static str)> {
    if let Some(c) = invisible_in(text) {
        return Some((
            format!("this line holds the invisible or damaged character U+{:04X}", u32::from(c)),
            "type the line again",
        ));
    }
    let checked = if section == Section::Urls && !value.is_empty() { value } else { text };
    if let Some(c) = checked
        .chars()
        .find(|c| "“”‘’＝，：［］".contains(*c))
        .filter(|_| section != Section::Main || value.is_empty())
    {
        return Some((
            format!("`{c}` only looks like the punctuation that is meant"),
            "use the plain ASCII character",
        ));
    }
    if key.is_empty() || value.is_empty() {
        return Some((
            "this line lacks a key or a value".into(),
            "write it as `key = value`; a comment starts with `#`",
        ));
    }
    if !separator.contains('=') && value.contains(" = ") {
        return Some((
            "the key ends at its first space or colon, before the `=`".into(),
            "put a backslash before that character",
        ));
    }
    (text.contains("${") && matches!(section, Section::Urls | Section::Roles)).then(|| {
        ("variables are expanded only in `[main]` and `[users]`".into(), "write the value out")
    })
}
