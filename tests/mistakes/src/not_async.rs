// says: this one returns `String`
// says: it must be an `async fn`

fn handler() -> String {
    String::new()
}

fn register() -> mcp_layer::ToolRoute {
    mcp_layer::tool(handler)
}
