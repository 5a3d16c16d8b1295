//! The pages that several handlers share.

use crate::app::Result;
use askama::Template;
use axum::{
    body::Bytes,
    http::{HeaderValue, Response, header},
    response::Html,
};
use tower_keep::Denial;

pub(crate) type Page = Result<Html<String>>;

/// A message, perhaps with a form that posts to the page's own URL.
#[derive(Template, Default)]
#[template(path = "members/templates/prompt.html")]
pub(crate) struct Prompt<'a> {
    pub(crate) title: &'a str,
    pub(crate) text: &'a str,
    pub(crate) fields: &'a [Field],
    pub(crate) button: Option<&'a str>,
}

#[derive(Clone, Copy)]
pub(crate) enum Field {
    Email,
    Name,
    NewPassword,
}

pub(crate) fn show(page: impl Template) -> Page {
    Ok(Html(page.render()?))
}

pub(crate) fn message(title: &str, text: &str) -> Page {
    show(Prompt { title, text, ..Prompt::default() })
}

/// The same words whether or not the address has an account.
pub(crate) fn mail_is_sent() -> Page {
    message("Check your mail", "We have sent a message to that address.")
}

/// Shows a refusal in the app's own frame.
pub(crate) fn denial(denial: &Denial<'_>, mut usual: Response<Bytes>) -> Response<Bytes> {
    if denial.is_page()
        && usual.status().is_client_error()
        && let Ok(Html(page)) = message("That did not work", &denial.error().to_string())
    {
        *usual.body_mut() = page.into();
        usual
            .headers_mut()
            .insert(header::CONTENT_TYPE, HeaderValue::from_static("text/html; charset=utf-8"));
    }
    usual
}
