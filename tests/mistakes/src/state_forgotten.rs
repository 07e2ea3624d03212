// says: call `with_state` on it

use axum::extract::State;

#[derive(Clone)]
struct Shop;

async fn handler(_: State<Shop>) {}

fn register(mcp: mcp_layer::McpRouter) -> mcp_layer::McpRouter {
    mcp.tool("open", mcp_layer::tool(handler))
}
