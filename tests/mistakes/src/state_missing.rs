// says: with_state

use axum::extract::State;
use mcp_layer::{McpLayer, McpRouter, tool};

#[derive(Clone)]
struct Shop;

async fn handler(_: State<Shop>) {}

fn register() -> McpLayer {
    let mcp = McpRouter::new("shop", "1.0.0").tool("open", tool(handler));
    McpLayer::new(mcp)
}
