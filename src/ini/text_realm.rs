//! The accounts of an `IniRealm`, a `PropertiesRealm` or a `TextConfigurationRealm` that `[main]` declares.

use super::{
    classes::TextSource,
    decode,
    graph::Object,
    syntax::{self, Entry, Section},
};
use crate::support::{
    diagnostic::{Origin, Report},
    properties::Properties,
};
use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

/// Its users and roles. `declared` is the line that makes it.
pub(super) fn entries(
    realm: &Object,
    source: TextSource,
    declared: &Origin,
    report: &mut Report,
) -> Vec<Entry> {
    let mut entries = Vec::new();
    for (property, section) in
        [("userDefinitions", Section::Users), ("roleDefinitions", Section::Roles)]
    {
        let Some((text, origin)) = realm.text(property, report) else { continue };
        for (key, _, value) in text
            .lines()
            .filter(|line| !line.trim().is_empty())
            .map(|line| syntax::split(line.trim(), section))
        {
            entries.push(Entry { section, key, value: value.into(), origin: origin.clone() });
        }
    }
    let default = (source == TextSource::Properties)
        .then(|| ("classpath:shiro-users.properties".into(), declared));
    let resource = realm.text("resourcePath", report).or(default);
    // As in Shiro, an `IniRealm` with definitions of its own reads no file.
    let Some((resource, origin)) =
        resource.filter(|_| entries.is_empty() || source == TextSource::Properties)
    else {
        return entries;
    };
    if let Some((true, origin)) = realm.flag("useXmlFormat", report) {
        report.error(origin, "properties in XML are unsupported").with_help(
            "write the file as lines of `user.NAME = password, role`, and remove this line",
        );
        return entries;
    }
    let path = locate(&resource, origin);
    match decode::read(&path).and_then(|bytes| decode::lines(&bytes)) {
        Err(error) => report.error(origin, error).with_help(
            "write `file:` and a path; `classpath:` stands for the directory of this file",
        ),
        Ok(lines) if source == TextSource::Properties => {
            entries = properties(&path.display().to_string().into(), lines, report)
        }
        Ok(lines) => entries = syntax::parse(&path.display().to_string().into(), lines, report),
    }
    entries
}

/// There is no class path, so a resource on it is looked for beside the file that names it.
pub(super) fn locate(resource: &str, named_in: &Origin) -> PathBuf {
    let directory =
        named_in.file.as_deref().and_then(|file| Path::new(file).parent()).unwrap_or(Path::new(""));
    if let Some(name) = resource.strip_prefix("classpath:") {
        return directory.join(name.trim_start_matches('/'));
    }
    let path = Path::new(resource.strip_prefix("file:").unwrap_or(resource));
    if path.exists() { path.into() } else { directory.join(path) }
}

/// Java's format for properties, with keys that start with `user.` or `role.`.
fn properties(file: &Arc<str>, lines: Vec<decode::Line>, report: &mut Report) -> Vec<Entry> {
    let (mut entries, mut pending) = (Vec::new(), String::new());
    for (number, line) in (1..).zip(lines.into_iter().chain([Ok(String::new())])) {
        let origin = Origin { file: Some(file.clone()), line: Some(number), text: None };
        let Ok(line) = line else {
            report
                .error(&origin, "this line is not UTF-8, so what it says is unclear")
                .with_help("save the file as UTF-8");
            continue;
        };
        if pending.is_empty() && (line.is_empty() || line.starts_with('!')) {
            continue;
        }
        pending += &line;
        if syntax::continues(&line) {
            pending.pop();
            continue;
        }
        let text = std::mem::take(&mut pending);
        let (key, _, value) = syntax::split(&text, Section::Users);
        let sections = [("user.", Section::Users), ("role.", Section::Roles)];
        let named = sections
            .into_iter()
            .find_map(|(prefix, section)| Some((section, unescape(key.strip_prefix(prefix)?)?)));
        match named.zip(unescape(value)) {
            Some(((section, key), value)) => entries.push(Entry { section, key, value, origin }),
            None => report
                .error(&origin, "this line names no user and no role, or has a broken escape")
                .with_help("write `user.NAME = password, role` or `role.NAME = permission`"),
        }
    }
    entries
}

fn unescape(text: &str) -> Option<String> {
    let (mut units, mut chars) = (Vec::new(), text.chars());
    while let Some(c) = chars.next() {
        let plain = match (c == '\\').then(|| chars.next()).flatten() {
            Some('u') => {
                units.push(
                    u16::from_str_radix(&chars.by_ref().take(4).collect::<String>(), 16).ok()?,
                );
                continue;
            }
            Some('t') => '\t',
            Some('n') => '\n',
            Some('r') => '\r',
            Some('f') => '\x0c',
            other => other.unwrap_or(c),
        };
        units.extend(plain.encode_utf16(&mut [0; 2]).iter());
    }
    String::from_utf16(&units).ok()
}
