//! A server of awkward Rust types. Each tool answers with the arguments that its handler got.

mod random;
mod types;

use axum::Json;
use mcp_layer::{Level, McpLayer, McpRouter, RequestContext, ToolRoute, tool};
use random::{Dice, Random};
use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};
use std::collections::BTreeMap;

struct Echo {
    name: &'static str,
    tool: fn() -> ToolRoute,
    sample: fn(u64) -> Value,
}

const fn echo<T>(name: &'static str) -> Echo
where
    T: Random + Serialize + DeserializeOwned + JsonSchema + Send + 'static,
{
    Echo {
        name,
        tool: || tool(async |arguments: Json<T>| arguments).description("Echo the arguments"),
        sample: |seed| json!(Dice::new(seed).any::<T>()),
    }
}

const ECHOES: [Echo; 16] = [
    echo::<types::Internal>("internal"),
    echo::<types::Adjacent>("adjacent"),
    echo::<types::External>("external"),
    echo::<types::Untagged>("untagged"),
    echo::<types::Nested>("nested"),
    echo::<types::Flattened>("flattened"),
    echo::<types::Open>("open"),
    echo::<types::Inside>("inside"),
    echo::<types::Tuples>("tuples"),
    echo::<types::Maps>("maps"),
    echo::<types::Tree>("tree"),
    echo::<types::Filter>("filter"),
    echo::<types::Patterns>("patterns"),
    echo::<types::Dates>("dates"),
    echo::<types::Money>("money"),
    echo::<types::Strict>("strict"),
];

/// 600 kB, which a result holds twice.
async fn large() -> Json<BTreeMap<&'static str, String>> {
    Json([("text", "x".repeat(600_000))].into())
}

/// For a client that takes logs the message comes first, so the result cannot go as plain JSON.
async fn large_event(ctx: RequestContext) -> Json<BTreeMap<&'static str, String>> {
    ctx.log(Level::Error, "it is large").await;
    large().await
}

async fn polled(ctx: RequestContext) {
    ctx.close_stream();
}

/// The echoing tools, and three that show what some clients cannot receive.
pub fn layer() -> McpLayer {
    let mcp = McpRouter::new("awkward", "1.0.0")
        .tool("large", tool(large).description("Say a lot"))
        .tool(
            "large_event",
            tool(large_event).description("Log, then say a lot"),
        )
        .tool(
            "polled",
            tool(polled).description("Close the stream, then answer"),
        );
    let add = |mcp: McpRouter, echo: &Echo| mcp.tool(echo.name, (echo.tool)());
    McpLayer::new(ECHOES.iter().fold(mcp, add))
}

/// A value for each echoing tool, as its type serialises it.
pub fn samples(seed: u64) -> BTreeMap<&'static str, Value> {
    let sample = |echo: &Echo| (echo.name, (echo.sample)(seed));
    ECHOES.iter().map(sample).collect()
}
