// says: cannot take `Json<
// says: which must be last

use axum::{Json, http::HeaderMap};

#[derive(serde::Deserialize, schemars::JsonSchema)]
struct Arguments {}

async fn handler(_: Json<Arguments>, _: HeaderMap) {}

fn register() -> mcp_layer::ToolRoute {
    mcp_layer::tool(handler)
}
