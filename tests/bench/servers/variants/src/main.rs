//! mcp-layer with default settings, and the tools that the other servers have.
//!
//! | variable | effect |
//! |---|---|
//! | `TOOLS` | offers this many numbered copies of `add`, in place of the usual tools |
//! | `TENANTS` | with any value, each tenant that `x-tenant` names has those tools, and the server has none |
//! | `LAYER` | `none`, or `identity` for a layer that does nothing, in place of the MCP layer |
//! | `SERVE` | with any value, `mcp_layer::serve` takes the place of `axum::serve` |

#[path = "../../adders.rs"]
mod adders;
#[path = "../../arguments.rs"]
mod arguments;
#[path = "../../quote.rs"]
mod quote;
#[path = "../../serve.rs"]
mod serve;

use adders::Add;
use arguments::{Count, Echo, Sleep};
use axum::{
    Json, Router,
    extract::{Path, State},
    http::{HeaderMap, StatusCode},
    routing::{get, post},
};
use mcp_layer::{Catalogues, Change, McpHandle, McpLayer, McpRouter, RequestContext, tool};
use quote::{Order, Quote};
use std::time::Duration;
use tower::layer::util::Identity;

async fn add(Json(terms): Json<Add>) -> String {
    terms.sum()
}

async fn count(context: RequestContext, Json(Count { n }): Json<Count>) -> &'static str {
    for step in 1..=n {
        context.progress(step).total(n).await;
    }
    "done"
}

async fn echo(Json(Echo { text }): Json<Echo>) -> String {
    text
}

async fn sleep(Json(Sleep { ms }): Json<Sleep>) -> &'static str {
    tokio::time::sleep(Duration::from_millis(ms)).await;
    "slept"
}

async fn quote(Json(order): Json<Order>) -> Json<Quote> {
    Json(order.quote())
}

async fn order(Path(id): Path<String>) -> String {
    id
}

async fn announce(State(mcp): State<McpHandle>) -> StatusCode {
    mcp.announce(Change::Tools);
    StatusCode::NO_CONTENT
}

fn tools() -> McpRouter {
    let mcp = McpRouter::new("variants", "1.0.0");
    let with_tool =
        |mcp: McpRouter, name| mcp.tool(name, tool(add).description(adders::DESCRIPTION));
    match adders::numbered() {
        Some(names) => names.into_iter().fold(mcp, with_tool),
        None => with_tool(mcp, "add".into())
            .tool("count", tool(count).description("Report progress"))
            .tool("echo", tool(echo).description("Repeat a text"))
            .tool("sleep", tool(sleep).description("Wait"))
            .tool("quote", tool(quote).description("Price an order")),
    }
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
    match std::env::var_os("SERVE") {
        Some(_) => mcp_layer::serve(serve::listen().await?, app).await,
        None => serve::serve(app).await,
    }
}
