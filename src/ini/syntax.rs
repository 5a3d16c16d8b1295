//! Sections, keys and values.

use super::{
    decode::Line,
    flaws::{doubt, flaw, is_class, is_secret},
};
use crate::{
    credentials::describes_itself,
    support::{
        diagnostic::{Origin, Report},
        text::closest,
    },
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

#[derive(Clone)]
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
    Unknown,
}

struct Parser<'a> {
    file: Arc<str>,
    report: &'a mut Report,
    entries: Vec<Entry>,
    seen: HashMap<(Section, String), usize>,
    /// The header that the next entry is the first under.
    header: Option<Origin>,
    /// For each section, and for `None` the lines above all headers, where its last run of entries began.
    runs: HashMap<Option<Section>, Origin>,
}

pub(super) fn parse(file: &Arc<str>, lines: Vec<Line>, report: &mut Report) -> Vec<Entry> {
    let mut parser = Parser {
        file: file.clone(),
        report,
        entries: Vec::new(),
        seen: HashMap::new(),
        header: None,
        runs: HashMap::new(),
    };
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
            let continues = continues(&line);
            let lists = !matches!(
                place,
                Place::Top | Place::Unknown | Place::In(Section::Main | Section::Filters)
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
                .with_help("write the section's name in brackets, alone on its line");
        }
        if let Some((own_name, section)) =
            SECTIONS.iter().find(|(own, _)| own.eq_ignore_ascii_case(name))
        {
            if own_name != &name || !rest.is_empty() {
                self.report.warn(origin, format!("this is read as `[{own_name}]`, though Shiro does not take it for that section")).with_help(format!("write `[{own_name}]` alone on its line if it is meant, and else remove the section"));
            }
            self.header = Some(origin.hidden());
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
        Place::Unknown
    }

    /// Shiro keeps only the last run of a section's entries. Here they all count.
    fn note_run(&mut self, place: Place, line: usize) {
        let (Place::In(section), Some(header)) = (place, self.header.take()) else {
            if matches!(place, Place::Top) {
                let top = self.origin(line, None);
                self.runs.entry(None).or_insert(top);
            }
            return;
        };
        let top = self.runs.get(&None).filter(|_| section == Section::Main).cloned();
        if let Some(earlier) = self.runs.insert(Some(section), header.clone()).or(top) {
            let [first, second] = [&earlier, &header].map(|origin| origin.line.unwrap_or_default());
            let message = format!(
                "the entries from line {first} are in force here, but Shiro drops them for this section on line {second}"
            );
            self.report.warn(&header, message).with_help(
                "remove the earlier entries, or move those that are meant into this section",
            );
        }
    }

    fn entry(&mut self, place: Place, line: usize, text: &str) {
        if ["<<<<<<<", ">>>>>>>", "|||||||"].iter().any(|mark| text.starts_with(mark)) {
            return self
                .report
                .warn(
                    &self.origin(line, None),
                    "this is the mark of a merge conflict, and is left out",
                )
                .with_help("finish the merge, and remove the line");
        }
        self.note_run(place, line);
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
            Place::Unknown => return,
            _ => Section::Main,
        };
        let (key, separator, value) = split(text, section);
        let in_main = matches!(section, Section::Main | Section::Filters);
        // An account in the wrong section must not have its password quoted.
        let strayed = match section {
            Section::Urls => {
                !key.contains(['/', '*'])
                    && !text.split('=').next().is_some_and(|key| key.contains('/'))
            }
            _ => in_main && !key.contains('.') && value.contains(','),
        };
        if strayed && !value.is_empty() {
            let error = self.report.error(
                &self.origin(line, None),
                format!("`{key}` does not belong in this section"),
            );
            return error.with_help(if section == Section::Urls {
                format!(
                    "a user goes under `[users]`; a pattern starts with a slash, as in `/{key}`"
                )
            } else {
                "a user goes under `[users]`".into()
            });
        }
        let is_no_class = in_main && !key.contains('.') && !is_class(value);
        let secret =
            section == Section::Users || is_no_class || (in_main && is_secret(&key, value));
        // Without an `=`, what looks like a key may be the password.
        let masked = || separator.contains('=').then(|| format!("{key} = ********"));
        let origin = self.origin(line, if secret { masked() } else { Some(text.to_owned()) });
        if let Some((message, help)) = flaw(section, text, (&key, separator, value)) {
            return self.report.error(&origin, message).with_help(help);
        }
        if let Some((message, help)) = doubt(section, text, (&key, value)) {
            self.report.warn(&origin, message).with_help(help);
        }
        if section == Section::Users && !separator.contains(['=', ':']) {
            self.report
                .warn(&origin, "this line has no `=`, and makes an account of its first word")
                .with_help("write `name = password`, or start a comment with `#`");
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

pub(super) fn continues(line: &str) -> bool {
    line.bytes().rev().take_while(|b| *b == b'\\').count() % 2 == 1
}

/// Joined to the entry before it, such a line would hand that one its roles.
fn starts_an_entry(line: &str) -> bool {
    // In a hash, `=` is the padding of base64.
    let is_padding = |rest: &str| {
        describes_itself(line)
            || rest.trim_start_matches('=').chars().next().is_none_or(|next| next == ',')
    };
    line.split_once('=')
        .is_some_and(|(key, rest)| !key.contains([',', '"', ':', '[']) && !is_padding(rest))
}

/// The key, what separates it from the value, and the value.
pub(super) fn split(text: &str, section: Section) -> (String, &str, &str) {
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
