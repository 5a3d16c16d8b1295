//! Reads the kinds of value that the LDAP classes have.

use crate::{
    ini::graph::Object,
    realm::ldap::dn::{Dn, is_attribute},
    support::{diagnostic::Report, properties::Properties},
};
use ldap3::Scope;

pub(super) struct Reader<'a> {
    pub(super) object: &'a Object,
    pub(super) report: &'a mut Report,
}

impl Reader<'_> {
    pub(super) fn parse<T>(
        &mut self,
        property: &str,
        expected: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Option<T> {
        Some(self.object.parse(property, expected, self.report, parse)?.0)
    }

    /// As [`Self::parse`], for a value that may start and end with a quote.
    pub(super) fn parse_quoted<T>(
        &mut self,
        property: &str,
        expected: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Option<T> {
        let (text, origin) = self.object.raw(property)?;
        let parsed = text.and_then(parse);
        if parsed.is_none() {
            self.report
                .error(origin, format!("`{property}` cannot take this value"))
                .with_help(format!("give it {expected}"));
        }
        parsed
    }

    pub(super) fn text(&mut self, property: &str) -> Option<String> {
        Some(self.object.text(property, self.report)?.0).filter(|text| !text.is_empty())
    }

    pub(super) fn is_on(&mut self, property: &str) -> bool {
        self.object.flag(property, self.report).is_some_and(|(on, _)| on)
    }

    /// Java takes the quotes off a search base.
    pub(super) fn base(&mut self, property: &str) -> Option<String> {
        let dn =
            |text: &str| Some(unquoted(text).to_owned()).filter(|text| Dn::parse(text).is_some());
        self.parse_quoted(property, "a DN, such as `ou=people,dc=example,dc=com`", dn)
    }

    /// The name of an attribute or of an object class.
    pub(super) fn word(&mut self, property: &str) -> Option<String> {
        self.parse(property, "one name, such as `uid`", |text| {
            is_attribute(text).then(|| text.into())
        })
    }

    pub(super) fn scope(&mut self, property: &str) -> Scope {
        let scope = |text: &str| match text.to_ascii_lowercase().as_str() {
            "subtree" => Some(Scope::Subtree),
            "onelevel" => Some(Scope::OneLevel),
            "object" => Some(Scope::Base),
            _ => None,
        };
        self.parse(property, "`subtree`, `onelevel` or `object`", scope).unwrap_or(Scope::Subtree)
    }

    pub(super) fn list(&mut self, property: &str) -> Vec<String> {
        self.parse(property, "names between commas", |text| {
            Some(words(text)).filter(|words| !words.is_empty())
        })
        .unwrap_or_default()
    }

    /// `key: value, "other, key": "a, b"`
    pub(super) fn map(&mut self, property: &str, example: &str) -> Vec<(String, Vec<String>)> {
        let pair = |item: &&str| match split_outside_quotes(item, ':')?[..] {
            [key, value] => Some((unquoted(key).to_owned(), words(unquoted(value))))
                .filter(|(key, all)| !key.is_empty() && !all.is_empty()),
            _ => None,
        };
        let pairs = |text: &str| {
            split_outside_quotes(text, ',')?
                .iter()
                .filter(|item| !item.trim().is_empty())
                .map(pair)
                .collect()
        };
        self.parse_quoted(
            property,
            &format!("pairs such as `{example}`, with quotes around what holds a comma or a colon"),
            pairs,
        )
        .unwrap_or_default()
    }

    pub(super) fn warn(&mut self, property: &str, message: impl ToString, help: impl Into<String>) {
        if let Some((_, origin)) = self.object.raw(property) {
            self.report.warn(origin, message).with_help(help);
        }
    }
}

pub(super) fn words(text: &str) -> Vec<String> {
    text.split(',').map(str::trim).filter(|word| !word.is_empty()).map(Into::into).collect()
}

fn unquoted(text: &str) -> &str {
    let text = text.trim();
    text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(text)
}

/// `None` if a quote is never closed.
fn split_outside_quotes(text: &str, separator: char) -> Option<Vec<&str>> {
    let (mut quoted, mut escaped) = (false, false);
    let items = text.split(|c| {
        let is_plain = !std::mem::take(&mut escaped);
        escaped = is_plain && c == '\\';
        quoted ^= is_plain && c == '"';
        is_plain && c == separator && !quoted
    });
    let items = items.collect();
    (!quoted).then_some(items)
}
