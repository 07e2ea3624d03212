// says: cannot return `impl IntoResponse`
// says: Endpoint::post

use axum::response::IntoResponse;

async fn handler() -> impl IntoResponse {}

fn register() -> mcp_layer::ToolRoute {
    mcp_layer::tool(handler)
}
