// says: cannot return `u32`
// says: a tool returns `String`

async fn handler() -> u32 {
    1
}

fn register() -> mcp_layer::ToolRoute {
    mcp_layer::tool(handler)
}
