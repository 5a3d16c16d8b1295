//! A second cookie for the console.
//!
//! Every app receives the session cookie, an administrator's too. This one is sent only to the
//! console's path, and is given out only in answer to a password.

use super::Shared;
use crate::{
    CookieSettings, Error, ErrorKind, Session, SessionId,
    support::secret::keyed_token,
    web::request::cookies::{self, pairs},
};
use axum::{
    extract::{Request, State},
    middleware::Next,
    response::Response,
};
use http::{Method, header};
use std::sync::Arc;
use subtle::ConstantTimeEq;

const NAME: &str = "keep_console";

fn pass_for(server: &Shared, id: &SessionId) -> String {
    keyed_token(server.console_secret.as_bytes(), &[id.expose().as_bytes()])
}

/// A POST may also start a remembered session, which the console's `authc` turns away.
pub(super) async fn issue(
    State(server): State<Arc<Shared>>,
    request: Request,
    next: Next,
) -> Response {
    let posted = request.method() == Method::POST;
    let session = server.security.config.get().rules.response.session_cookie.clone();
    let had: Vec<Vec<u8>> =
        cookies::values(request.headers(), &session.name).map(Into::into).collect();
    let mut response = next.run(request).await;
    let mut set = response
        .headers()
        .get_all(header::SET_COOKIE)
        .iter()
        .filter_map(|cookie| pairs(cookie.as_bytes()).next());
    let id = set
        // A cookie that is only sent again is no new login.
        .find(|(name, id)| *name == session.name.as_bytes() && had.iter().all(|old| old != id))
        .and_then(|(_, id)| SessionId::parse(id));
    let cookie = CookieSettings {
        name: NAME.into(),
        path: Some(format!("{}/console", server.base)),
        domain: None,
        ..session
    };
    if let Some(cookie) =
        id.filter(|_| posted).and_then(|id| cookie.header(Some(&pass_for(&server, &id))))
    {
        response.headers_mut().append(header::SET_COOKIE, cookie);
    }
    response
}

pub(super) async fn demand(
    State(server): State<Arc<Shared>>,
    session: Session,
    request: Request,
    next: Next,
) -> Result<Response, Error> {
    let shown = session.id().map(|id| pass_for(&server, &id)).is_some_and(|pass| {
        cookies::values(request.headers(), NAME).any(|value| value.ct_eq(pass.as_bytes()).into())
    });
    if !shown {
        return Err(Error::new(
            ErrorKind::Unauthenticated,
            "the console needs a login from this browser",
        ));
    }
    Ok(next.run(request).await)
}
