//! Serves the chart on 127.0.0.1, at the port `PORT` or 3000.

use axum::{BoxError, Router};
use mcp_layer::McpLayer;
use tokio::net::TcpListener;

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let port = std::env::var("PORT").map_or(Ok(3000), |port| port.parse())?;
    let listener = TcpListener::bind(("127.0.0.1", port)).await?;
    println!("Connect a host to http://{}/mcp", listener.local_addr()?);
    let app = Router::new().layer(McpLayer::new(chart::router()));
    Ok(axum::serve(listener, app).await?)
}
