//! A guard's question to the app about one object.

use crate::{
    subject::Subject,
    support::{
        error::{BoxError, Error, ErrorKind},
        task::{BoxFuture, within},
    },
    web::{filters::missing_parameter, response::find_denial},
};
use std::{fmt, panic::AssertUnwindSafe};

type Ask = dyn Fn(Subject, String) -> BoxFuture<'static, Result<bool, BoxError>> + Send + Sync;

pub(super) struct ObjectCheck {
    /// The path parameter that names the object.
    pub(super) parameter: String,
    /// It runs under `catch_panic`, so `Require` stays unwind safe.
    pub(super) ask: AssertUnwindSafe<Box<Ask>>,
}

impl ObjectCheck {
    pub(super) async fn run(&self, subject: Subject, id: Option<&str>) -> Result<(), Error> {
        let id = id.ok_or_else(|| missing_parameter(&self.parameter))?;
        let limit = subject.context.engine().policy.timeout;
        let answer = within(limit, "a guard's check", async {
            // A denial inside the app's error is no outage.
            let answer = (self.ask.0)(subject, id.into()).await;
            answer.map(Ok).or_else(|error| find_denial(&*error).map(Err).ok_or(error))
        });
        answer
            .await??
            .then_some(())
            .ok_or_else(|| Error::new(ErrorKind::Forbidden, "access to this object is needed"))
    }
}

impl fmt::Debug for ObjectCheck {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ObjectCheck").field(&self.parameter).finish_non_exhaustive()
    }
}
