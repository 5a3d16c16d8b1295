//! Outgoing HTTP. It follows no redirect, and uses no proxy.

use super::{error::BoxError, tls};
use bytes::Bytes;
use http_body_util::Full;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::{
    client::legacy::{self, connect::HttpConnector},
    rt::TokioExecutor,
};

pub(crate) type HttpClient = legacy::Client<HttpsConnector<HttpConnector>, Full<Bytes>>;

/// A client for `url`. For HTTPS, this blocks while it reads the system's certificates.
pub(crate) fn for_url(url: &str) -> Result<HttpClient, BoxError> {
    let tls = if url.starts_with("https") {
        HttpsConnectorBuilder::new().with_provider_and_native_roots(tls::provider())?
    } else {
        let unused = rustls::ClientConfig::builder_with_provider(tls::provider())
            .with_safe_default_protocol_versions()?;
        HttpsConnectorBuilder::new().with_tls_config(
            unused.with_root_certificates(rustls::RootCertStore::empty()).with_no_client_auth(),
        )
    };
    let mut tcp = HttpConnector::new();
    tcp.enforce_http(false);
    tcp.set_nodelay(true);
    Ok(legacy::Client::builder(TokioExecutor::new())
        .build(tls.https_or_http().enable_http1().wrap_connector(tcp)))
}

/// The innermost cause, which is the only one that says anything.
pub(crate) fn cause(error: &legacy::Error) -> String {
    let causes =
        std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source());
    let cause = causes.last().map(ToString::to_string).unwrap_or_default();
    if cause.contains("UnknownIssuer") {
        return cause
            + "; add its CA to the system's certificates, or name a file with it in `SSL_CERT_FILE`";
    }
    cause
}
