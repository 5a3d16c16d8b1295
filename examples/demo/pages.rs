//! What each page of the shop shows.

use crate::shop::{Order, Product};
use askama::Template;
use axum::{
    extract::FromRequestParts,
    http::{StatusCode, request::Parts},
    response::{Html, IntoResponse, Response},
};
use tower_keep::{Error, Links, LoginForm, SessionInfo, Subject};

/// What the frame around every page needs.
pub(crate) struct Visitor {
    pub(crate) subject: Subject,
    pub(crate) links: Links,
    pub(crate) cart: Vec<usize>,
}

impl<S: Send + Sync> FromRequestParts<S> for Visitor {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Error> {
        let subject = Subject::from_request_parts(parts, state).await?;
        let cart = subject.session().get("cart")?.unwrap_or_default();
        Ok(Self { subject, links: Links::from_request_parts(parts, state).await?, cart })
    }
}

pub(crate) fn show(page: impl Template) -> Response {
    page.render().map(Html).map_err(|_| StatusCode::INTERNAL_SERVER_ERROR).into_response()
}

#[derive(Template)]
#[template(path = "demo/templates/catalog.html")]
pub(crate) struct Catalog {
    pub(crate) visitor: Visitor,
    pub(crate) products: &'static [Product],
}

#[derive(Template)]
#[template(path = "demo/templates/login.html")]
pub(crate) struct Login {
    pub(crate) visitor: Visitor,
    pub(crate) form: LoginForm,
}

#[derive(Template)]
#[template(path = "demo/templates/orders.html")]
pub(crate) struct Orders {
    pub(crate) visitor: Visitor,
    pub(crate) cart: Order,
    pub(crate) orders: Vec<Order>,
}

#[derive(Template)]
#[template(path = "demo/templates/stock.html")]
pub(crate) struct Stock {
    pub(crate) visitor: Visitor,
    pub(crate) rows: Vec<(&'static Product, u32)>,
}

#[derive(Template)]
#[template(path = "demo/templates/devices.html")]
pub(crate) struct Devices {
    pub(crate) visitor: Visitor,
    pub(crate) sessions: Vec<SessionInfo>,
}

#[derive(Template)]
#[template(path = "demo/templates/admin.html")]
pub(crate) struct Admin {
    pub(crate) visitor: Visitor,
    pub(crate) sessions: Vec<SessionInfo>,
}

#[derive(Template)]
#[template(path = "demo/templates/takings.html")]
pub(crate) struct Takings {
    pub(crate) visitor: Visitor,
    pub(crate) euros: u32,
}
