//! Names and filters with places for values, such as `{0}`. Each kind escapes in its own way.

use super::dn::{Dn, is_attribute, same_text};
use ldap3::{dn_escape, ldap_escape};

/// Replaces each `{key}` for which `value` has a text. What is put in is not read again.
pub(super) fn fill(template: &str, mut value: impl FnMut(&str) -> Option<String>) -> String {
    let mut pieces = template.split('{');
    let mut filled = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        match piece.split_once('}').and_then(|(key, rest)| Some((value(key)?, rest))) {
            Some((value, rest)) => filled.extend([&value, rest]),
            None => filled.extend(["{", piece]),
        }
    }
    filled
}

/// What stands between the braces.
pub(super) fn keys(template: &str) -> impl Iterator<Item = &str> {
    template.split('{').skip(1).filter_map(|piece| Some(piece.split_once('}')?.0))
}

fn numbered<'a>(values: &[&'a str], key: &str) -> Option<&'a str> {
    values.get(key.parse::<usize>().ok()?).copied()
}

/// A DN with numbered places.
#[derive(Clone, Debug)]
pub(crate) struct DnTemplate(pub(crate) String);

impl DnTemplate {
    /// `None` if that makes no DN. A `{0}` at the very start stands for whole parts of one.
    pub(super) fn fill(&self, values: &[&str]) -> Option<String> {
        let (start, rest) = match self.0.strip_prefix("{0}") {
            Some(rest) => {
                (values.first().filter(|start| Dn::parse(start).is_some()).copied()?, rest)
            }
            None => ("", &self.0[..]),
        };
        let dn =
            start.to_owned() + &fill(rest, |key| Some(dn_escape(numbered(values, key)?).into()));
        Dn::parse(&dn).map(|_| dn)
    }

    /// Whether some values make a DN of it.
    pub(super) fn is_valid(&self) -> bool {
        self.fill(&["cn=a"; 10]).is_some()
    }

    /// The attribute that `{0}` is the value of, if that is the only place.
    pub(super) fn attribute(&self) -> Option<String> {
        let dn = Dn::parse(&self.0).filter(|_| keys(&self.0).all(|key| key == "0"))?;
        dn.parts().find(|part| part.value.contains("{0}")).map(|part| part.attribute.clone())
    }

    /// What `{0}` stands for in `dn`, in the spelling that `stored` picks for the attribute's value.
    pub(super) fn value_in(
        &self,
        dn: &Dn,
        stored: impl Fn(&str, &str) -> String,
    ) -> Option<String> {
        let own = Dn::parse(&self.0)?;
        let (place, part) =
            own.parts().zip(dn.parts()).find(|(place, _)| place.value.contains("{0}"))?;
        let ((before, after), value) =
            (place.value.split_once("{0}")?, stored(&part.attribute, &part.value));
        let (start, rest) = value.split_at_checked(before.len())?;
        let (name, end) = rest.split_at_checked(rest.len().checked_sub(after.len())?)?;
        (same_text(start, before) && same_text(end, after)).then(|| name.into())
    }

    /// The end that has no places.
    pub(super) fn fixed_end(&self) -> String {
        let dn = Dn::parse(self.0.strip_prefix("{0},").unwrap_or(&self.0));
        dn.map(|dn| dn.tail(|part| keys(&part.value).next().is_none()).to_string())
            .unwrap_or_default()
    }
}

/// A search filter with numbered places, and with `{dn}`.
#[derive(Clone, Debug)]
pub(crate) struct Filter(pub(crate) String);

impl Filter {
    pub(crate) fn new(text: &str) -> Self {
        let text = text.trim();
        Self(if text.starts_with('(') { text.into() } else { format!("({text})") })
    }

    pub(super) fn fill(&self, values: &[&str], dn: &str) -> String {
        fill(&self.0, |key| {
            Some(ldap_escape(if key == "dn" { dn } else { numbered(values, key)? }).into())
        })
    }

    pub(super) fn is_valid(&self) -> bool {
        ldap3::parse_filter(self.fill(&["a"; 10], "a")).is_ok()
    }

    /// Matches the entries that some name would find, so that its other conditions can be checked
    /// again when the name that was typed is not known. `name` is the likeliest one.
    pub(super) fn for_any_name(&self, name: &str) -> String {
        let (own, any) = (
            self.fill(&[name; 10], ""),
            fill(&self.0, |key| key.parse::<usize>().ok().map(|_| "*".into())),
        );
        let any = any.replace("***", "*").replace("**", "*");
        if ldap3::parse_filter(&any).is_ok() { format!("(|{own}{any})") } else { own }
    }

    /// The first attribute that is compared with a place.
    pub(super) fn attribute(&self) -> Option<String> {
        let mut comparisons = self.0.split('(').filter_map(|piece| piece.split_once('='));
        let (attribute, _) = comparisons
            .find(|(attribute, value)| is_attribute(attribute) && keys(value).next().is_some())?;
        Some(attribute.into())
    }
}

/// Matches the entries whose `attribute` is `value`.
pub(super) fn equals(attribute: &str, value: &str) -> String {
    format!("({attribute}={})", ldap_escape(value))
}

pub(super) fn equals_bytes(attribute: &str, value: &[u8]) -> String {
    format!(
        "({attribute}={})",
        value.iter().map(|byte| format!("\\{byte:02x}")).collect::<String>()
    )
}
