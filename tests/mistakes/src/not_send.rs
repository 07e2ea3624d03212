// says: `Send`
// says: await

async fn handler() -> String {
    let shared = std::rc::Rc::new(1);
    std::future::ready(()).await;
    shared.to_string()
}

fn register() -> mcp_layer::ToolRoute {
    mcp_layer::tool(handler)
}
