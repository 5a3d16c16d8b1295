//! `perms[p, q]` and `anyPerm[p, q]`: let pass whoever has all of these permissions, or one of them.

use super::{AtLoginUrl, Check, FilterClass, FilterProperty, FilterSetup, Quantity, Requirement};

pub(super) static PERMS: FilterClass = FilterClass {
    name: Some("perms"),
    shiro_class: Some("web.filter.authz.PermissionsAuthorizationFilter"),
    properties: &[("unauthorizedUrl", FilterProperty::Read)],
    at_login_url: AtLoginUrl::NeedsLogin,
    compile: |setup| compile(Quantity::All, setup),
};

pub(super) static ANY_PERM: FilterClass = FilterClass {
    name: Some("anyPerm"),
    properties: &[("unauthorizedUrl", FilterProperty::Read)],
    compile: |setup| compile(Quantity::Any, setup),
    ..FilterClass::PLAIN
};

fn compile(quantity: Quantity, setup: &mut FilterSetup<'_>) -> Result<Box<dyn Check>, String> {
    Ok(Box::new(Requirement::permissions(quantity, &setup.take_args(), setup.resolver)?))
}
