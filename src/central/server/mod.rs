//! The central server.

mod api;
mod console;
mod data;
mod front;
mod page;
mod pass;
mod returns;

pub use data::{AppCredentials, Directory, Imported};

use super::wire::API;
use crate::{
    BoxError, Builder, Error, ErrorKind, Event, EventKind, Key, LoginFailure, SecurityManager,
    login::Engine,
    session::{Kind, Message, Notice},
    store::{SqlStore, StoreChoice},
    support::{
        cache::LeasedCache,
        log,
        task::{Background, deadline},
    },
};
use axum::{Json, Router, extract::State, middleware::from_fn_with_state, routing::get};
use data::{ADMINISTRATOR, Accounts, App, Problem};
use std::{fmt, sync::Arc, time::Duration};
use tokio::sync::{mpsc, watch};

/// The login page, the console and the apps' API. Several may run over one database.
///
/// ```no_run
/// # async fn demo() -> Result<(), tower_keep::BoxError> {
/// use tower_keep::{SecurityManager, central::{Directory, Server}, sql::Database};
///
/// let directory = Directory::open(Database::from_url("sqlite:keep.db")?).await?;
/// let server = Server::start(directory, "/auth", SecurityManager::builder()).await?;
/// if let Some(path) = server.setup_path().await? {
///     println!("Create the first administrator at {path}");
/// }
/// let app = axum::Router::new().merge(server.router());
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Server(Arc<Shared>);

struct Shared {
    directory: Directory,
    security: SecurityManager,
    engine: Arc<Engine>,
    /// Empty, or with a first slash and no last one.
    base: String,
    apps: Arc<LeasedCache<Arc<App>>>,
    console_secret: zeroize::Zeroizing<String>,
    stopping: watch::Sender<bool>,
    _auditor: Background,
}

impl Server {
    /// `base_path` is where browsers find it, such as `/auth` or `/`.
    ///
    /// `settings` may set timeouts, cookies, proxies, hooks and the store; the server brings the
    /// realm and the rules. Without a store, sessions go into the directory's database.
    pub async fn start(
        mut directory: Directory,
        base_path: &str,
        settings: Builder,
    ) -> Result<Self, BoxError> {
        let base = base_path.trim_end_matches('/');
        let is_segment = |segment: &str| {
            !segment.trim_matches('.').is_empty()
                && segment.chars().all(|c| c.is_ascii_alphanumeric() || "-_.~".contains(c))
        };
        if !base.is_empty()
            && !base.strip_prefix('/').is_some_and(|rest| rest.split('/').all(is_segment))
        {
            return Err(
                format!("{base_path:?} is not a base path; write one such as `/auth`").into()
            );
        }
        let own_store = StoreChoice::Given(Arc::new(
            SqlStore::open(directory.database.clone()).await?.always_pushing()?,
        ));
        let (returns, (log, logged)) = (Arc::new(directory.clone()), mpsc::channel(1000));
        let security = settings
            .realm(Accounts(directory.clone()))
            .login_url(format!("{base}/login"))
            .success_url(format!("{base}/"))
            .after_logout_url(format!("{base}/login"))
            .rule(format!("{base}/login"), "authc")
            .rule(format!("{base}/logout"), "logout")
            .rule(format!("{base}/setup"), "anon")
            .rule(format!("{base}/console/**"), format!("authc, roles[{ADMINISTRATOR}]"))
            .rule("/**", "user")
            .on_event(move |event| {
                if audit_line(event).is_some_and(|line| log.try_send(line).is_err()) {
                    tracing::warn!(target: log::CENTRAL, "the audit log is behind, and has lost a line");
                }
            })
            .finally(move |config, _| {
                config.web.response.return_resolver = Some(returns.clone());
                config.store.get_or_insert_with(|| own_store.clone());
            })
            .build()
            .await?;
        let engine = security.engine();
        directory.clock = engine.policy.clock.clone();
        Ok(Self(Arc::new(Shared {
            apps: engine.store.cache(
                Key::derive("cache", "apps"),
                10_000,
                Duration::from_mins(1),
            )?,
            _auditor: Background::spawn(audit(directory.clone(), logged)),
            console_secret: directory.console_secret().await?.into(),
            stopping: watch::Sender::new(false),
            base: base.into(),
            directory,
            security,
            engine,
        })))
    }

    /// Its routes, which start with the base path. Serve it, or `merge` it into another router.
    pub fn router(&self) -> Router {
        let (shared, base) = (&self.0, &self.0.base);
        let front = front::routes()
            .route_layer(shared.security.layer())
            .route_layer(from_fn_with_state(shared.clone(), pass::issue));
        let console =
            console::routes().route_layer(from_fn_with_state(shared.clone(), pass::demand));
        let pages = front.merge(console.route_layer(shared.security.layer()));
        let all = pages
            .route("/health", get(health))
            .route("/keep.css", get(page::stylesheet))
            .nest(API, api::routes());
        // `nest` would serve `/auth` and not `/auth/`.
        let home = Router::new().route(&format!("{base}/"), get(front::home));
        let all = if base.is_empty() { all } else { Router::new().nest(base, all) };
        let home = if base.is_empty() { home } else { home.route(base, get(front::home)) };
        all.merge(home.route_layer(shared.security.layer())).with_state(shared.clone())
    }

    /// While there is no administrator: the path and query of a new link that makes the first
    /// one. It works once, within 24 hours. Show it only to whoever runs the server.
    pub async fn setup_path(&self) -> Result<Option<String>, BoxError> {
        Ok(self
            .0
            .directory
            .setup_token()
            .await?
            .map(|token| format!("{}/setup?token={token}", self.0.base)))
    }

    /// Ends the apps' streams, which would otherwise hold up a graceful shutdown.
    pub fn close_streams(&self) {
        self.0.stopping.send_replace(true);
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("base_path", &self.0.base).finish_non_exhaustive()
    }
}

impl Shared {
    /// Makes every server and app drop all that it has cached, and show its secret again.
    async fn forget_everywhere(&self) -> Result<(), Error> {
        self.engine.store.broadcast(&Notice(Message::ForgetAll)).await
    }
}

impl From<Problem> for Error {
    fn from(problem: Problem) -> Self {
        match problem {
            Problem::Refused(reason) => Self::new(ErrorKind::BadRequest, reason),
            Problem::Database(error) => {
                tracing::error!(target: log::CENTRAL, %error, "the central database failed");
                Self::unavailable("the database", error)
            }
            Problem::Other(error) => error,
        }
    }
}

async fn health(State(server): State<Arc<Shared>>) -> Result<Json<serde_json::Value>, Error> {
    deadline(server.engine.policy.timeout, "the database", async {
        Ok::<_, Error>(server.directory.ping().await?)
    })
    .await?;
    server.engine.store.read(Key::MIN, Kind::Marker).await?;
    Ok(Json(serde_json::json!({"status": "ok"})))
}

/// Attempts on unknown names, throttled ones and repeated ones are left out:
/// a stranger could fill the disk.
fn audit_line(event: &Event<'_>) -> Option<(String, String)> {
    let action = match event.kind() {
        EventKind::Login => "logged in",
        EventKind::Logout => "logged out",

        EventKind::TokenReuse => "lost a remember-me token, which was used twice",
        EventKind::LoginFailure(LoginFailure::WrongCredentials) if !event.repeated => {
            "gave a wrong password"
        }
        EventKind::LoginFailure(LoginFailure::Locked) => "tried to log in while locked",
        _ => return None,
    };
    let place =
        event.reason().map(str::to_owned).or_else(|| Some(format!("from {}", event.address()?)));
    Some((
        event.principal()?.into(),
        format!("{action} {}", place.unwrap_or_default()).trim_end().into(),
    ))
}

async fn audit(directory: Directory, mut lines: mpsc::Receiver<(String, String)>) {
    let mut daily = tokio::time::interval(Duration::from_hours(24));
    loop {
        let outcome = tokio::select! {
            Some((actor, action)) = lines.recv() => directory.note(&actor, &action).await,
            _ = daily.tick() => directory.prune_audit().await,
        };
        if let Err(error) = outcome {
            tracing::error!(target: log::CENTRAL, %error, "the audit log cannot be written");
        }
    }
}
