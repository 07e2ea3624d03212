//! Serves every server in the same way, so that only the router differs between them.

use axum::{Router, serve::ListenerExt};
use tokio::net::TcpListener;

/// Listens on a free loopback port, and prints the endpoint's URL for the harness.
pub(crate) async fn listen() -> std::io::Result<TcpListener> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!("http://{}/mcp", listener.local_addr()?);
    Ok(listener)
}

pub(crate) async fn serve(app: Router) -> std::io::Result<()> {
    let listener = (listen().await?).tap_io(|connection| drop(connection.set_nodelay(true)));
    // Without `with_state`, axum would prepare a handler anew for each request.
    axum::serve(listener, app.with_state(()).into_make_service()).await
}
