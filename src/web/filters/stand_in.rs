//! Holds the place of a Java filter that is not bound to Rust code. It lets nobody pass.

use super::{AtLoginUrl, Check, FilterClass, FilterContext, PendingWork, Stop};
use crate::{
    support::{
        error::{Error, ErrorKind},
        task::BoxFuture,
    },
    web::request::login_body::RequestBody,
};

/// It may be the one that takes logins, so the build does not warn that none does.
pub(crate) static STAND_IN: FilterClass = FilterClass {
    at_login_url: AtLoginUrl::TakesLogins,
    compile: |setup| {
        setup.take_args();
        Ok(Box::new(StandIn))
    },
    ..FilterClass::PLAIN
};

struct StandIn;

impl Check for StandIn {
    fn decide(&self, _: &mut FilterContext<'_>) -> Result<(), Stop> {
        Err(Stop::Wait(PendingWork::Unknown))
    }

    fn work<'a>(
        &'a self,
        _: &'a mut FilterContext<'_>,
        _: &'a mut dyn RequestBody,
    ) -> BoxFuture<'a, Result<(), Stop>> {
        Box::pin(async {
            Err(Error::new(ErrorKind::Misuse, "a filter is not bound to Rust code").into())
        })
    }
}
