//! No query, cookie or body at a provider's routes panics, gives 500, or leads anywhere but to this app or the provider.
//!
//! An input is a query, a cookie header and a body, with line breaks between them.
#![no_main]

use std::{convert::Infallible, sync::LazyLock};
use tower::{Layer, ServiceExt};
use tower_keep::{SecurityManager, oidc::Provider};
use tower_keep_fuzz::RUNTIME;

/// Nothing here can make it call these URLs, since that takes the `state` of a secret.
static SECURITY: LazyLock<SecurityManager> = LazyLock::new(|| {
    let url = "http://127.0.0.1:1/";
    let provider = Provider::oauth("p", "id", "")
        .public_url("https://own.example")
        .authorize_url(url)
        .token_url(url)
        .user_url(url);
    RUNTIME.block_on(SecurityManager::builder().provider(provider).build()).unwrap()
});

libfuzzer_sys::fuzz_target!(|text: &str| {
    let mut lines = text.splitn(3, '\n');
    let [query, cookies, body] = [(); 3].map(|()| lines.next().unwrap_or_default());
    for (method, path) in
        [("GET", ""), ("GET", "/callback"), ("POST", "/callback"), ("POST", "/logout")]
    {
        let request = http::Request::builder()
            .method(method)
            .uri(format!("/login/p{path}?{query}"))
            .header("cookie", cookies);
        let Ok(request) = request.body(body.to_owned()) else { return };
        let app =
            tower::service_fn(async |_| Ok::<_, Infallible>(http::Response::new(String::new())));
        let response = RUNTIME.block_on(SECURITY.layer().layer(app).oneshot(request)).unwrap();
        assert!(!response.status().is_server_error());
        if let Some(location) =
            response.headers().get("location").map(|location| location.to_str().unwrap())
        {
            assert!(
                location.starts_with("http://127.0.0.1:1/?")
                    || location.starts_with("/login/p/callback?")
            );
        }
    }
});
