// says: cannot return `Json<Receipt>`
// says: derives `serde::Serialize` and `schemars::JsonSchema`

#[derive(serde::Serialize)]
struct Receipt {}

async fn handler() -> axum::Json<Receipt> {
    axum::Json(Receipt {})
}

fn register() -> mcp_layer::ToolRoute {
    mcp_layer::tool(handler)
}
