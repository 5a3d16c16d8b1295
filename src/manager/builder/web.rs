//! The builder's settings for rules, URLs, cookies and proxies.

use super::Builder;
use crate::{
    CookieSettings, Denial, Filter,
    support::diagnostic::Origin,
    web::{
        chain::{FilterDefinition, FilterKind, Located, RuleText, Urls},
        request::url::split_origin,
        response::redirect::{BaseUrl, SafeRedirect},
    },
};
use bytes::Bytes;
use http::{HeaderName, Response};
use std::sync::Arc;

/// Rules, URLs, cookies and proxies.
impl Builder {
    /// Adds a URL rule: an Ant pattern, perhaps after methods, and its filters. The first rule
    /// that matches wins. Once there is a rule, a path that none matches is denied.
    ///
    /// ```
    /// let builder = tower_keep::SecurityManager::builder()
    ///     .rule("/static/**", "anon")
    ///     .rule("PUT, DELETE /docs/{id}", "authc, perms[doc:edit:{id}]")
    ///     .rule("/**", "user");
    /// ```
    pub fn rule(self, pattern: impl Into<String>, filters: impl Into<String>) -> Self {
        let (target, chain) = (pattern.into(), filters.into());
        let rule = RuleText {
            origin: Origin::code(format!(".rule({target:?}, {chain:?})")),
            target,
            chain,
        };
        self.with(move |config| config.web.rules.push(rule.clone()))
    }

    /// Adds a filter for rules to name, or replaces the one of that name.
    pub fn filter(self, name: impl Into<String>, filter: impl Filter) -> Self {
        let (name, filter) =
            (name.into(), FilterDefinition::new(FilterKind::Custom(Arc::new(filter))));
        self.with(move |config| _ = config.web.filters.insert(name.clone(), filter.clone()))
    }

    fn url(
        self,
        call: &str,
        url: String,
        owner: &'static str,
        slot: fn(&mut Urls) -> &mut Option<Located>,
    ) -> Self {
        let origin = Origin::code(format!(".{call}({url:?})"));
        self.with(move |config| {
            *slot(&mut config.web.urls) = Some(Located(url.clone(), origin.clone()));
            // An earlier file may have set it on the filter, which would win.
            config
                .web
                .filters
                .entry(owner.into())
                .and_modify(|filter| *slot(&mut filter.urls) = None);
        })
    }

    /// Where people log in: `/login` by default, and `/login.jsp` with a whole shiro.ini. `authc`
    /// takes the POST to it.
    pub fn login_url(self, url: impl Into<String>) -> Self {
        self.url("login_url", url.into(), "authc", |urls| &mut urls.login)
    }

    /// Where a login leads if there is no page to go back to: `/` by default.
    pub fn success_url(self, url: impl Into<String>) -> Self {
        self.url("success_url", url.into(), "authc", |urls| &mut urls.success)
    }

    /// Where people are sent who lack a right, in place of a 403 page.
    pub fn unauthorized_url(self, url: impl Into<String>) -> Self {
        self.url("unauthorized_url", url.into(), "roles", |urls| &mut urls.unauthorized)
    }

    /// Where a logout leads: `/` by default.
    pub fn after_logout_url(self, url: impl Into<String>) -> Self {
        self.url("after_logout_url", url.into(), "logout", |urls| &mut urls.after_logout)
    }

    fn property(self, filter: &'static str, property: &'static str, value: String) -> Self {
        let origin = Origin::code(format!("{filter}.{property} = {value}"));
        self.with(move |config| {
            if let Some(filter) = config.web.filters.get_mut(filter) {
                filter.properties.insert(property.into(), Some(&value), &origin);
            }
        })
    }

    /// The names of the login form's fields, in place of `username` and `password`.
    pub fn login_fields(self, username: impl Into<String>, password: impl Into<String>) -> Self {
        self.property("authc", "usernameParam", username.into()).property(
            "authc",
            "passwordParam",
            password.into(),
        )
    }

    /// The word before the key that `authcBearer` reads, such as `Token`, in place of `Bearer`.
    pub fn bearer_scheme(self, scheme: impl Into<String>) -> Self {
        self.property("authcBearer", "scheme", scheme.into())
    }

    /// The header that `authcBearer` reads, such as `X-Api-Key`, in place of `Authorization`. Its whole
    /// value is the key, unless there is also a [scheme](Self::bearer_scheme).
    pub fn bearer_header(self, header: impl Into<String>) -> Self {
        self.property("authcBearer", "header", header.into())
    }

    /// Serves a plain login page at the login URL, for an app that has none.
    pub fn login_page(self) -> Self {
        self.with(|config| config.web.login_page = true)
    }

    /// Lets a login lead back to URLs under `base`, such as `https://shop.example.com/app`.
    /// Otherwise only local paths are followed.
    pub fn allow_return_to(self, base: impl Into<String>) -> Self {
        let base = BaseUrl::parse(&base.into());
        self.checked(move |config, report| match &base {
            Ok(base) => config.web.response.return_bases.push(base.clone()),
            Err(error) => _ = report.error(&Origin::code(".allow_return_to(…)"), error),
        })
    }

    /// Rewrites the answer to each denial, whether a rule, a guard or a handler's `?` caused it.
    /// `render` gets the answer that would otherwise be sent.
    ///
    /// ```
    /// let builder = tower_keep::SecurityManager::builder().render_denials(|denial, usual| {
    ///     if denial.is_page() && usual.status() == 403 {
    ///         return usual.map(|_| "<h1>Staff only</h1>".into());
    ///     }
    ///     usual
    /// });
    /// ```
    pub fn render_denials(
        self,
        render: impl Fn(&Denial<'_>, Response<Bytes>) -> Response<Bytes> + Send + Sync + 'static,
    ) -> Self {
        let render = Arc::new(render);
        self.with(move |config| config.web.response.renderer = Some(render.clone()))
    }

    /// The session cookie: `JSESSIONID` by default.
    pub fn session_cookie(self, cookie: CookieSettings) -> Self {
        self.with(move |config| {
            config.web.response.session_cookie =
                config.coded_cookies[0].insert(cookie.clone()).clone()
        })
    }

    /// The remember-me cookie: by default `rememberMe`, with the session cookie's path and
    /// domain. Its age is that of [`Self::remember_for`].
    pub fn remember_cookie(self, cookie: CookieSettings) -> Self {
        self.with(move |config| {
            config.web.response.remember_cookie =
                config.coded_cookies[1].insert(cookie.clone()).clone()
        })
    }

    /// Drops `Secure` from cookies, so that they work over plain HTTP. Only for development.
    pub fn insecure_cookies(self) -> Self {
        self.with(|config| config.web.response.insecure_cookies = true)
    }

    /// Saves setting up tower-cookies' jar for each request. A handler can then take `Cookies` only behind a
    /// `CookieManagerLayer` of the app's own.
    pub fn without_cookie_jar(self) -> Self {
        self.with(|config| config.web.request.cookie_jar = false)
    }

    /// The header that may carry the session id, bare or after `Bearer`: `Authorization` by
    /// default. `None` turns this source off.
    pub fn id_header(self, name: Option<HeaderName>) -> Self {
        self.with(move |config| config.web.request.id_header.clone_from(&name))
    }

    /// Also takes the session id from `;JSESSIONID=` and from the query. Such ids leak into logs,
    /// and a link can plant one. The path form needs `SecurityManager::protect`.
    pub fn ids_in_urls(self) -> Self {
        self.with(|config| config.web.request.ids_in_urls = true)
    }

    /// The prefix that a proxy strips before the app sees a path. Redirects and cookies get it;
    /// rules and configured URLs are written without it.
    pub fn base_path(self, prefix: impl Into<String>) -> Self {
        let prefix = prefix.into();
        self.checked(move |config, report| {
            match SafeRedirect::parse(&prefix, &[]).filter(|path| path.path() == path.as_str()) {
                Some(path) => {
                    config.web.response.base_path = path.as_str().trim_end_matches('/').into()
                }
                None => report
                    .error(&Origin::code(format!(".base_path({prefix:?})")), "this is not a path")
                    .with_help("write one such as `/portal`"),
            }
        })
    }

    /// Believes `X-Forwarded-For`, `-Proto`, `-Host` and `-Port` from this address or CIDR block.
    pub fn trusted_proxy(self, network: impl Into<String>) -> Self {
        let network = network.into();
        self.checked(move |config, report| {
            if let Err(error) = config.web.request.proxies.add(&network) {
                report.error(&Origin::code(format!(".trusted_proxy({network:?})")), error);
            }
        })
    }

    /// Lets pages of this origin, such as `https://app.example.com`, log in, log out, and send
    /// unsafe requests with cookies.
    pub fn trusted_origin(self, origin: impl Into<String>) -> Self {
        let text = origin.into();
        self.checked(move |config, report| match split_origin(&text) {
            Some((origin, "" | "/")) => config.web.request.trusted_origins.push(origin),
            _ => {
                let error = report.error(
                    &Origin::code(format!(".trusted_origin({text:?})")),
                    "this is not an origin",
                );
                error.with_help("write a scheme and a host only, as in `https://app.example.com`");
            }
        })
    }

    /// Lets CORS preflights pass every rule, for a `CorsLayer` inside this layer. With the
    /// `CorsLayer` outside, this is not needed.
    ///
    /// Where no `CorsLayer` answers it, a stranger's preflight reaches a handler that takes
    /// `OPTIONS`, as a route with `any` does. The handler then runs, though its body is not sent.
    pub fn allow_preflight(self) -> Self {
        self.with(|config| config.web.request.allow_preflight = true)
    }

    /// Leaves `Cache-Control` to the app. By default a response to a known user gets `no-store`
    /// unless the app has set that header, so that neither a proxy nor the Back button shows it to
    /// someone else.
    pub fn allow_caching(self) -> Self {
        self.with(|config| config.web.response.allow_caching = true)
    }

    /// Serves paths with `%2F`. They must pass the rules both with and without it as a slash.
    pub fn allow_escaped_slashes(self) -> Self {
        self.with(|config| config.web.request.paths.allow_escaped_slash = true)
    }

    /// Serves paths with `;`. They must pass the rules both with and without their parameters.
    pub fn allow_semicolons(self) -> Self {
        self.with(|config| config.web.request.paths.allow_semicolon = true)
    }
}
