// says: this function cannot be an MCP handler
// says: derives `serde::Deserialize` and `schemars::JsonSchema`

#[derive(serde::Deserialize)]
struct Arguments {}

async fn handler(_: axum::Json<Arguments>) {}

fn register() -> mcp_layer::ToolRoute {
    mcp_layer::tool(handler)
}
