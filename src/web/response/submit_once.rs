//! Keeps a double click from sending a form twice.
//!
//! A code works once, and a browser shows the answer to the second request. Forms work without the script.

use base64::{Engine, engine::general_purpose::STANDARD};
use bytes::Bytes;
use http::{HeaderValue, Response, StatusCode, header::CONTENT_SECURITY_POLICY};
use sha2::{Digest, Sha256};

pub(crate) const SCRIPT: &str = "{let sent=0;addEventListener('submit',event=>\
    Date.now()<sent+5000?event.preventDefault():sent=Date.now())}";

/// A content security policy, with leave to run [`SCRIPT`] and no other.
pub(crate) fn allowed_in(policy: &str) -> String {
    format!("{policy}; script-src 'sha256-{}'", STANDARD.encode(Sha256::digest(SCRIPT)))
}

/// A [page](super::plain::page) with the script.
pub(crate) fn page(status: StatusCode, title: &str, content: &str) -> Response<Bytes> {
    let content = format!("{content}\n<script>{SCRIPT}</script>");
    let mut response = super::plain::page(status, title, &content);
    if let Ok(policy) = HeaderValue::try_from(allowed_in(super::plain::POLICY)) {
        response.headers_mut().insert(CONTENT_SECURITY_POLICY, policy);
    }
    response
}
