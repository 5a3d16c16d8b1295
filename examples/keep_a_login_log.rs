//! Writes a line of JSON for each login, failure and logout, outside the request.

mod common;

use axum::{Router, routing::get};
use tower_keep::{BoxError, EventKind};

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let (log, mut lines) = tokio::sync::mpsc::channel(1000);
    tokio::spawn(async move {
        while let Some(line) = lines.recv().await {
            println!("{line}"); // or insert a row
        }
    });
    let security = common::sample_accounts()
        .rule("/logout", "logout")
        .rule("/**", "authc")
        .login_page()
        .on_event(move |event| {
            if matches!(event.kind(), EventKind::Login | EventKind::LoginFailure(_) | EventKind::Logout) {
                let (at, what) = (event.at().to_string(), format!("{:?}", event.kind()));
                let line = serde_json::json!({"at": at, "what": what, "who": event.known_principal(), "from": event.address()});
                if log.try_send(line).is_err() {
                    eprintln!("the login log is behind, and has lost a line");
                }
            }
        })
        .build()
        .await?;
    common::serve(Router::new().route("/", get(async || "Now try /logout")).layer(security.layer()))
        .await
}
