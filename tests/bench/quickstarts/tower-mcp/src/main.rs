//! The quickstart on tower-mcp: one route and one tool.

use axum::routing::get;
use tower_mcp::{CallToolResult, HttpTransport, McpRouter, ToolBuilder};

#[derive(serde::Deserialize, schemars::JsonSchema)]
struct Greet {
    /// Whom to greet.
    name: String,
}

async fn greet(Greet { name }: Greet) -> tower_mcp::Result<CallToolResult> {
    Ok(CallToolResult::text(format!("Hello, {name}!")))
}

#[tokio::main]
async fn main() -> std::io::Result<()> {
    let greet = ToolBuilder::new("greet")
        .description("Greet someone by name")
        .handler(greet)
        .build();
    let mcp = McpRouter::new()
        .server_info("quickstart", "1.0.0")
        .tool(greet);
    let app = HttpTransport::new(mcp)
        .into_router_at("/mcp")
        .route("/health", get("ok"));
    axum::serve(tokio::net::TcpListener::bind("127.0.0.1:3000").await?, app).await
}
