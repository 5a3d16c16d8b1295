//! What is wrong or doubtful in one line, and which lines must not be shown.

use super::syntax::Section;

pub(super) fn is_secret(key: &str, value: &str) -> bool {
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
    (named && !harmless)
        || last == ".userdefinitions"
        || in_url
        || value.contains("password=")
        || value.contains("pwd=")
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
pub(super) fn flaw(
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
        .find(|c| LOOKALIKES.contains(c) && *c != '’')
        .filter(|_| !matches!(section, Section::Main | Section::Users) || value.is_empty())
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
            "if it belongs to the key, put a backslash before that character; a comment starts with `#`",
        ));
    }
    (text.contains("${") && matches!(section, Section::Urls | Section::Roles)).then(|| {
        ("variables are expanded only in `[main]` and `[users]`".into(), "write the value out")
    })
}

/// As [`flaw`], for a line that loads.
pub(super) fn doubt(
    section: Section,
    text: &str,
    (key, value): (&str, &str),
) -> Option<(&'static str, &'static str)> {
    let has_comment = [" #", "\t#"].iter().any(|mark| value.contains(mark))
        || ([" ;", "\t;", " // "].iter().any(|mark| value.contains(mark))
            && !["Query", "permissionsByRole"].iter().any(|end| key.ends_with(end)))
        || (section == Section::Users
            && value.split_once(',').is_some_and(|(_, roles)| roles.contains(['#', ';'])));
    if has_comment {
        return Some((
            "what looks like a comment is part of the value",
            "a comment needs a line of its own",
        ));
    }
    (section != Section::Main
        && text.contains(LOOKALIKES)
        && (section != Section::Urls || value.contains(LOOKALIKES)))
    .then_some((
        "this line has typographic or full-width punctuation, which is taken as it stands",
        "if a plain quote, comma or colon was meant, type that",
    ))
}

/// Whether a value has the shape of a Java class's name. Any other may be a password.
pub(super) fn is_class(value: &str) -> bool {
    let is_word = |word: &str| {
        word.starts_with(char::is_alphabetic)
            && word.chars().all(|c| c.is_alphanumeric() || "_$".contains(c))
    };
    let (package, name) = value.rsplit_once('.').unwrap_or(("", value));
    let is_named_like_one = ["Realm", "Filter"].iter().any(|end| name.ends_with(end));
    value.split('.').all(is_word)
        && (is_named_like_one
            || (package.starts_with(char::is_lowercase)
                && (package.contains('.') || name.starts_with(char::is_uppercase))))
}

const LOOKALIKES: [char; 9] = ['“', '”', '‘', '’', '＝', '，', '：', '［', '］'];
