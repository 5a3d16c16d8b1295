//! Distinguished names, as RFC 4514 and its forerunners spell them.

use std::{iter::Peekable, str::Chars};

/// The parts of a name, the entry's own first. Two are equal if they differ only in case, spaces
/// and escapes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Dn(Vec<Vec<Part>>);

#[derive(Clone, Debug, Eq)]
pub(crate) struct Part {
    /// In lower case.
    pub(crate) attribute: String,
    pub(crate) value: String,
}

impl PartialEq for Part {
    fn eq(&self, other: &Self) -> bool {
        self.attribute == other.attribute && same_text(&self.value, &other.value)
    }
}

/// Whether two values differ only in case and in the number of spaces.
pub(super) fn same_text(first: &str, second: &str) -> bool {
    first.to_lowercase().split_whitespace().eq(second.to_lowercase().split_whitespace())
}

/// Whether `text` can name an attribute, and so can go into a filter as it is.
pub(crate) fn is_attribute(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_alphanumeric())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "-.".contains(c))
}

impl Dn {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let (mut chars, mut levels, mut level) = (text.chars().peekable(), Vec::new(), Vec::new());
        loop {
            let attribute: String = std::iter::from_fn(|| chars.next_if(|c| *c != '=')).collect();
            let attribute =
                Some(attribute.trim().to_ascii_lowercase()).filter(|own| is_attribute(own))?;
            chars.next()?;
            level.push(Part { attribute, value: value(&mut chars)? });
            let separator = chars.next();
            if separator != Some('+') {
                level.sort_by(|a: &Part, b| a.attribute.cmp(&b.attribute));
                levels.push(std::mem::take(&mut level));
            }
            if separator.is_none() {
                return Some(Self(levels));
            }
        }
    }

    pub(super) fn parts(&self) -> impl Iterator<Item = &Part> {
        self.0.iter().flatten()
    }

    /// `staff`, for `cn=staff,ou=groups`.
    pub(super) fn own_value(&self) -> &str {
        self.parts().next().map_or("", |part| &part.value)
    }

    /// How many levels it lies below `base`, if it is within it.
    pub(super) fn depth_under(&self, base: &Self) -> Option<usize> {
        self.0.ends_with(&base.0).then(|| self.0.len() - base.0.len())
    }

    pub(super) fn parent(&self) -> String {
        spell(self.0.iter().skip(1))
    }

    /// The levels at its end for which `holds` is true of every part.
    pub(super) fn tail(&self, holds: impl Fn(&Part) -> bool) -> Self {
        let kept = self.0.iter().rev().take_while(|level| level.iter().all(&holds)).count();
        Self(self.0[self.0.len() - kept..].into())
    }

    /// `dc=example,dc=com`, for a name within it.
    pub(super) fn domain(&self) -> Self {
        self.tail(|part| part.attribute == "dc")
    }

    /// `example.com`, for a name within `dc=example,dc=com`.
    pub(super) fn dns_name(&self) -> String {
        self.domain().parts().map(|part| part.value.as_str()).collect::<Vec<_>>().join(".")
    }
}

impl std::fmt::Display for Dn {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&spell(self.0.iter()))
    }
}

fn spell<'a>(levels: impl Iterator<Item = &'a Vec<Part>>) -> String {
    let part = |part: &Part| format!("{}={}", part.attribute, ldap3::dn_escape(&part.value));
    let level = |level: &Vec<Part>| level.iter().map(part).collect::<Vec<_>>().join("+");
    levels.map(level).collect::<Vec<_>>().join(",")
}

/// Reads up to the next separator.
fn value(chars: &mut Peekable<Chars<'_>>) -> Option<String> {
    let (mut bytes, mut quoted) = (Vec::new(), false);
    while let Some(c) = chars.next_if(|c| quoted || !",;+".contains(*c)) {
        let literal = match c {
            '"' => {
                quoted = !quoted;
                continue;
            }
            '\\' => chars.next()?,
            _ => c,
        };
        match literal.to_digit(16).filter(|_| c == '\\') {
            Some(high) => bytes.push(u8::try_from(high * 16 + chars.next()?.to_digit(16)?).ok()?),
            None => bytes.extend(literal.encode_utf8(&mut [0; 4]).bytes()),
        }
    }
    Some(String::from_utf8(bytes).ok().filter(|_| !quoted)?.trim().to_owned())
}

#[cfg(test)]
mod tests {
    use super::Dn;

    #[test]
    fn spellings_of_one_name_are_equal() {
        let plain = Dn::parse(r"cn=Smith\, Al+uid=é,dc=example").unwrap();
        for text in
            [r"UID=\C3\A9 + CN = smith\2c  al , DC=Example", r#"cn="Smith, Al"+uid=É;dc=example"#]
        {
            assert_eq!(Dn::parse(text), Some(plain.clone()), "{text}");
        }
        assert_eq!(Dn::parse(&plain.to_string()), Some(plain));
        assert_ne!(Dn::parse(r"cn=a\,dc=b"), Dn::parse("cn=a,dc=b"));
        for text in
            ["", "staff", "cn=a,", "cn=a,b", r"cn=a\", r"cn=\ff", r"cn=\4", "cn=\"a", "c n=a"]
        {
            assert_eq!(Dn::parse(text), None, "{text}");
        }
    }
}
