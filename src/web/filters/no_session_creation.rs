//! `noSessionCreation`: an existing session works, but no new one may start.

use super::{Check, FilterClass, FilterContext, RuleFlags, Stop};
use crate::login::SessionCreation;

pub(super) static NO_SESSION_CREATION: FilterClass = FilterClass {
    name: Some("noSessionCreation"),
    shiro_class: Some("web.filter.session.NoSessionCreationFilter"),
    compile: |_| Ok(Box::new(NoSessionCreation)),
    ..FilterClass::PLAIN
};

struct NoSessionCreation;

impl Check for NoSessionCreation {
    fn decide(&self, _: &mut FilterContext<'_>) -> Result<(), Stop> {
        Ok(())
    }

    fn set_flags(&self, flags: &mut RuleFlags) {
        flags.creation = SessionCreation::Forbidden;
    }
}
