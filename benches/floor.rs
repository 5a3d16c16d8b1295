//! The least that a layer can do for the measured request, to compare with.
//!
//! It finds the cookie, hashes the id, looks the session up, reads the clock, checks one prefix and one
//! permission, hands the user and a cookie jar to the handler, and marks the response as private. It
//! reads no other header, checks no path, and has no rules, no task-local and no way to log in.

use crate::stacks::{NEEDED, Stack, bare, permissions};
use axum::{
    extract::Request,
    http::{HeaderValue, header},
    response::Response,
};
use futures_util::{TryFutureExt, future::MapOk};
use parking_lot::RwLock;
use sha2::{Digest, Sha256};
use std::{
    sync::Arc,
    task::{Context, Poll},
    time::{Duration, SystemTime},
};
use tower::{Service, layer::layer_fn};
use tower_cookies::CookieManager;

struct Session {
    expires_at: SystemTime,
    permissions: Arc<foldhash::HashSet<String>>,
}

#[derive(Clone)]
struct Floor<S> {
    inner: S,
    sessions: &'static RwLock<foldhash::HashMap<[u8; 32], Arc<Session>>>,
}

impl<S: Service<Request, Response = Response>> Service<Request> for Floor<S> {
    type Response = Response;
    type Error = S::Error;
    type Future = MapOk<S::Future, fn(Response) -> Response>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, mut request: Request) -> Self::Future {
        let find = || {
            let cookies = request.headers().get(header::COOKIE)?.as_bytes();
            let id = cookies
                .split(|b| *b == b';')
                .find_map(|pair| pair.trim_ascii_start().strip_prefix(b"JSESSIONID="))?;
            let session = self.sessions.read().get::<[u8; 32]>(&Sha256::digest(id).into())?.clone();
            (SystemTime::now() < session.expires_at && session.permissions.contains(NEEDED))
                .then_some(session)
        };
        let session =
            request.uri().path().starts_with("/orders/").then(|| find().expect("it is logged in"));
        let finish: fn(Response) -> Response =
            if session.is_some() { keep_private } else { std::convert::identity };
        request.extensions_mut().insert(session);
        self.inner.call(request).map_ok(finish)
    }
}

fn keep_private(mut response: Response) -> Response {
    response
        .headers_mut()
        .insert(header::CACHE_CONTROL, const { HeaderValue::from_static("no-store") });
    response
}

pub fn stack(sessions: usize) -> Stack {
    let (permissions, expires_at) = (
        Arc::new(permissions(50).into_iter().collect()),
        SystemTime::now() + Duration::from_hours(1),
    );
    let ids: Vec<String> = (0..sessions).map(|n| format!("{n:032}")).collect();
    let session = |id| {
        (
            Sha256::digest(id).into(),
            Arc::new(Session { expires_at, permissions: Arc::clone(&permissions) }),
        )
    };
    let sessions = &*Box::leak(Box::new(RwLock::new(ids.iter().map(session).collect())));
    let app =
        bare().layer(layer_fn(move |inner| Floor { inner: CookieManager::new(inner), sessions }));
    Stack::new(app, ids.iter().map(|id| format!("JSESSIONID={id}")).collect())
}
