//! The quickstart on rmcp: one route and one tool.

use axum::{Router, routing::get};
use rmcp::{
    handler::server::wrapper::Parameters,
    tool, tool_router,
    transport::streamable_http_server::{
        StreamableHttpService, session::local::LocalSessionManager,
    },
};
use std::sync::Arc;

#[derive(serde::Deserialize, schemars::JsonSchema)]
struct Greet {
    /// Whom to greet.
    name: String,
}

struct Greeter;

#[tool_router(server_handler)]
impl Greeter {
    #[tool(description = "Greet someone by name")]
    async fn greet(&self, Parameters(Greet { name }): Parameters<Greet>) -> String {
        format!("Hello, {name}!")
    }
}

#[tokio::main]
async fn main() -> std::io::Result<()> {
    let sessions = Arc::new(LocalSessionManager::default());
    let mcp = StreamableHttpService::new(|| Ok(Greeter), sessions, Default::default());
    let app = Router::new()
        .route("/health", get("ok"))
        .route_service("/mcp", mcp);
    axum::serve(tokio::net::TcpListener::bind("127.0.0.1:3000").await?, app).await
}
