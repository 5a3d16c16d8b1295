//! An app's side: a store and a realm that ask the central server.

mod misplaced;
mod realm;

use super::wire::{API, COOKIES, Greeting};
use crate::{
    BoxError, Builder, CookieSettings, Key, Timestamp,
    config::Config,
    credentials::BASE64,
    realm::NamedRealm,
    session::{Inbox, Kind, Listing, Notice, Outcome, Page, Patch, Record, SessionStore},
    store::StoreChoice,
    support::{
        diagnostic::{Origin, Report},
        error::Unsupported,
        http_client::{self, HttpClient},
    },
    web::{
        chain::Located,
        response::redirect::{BaseUrl, escape},
    },
};
use base64::Engine;
use bytes::Bytes;
use http::{HeaderValue, Method, Request, Response, StatusCode, header};
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use serde::de::DeserializeOwned;
use std::{sync::Arc, time::Duration};

const LARGEST_ANSWER: usize = 16 * 1024 * 1024;

impl Builder {
    /// Joins a central server, which then keeps the sessions, logs people in and knows their
    /// rights in this app. It replaces the store, and a file's login URL and cookies.
    ///
    /// The app's own realms are then asked only about bearer tokens. An account that one returns counts if it is
    /// [limited](crate::Account::limited_to), and its principal is a [`User::id`](super::User::id).
    ///
    /// If browsers know the server by another URL, also call [`Self::login_url`].
    ///
    /// ```no_run
    /// # async fn demo() -> Result<(), tower_keep::BoxError> {
    /// let (key, secret) = (std::env::var("KEEP_APP_KEY")?, std::env::var("KEEP_APP_SECRET")?);
    /// let security = tower_keep::SecurityManager::builder()
    ///     .central("https://example.com/auth", &key, &secret)
    ///     .rule("/logout", "logout")
    ///     .rule("/**", "user, roles[staff]")
    ///     .build()
    ///     .await?;
    /// # Ok(()) }
    /// ```
    pub fn central(self, url: &str, key: &str, secret: &str) -> Self {
        let (client, key) =
            (Client::new(url, key, secret).map_err(|error| error.to_string()), escape(key));
        self.finally(move |config, report| match &client {
            Ok(client) => client.take_over(&key, config, report),
            Err(error) => _ = report.error(&Origin::code(".central(…)"), error),
        })
    }

    /// Shares the session values of these names with the other apps of the [central server](Self::central)
    /// that name them too. All other values belong to this app alone.
    pub fn share_session_values(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let names: Vec<String> = names.into_iter().map(Into::into).collect();
        self.with(move |config| config.shared_values.extend(names.clone()))
    }
}

#[derive(Clone)]
struct Client {
    http: HttpClient,
    /// Without a last slash.
    url: Arc<str>,
    credentials: HeaderValue,
    /// The query that names the session values which the app shares.
    sharing: Arc<str>,
}

#[derive(Debug, thiserror::Error)]
#[error("the central server answered {0}: {1}")]
struct Refusal(StatusCode, String);

impl Client {
    fn new(url: &str, key: &str, secret: &str) -> Result<Self, BoxError> {
        let base = BaseUrl::parse(url).map_err(
            |_| "the central server's URL is not one such as `https://example.com/auth`",
        )?;
        let http = http_client::for_url(base.as_str())?;
        let mut credentials =
            HeaderValue::try_from(format!("Basic {}", BASE64.encode(format!("{key}:{secret}"))))?;
        credentials.set_sensitive(true);
        Ok(Self {
            http,
            url: base.as_str().trim_end_matches('/').into(),
            credentials,
            sharing: "".into(),
        })
    }

    /// This runs on a blocking thread.
    fn take_over(&self, key: &str, config: &mut Config, report: &mut Report) {
        let origin = Origin::code(format!(".central({:?}, …)", self.url));
        let greeting = async {
            tokio::time::timeout(
                Duration::from_secs(2),
                self.call(Method::GET, "/app", String::new()),
            )
            .await?
        };
        let mut servers_cookies = None;
        match tokio::runtime::Handle::current().block_on(greeting) {
            Ok(Some(answer)) => {
                let greeting = serde_json::from_slice::<Greeting>(&answer).ok();
                servers_cookies =
                    greeting.map(|greeting| greeting.cookies.unwrap_or(COOKIES.map(Into::into)));
            }
            Ok(None) => report
                .error(&origin, "there is no central server at this URL")
                .with_help("include its base path"),
            Err(error)
                if matches!(error.downcast_ref(), Some(Refusal(StatusCode::UNAUTHORIZED, _))) =>
            {
                report
                    .error(&origin, error)
                    .with_help("`keep app add` and the console give out keys and secrets");
            }
            Err(error) => {
                _ = report.warn(
                    &origin,
                    format!("protected paths get 503 until the central server answers: {error}"),
                )
            }
        }

        let web = &mut config.web;
        let in_code = web.urls.login.take().filter(|Located(_, origin)| origin.file.is_none());
        let login = in_code.map_or_else(|| format!("{}/login", self.url), |Located(url, _)| url);
        let start_page = login.split('?').next().and_then(|page| page.strip_suffix("/login"));
        web.response.central_url = Some(format!("{}/", start_page.unwrap_or(&self.url)));
        let joint = if login.contains('?') { '&' } else { '?' };
        web.urls.login = Some(Located(format!("{login}{joint}app={key}"), origin));
        web.filters.values_mut().for_each(|filter| filter.urls.login = None);
        let [session, remember] = config.coded_cookies.clone();
        web.response.session_cookie = session.unwrap_or_else(|| CookieSettings::named(COOKIES[0]));
        web.response.remember_cookie =
            remember.unwrap_or_else(|| CookieSettings::named(COOKIES[1]));
        web.response.session_cookie.path.get_or_insert_with(|| "/".into());
        config.policy.logs_in_remotely = true;
        let keys = misplaced::realms_for_keys(std::mem::take(&mut config.realms), report);
        config.realms = vec![NamedRealm::new(realm::Users { client: self.clone(), keys })];
        let names: Vec<_> =
            config.shared_values.iter().map(|name| format!("share={}", escape(name))).collect();
        let sharing =
            if names.is_empty() { String::new() } else { format!("?{}", names.join("&")) };
        config.store =
            Some(StoreChoice::Given(Arc::new(Self { sharing: sharing.into(), ..self.clone() })));
        misplaced::report(config, servers_cookies, report);
    }

    /// `None` for 404.
    async fn send(
        &self,
        method: Method,
        path: &str,
        body: String,
    ) -> Result<Option<Response<Incoming>>, BoxError> {
        let request = Request::builder().method(method).uri(format!("{}{API}{path}", self.url));
        let request = request
            .header(header::AUTHORIZATION, &self.credentials)
            .header(header::CONTENT_TYPE, "application/json");
        let response = self.http.request(request.body(body.into())?).await.map_err(|error| {
            format!("the central server cannot be reached: {}", http_client::cause(&error))
        })?;
        let status = response.status();
        if status.is_success() || status == StatusCode::NOT_FOUND {
            return Ok(status.is_success().then_some(response));
        }
        let problem =
            serde_json::from_slice::<serde_json::Value>(&read(response).await?).unwrap_or_default();
        Err(Refusal(status, problem["detail"].as_str().unwrap_or_default().into()).into())
    }

    async fn call(
        &self,
        method: Method,
        path: &str,
        body: String,
    ) -> Result<Option<Bytes>, BoxError> {
        match self.send(method, path, body).await? {
            Some(response) => Ok(Some(read(response).await?)),
            None => Ok(None),
        }
    }

    /// "Nothing there" is a 200 with `null`, so that a proxy's 404 is an outage and no logout.
    async fn json<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &str,
        body: String,
    ) -> Result<T, BoxError> {
        let answer = self
            .call(method, path, body)
            .await?
            .ok_or_else(|| Refusal(StatusCode::NOT_FOUND, "check its URL".into()))?;
        serde_json::from_slice(&answer)
            .map_err(|_| "the central server's answer cannot be read".into())
    }
}

async fn read(response: Response<Incoming>) -> Result<Bytes, BoxError> {
    Ok(Limited::new(response.into_body(), LARGEST_ANSWER).collect().await?.to_bytes())
}

impl SessionStore for Client {
    async fn create(&self, key: Key, record: &Record) -> Result<bool, BoxError> {
        // The server marks ended sessions itself, and only it counts failed logins.
        if record.kind() == Kind::Marker {
            return Ok(true);
        }
        self.json(Method::PUT, &format!("/sessions/{key}{}", self.sharing), record.encode()).await
    }

    async fn read(&self, key: Key) -> Result<Option<Record>, BoxError> {
        self.json(Method::GET, &format!("/sessions/{key}{}", self.sharing), String::new()).await
    }

    async fn patch(&self, key: Key, patch: &Patch) -> Result<Outcome, BoxError> {
        self.json(
            Method::PATCH,
            &format!("/sessions/{key}{}", self.sharing),
            serde_json::to_string(patch)?,
        )
        .await
    }

    async fn rotate(&self, _: Key, _: Key, _: &Record) -> Result<bool, BoxError> {
        Err(Unsupported("only the central server changes who a session belongs to").into())
    }

    async fn delete(&self, key: Key) -> Result<bool, BoxError> {
        self.json(Method::DELETE, &format!("/sessions/{key}"), String::new()).await
    }

    async fn list(&self, _: &Listing) -> Result<Page, BoxError> {
        Err(Unsupported(
            "only the central server lists and ends a user's sessions; use its console",
        )
        .into())
    }

    async fn sweep(&self, _: Timestamp, _: usize) -> Result<Vec<(Key, Record)>, BoxError> {
        Ok(Vec::new())
    }

    fn pushes(&self) -> bool {
        true
    }

    async fn publish(&self, notice: &Notice) -> Result<(), BoxError> {
        self.json(Method::POST, "/notices", serde_json::to_string(&notice.to_string())?).await
    }

    async fn listen(&self, inbox: &Inbox) -> Result<(), BoxError> {
        let mut stream = self
            .send(Method::GET, "/notices", String::new())
            .await?
            .ok_or("the central server has no stream")?
            .into_body();
        let mut pending = Vec::new();
        while let Some(frame) = stream.frame().await {
            pending.extend(frame?.into_data().unwrap_or_default());
            let whole = pending.iter().rposition(|b| *b == b'\n').map_or(0, |last| last + 1);
            let lines = String::from_utf8_lossy(&pending[..whole]).into_owned();
            lines
                .lines()
                .filter_map(|line| line.strip_prefix("data: "))
                .for_each(|text| inbox.deliver(&Notice::parse(text)));
            pending.drain(..whole);
            if pending.len() > 4096 {
                return Err("the central server's stream cannot be read".into());
            }
        }
        Ok(())
    }
}
