//! `noAccess`: lets nobody pass.

use super::{AtLoginUrl, Check, FilterClass, FilterContext, FilterProperty, Stop};

pub(super) static NO_ACCESS: FilterClass = FilterClass {
    name: Some("noAccess"),
    shiro_class: Some("web.filter.authc.NoAccessFilter"),
    properties: &[("successUrl", FilterProperty::Note("this filter takes no login"))],
    at_login_url: AtLoginUrl::Blocks,
    compile: |_| Ok(Box::new(NoAccess("this path is closed to everyone"))),
};

/// It holds the reason that the denial gives.
pub(crate) struct NoAccess(pub(crate) &'static str);

impl Check for NoAccess {
    fn decide(&self, context: &mut FilterContext<'_>) -> Result<(), Stop> {
        context.deny_or_ask_for_login(self.0)
    }
}
