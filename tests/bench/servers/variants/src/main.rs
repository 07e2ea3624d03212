//! mcp-layer with default settings, in the shapes that `everything` does not have.
//!
//! | variable | effect |
//! |---|---|
//! | `TOOLS` | offers this many numbered copies of `add` in its place |
//! | `TENANTS` | with any value, each tenant that `x-tenant` names has those tools, and the server has none |
//! | `LAYER` | `none`, or `identity` for a layer that does nothing, in place of the MCP layer |

#[path = "../../adders.rs"]
mod adders;
#[path = "../../serve.rs"]
mod serve;

use adders::Add;
use axum::{
    Json, Router,
    extract::{Path, State},
    http::{HeaderMap, StatusCode},
    routing::{get, post},
};
use mcp_layer::{Catalogues, Change, McpHandle, McpLayer, McpRouter, tool};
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

fn tools() -> McpRouter {
    let names = adders::numbered().unwrap_or_else(|| vec!["add".into()]);
    let with_tool =
        |mcp: McpRouter, name| mcp.tool(name, tool(add).description(adders::DESCRIPTION));
    (names.into_iter()).fold(McpRouter::new("variants", "1.0.0"), with_tool)
}

async fn tenant(headers: HeaderMap) -> Option<String> {
    Some(headers.get("x-tenant")?.to_str().ok()?.to_owned())
}

#[tokio::main]
async fn main() -> std::io::Result<()> {
    let mcp = match std::env::var_os("TENANTS") {
        Some(_) => McpRouter::default().catalogues(Catalogues::new(tenant, async || tools())),
        None => tools(),
    };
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
