//! A role's name with `{name}` holes, filled from the request's path.

use std::borrow::Cow;

#[derive(Clone, Debug)]
pub(crate) struct RoleTemplate {
    /// Each hole's name, after the text that comes before it.
    holes: Vec<(String, String)>,
    end: String,
}

impl RoleTemplate {
    /// A brace that has no partner is part of the name.
    pub(crate) fn parse(text: &str) -> Self {
        let (mut holes, mut rest) = (Vec::new(), text);
        while let Some((before, (name, after))) =
            rest.split_once('{').and_then(|(before, after)| Some((before, after.split_once('}')?)))
        {
            holes.push((before.into(), name.into()));
            rest = after;
        }
        Self { holes, end: rest.into() }
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.holes.iter().map(|(_, name)| name.as_str())
    }

    /// The role, or the name that has no value.
    pub(crate) fn fill<'v>(
        &self,
        value: impl Fn(&str) -> Option<&'v str>,
    ) -> Result<Cow<'_, str>, &str> {
        if self.holes.is_empty() {
            return Ok(Cow::Borrowed(&self.end));
        }
        let mut role = String::new();
        for (before, name) in &self.holes {
            role.extend([before, value(name).ok_or(name.as_str())?]);
        }
        Ok(Cow::Owned(role + &self.end))
    }
}
