//! A second cookie for the console.
//!
//! Every app receives the session cookie, an administrator's too. This one is sent only to the
//! console and to the page of the second factor, and is given out only in answer to a login.

use super::{Shared, realm::ADMINISTRATOR};
use crate::{
    CookieSettings, Error, ErrorKind, SessionId, Subject,
    login::require_second_factor,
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

/// Gives the browser the pass for a session.
pub(super) fn hand_out(server: &Shared, id: &SessionId, response: &mut Response) {
    for path in ["console", "account/factor"].map(|page| Some(format!("{}/{page}", server.base))) {
        let cookie =
            CookieSettings { name: NAME.into(), path, domain: None, ..server.session_cookie() };
        response.headers_mut().extend(
            cookie.header(Some(&pass_for(server, id))).map(|cookie| (header::SET_COOKIE, cookie)),
        );
    }
}

/// A POST may also start a remembered session, which the console's `authc` turns away.
pub(super) async fn issue(
    State(server): State<Arc<Shared>>,
    request: Request,
    next: Next,
) -> Response {
    let is_login = request.method() == Method::POST || request.uri().path().ends_with("/callback");
    let session = server.session_cookie();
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
    if let Some(id) = id.filter(|_| is_login) {
        hand_out(&server, &id, &mut response);
    }
    response
}

fn require_pass(server: &Shared, subject: &Subject, request: &Request) -> Result<(), Error> {
    let shown = subject.session().id().map(|id| pass_for(server, &id)).is_some_and(|pass| {
        cookies::values(request.headers(), NAME).any(|value| value.ct_eq(pass.as_bytes()).into())
    });
    if shown && subject.is_authenticated() {
        return Ok(());
    }
    Err(Error::new(ErrorKind::Unauthenticated, "this page needs a login from this browser"))
}

/// Guards the console.
pub(super) async fn demand(
    State(server): State<Arc<Shared>>,
    subject: Subject,
    request: Request,
    next: Next,
) -> Result<Response, Error> {
    require_pass(&server, &subject, &request)?;
    // The rule asks for it too, but the settings can switch a filter off.
    subject.check_role(ADMINISTRATOR)?;
    if server.console_needs_factor() {
        require_second_factor(&server.engine, subject.user.as_ref())?;
    }
    Ok(next.run(request).await)
}

/// Keeps an app from giving its visitors a second factor of its own, or taking theirs away.
pub(super) async fn demand_of_anyone(
    State(server): State<Arc<Shared>>,
    subject: Subject,
    request: Request,
    next: Next,
) -> Result<Response, Error> {
    require_pass(&server, &subject, &request)?;
    Ok(next.run(request).await)
}
