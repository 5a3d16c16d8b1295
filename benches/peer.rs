//! axum-login, set up to be quick: its user is a number, and its permissions one flat copy.

use crate::stacks::{NEEDED, ROUTE, Stack, page, permissions, with_open_route};
use axum::{Router, body::Body, extract::Path, http::Request, routing::get};
use axum_login::{
    AuthManagerLayerBuilder, AuthSession, AuthUser, AuthnBackend, AuthzBackend,
    permission_required,
    tower_sessions::{Expiry, SessionManagerLayer, SessionStore, cookie::time::Duration},
};
use std::{collections::HashSet, convert::Infallible};
use tower::ServiceExt;

#[derive(Clone, Debug)]
struct User(u32);

impl AuthUser for User {
    type Id = u32;

    fn id(&self) -> u32 {
        self.0
    }

    fn session_auth_hash(&self) -> &[u8] {
        b"hash"
    }
}

#[derive(Clone)]
struct Backend(&'static HashSet<&'static str>);

impl AuthnBackend for Backend {
    type User = User;
    type Credentials = u32;
    type Error = Infallible;

    async fn authenticate(&self, id: u32) -> Result<Option<User>, Infallible> {
        Ok(Some(User(id)))
    }

    async fn get_user(&self, id: &u32) -> Result<Option<User>, Infallible> {
        Ok(Some(User(*id)))
    }
}

impl AuthzBackend for Backend {
    type Permission = &'static str;

    async fn get_all_permissions(&self, _: &User) -> Result<HashSet<&'static str>, Infallible> {
        Ok(self.0.clone())
    }
}

pub async fn stack(store: impl SessionStore + Clone, sessions: usize) -> Stack {
    let sliding = SessionManagerLayer::new(store)
        .with_expiry(Expiry::OnInactivity(Duration::minutes(30)))
        .with_always_save(true);
    let backend = Backend(Box::leak(Box::new(
        permissions(50).into_iter().map(|text| &*text.leak()).collect(),
    )));
    let login = async |session: AuthSession<Backend>, Path(id): Path<u32>| {
        session.login(&User(id)).await.unwrap()
    };
    let routes = Router::new()
        .route(ROUTE, get(page).route_layer(permission_required!(Backend, NEEDED)))
        .route("/enter/{id}", get(login));
    let app = with_open_route(routes).layer(AuthManagerLayerBuilder::new(backend, sliding).build());
    let mut cookies = Vec::new();
    for id in 0..sessions {
        let response = app
            .clone()
            .oneshot(Request::get(format!("/enter/{id}")).body(Body::empty()).unwrap())
            .await
            .unwrap();
        cookies.push(
            response.headers()["set-cookie"]
                .to_str()
                .unwrap()
                .split(';')
                .next()
                .unwrap()
                .to_owned(),
        );
    }
    Stack::new(app, cookies)
}
