//! A small shop, guarded by the shiro.ini beside this file.
//!
//! `cargo run --example demo [ADDRESS]`

mod pages;
mod shop;

use std::net::SocketAddr;
use tokio::net::TcpListener;
use tower_keep::{
    BoxError, SecurityManager,
    second_factor::{MemoryFactors, SecondFactor},
};

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    tracing_subscriber::fmt()
        .with_env_filter("tower_keep::decision=info,tower_keep::event=info")
        .init();
    let security = SecurityManager::builder()
        .ini(include_str!("shiro.ini"))
        .second_factor(SecondFactor::new(
            "The Tower Shop",
            MemoryFactors::new(),
            "a sample key, which everyone knows",
        ))
        .insecure_cookies()
        .build()
        .await?;
    let app = security.protect(shop::routes(security.clone()));

    let listener = match std::env::args().nth(1) {
        Some(address) => TcpListener::bind(address).await?,
        None => {
            TcpListener::bind(&[3000, 0].map(|port| SocketAddr::from(([127, 0, 0, 1], port)))[..])
                .await?
        }
    };
    let url = format!("http://{}", listener.local_addr()?);
    println!(
        r#"The shop is at {url}

  user      password     may
  customer  customer-pw  place and read orders
  clerk     clerk-pw     also see the stock
  admin     admin-pw     also restock, list sessions, and act as others

The owner's takings need a second factor. Anyone can set one up at {url}/login/factor .

Log in with JSON, then send the id in each of the four ways:

  ID=$(curl -s {url}/login -H 'Content-Type: application/json' -d '{{"username":"clerk","password":"clerk-pw"}}' | cut -d'"' -f4)
  curl {url}/api/me -b "JSESSIONID=$ID"
  curl "{url}/api/me;JSESSIONID=$ID"
  curl {url}/api/me -H "Authorization: Bearer $ID"
  curl "{url}/api/me?JSESSIONID=$ID"
"#
    );
    Ok(axum::serve(listener, app.into_make_service_with_connect_info::<SocketAddr>()).await?)
}
