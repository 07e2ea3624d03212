// says: cannot take `State<
// says: or be `FromRef` of that

use axum::extract::State;

#[derive(Clone)]
struct Shop;

async fn handler(_: State<Shop>, _: State<String>) {}

fn register() -> mcp_layer::ToolRoute<Shop> {
    mcp_layer::tool(handler)
}
