//! `noCsrf`: other sites may send the request.

use super::{Check, FilterClass, FilterContext, RuleFlags, Stop};

pub(super) static NO_CSRF: FilterClass =
    FilterClass { name: Some("noCsrf"), compile: |_| Ok(Box::new(NoCsrf)), ..FilterClass::PLAIN };

struct NoCsrf;

impl Check for NoCsrf {
    fn decide(&self, _: &mut FilterContext<'_>) -> Result<(), Stop> {
        Ok(())
    }

    fn set_flags(&self, flags: &mut RuleFlags) {
        flags.allows_cross_site = true;
    }
}
