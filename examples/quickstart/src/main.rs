//! An axum application with one route and one MCP tool.

use axum::{Json, Router, routing::get};
use mcp_layer::{McpLayer, McpRouter, tool};

#[derive(serde::Deserialize, schemars::JsonSchema)]
struct Greet {
    /// Whom to greet.
    name: String,
}

async fn greet(Json(Greet { name }): Json<Greet>) -> String {
    format!("Hello, {name}!")
}

#[tokio::main]
async fn main() -> std::io::Result<()> {
    let greet = tool(greet).description("Greet someone by name");
    let mcp = McpRouter::new("quickstart", "1.0.0").tool("greet", greet);
    let app = Router::new()
        .route("/health", get("ok"))
        .layer(McpLayer::new(mcp));

    let listener = tokio::net::TcpListener::bind("127.0.0.1:3000").await?;
    println!("Connect an MCP client (Streamable HTTP) to http://127.0.0.1:3000/mcp");
    axum::serve(listener, app).await
}
