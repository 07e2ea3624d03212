// says: cannot return `Duration`
// says: a tool returns `String`

async fn handler() -> std::time::Duration {
    std::time::Duration::ZERO
}

fn register() -> mcp_layer::ToolRoute {
    mcp_layer::tool(handler)
}
