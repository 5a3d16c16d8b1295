//! A permission with `{name}` holes, filled from the request's path.

use super::{Case, InvalidPermission, Permission, Resolver, Wanted, is_lower_ascii, push_word};
use std::borrow::Cow;

#[derive(Clone, Debug)]
pub(crate) struct Template {
    /// Parsed with a private-use character for each hole, so that a value is never parsed.
    permission: Permission,
    names: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum InvalidTemplate {
    #[error(transparent)]
    Permission(#[from] InvalidPermission),
    #[error("{0:?} has a broken brace; write a path parameter as `{{name}}`")]
    Brace(String),
}

const FIRST_HOLE: u32 = 0xF_0000;

impl Template {
    pub(crate) fn parse(text: &str, resolver: &Resolver) -> Result<Self, InvalidTemplate> {
        let broken = || InvalidTemplate::Brace(text.to_owned());
        let (mut marked, mut names, mut rest) = (String::new(), Vec::new(), text);
        while let Some((before, after)) = rest.split_once('{') {
            let (name, after) = after.split_once('}').ok_or_else(broken)?;
            let hole = u8::try_from(names.len()).ok().map(|n| FIRST_HOLE + u32::from(n));
            if name.is_empty() || name.contains('{') {
                return Err(broken());
            }
            marked.push_str(before);
            marked.push(hole.and_then(char::from_u32).ok_or_else(broken)?);
            names.push(name.to_owned());
            rest = after;
        }
        marked.push_str(rest);
        if marked.contains('}') {
            return Err(broken());
        }
        Ok(Self { permission: resolver.parse(&marked)?, names })
    }

    pub(crate) fn names(&self) -> &[String] {
        &self.names
    }

    /// The permission with each hole filled as one literal word, or the name that has no value.
    pub(crate) fn fill<'v>(
        &self,
        value: impl Fn(&str) -> Option<&'v str>,
    ) -> Result<Wanted<'_>, &str> {
        if self.names.is_empty() {
            return Ok(self.permission.wanted());
        }
        let fill = |marked: &str, case| {
            let mut text = String::with_capacity(marked.len() + 40);
            for c in marked.chars() {
                let hole = u32::from(c).checked_sub(FIRST_HOLE);
                match hole.and_then(|hole| self.names.get(hole as usize)) {
                    Some(name) => push_word(&mut text, value(name).ok_or(name.as_str())?, case),
                    None => text.push(c),
                }
            }
            Ok::<_, &str>(Cow::Owned(text))
        };
        let is_plain = self.permission.spelling.is_none()
            && self.names.iter().filter_map(|name| value(name)).all(is_lower_ascii);
        let spelling =
            if is_plain { None } else { Some(fill(self.permission.spelt(), Case::Kept)?) };
        Ok(Wanted { text: fill(self.permission.as_str(), self.permission.case)?, spelling })
    }
}
