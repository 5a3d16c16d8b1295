//! A permission that is being asked for.

use super::{Case, InvalidPermission, Permission, normalize};
use std::borrow::Cow;

/// It keeps its spelling, because a grant may go by that.
pub(crate) struct Wanted<'a> {
    /// In normal form.
    pub(crate) text: Cow<'a, str>,
    /// The same parts as they were spelt, where that differs.
    pub(super) spelling: Option<Cow<'a, str>>,
}

impl<'a> Wanted<'a> {
    #[inline]
    pub(super) fn parse(original: &'a str) -> Result<Self, InvalidPermission> {
        let text = normalize(original, Case::Ignored)?;
        let spelling = match text {
            Cow::Borrowed(_) => None,
            Cow::Owned(_) => Some(normalize(original, Case::Kept)?).filter(|own| *own != text),
        };
        Ok(Self { text, spelling })
    }

    pub(super) fn spelt(&self) -> &str {
        self.spelling.as_deref().unwrap_or(&self.text)
    }

    pub(crate) fn into_spelt(self) -> Cow<'a, str> {
        self.spelling.unwrap_or(self.text)
    }

    pub(crate) fn to_permission(&self) -> Permission {
        Permission {
            spelling: self.spelling.as_deref().map(Into::into),
            ..Permission::from_normal(&self.text)
        }
    }
}
