//! The users of an application with a cookie login sign in from MCP hosts, through `mcp-layer-oauth`.
//!
//! It keeps its data in the SQLite file `DATABASE`, or else in memory. `PORT` is 3000 by default.

mod grants;
mod login;
mod sign_in;

use axum::BoxError;
use mcp_layer::{McpLayer, McpRouter, auth::Caller, tool};
use std::env;

async fn whoami(caller: Caller) -> String {
    caller.subject().to_owned()
}

fn mcp() -> McpLayer {
    let whoami = tool(whoami).description("Say who is calling");
    let reset = tool(async || "reset").description("Reset everything");
    let mcp = McpRouter::new("auth", "1.0.0")
        .tool("whoami", whoami)
        .tool("reset", reset.scope("admin"));
    McpLayer::new(mcp)
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let port = env::var("PORT").map_or(Ok(3000), |port| port.parse())?;
    let listener = tokio::net::TcpListener::bind(("127.0.0.1", port)).await?;
    let resource = format!("http://{}/mcp", listener.local_addr()?);
    let file = env::var("DATABASE").unwrap_or_else(|_| ":memory:".into());
    let app = sign_in::app(mcp(), &resource, login::open_database(&file).await?).await?;
    println!("Connect an MCP client to {resource}");
    Ok(mcp_layer::serve(listener, app).await?)
}
