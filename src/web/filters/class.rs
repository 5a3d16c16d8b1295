//! What a kind of filter says about itself, and what it is compiled from.

use super::{Check, Pass};
use crate::{
    permission::Resolver,
    support::{
        diagnostic::{Origin, Report},
        properties::Properties,
    },
};
use std::{collections::BTreeMap, fmt};

/// A kind of filter.
pub(crate) struct FilterClass {
    /// The name under which rules can use it without declaring it.
    pub(crate) name: Option<&'static str>,
    /// The class that a shiro.ini declares it by, under `org.apache.shiro.`.
    pub(crate) shiro_class: Option<&'static str>,
    /// Those beside `enabled` and `loginUrl`, which every filter has.
    pub(crate) properties: &'static [(&'static str, FilterProperty)],
    pub(crate) at_login_url: AtLoginUrl,
    /// Compiles one use of the filter. It reads its properties before it looks at its arguments,
    /// because it is also run without any, to check the properties of a filter that no rule uses.
    pub(crate) compile: fn(&mut FilterSetup<'_>) -> Result<Box<dyn Check>, String>,
}

/// What becomes of a property that a file sets.
#[derive(Clone, Copy)]
pub(crate) enum FilterProperty {
    /// It takes effect. The filter reads it itself, unless it is a URL, which goes into its
    /// [`EntryPoint`](crate::web::response::EntryPoint).
    Read,
    /// An object with these properties, which are read as `object.property`.
    Object(&'static [&'static str]),
    /// It has no effect, for this reason.
    Note(&'static str),
    /// It has no effect, although it bears on security.
    Warning(&'static str),
}

/// What a filter does to strangers if its rule covers the login URL. The build warns by it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum AtLoginUrl {
    Passes,
    TakesLogins,
    /// It lets them see the page, but something else must take the login.
    NeedsLogin,
    Blocks,
}

/// The properties that were set on one filter, still as text.
#[derive(Clone, Default)]
pub(crate) struct FilterProperties(BTreeMap<String, (Option<String>, Origin)>);

/// One use of a filter in a rule.
pub(crate) struct FilterSetup<'a> {
    /// The name that the rule calls it by.
    pub(crate) name: &'a str,
    /// What stands in its brackets. The filter removes those that it uses; the rest get a warning.
    pub(crate) args: Vec<String>,
    pub(crate) properties: &'a FilterProperties,
    pub(crate) resolver: &'a Resolver,
    /// For mistakes in properties.
    pub(crate) report: &'a mut Report,
    /// A message and its help for each doubt about this rule.
    pub(crate) warnings: Vec<(String, String)>,
}

impl FilterClass {
    /// A filter with no Shiro class and no properties, to fill in the rest of a declaration.
    pub(super) const PLAIN: Self = Self {
        name: None,
        shiro_class: None,
        properties: &[],
        at_login_url: AtLoginUrl::Passes,
        compile: |_| Ok(Box::new(Pass)),
    };
}

/// Each class is a static, so its address identifies it.
impl PartialEq for FilterClass {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Eq for FilterClass {}

impl fmt::Debug for FilterClass {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name.or(self.shiro_class).unwrap_or("a filter"))
    }
}

impl FilterProperties {
    /// `text` is `None` for a value that is not text.
    pub(crate) fn insert(&mut self, name: String, text: Option<&str>, origin: &Origin) {
        self.0.insert(name, (text.map(str::to_owned), origin.clone()));
    }

    /// Where it was set, if it was.
    #[cfg(feature = "central-server")]
    pub(crate) fn remove(&mut self, name: &str) -> Option<Origin> {
        Some(self.0.remove(name)?.1)
    }
}

impl Properties for FilterProperties {
    fn raw(&self, property: &str) -> Option<(Option<&str>, &Origin)> {
        self.0.get(property).map(|(text, origin)| (text.as_deref(), origin))
    }
}

impl FilterSetup<'_> {
    pub(super) fn take_args(&mut self) -> Vec<String> {
        std::mem::take(&mut self.args)
    }

    /// Removes an argument such as `permissive`, and says whether it was there.
    pub(super) fn take_word(&mut self, word: &str) -> bool {
        self.args.extract_if(.., |arg| arg == word).count() > 0
    }

    /// A property that is `false` unless it is set.
    pub(super) fn flag(&mut self, property: &str) -> bool {
        self.properties.flag(property, self.report).is_some_and(|(value, _)| value)
    }
}
