//! `noTouch`: the request does not postpone its session's idle limit.

use super::{Check, FilterClass, FilterContext, RuleFlags, Stop};
use crate::session::Touch;

pub(super) static NO_TOUCH: FilterClass =
    FilterClass { name: Some("noTouch"), compile: |_| Ok(Box::new(NoTouch)), ..FilterClass::PLAIN };

struct NoTouch;

impl Check for NoTouch {
    fn decide(&self, _: &mut FilterContext<'_>) -> Result<(), Stop> {
        Ok(())
    }

    fn set_flags(&self, flags: &mut RuleFlags) {
        flags.touch = Touch::No;
    }
}
