//! The central server.

mod account;
mod api;
mod auditor;
mod console;
mod data;
mod effects;
mod factor;
mod front;
mod health;
mod lost_cookies;
mod page;
mod pass;
mod public_ids;
mod realm;
mod returns;
mod values;

pub use data::{AppCredentials, Directory, Imported};
#[cfg(feature = "cli")]
pub(crate) use data::{Commands, ImportOptions, ListedUser};

use super::wire::{API, REALM};
use crate::{
    BoxError, Builder, CookieSettings, Error, ErrorKind, Key, SecurityManager,
    login::{Engine, factor::lookup::has_factor},
    realm::{Identity, NamedRealm},
    store::{SqlStore, StoreChoice},
    support::{cache::LeasedCache, diagnostic::Report, log, task::Background, text::fold_case},
    web::chain::{Located, WebSettings},
};
use auditor::Auditor;
use axum::{Router, middleware::from_fn_with_state, routing::get};
use data::{App, Problem};
use effects::Effects;
use health::Health;
use lost_cookies::LostCookies;
use parking_lot::Mutex;
use realm::{ADMINISTRATOR, Accounts};
use returns::Returns;
use std::{fmt, sync::Arc, time::Duration};
use tokio::sync::watch;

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
    effects: Arc<Effects>,
    auditor: Auditor,
    health: Health,
    lost_cookies: LostCookies,
    public_ids: public_ids::PublicIds,
    tasks: Mutex<Vec<Background>>,
}

impl Server {
    /// `base_path` is where browsers find it, such as `/auth` or `/`.
    ///
    /// `settings` may set timeouts, limits, cookies, proxies, hooks and the store; the server brings the
    /// rules. Without a store, sessions go into the directory's database. A realm in `settings` is asked
    /// about the names that the directory lacks, and its users are added to the directory.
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
        let (own, (auditor, queue), lost_cookies) =
            (directory.clone(), Auditor::new(), LostCookies::new());
        let listeners = (auditor.clone(), lost_cookies.clone());
        let (own_base, has_factors) = (base.to_owned(), directory.factors().has_any().await?);
        let mut settings = settings;
        settings.0.bindings.database.get_or_insert_with(|| Ok(directory.database.clone()));
        let security = settings
            .login_url(format!("{base}/login"))
            .success_url(format!("{base}/"))
            .after_logout_url(format!("{base}/login"))
            .rule(format!("{base}/login"), "authc")
            .rule(format!("{base}/logout"), "logout")
            .rule(format!("{base}/setup"), "anon")
            .rule(format!("{base}/password"), "anon")
            .rule(format!("{base}/account/**"), "authc")
            .rule(format!("{base}/console/**"), format!("authc, roles[{ADMINISTRATOR}]"))
            .rule("/**", "user")
            .on_event(move |event| {
                listeners.0.hear(event);
                listeners.1.hear(event);
            })
            .finally(move |config, report| {
                let further = std::mem::take(&mut config.realms);
                // Here names that differ by a mark are two people's. A further realm may take them for one.
                if further.iter().all(|realm| !realm.takes_passwords) {
                    config.policy.fold_for_throttle = fold_case;
                }
                config.further_directories =
                    further.iter().filter_map(|realm| realm.directory.clone()).collect();
                config.realms = vec![NamedRealm::new(Accounts::new(own.clone(), further))];
                keep_own_login_form(&mut config.web, report);
                factor::adopt(config, &own, (&own_base, has_factors), report);
                config.web.response.return_resolver = Some(Arc::new(Returns {
                    directory: own.clone(),
                    timeout: config.policy.timeout,
                }));
                config.store.get_or_insert_with(|| own_store.clone());
            })
            .build()
            .await?;
        let engine = security.engine();
        if engine.second_factor.load().as_ref().is_some_and(|settings| settings.key_count() > 1) {
            match security.reencrypt_factors().await {
                Ok(changed) => {
                    tracing::warn!(target: log::CENTRAL, changed, "every second factor is under the present key")
                }
                Err(error) => {
                    tracing::error!(target: log::CENTRAL, %error, "not every second factor is under the present key")
                }
            }
        }
        directory.clock = engine.policy.clock.clone();
        let effects = Arc::new(Effects::new(directory.clone(), security.clone()));
        // What commands have changed while no server ran. If this fails, the task tries again and says so.
        let _ = effects.catch_up().await;
        let tasks = vec![
            Background::spawn(effects.clone().watch()),
            Background::spawn(queue.write_to(directory.clone())),
        ];
        Ok(Self(Arc::new(Shared {
            apps: engine.store.cache(
                Key::derive("cache", "apps"),
                10_000,
                Duration::from_mins(1),
            )?,
            tasks: tasks.into(),
            health: Health::default(),
            effects,
            auditor,
            lost_cookies,
            public_ids: public_ids::PublicIds::new(),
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
            .route_layer(from_fn_with_state(shared.clone(), pass::issue))
            .route_layer(from_fn_with_state(shared.clone(), lost_cookies::refuse_in_vain));
        let console =
            console::routes().route_layer(from_fn_with_state(shared.clone(), pass::demand));
        let factor = get(factor::manage)
            .post(factor::manage)
            .route_layer(from_fn_with_state(shared.clone(), pass::demand_of_anyone));
        let pages = front.merge(
            console
                .merge(account::routes())
                .route("/account/factor", factor)
                .route_layer(shared.security.layer()),
        );
        let all = pages
            .route("/health", get(health::answer))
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

    /// Writes out the audit log, and closes the database, so that a SQLite file is whole without its journal. Call it after the last
    /// request.
    pub async fn close(&self) -> Result<(), BoxError> {
        self.close_streams();
        let _ = tokio::time::timeout(Duration::from_secs(5), self.0.auditor.flush()).await;
        self.0.tasks.lock().clear();
        self.0.directory.close().await
    }
}

/// Drops the settings that would make logins miss the server's own page.
fn keep_own_login_form(web: &mut WebSettings, report: &mut Report) {
    for filter in web.filters.values_mut() {
        let fields = ["usernameParam", "passwordParam", "rememberMeParam"]
            .map(|name| filter.properties.remove(name));
        let url = filter.urls.login.take().map(|Located(_, origin)| origin);
        for origin in fields.into_iter().chain([url]).flatten() {
            report
                .warn(
                    &origin,
                    "the central server has a login form of its own, so this has no effect",
                )
                .with_help("remove it");
        }
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("base_path", &self.0.base).finish_non_exhaustive()
    }
}

impl Shared {
    async fn has_factor(&self, id: &str) -> Result<bool, Error> {
        has_factor(&self.security.authenticator(), &Identity::named_in(REALM, id)).await
    }

    fn offers_factors(&self) -> bool {
        self.engine.second_factor.load().as_ref().is_some_and(|settings| settings.store.is_some())
    }

    fn console_needs_factor(&self) -> bool {
        self.engine.second_factor.load().as_ref().is_some_and(|settings| settings.guards_console)
    }

    fn session_cookie(&self) -> CookieSettings {
        self.security.config.get().rules.response.session_cookie.clone()
    }
}

impl From<Problem> for Error {
    fn from(problem: Problem) -> Self {
        match problem {
            Problem::Refused(reason) | Problem::Stale(reason) => {
                Self::new(ErrorKind::BadRequest, reason)
            }
            Problem::Database(error) => {
                tracing::error!(target: log::CENTRAL, %error, "the central database failed");
                Self::unavailable("the database", error)
            }
            Problem::Other(error) => error,
        }
    }
}
