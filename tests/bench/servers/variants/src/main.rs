//! mcp-layer with default settings, in the shapes that `everything` does not have.
//!
//! | variable | effect |
//! |---|---|
//! | `TOOLS` | offers this many numbered copies of `add` in its place |
//! | `LAYER` | `none`, or `identity` for a layer that does nothing, in place of the MCP layer |

#[path = "../../adders.rs"]
mod adders;
#[path = "../../serve.rs"]
mod serve;

use adders::Add;
use axum::{
    Json, Router,
    extract::{Path, State},
    http::StatusCode,
    routing::{get, post},
};
use mcp_layer::{Change, McpHandle, McpLayer, McpRouter, tool};
use tower::layer::util::Identity;

async fn add(Json(terms): Json<Add>) -> String {
    terms.sum()
}

async fn order(Path(id): Path<String>) -> String {
    id
}

async fn announce(State(mcp): State<McpHandle>) -> StatusCode {
    mcp.announce(Change::Tools);
    StatusCode::NO_CONTENT
}

#[tokio::main]
async fn main() -> std::io::Result<()> {
    let mut mcp = McpRouter::new("variants", "1.0.0");
    for name in adders::numbered().unwrap_or_else(|| vec!["add".into()]) {
        mcp = mcp.tool(name, tool(add).description(adders::DESCRIPTION));
    }
    let app = Router::new()
        .route("/orders/{id}", get(order))
        .route("/announce", post(announce))
        .with_state(mcp.handle());
    let app = match std::env::var("LAYER").as_deref() {
        Ok("none") => app,
        Ok("identity") => app.layer(Identity::new()),
        Ok(other) => panic!("LAYER is `none` or `identity`, not {other:?}"),
        Err(_) => app.layer(McpLayer::new(mcp)),
    };
    serve::serve(app).await
}
