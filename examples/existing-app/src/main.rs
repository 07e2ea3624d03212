//! A REST service on SQLite that gains MCP. Its routes and tools share one pool.

mod notes;
#[cfg(test)]
mod tests;

use axum::{BoxError, Router, http::Method};
use mcp_layer::{McpLayer, McpRouter, resource, route, tool};
use notes::AppState;
use sqlx::SqlitePool;

fn app(pool: SqlitePool) -> Router {
    let mcp = McpRouter::new("notes", "1.0.0");
    let state = AppState {
        pool,
        mcp: mcp.handle(),
    };
    let api = notes::routes().with_state(state.clone());

    let get_note = route::<i64, (), ()>(&api, Method::GET, "/notes/{id}");
    let mcp = mcp
        .tool("add_note", tool(notes::create).description("Add a note"))
        .resource("notes://all", resource(notes::list))
        .with_state(state)
        .tool("get_note", get_note.description("Read one note"));
    api.layer(McpLayer::new(mcp))
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let app = app(notes::database().await?);
    let listener = tokio::net::TcpListener::bind("127.0.0.1:3000").await?;
    println!("REST at http://127.0.0.1:3000/notes, MCP at http://127.0.0.1:3000/mcp");
    Ok(axum::serve(listener, app).await?)
}
