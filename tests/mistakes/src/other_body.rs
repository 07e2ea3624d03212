// says: cannot take `axum::body::Bytes`
// says: Endpoint::post

async fn handler(_: axum::body::Bytes) {}

fn register() -> mcp_layer::ToolRoute {
    mcp_layer::tool(handler)
}
