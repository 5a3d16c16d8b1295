//! What `keep try` and `keep serve` share.

use crate::BoxError;
use axum::Router;
use std::{io::IsTerminal, net::SocketAddr, time::Duration};
use tokio::net::TcpListener;
use tracing_subscriber::EnvFilter;

pub(crate) fn start_log(default: &str) {
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| default.into());
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr)
        .with_ansi(std::io::stderr().is_terminal())
        .init();
}

/// With the URL that it is reached at.
pub(crate) async fn listen(address: &str) -> Result<(TcpListener, String), BoxError> {
    let failed = |error| {
        format!(
            "cannot listen on {address}: {error}; give --listen another address, such as 127.0.0.1:0"
        )
    };
    let listener = TcpListener::bind(address).await.map_err(failed)?;
    let url = format!("http://{}", listener.local_addr()?);
    Ok((listener, url))
}

/// Serves until it is told to stop. Requests under way then get 10 seconds.
pub(crate) async fn serve(
    listener: TcpListener,
    app: Router,
    announce: impl FnOnce(),
    stopping: impl FnOnce(),
) -> Result<(), BoxError> {
    let (stop, stopped) = tokio::sync::oneshot::channel();
    let listener =
        axum::serve::ListenerExt::tap_io(listener, |stream| _ = stream.set_nodelay(true));
    let server = axum::serve(listener, app.into_make_service_with_connect_info::<SocketAddr>());
    let told = stop_signal()?;
    announce();
    let last_call = async {
        told.await;
        stopping();
        let _ = stop.send(());
        tokio::time::sleep(Duration::from_secs(10)).await;
    };
    tokio::select! {
        outcome = server.with_graceful_shutdown(async { _ = stopped.await }) => Ok(outcome?),
        () = last_call => Ok(()),
    }
}

#[cfg(unix)]
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    Ok(async { _ = tokio::signal::ctrl_c().await })
}
