//! One router for a desktop host and for production: with `--stdio` it serves on standard input
//! and output, and otherwise on 127.0.0.1:3000.

use axum::{Router, extract::State};
use mcp_layer::{McpLayer, McpRouter, tool};
use std::{io, time::Instant};
use tokio::net::TcpListener;

async fn uptime(State(started): State<Instant>) -> u64 {
    // Under `serve_stdio` on Unix, this goes to standard error.
    println!("a client asks for the uptime");
    started.elapsed().as_secs()
}

#[tokio::main]
async fn main() -> io::Result<()> {
    let uptime = tool(uptime).description("The seconds since this server started");
    let mcp = McpRouter::new("desktop", "1.0.0").tool("uptime", uptime);
    let app = Router::new().layer(McpLayer::new(mcp.with_state(Instant::now())));

    if std::env::args().any(|argument| argument == "--stdio") {
        mcp_layer::serve_stdio(app).await
    } else {
        mcp_layer::serve(TcpListener::bind("127.0.0.1:3000").await?, app).await
    }
}
