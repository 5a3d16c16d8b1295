//! Reads a login from the body of a POST.

use crate::{
    realm::Login,
    support::{
        error::{Error, ErrorKind},
        text::utf8_or_latin1,
    },
};
use bytes::{Buf, BufMut};
use http::{HeaderMap, header};
use http_body::Body;
use serde_json::Value;
use std::{
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};
use zeroize::Zeroizing;

const LONGEST_BODY: usize = 16 * 1024;
const BODY_WITHIN: Duration = Duration::from_secs(30);

/// The names of a login form's fields.
#[derive(Clone, Debug)]
pub(crate) struct LoginFields {
    pub(crate) username: String,
    pub(crate) password: String,
    pub(crate) remember: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum BodyFormat {
    Form,
    Json,
}

/// What a form or a JSON object has sent.
#[derive(Default)]
pub(crate) struct Fields(Vec<(String, Zeroizing<String>)>);

impl Fields {
    #[cfg(feature = "totp")]
    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(own, _)| own == name).map(|(_, value)| value.as_str())
    }
}

/// A request's body with its type erased, so that filters need not be generic.
pub(crate) trait RequestBody: Send {
    /// How many bytes it is known to have at least.
    fn least_size(&self) -> u64;

    /// Adds the next frame to `bytes`, and says whether there was one.
    fn poll_into(&mut self, cx: &mut Context<'_>, bytes: &mut Vec<u8>)
    -> Poll<Result<bool, Error>>;
}

impl<B: Body + Unpin + Send> RequestBody for B {
    fn least_size(&self) -> u64 {
        self.size_hint().lower()
    }

    fn poll_into(
        &mut self,
        cx: &mut Context<'_>,
        bytes: &mut Vec<u8>,
    ) -> Poll<Result<bool, Error>> {
        let Some(frame) = ready!(Pin::new(self).poll_frame(cx)) else {
            return Poll::Ready(Ok(false));
        };
        if let Ok(data) = frame.map_err(|_| bad("the login's body was cut short"))?.into_data() {
            if bytes.len() + data.remaining() > LONGEST_BODY {
                return Poll::Ready(Err(too_large()));
            }
            bytes.put(data);
        }
        Poll::Ready(Ok(true))
    }
}

impl BodyFormat {
    pub(crate) fn of(headers: &HeaderMap) -> Result<Self, Error> {
        let content_type =
            headers.get(header::CONTENT_TYPE).map_or("", |value| value.to_str().unwrap_or("?"));
        match content_type
            .split(';')
            .next()
            .unwrap_or_default()
            .trim()
            .to_ascii_lowercase()
            .as_str()
        {
            "" | "application/x-www-form-urlencoded" => Ok(Self::Form),
            "application/json" => Ok(Self::Json),
            _ => Err(bad(
                "send a login as `application/x-www-form-urlencoded` or `application/json`",
            )),
        }
    }

    /// `shape` says what a JSON body should look like.
    pub(crate) fn fields(
        self,
        body: &[u8],
        shape: impl FnOnce() -> String,
    ) -> Result<Fields, Error> {
        Ok(Fields(match self {
            Self::Form => body.split(|byte| *byte == b'&').map(form_field).collect(),
            Self::Json => {
                let object: serde_json::Map<_, _> =
                    serde_json::from_slice(body).map_err(|_| bad(shape()))?;
                let text = |(name, value)| match value {
                    Value::String(text) => Some((name, text.into())),
                    Value::Bool(_) | Value::Number(_) => Some((name, value.to_string().into())),
                    _ => None,
                };
                object.into_iter().filter_map(text).collect()
            }
        }))
    }

    pub(crate) fn parse(self, body: &[u8], names: &LoginFields) -> Result<Login, Error> {
        let (name, secret) = (&names.username, &names.password);
        let Fields(mut fields) = self.fields(body, || {
            format!("a JSON login is an object with the strings {name:?} and {secret:?}")
        })?;
        let mut take = |name: &str| {
            fields
                .extract_if(.., |(own, _)| own == name)
                .map(|(_, value)| value)
                .reduce(|first, _| first)
                .unwrap_or_default()
        };
        let (username, password) = (take(&names.username), take(&names.password));
        let remember = take(&names.remember).trim().to_ascii_lowercase();
        let remember = ["true", "t", "1", "enabled", "y", "yes", "on"].contains(&remember.as_str());
        Ok(Login {
            fields,
            ..Login::with_password(username.trim(), password.as_str()).remember(remember)
        })
    }
}

/// Reads a whole body, within the limits on its size and its time.
pub(crate) async fn read(
    headers: &HeaderMap,
    body: &mut dyn RequestBody,
) -> Result<Zeroizing<Vec<u8>>, Error> {
    let announced = headers
        .get(header::CONTENT_LENGTH)
        .and_then(|length| length.to_str().ok()?.parse::<u64>().ok());
    if announced.unwrap_or(0).max(body.least_size()) > LONGEST_BODY as u64 {
        return Err(too_large());
    }
    let mut bytes = Zeroizing::new(Vec::new());
    let drain = async {
        while std::future::poll_fn(|cx| body.poll_into(cx, &mut bytes)).await? {}
        Ok::<_, Error>(())
    };
    tokio::time::timeout(BODY_WITHIN, drain)
        .await
        .map_err(|_| bad("the login's body did not arrive within 30 seconds"))??;
    Ok(bytes)
}

/// A page in Latin-1 posts its form in Latin-1. Read as UTF-8 regardless, different passwords would
/// come out the same.
fn form_field(pair: &[u8]) -> (String, Zeroizing<String>) {
    let decode = |text: &[u8]| {
        let spaced = Zeroizing::new(
            text.iter().map(|&byte| if byte == b'+' { b' ' } else { byte }).collect::<Vec<_>>(),
        );
        utf8_or_latin1(&Zeroizing::new(
            percent_encoding::percent_decode(&spaced).collect::<Vec<_>>(),
        ))
    };
    let mut halves = pair.splitn(2, |byte| *byte == b'=').map(decode);
    (halves.next().unwrap_or_default(), halves.next().unwrap_or_default().into())
}

fn too_large() -> Error {
    Error::new(ErrorKind::TooLarge, "a login's body is at most 16 KiB")
}

fn bad(reason: impl Into<std::borrow::Cow<'static, str>>) -> Error {
    Error::new(ErrorKind::BadRequest, reason)
}
