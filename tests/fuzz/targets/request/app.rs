//! A server with one of each thing that reads a client's input.

use axum::{Json, Router, extract::Path};
use mcp_layer::{
    AskError, Elicited, Level, McpLayer, McpRouter, RequestContext, TaskMode, prompt, resource,
    tool,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use std::{collections::BTreeMap, time::Duration};

#[derive(Deserialize, Serialize, JsonSchema)]
struct Mixed {
    #[schemars(extend("x-mcp-header" = "Count"))]
    count: Option<u8>,
    #[schemars(extend("x-mcp-header" = "Text"))]
    text: Option<String>,
    ratio: Option<f64>,
    flag: Option<bool>,
    #[serde(default)]
    nested: Vec<BTreeMap<String, i64>>,
}

#[derive(Deserialize, JsonSchema)]
struct Topic {
    topic: String,
}

async fn echo(ctx: RequestContext, mixed: Json<Mixed>) -> Json<Mixed> {
    ctx.progress(1).await;
    ctx.log(Level::Info, "echoing").await;
    mixed
}

async fn ask(ctx: RequestContext) -> Result<String, AskError> {
    let Elicited::Accepted(Topic { topic }) = ctx.elicit("About what?").await? else {
        return Ok("nothing".into());
    };
    Ok(ctx.sample(topic).await?.text())
}

pub fn app() -> Router {
    let mcp = McpRouter::new("fuzz", "1")
        .tool("echo", tool(echo).task(TaskMode::Preferred))
        .tool("ask", tool(ask))
        .prompt("write", prompt(async |Json(Topic { topic })| topic))
        .resource(
            "item://{id}",
            resource(async |Path(id): Path<u32>| id.to_string()),
        );
    McpLayer::new(mcp)
        .page_size(1)
        .ask_timeout(Duration::from_secs(30))
        .into_router()
}
