//! The shop's routes and data.

use crate::pages::{self, Visitor, show};
use axum::{
    Json, Router,
    extract::{Path, State},
    http::header::CONTENT_TYPE,
    response::{Redirect, Response},
    routing::{get, post},
};
use parking_lot::Mutex;
use std::sync::Arc;
use tower_keep::{Error, Key, Links, LoginForm, Require, SecurityManager, Session, Subject};

pub(crate) struct Product {
    pub(crate) name: &'static str,
    pub(crate) blurb: &'static str,
    pub(crate) euros: u32,
}

const PRODUCTS: [Product; 4] = [
    Product {
        name: "Brass padlock",
        blurb: "Five pins, two keys, and a satisfying click.",
        euros: 24,
    },
    Product { name: "Storm lantern", blurb: "Burns for twenty hours in any weather.", euros: 38 },
    Product { name: "Iron key ring", blurb: "Holds the keys to a whole tower.", euros: 9 },
    Product { name: "Oak strongbox", blurb: "Banded, lined, and too heavy to borrow.", euros: 120 },
];

#[derive(Clone)]
pub(crate) struct Order {
    buyer: String,
    pub(crate) items: String,
    pub(crate) euros: u32,
}

impl Order {
    fn of(visitor: &Visitor) -> Self {
        let products = visitor.cart.iter().filter_map(|index| PRODUCTS.get(*index));
        Self {
            buyer: visitor.subject.principal().unwrap_or_default().into(),
            items: products.clone().map(|product| product.name).collect::<Vec<_>>().join(", "),
            euros: products.map(|product| product.euros).sum(),
        }
    }
}

struct Data {
    security: SecurityManager,
    orders: Mutex<Vec<Order>>,
    stock: Mutex<[u32; 4]>,
}

type Shop = State<Arc<Data>>;

pub(crate) fn routes(security: SecurityManager) -> Router {
    let login = async |visitor: Visitor, form: LoginForm| show(pages::Login { visitor, form });
    Router::new()
        .route(
            "/",
            get(async |visitor: Visitor| show(pages::Catalog { visitor, products: &PRODUCTS })),
        )
        .route("/shop.css", get(([(CONTENT_TYPE, "text/css")], include_str!("shop.css"))))
        .route("/login", get(login).post(login))
        .route("/cart/{product}", post(add_to_cart))
        .route("/orders", get(orders).post(place_order))
        .route("/takings", get(takings))
        .route("/stock", get(stock))
        .route(
            "/stock/{product}",
            post(restock).route_layer(Require::permission("stock:add:{product}")),
        )
        .route("/devices", get(devices).post(end_other_devices))
        .route("/devices/{key}", post(end_device))
        .route("/admin", get(admin))
        .route("/admin/run-as/{name}", post(run_as))
        .route("/release", post(release))
        .route("/api/me", get(me))
        .with_state(Arc::new(Data {
            security,
            orders: Mutex::default(),
            stock: Mutex::new([14, 6, 40, 2]),
        }))
}

async fn add_to_cart(
    session: Session,
    links: Links,
    Path(product): Path<usize>,
) -> Result<Redirect, Error> {
    session
        .update("cart", |cart: Option<Vec<usize>>| {
            [cart.unwrap_or_default(), vec![product]].concat()
        })
        .await?;
    Ok(Redirect::to(&links.to("/")))
}

async fn orders(shop: Shop, visitor: Visitor) -> Response {
    let cart = Order::of(&visitor);
    let orders =
        shop.orders.lock().iter().filter(|order| order.buyer == cart.buyer).cloned().collect();
    show(pages::Orders { visitor, cart, orders })
}

async fn place_order(shop: Shop, mut visitor: Visitor) -> Result<Redirect, Error> {
    // Taken atomically, so a double click orders once.
    if let Some(cart) = visitor.subject.session().take("cart").await? {
        visitor.cart = cart;
        shop.orders.lock().push(Order::of(&visitor));
    }
    Ok(Redirect::to(&visitor.links.to("/orders")))
}

async fn takings(shop: Shop, visitor: Visitor) -> Response {
    let euros = shop.orders.lock().iter().map(|order| order.euros).sum();
    show(pages::Takings { visitor, euros })
}

async fn stock(shop: Shop, visitor: Visitor) -> Response {
    show(pages::Stock { visitor, rows: PRODUCTS.iter().zip(*shop.stock.lock()).collect() })
}

async fn restock(shop: Shop, links: Links, Path(product): Path<usize>) -> Redirect {
    if let Some(count) = shop.stock.lock().get_mut(product) {
        *count = count.saturating_add(10);
    }
    Redirect::to(&links.to("/stock"))
}

async fn devices(visitor: Visitor) -> Result<Response, Error> {
    Ok(show(pages::Devices { sessions: visitor.subject.sessions().await?, visitor }))
}

async fn end_device(
    subject: Subject,
    links: Links,
    Path(key): Path<Key>,
) -> Result<Redirect, Error> {
    subject.end_session(key).await?;
    Ok(Redirect::to(&links.to("/devices")))
}

async fn end_other_devices(subject: Subject, links: Links) -> Result<Redirect, Error> {
    subject.end_other_sessions().await?;
    Ok(Redirect::to(&links.to("/devices")))
}

async fn admin(shop: Shop, visitor: Visitor) -> Result<Response, Error> {
    visitor.subject.check_permission("session:list")?;
    let sessions = shop.security.sessions(None, 50).await?.sessions().to_vec();
    Ok(show(pages::Admin { visitor, sessions }))
}

async fn run_as(
    mut subject: Subject,
    links: Links,
    Path(name): Path<String>,
) -> Result<Redirect, Error> {
    subject.run_as(&name).await?;
    Ok(Redirect::to(&links.to("/")))
}

async fn release(mut subject: Subject, links: Links) -> Result<Redirect, Error> {
    subject.release_run_as().await?;
    Ok(Redirect::to(&links.to("/")))
}

async fn me(subject: Subject) -> Json<serde_json::Value> {
    Json(serde_json::json!({"principal": subject.principal(), "roles": subject.roles()}))
}
