//! A REST service on SQLite, with a login and an OpenAPI document, that gains MCP. All of its MCP
//! code is the function `mcp` and one `.layer`.

mod login;
mod notes;
#[cfg(test)]
mod tests;

use axum::{BoxError, Router, middleware};
use mcp_layer::{McpLayer, McpRouter, OpenApi};
use sqlx::SqlitePool;
use utoipa::OpenApi as _;

fn mcp(api: &Router) -> McpLayer {
    // With `keep_nulls`, a PATCH can clear a field.
    let operations = OpenApi::new(api, &notes::Document::openapi()).keep_nulls();
    McpLayer::new(McpRouter::new("notes", "1.0.0").merge(operations.tools_tagged("notes")))
}

fn app(pool: SqlitePool) -> Router {
    let api = notes::routes().with_state(pool.clone());
    let mcp = mcp(&api);
    // The login comes last, so that it guards the routes and the MCP endpoint alike.
    api.layer(mcp)
        .layer(middleware::from_fn_with_state(pool, login::require))
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let pool = notes::database().await?;
    let token = login::add_user(&pool).await?;
    let listener = tokio::net::TcpListener::bind("127.0.0.1:3000").await?;
    println!("REST at http://127.0.0.1:3000/notes, MCP at http://127.0.0.1:3000/mcp");
    println!("Send the header `Authorization: Bearer {token}`");
    Ok(axum::serve(listener, app(pool)).await?)
}
