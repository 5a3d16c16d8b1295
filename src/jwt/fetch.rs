//! Calls to a provider, within limits on their time and size.

use crate::support::{
    error::{BoxError, Error},
    http_client::{self, HttpClient},
    task::within,
};
use bytes::Bytes;
use http::{HeaderValue, Request, Response, Uri, header};
use http_body_util::{BodyExt, Full, Limited};
use serde::de::DeserializeOwned;
use std::{net::IpAddr, time::Duration};
use tokio::sync::OnceCell;

pub(crate) const LONGEST_CALL: Duration = Duration::from_secs(5);
const LARGEST_ANSWER: usize = 256 * 1024;

/// A client for HTTPS, and one for plain HTTP.
#[derive(Default)]
pub(crate) struct Fetcher([OnceCell<HttpClient>; 2]);

/// Says why secrets and keys must not travel by `url`.
pub(crate) fn check_url(what: &str, url: &str) -> Result<(), String> {
    let uri = url.parse::<Uri>().ok().filter(|_| url.len() <= 1000 && !url.contains(['@', '#']));
    let is_loopback = |host: &str| {
        host == "localhost"
            || host
                .trim_matches(['[', ']'])
                .parse()
                .is_ok_and(|address: IpAddr| address.is_loopback())
    };
    match uri.as_ref().and_then(|uri| Some((uri.scheme_str()?, uri.host()?))) {
        Some(("https", _)) if url.starts_with("https") => Ok(()),
        Some(("http", host)) if is_loopback(host) => Ok(()),
        Some(("http", _)) => {
            Err(format!("{what} is plain `http`, which is accepted only for loopback; use `https`"))
        }
        _ => Err(format!("{what} is not a URL such as `https://id.example.com`")),
    }
}

impl Fetcher {
    /// The answer, whatever its status.
    pub(crate) async fn send(
        &self,
        mut request: Request<String>,
        limit: Duration,
    ) -> Result<Response<Bytes>, Error> {
        let url = request.uri().to_string();
        request.headers_mut().insert(header::ACCEPT, HeaderValue::from_static("application/json"));
        request.headers_mut().insert(header::USER_AGENT, HeaderValue::from_static("tower-keep"));
        let call = async {
            let own = url.clone();
            let make =
                async || tokio::task::spawn_blocking(move || http_client::for_url(&own)).await?;
            let client =
                self.0[usize::from(!url.starts_with("https"))].get_or_try_init(make).await?;
            let response = client
                .request(request.map(Full::from))
                .await
                .map_err(|error| http_client::cause(&error))?;
            let (parts, body) = response.into_parts();
            let body = Limited::new(body, LARGEST_ANSWER).collect().await.map_err(|error| {
                format!("its answer was cut short, or is longer than 256 KiB ({error})")
            })?;
            Ok::<_, BoxError>(Response::from_parts(parts, body.to_bytes()))
        };
        within(limit, &url, Box::pin(call)).await
    }

    /// A JSON document, and how long it may be kept if its headers say.
    pub(crate) async fn get<T: DeserializeOwned>(
        &self,
        url: &str,
    ) -> Result<(T, Option<Duration>), Error> {
        let response = self
            .send(
                Request::get(url)
                    .body(String::new())
                    .map_err(|error| Error::unavailable(url, error))?,
                LONGEST_CALL,
            )
            .await?;
        let directives = response
            .headers()
            .get(header::CACHE_CONTROL)
            .and_then(|value| value.to_str().ok())
            .unwrap_or_default();
        let max_age = directives
            .split(',')
            .find_map(|directive| directive.trim().strip_prefix("max-age=")?.parse().ok());
        Ok((json(url, &response)?, max_age.map(Duration::from_secs)))
    }
}

/// The body of a successful answer. An error does not quote it, since it may hold a token.
pub(crate) fn json<T: DeserializeOwned>(url: &str, response: &Response<Bytes>) -> Result<T, Error> {
    let status = response.status();
    if !status.is_success() {
        let is_elsewhere = status.is_redirection() || matches!(status.as_u16(), 404 | 405);
        let fix = if is_elsewhere { "; check the URL, since no redirect is followed" } else { "" };
        return Err(Error::unavailable(url, format!("it answered {status}{fix}")));
    }
    serde_json::from_slice(response.body())
        .map_err(|_| Error::unavailable(url, "its answer is not the JSON that is expected there"))
}
