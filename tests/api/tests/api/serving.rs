use axum::Router;
use mcp_layer::{Serve, ServeStdio, auth::Caller, serve, serve_stdio};
use std::{io, time::Duration};
use tokio::net::TcpListener;

#[tokio::test]
async fn over_http() -> io::Result<()> {
    let serving: Serve = serve(TcpListener::bind("127.0.0.1:0").await?, Router::new());
    let serving = serving.drain_timeout(Duration::from_secs(1));
    tokio::spawn(serving.with_graceful_shutdown(async {}).into_future()).await?
}

#[tokio::test]
async fn over_stdio() -> io::Result<()> {
    let serving: ServeStdio = serve_stdio(Router::new())
        .path("/mcp")
        .header("x-tenant", String::from("acme"))
        .caller(Caller::new("desktop", "me"))
        .request_extension(7_u8)
        .max_line_length(1 << 20)
        .streams(tokio::io::empty(), tokio::io::sink());
    tokio::spawn(serving.into_future()).await?
}
