use super::media::{PNG, WAV};
use crate::state::AppState;
use axum::{Json, extract::State, http::StatusCode};
use mcp_layer::{
    Change, Content, Level, McpRouter, RequestContext, protocol::ResourceContents, tool,
};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};
use std::time::Duration;
use tokio::time::sleep;

const PAUSE: Duration = Duration::from_millis(50);

pub(super) fn router() -> McpRouter<AppState> {
    let announce = |change: Change| {
        tool(async move |State(state): State<AppState>| {
            state.mcp().announce(change);
            "announced"
        })
    };
    McpRouter::default()
        .tool(
            "test_simple_text",
            tool(async || "This is a simple text response for testing.").description("Return text"),
        )
        .tool(
            "test_image_content",
            tool(async || Content::image(PNG, "image/png")).description("Return an image"),
        )
        .tool(
            "test_audio_content",
            tool(async || Content::audio(WAV, "audio/wav")).description("Return a sound"),
        )
        .tool(
            "test_embedded_resource",
            tool(embedded_resource).description("Return a resource"),
        )
        .tool(
            "test_multiple_content_types",
            tool(mixed_content).description("Return several kinds of content"),
        )
        .tool("test_error_handling", tool(failure).description("Fail"))
        .tool(
            "test_tool_with_logging",
            tool(logging).description("Log three messages"),
        )
        .tool(
            "test_logging_tool",
            tool(logging).description("Log three messages"),
        )
        .tool(
            "test_tool_with_progress",
            tool(progress).description("Report progress three times"),
        )
        .tool(
            "test_reconnection",
            tool(reconnection).description("Close the stream, then finish"),
        )
        .tool(
            "test_trigger_tool_change",
            announce(Change::Tools).description("Announce new tools"),
        )
        .tool(
            "test_trigger_prompt_change",
            announce(Change::Prompts).description("Announce new prompts"),
        )
        .tool(
            "test_custom_headers",
            tool(region).description("Mirror an argument in a header"),
        )
        .tool(
            "json_schema_2020_12_tool",
            tool(contact)
                .description("Take a contact")
                .input_schema(contact_schema())
                // The suite requires a union at this schema's root, which model APIs refuse.
                .without_warnings(),
        )
}

async fn embedded_resource() -> Content {
    let contents = ResourceContents::text(
        "test://embedded-resource",
        "This is an embedded resource content.",
    );
    Content::resource(contents.with_mime_type("text/plain"))
}

async fn mixed_content() -> Vec<Content> {
    let data = ResourceContents::text(
        "test://mixed-content-resource",
        r#"{"test":"data","value":123}"#,
    );
    vec![
        Content::text("Multiple content types test:"),
        Content::image(PNG, "image/png"),
        Content::resource(data.with_mime_type("application/json")),
    ]
}

async fn failure() -> (StatusCode, &'static str) {
    (
        StatusCode::INTERNAL_SERVER_ERROR,
        "This tool intentionally returns an error for testing",
    )
}

async fn logging(ctx: RequestContext) -> &'static str {
    ctx.log(Level::Info, "Tool execution started").await;
    for message in ["Tool processing data", "Tool execution completed"] {
        sleep(PAUSE).await;
        ctx.log(Level::Info, message).await;
    }
    "logged"
}

async fn progress(ctx: RequestContext) -> &'static str {
    ctx.progress(0).total(100).await;
    for done in [50, 100] {
        sleep(PAUSE).await;
        ctx.progress(done).total(100).await;
    }
    "done"
}

async fn reconnection(ctx: RequestContext) -> &'static str {
    ctx.close_stream();
    sleep(PAUSE * 2).await;
    "finished after the stream was closed"
}

#[derive(Deserialize, JsonSchema)]
struct Region {
    #[schemars(extend("x-mcp-header" = "Region"))]
    region: String,
}

async fn region(Json(Region { region }): Json<Region>) -> String {
    region
}

async fn contact(Json(contact): Json<Value>) -> String {
    contact.to_string()
}

/// Has each keyword whose survival the suite checks.
fn contact_schema() -> Value {
    let text = json!({ "type": "string" });
    let needs = |field: &str| json!({ "required": [field] });
    json!({
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "type": "object",
        "additionalProperties": false,
        "properties": {
            "name": text,
            "phone": text,
            "email": text,
            "contactMethod": { "type": "string", "enum": ["phone", "email"] },
            "address": { "$ref": "#/$defs/address" },
        },
        "allOf": [{ "anyOf": [needs("phone"), needs("email")] }],
        "if": { "required": ["contactMethod"], "properties": { "contactMethod": { "const": "phone" } } },
        "then": needs("phone"),
        "else": needs("email"),
        "$defs": {
            "address": { "$anchor": "addressDef", "type": "object", "properties": { "street": text, "city": text } },
        },
    })
}
