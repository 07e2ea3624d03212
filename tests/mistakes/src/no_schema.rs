// says: have no JSON Schema
// says: add `#[derive(schemars::JsonSchema)]`

#[derive(serde::Deserialize)]
struct Arguments {}

async fn handler(_: axum::Json<Arguments>) {}

fn register() -> mcp_layer::ToolRoute {
    mcp_layer::tool(handler)
}
