//! tower-mcp at the fastest settings that the specification allows. Its `schema-validation`
//! feature is off, and in a session it answers with plain JSON, which is its default.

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
use quote::Order;
use std::time::Duration;
use tower_mcp::{
    CallToolResult, HttpTransport, McpRouter, Tool, ToolBuilder,
    extract::{Context, Json},
};

fn add(name: String) -> Tool {
    ToolBuilder::new(name)
        .description(adders::DESCRIPTION)
        .handler(|terms: Add| async move { Ok(CallToolResult::text(terms.sum())) })
        .build()
}

async fn count(ctx: Context, Json(Count { n }): Json<Count>) -> tower_mcp::Result<CallToolResult> {
    for step in 1..=n {
        ctx.report_progress(step.into(), Some(n.into()), None).await;
        // `report_progress` never waits, and drops events once 64 are queued. A yield lets one out.
        tokio::task::yield_now().await;
    }
    Ok(CallToolResult::text("done"))
}

/// `CallToolResult::json` would indent the text, which costs more.
async fn quote(order: Order) -> tower_mcp::Result<CallToolResult> {
    let quote = serde_json::json!(order.quote());
    let mut result = CallToolResult::text(quote.to_string());
    result.structured_content = Some(quote);
    Ok(result)
}

async fn sleep(Sleep { ms }: Sleep) -> String {
    tokio::time::sleep(Duration::from_millis(ms)).await;
    "slept".into()
}

#[tokio::main]
async fn main() -> std::io::Result<()> {
    let tools = match adders::numbered() {
        Some(names) => names.into_iter().map(add).collect(),
        None => vec![
            add("add".into()),
            ToolBuilder::new("count")
                .extractor_handler((), count)
                .build(),
            ToolBuilder::new("echo")
                .handler(|Echo { text }| async move { Ok(CallToolResult::text(text)) })
                .build(),
            ToolBuilder::new("quote").handler(quote).build(),
            ToolBuilder::new("sleep")
                .handler(|time: Sleep| async move { Ok(CallToolResult::text(sleep(time).await)) })
                .build(),
        ],
    };
    let router = McpRouter::new().server_info("tower-mcp", "1.0.0");
    let app = HttpTransport::new(tools.into_iter().fold(router, McpRouter::tool))
        // mcp-layer checks no `Host` by default either.
        .disable_host_validation()
        // Naming the server in every result is optional.
        .stamp_server_info(false)
        .into_router_at("/mcp");
    serve::serve(app).await
}
