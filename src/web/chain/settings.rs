//! Everything about the web side that the builder and a shiro.ini can set.

use crate::{
    rules::Case,
    support::diagnostic::Origin,
    web::{
        filters::{CLASSES, DynFilter, FilterClass, FilterProperties, LoginProvider},
        request::RequestSettings,
        response::ResponseSettings,
    },
};
use std::{collections::BTreeMap, sync::Arc};

#[derive(Clone)]
pub(crate) struct WebSettings {
    pub(crate) rules: Vec<RuleText>,
    pub(crate) filters: BTreeMap<String, FilterDefinition>,
    /// Filters that run before those of every rule.
    pub(crate) global_filters: Vec<Located>,
    /// What a filter has unless it has its own.
    pub(crate) urls: Urls,
    pub(crate) default_login_url: &'static str,
    pub(crate) login_page: bool,
    pub(crate) providers: Vec<Arc<dyn LoginProvider>>,
    #[cfg(feature = "totp")]
    pub(crate) second_factor: Option<crate::login::factor::SecondFactor>,
    /// Whether a realm may accept a password.
    pub(crate) takes_passwords: bool,
    pub(crate) allow_unmatched: bool,
    pub(crate) case: Case,
    pub(crate) request: RequestSettings,
    pub(crate) response: ResponseSettings,
}

#[derive(Clone, Debug)]
pub(crate) struct RuleText {
    pub(crate) target: String,
    pub(crate) chain: String,
    pub(crate) origin: Origin,
}

/// Text that is checked only once all settings are known.
#[derive(Clone, Debug)]
pub(crate) struct Located(pub(crate) String, pub(crate) Origin);

#[derive(Clone, Debug, Default)]
pub(crate) struct Urls {
    pub(crate) login: Option<Located>,
    pub(crate) success: Option<Located>,
    pub(crate) unauthorized: Option<Located>,
    pub(crate) after_logout: Option<Located>,
}

/// What a name in a rule stands for.
#[derive(Clone)]
pub(crate) struct FilterDefinition {
    pub(crate) kind: FilterKind,
    pub(crate) urls: Urls,
    pub(crate) properties: FilterProperties,
}

#[derive(Clone)]
pub(crate) enum FilterKind {
    BuiltIn(&'static FilterClass),
    Custom(Arc<dyn DynFilter>),
}

impl FilterDefinition {
    pub(crate) fn new(kind: FilterKind) -> Self {
        Self { kind, urls: Urls::default(), properties: FilterProperties::default() }
    }

    /// `None` for a filter of the app's own.
    pub(crate) fn class(&self) -> Option<&'static FilterClass> {
        if let FilterKind::BuiltIn(class) = self.kind { Some(class) } else { None }
    }
}

impl WebSettings {
    pub(crate) fn has_second_factor(&self) -> bool {
        #[cfg(feature = "totp")]
        return self.second_factor.is_some();
        #[cfg(not(feature = "totp"))]
        false
    }
}

impl Default for WebSettings {
    fn default() -> Self {
        let named = |class: &&'static FilterClass| {
            Some((class.name?.to_owned(), FilterDefinition::new(FilterKind::BuiltIn(class))))
        };
        Self {
            rules: Vec::new(),
            filters: CLASSES.iter().filter_map(named).collect(),
            global_filters: Vec::new(),
            urls: Urls::default(),
            default_login_url: "/login",
            login_page: false,
            providers: Vec::new(),
            #[cfg(feature = "totp")]
            second_factor: None,
            takes_passwords: true,
            allow_unmatched: false,
            case: Case::Folded,
            request: RequestSettings::default(),
            response: ResponseSettings::default(),
        }
    }
}
