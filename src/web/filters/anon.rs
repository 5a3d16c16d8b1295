//! `anon`: lets everyone pass, without looking for the subject.

use super::{Check, FilterClass, FilterContext, Requirement, Stop};

pub(super) static ANON: FilterClass = FilterClass {
    name: Some("anon"),
    shiro_class: Some("web.filter.authc.AnonymousFilter"),
    ..FilterClass::PLAIN
};

/// Also stands in for a filter that is disabled.
pub(crate) struct Pass;

impl Check for Pass {
    fn decide(&self, _: &mut FilterContext<'_>) -> Result<(), Stop> {
        Ok(())
    }

    fn requirements(&self) -> Option<&[Requirement]> {
        Some(&[])
    }
}
