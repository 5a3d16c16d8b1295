//! What all of the server's pages share.

use super::{
    Shared,
    data::{Problem, refuse},
};
use crate::{Error, ErrorKind, Subject, Timestamp, web::response::redirect::escape};
use askama::Template;
use axum::{
    extract::{FromRequest, Request},
    response::{Html, IntoResponse, Redirect, Response},
};
use axum_core::RequestExt;
use http::{Method, StatusCode, header};
use std::{ops::Deref, sync::Arc};

/// One request for a page: who asks, and what they sent in the query and the form.
pub(super) struct Visit {
    server: Arc<Shared>,
    pub(super) subject: Subject,
    pub(super) posted: bool,
    /// The last segment of the path.
    page: String,
    /// The query's first, so that a form cannot change what its URL is about.
    fields: Vec<(String, String)>,
    /// Why what was posted has not been done.
    pub(super) refusal: Option<String>,
}

pub(super) type Shown = Result<Response, Error>;

const SHORTEST_PASSWORD: usize = 8;

impl FromRequest<Arc<Shared>> for Visit {
    type Rejection = Response;

    async fn from_request(mut request: Request, server: &Arc<Shared>) -> Result<Self, Response> {
        let subject =
            request.extract_parts::<Subject>().await.map_err(IntoResponse::into_response)?;
        let (posted, query) = (
            request.method() == Method::POST,
            request.uri().query().unwrap_or_default().to_owned(),
        );
        let page =
            request.uri().path().rsplit('/').next().unwrap_or_default().replace("console", "");
        let body = bytes::Bytes::from_request(request, server)
            .await
            .map_err(IntoResponse::into_response)?;
        let fields = form_urlencoded::parse(query.as_bytes())
            .chain(form_urlencoded::parse(&body))
            .map(|(name, value)| (name.into(), value.into()));
        Ok(Self {
            server: server.clone(),
            subject,
            posted,
            page,
            fields: fields.collect(),
            refusal: None,
        })
    }
}

impl Deref for Visit {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.server
    }
}

impl Visit {
    pub(super) fn all<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.fields.iter().filter(move |(own, _)| own == name).map(|(_, value)| value.as_str())
    }

    /// Empty if it was not sent.
    pub(super) fn field(&self, name: &str) -> &str {
        self.all(name).next().unwrap_or_default()
    }

    /// What was typed into a form that has been refused, else what is stored.
    pub(super) fn typed_or(&self, name: &str, stored: &str) -> String {
        self.all(name).next().filter(|_| self.refusal.is_some()).unwrap_or(stored).into()
    }

    /// Whether this is a section's list, or the page of one of its items.
    pub(super) fn is_in(&self, section: &str) -> bool {
        section.trim_end_matches('s') == self.page.trim_end_matches('s')
    }

    pub(super) fn actor(&self) -> &str {
        self.subject.principal().unwrap_or_default()
    }

    pub(super) fn search(&self) -> super::data::Search {
        super::data::Search { q: self.field("q").into(), after: self.field("after").into() }
    }

    pub(super) fn when(&self, at: impl std::borrow::Borrow<Timestamp>) -> String {
        at.borrow().to_string().replace('T', " ").replace('Z', " UTC")
    }

    pub(super) async fn new_password(&self) -> Result<String, Problem> {
        let password = self.field("password");
        if password.chars().count() < SHORTEST_PASSWORD
            || password.len() > crate::credentials::LONGEST_PASSWORD
        {
            return refuse(format!(
                "A password has at least {SHORTEST_PASSWORD} characters, and at most 1,024 bytes."
            ));
        }
        Ok(self.security.hash_password(password).await?)
    }

    /// `None` if the change was refused, and the page is to be shown again with the reason.
    pub(super) fn settle<T>(&mut self, outcome: Result<T, Problem>) -> Result<Option<T>, Error> {
        match outcome {
            Err(Problem::Refused(reason)) => self.refusal = Some(reason),
            other => return Ok(Some(other?)),
        }
        Ok(None)
    }

    /// Goes on to a page of the console, which says that the change is saved.
    pub(super) fn saved(&self, page: &str, query: &[(&str, &str)]) -> Shown {
        let query: String =
            query.iter().map(|(name, value)| format!("{name}={}&", escape(value))).collect();
        Ok(Redirect::to(&format!("{}/console/{page}?{query}saved=1", self.base)).into_response())
    }

    pub(super) fn show(&self, page: impl Template) -> Shown {
        self.show_as(
            if self.refusal.is_some() { StatusCode::UNPROCESSABLE_ENTITY } else { StatusCode::OK },
            page,
        )
    }

    pub(super) fn not_found(&self, text: &str) -> Shown {
        self.show_as(StatusCode::NOT_FOUND, NotFound { visit: self, text })
    }

    fn show_as(&self, status: StatusCode, page: impl Template) -> Shown {
        let html = page.render().map_err(|error| {
            Error::caused(ErrorKind::Misuse, "a page cannot be rendered", error)
        })?;
        let headers = [
            (
                header::CONTENT_SECURITY_POLICY,
                "default-src 'none'; style-src 'self'; img-src data:; base-uri 'none'; \
                 frame-ancestors 'none'",
            ),
            (header::CACHE_CONTROL, "no-store"),
            (header::REFERRER_POLICY, "same-origin"),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        ];
        Ok((status, headers, Html(html)).into_response())
    }
}

#[derive(Template)]
#[template(path = "not_found.html")]
struct NotFound<'a> {
    visit: &'a Visit,
    text: &'a str,
}

pub(super) async fn stylesheet() -> impl IntoResponse {
    (
        [(header::CONTENT_TYPE, "text/css"), (header::CACHE_CONTROL, "max-age=3600")],
        include_str!("keep.css"),
    )
}
