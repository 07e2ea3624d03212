// says: Deserialize

#[derive(schemars::JsonSchema)]
struct Arguments {}

async fn handler(_: axum::Json<Arguments>) {}

fn register() -> mcp_layer::ToolRoute {
    mcp_layer::tool(handler)
}
