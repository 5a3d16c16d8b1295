//! `roles[a, b]` and `anyRole[a, b]`: let pass whoever has all of these roles, or one of them.

use super::{AtLoginUrl, Check, FilterClass, FilterProperty, FilterSetup, Quantity, Requirement};

pub(crate) static ROLES: FilterClass = FilterClass {
    name: Some("roles"),
    shiro_class: Some("web.filter.authz.RolesAuthorizationFilter"),
    properties: &[("unauthorizedUrl", FilterProperty::Read)],
    at_login_url: AtLoginUrl::NeedsLogin,
    compile: |setup| compile(Quantity::All, setup),
};

pub(super) static ANY_ROLE: FilterClass = FilterClass {
    name: Some("anyRole"),
    properties: &[("unauthorizedUrl", FilterProperty::Read)],
    compile: |setup| compile(Quantity::Any, setup),
    ..FilterClass::PLAIN
};

fn compile(quantity: Quantity, setup: &mut FilterSetup<'_>) -> Result<Box<dyn Check>, String> {
    Ok(Box::new(Requirement::roles(quantity, setup.take_args())?))
}
