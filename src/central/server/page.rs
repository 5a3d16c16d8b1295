//! What all of the server's pages share.

use super::{
    Shared,
    data::{Edit, Problem, User, check_password},
    pass,
};
use crate::{
    Error, ErrorKind, Subject, Timestamp, central,
    web::{request::url::split_origin, response::redirect::escape},
};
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
    pub(super) refusal: Option<Refusal>,
    /// Where the browser sees this server, if it has posted a form.
    pub(super) origin: String,
}

pub(super) struct Refusal {
    pub(super) status: StatusCode,
    pub(super) text: String,
}

/// What a form that edits a list shows, and what it sends back as the list that it was made from.
pub(super) struct ListForm {
    pub(super) items: Vec<String>,
    pub(super) seen: String,
}

pub(super) type Shown = Result<Response, Error>;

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
        let origin = request
            .headers()
            .get(header::ORIGIN)
            .and_then(|origin| split_origin(origin.to_str().ok()?));
        let origin = origin.map(|(origin, _)| origin).unwrap_or_default();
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
            origin,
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

    /// The lines of a text area, without blank ones.
    pub(super) fn lines(&self, name: &str) -> Vec<String> {
        self.field(name)
            .lines()
            .map(str::trim)
            .filter(|line| !line.is_empty())
            .map(Into::into)
            .collect()
    }

    /// The change that a [`ListForm`] has sent.
    pub(super) fn edit(&self, wanted: Vec<String>) -> Edit {
        Edit { seen: serde_json::from_str(self.field("seen")).ok(), wanted }
    }

    /// The form for `current`. After `edit` was refused, it keeps what was typed.
    pub(super) fn list_form(&self, current: &[String], edit: Option<Edit>) -> ListForm {
        let (items, seen) = match edit.zip(self.refusal.as_ref()) {
            Some((edit, Refusal { status: StatusCode::CONFLICT, .. })) => {
                (edit.merged_with(current), None)
            }
            Some((edit, _)) => (edit.wanted, edit.seen),
            None => (current.to_vec(), None),
        };
        ListForm { items, seen: serde_json::json!(seen.as_deref().unwrap_or(current)).to_string() }
    }

    /// Refuses a form that was opened for someone who had `user`'s name before, or before a change to them.
    pub(super) fn require_meant(&self, user: &User) -> Result<(), Problem> {
        let cause = if self.all("id").any(|id| id != user.public_id()) {
            "is now the name of another user"
        } else if self.all("version").any(|version| version != user.version()) {
            "has had a new name, password, lock or rank since you opened the page. The audit log says which"
        } else {
            return Ok(());
        };
        Err(Problem::Stale(format!("Nothing is saved, because {} {cause}.", user.name)))
    }

    /// Whether this is a section's list, or the page of one of its items.
    pub(super) fn is_in(&self, section: &str) -> bool {
        section.trim_end_matches('s') == self.page.trim_end_matches('s')
    }

    /// The name of the user who asks.
    pub(super) fn actor(&self) -> &str {
        self.subject.user().map_or("", central::User::name)
    }

    pub(super) async fn own_user(&self) -> Result<User, Error> {
        self.directory
            .user_with_id(self.subject.principal().unwrap_or_default())
            .await?
            .ok_or_else(Error::login_needed)
    }

    pub(super) fn search(&self) -> super::data::Search {
        super::data::Search { q: self.field("q").into(), after: self.field("after").into() }
    }

    pub(super) fn when(&self, at: impl std::borrow::Borrow<Timestamp>) -> String {
        at.borrow().to_string().replace('T', " ").replace('Z', " UTC")
    }

    /// The hash of the password in a field.
    pub(super) async fn new_password(&self, field: &str) -> Result<String, Problem> {
        check_password(self.field(field))?;
        Ok(self.security.hash_password(self.field(field)).await?)
    }

    /// After a change of the user's own password: keeps this device logged in, and ends the others.
    pub(super) async fn stay_logged_in(&mut self, response: Response) -> Shown {
        self.subject.renew().await?;
        Ok(self.with_pass(response))
    }

    /// Adds the pass for the session's new id.
    pub(super) fn with_pass(&self, mut response: Response) -> Response {
        self.subject.session().id().inspect(|id| pass::hand_out(self, id, &mut response));
        response
    }

    /// `None` if the change was refused, and the page is to be shown again with the reason.
    pub(super) fn settle<T>(&mut self, outcome: Result<T, Problem>) -> Result<Option<T>, Error> {
        match outcome {
            Err(Problem::Refused(text)) => {
                self.refusal = Some(Refusal { status: StatusCode::UNPROCESSABLE_ENTITY, text })
            }
            Err(Problem::Stale(text)) => {
                self.refusal = Some(Refusal { status: StatusCode::CONFLICT, text })
            }
            other => return Ok(Some(other?)),
        }
        Ok(None)
    }

    /// Puts a change into effect, and goes on to a page of the console, which says that it is saved.
    pub(super) async fn saved(&self, page: &str, query: &[(&str, &str)]) -> Shown {
        self.effects.catch_up().await?;
        let query: String =
            query.iter().map(|(name, value)| format!("{name}={}&", escape(value))).collect();
        Ok(Redirect::to(&format!("{}/console/{page}?{query}saved=1", self.base)).into_response())
    }

    pub(super) fn show(&self, page: impl Template) -> Shown {
        self.show_as(self.refusal.as_ref().map_or(StatusCode::OK, |refusal| refusal.status), page)
    }

    pub(super) fn not_found(&self, text: &str) -> Shown {
        self.show_as(StatusCode::NOT_FOUND, NotFound { visit: self, text })
    }

    fn show_as(&self, status: StatusCode, page: impl Template) -> Shown {
        let html = page.render().map_err(|error| {
            Error::caused(ErrorKind::Misuse, "a page cannot be rendered", error)
        })?;
        let policy = crate::web::response::submit_once::allowed_in(
            "default-src 'none'; style-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
        );
        let headers = [
            (header::CONTENT_SECURITY_POLICY, policy.as_str()),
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
