//! The apps that are measured, and their requests.

use axum::{
    Router,
    body::Body,
    http::{HeaderName, HeaderValue, Request, Uri, header},
    routing::get,
};
use tower_keep::{
    Account, BoxError, Builder, Grants, Login, Realm, Require, SecurityManager,
    credentials::hash_password,
};

pub const SESSIONS: usize = 10_000;
pub const ROUTE: &str = "/orders/{id}";
pub const PATH: &str = "/orders/42";
pub const OPEN_PATH: &str = "/about";
pub const NEEDED: &str = "order:read";

pub async fn page() -> &'static str {
    "ok"
}

pub fn with_open_route(routes: Router) -> Router {
    routes.route(OPEN_PATH, get(page))
}

pub fn bare() -> Router {
    with_open_route(Router::new().route(ROUTE, get(page)))
}

pub fn guarded() -> Router {
    with_open_route(Router::new().route(ROUTE, get(page).route_layer(Require::permission(NEEDED))))
}

/// The needed one is in the middle.
pub fn permissions(count: usize) -> Vec<String> {
    let one = |n: usize| match n % 3 {
        _ if n == count / 2 => NEEDED.into(),
        0 => format!("area{n}:*"),
        1 => format!("order:edit:{n}"),
        _ => format!("area{n}:read,list"),
    };
    (0..count).map(one).collect()
}

/// Knows every name, with the password `pw`.
pub struct Everyone(Vec<String>, String);

impl Realm for Everyone {
    async fn account(&self, username: &str) -> Result<Option<Account>, BoxError> {
        Ok(Some(Account::new(username, self.1.parse()?)))
    }

    async fn grants(&self, _: &str) -> Result<Grants, BoxError> {
        Ok(Grants::new().permissions(&self.0))
    }
}

pub fn accounts(permission_count: usize) -> Builder {
    SecurityManager::builder()
        .max_devices(SESSIONS)
        .realm(Everyone(permissions(permission_count), hash_password("pw").unwrap()))
}

/// Rules that match no measured request.
pub fn with_filler(builder: Builder, count: usize) -> Builder {
    let filler = |n: usize| match n % 4 {
        0 if n == 0 => "/**/*.js".into(),
        0 => format!("/**/*.ext{n}"),
        1 => format!("/area{n}/**"),
        2 => format!("/orders/*/step{n}"),
        _ => format!("/api/v{n}/*/items"),
    };
    (0..count).fold(builder, |builder, n| builder.rule(filler(n), "roles[other]"))
}

/// The rule that matches comes last but one.
pub fn with_rules(builder: Builder, count: usize) -> Builder {
    with_filler(builder, count - 3)
        .rule(OPEN_PATH, "anon")
        .rule("/orders/**", format!("authc, perms[{NEEDED}]"))
        .rule("/**", "authc")
}

pub async fn log_in(security: &SecurityManager, user: usize) -> String {
    let mut subject = security.subject();
    subject.login(Login::already_proven(format!("user{user}"))).await.unwrap();
    format!("JSESSIONID={}", subject.session().id().unwrap().expose())
}

const PLAIN: &str = "host: shop.example
accept: text/html,*/*;q=0.8
user-agent: Mozilla/5.0";

/// What it sends when a link within the site is followed.
const CHROMIUM: &str = r#"host: shop.example
connection: keep-alive
sec-ch-ua: "Chromium";v="156", "Not_A Brand";v="24"
sec-ch-ua-mobile: ?0
sec-ch-ua-platform: "Linux"
upgrade-insecure-requests: 1
user-agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/156.0.0.0 Safari/537.36
accept: text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,image/apng,*/*;q=0.8,application/signed-exchange;v=b3;q=0.7
sec-fetch-site: same-origin
sec-fetch-mode: navigate
sec-fetch-user: ?1
sec-fetch-dest: document
referer: https://shop.example/orders
accept-encoding: gzip, deflate, br, zstd
accept-language: en-GB,en;q=0.9"#;

fn headers(lines: &'static str) -> Vec<(HeaderName, HeaderValue)> {
    let pairs = lines.lines().filter_map(|line| line.split_once(": "));
    pairs
        .map(|(name, value)| (HeaderName::from_static(name), HeaderValue::from_static(value)))
        .collect()
}

#[derive(Clone)]
pub struct Stack {
    pub app: Router,
    /// Requests take these in turn. Empty for strangers.
    pub cookies: Vec<String>,
    /// The header that they go into.
    pub header: HeaderName,
    pub path: &'static str,
    pub headers: Vec<(HeaderName, HeaderValue)>,
}

impl Stack {
    pub fn new(app: Router, cookies: Vec<String>) -> Self {
        Self {
            app: app.with_state(()),
            cookies,
            header: header::COOKIE,
            path: PATH,
            headers: headers(PLAIN),
        }
    }

    pub async fn keep(builder: Builder, routes: Router, users: usize) -> Self {
        Self::keep_with(builder, routes, SESSIONS, users).await
    }

    pub async fn keep_with(
        builder: Builder,
        routes: Router,
        sessions: usize,
        users: usize,
    ) -> Self {
        let (security, mut cookies) = (builder.build().await.unwrap(), Vec::new());
        for n in 0..sessions {
            cookies.push(log_in(&security, n % users).await);
        }
        Self::new(routes.layer(security.layer()), cookies)
    }

    /// With all of Chromium's headers, and four other cookies.
    pub fn in_a_browser(&self) -> Self {
        let among = |own| {
            format!(
                "_ga=GA1.2.1234567890.1700000000; theme=dark; consent=analytics%3Dno%26ads%3Dno; \
                 {own}; lang=en-GB"
            )
        };
        Self {
            cookies: self.cookies.iter().map(among).collect(),
            headers: headers(CHROMIUM),
            ..self.clone()
        }
    }

    pub fn for_strangers(&self) -> Self {
        Self { cookies: Vec::new(), path: OPEN_PATH, ..self.clone() }
    }

    /// Its bytes are already shared, as they are when hyper has parsed them.
    pub fn request(&self, n: usize) -> Request<Body> {
        let mut request = Request::new(Body::empty());
        *request.uri_mut() = Uri::from_static(self.path);
        request.headers_mut().reserve(self.headers.len() + 1);
        for (name, value) in &self.headers {
            request.headers_mut().insert(name.clone(), value.clone());
        }
        if !self.cookies.is_empty() {
            let cookie =
                HeaderValue::from_str(&self.cookies[n * 7919 % self.cookies.len()]).unwrap();
            request.headers_mut().insert(self.header.clone(), cookie.clone());
        }
        request
    }
}
