//! Resources and prompts.

use super::media::PNG;
use crate::state::AppState;
use axum::{Json, extract::Path};
use mcp_layer::{
    Completing, Content, McpRouter, prompt,
    protocol::{PromptMessage, ResourceContents},
    resource,
};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

pub(super) fn router() -> McpRouter<AppState> {
    let text = resource(async || "This is the content of the static text resource.");
    McpRouter::default()
        .resource(
            "test://static-text",
            text.name("static-text")
                .description("A text")
                .mime_type("text/plain"),
        )
        .resource(
            "test://static-binary",
            resource(async || PNG)
                .name("static-binary")
                .description("An image")
                .mime_type("image/png"),
        )
        .resource(
            "test://watched-resource",
            resource(async || "Watch this")
                .name("watched-resource")
                .description("A text to subscribe to"),
        )
        .resource(
            "test://template/{id}/data",
            resource(data)
                .name("data")
                .description("Data by id")
                .mime_type("application/json"),
        )
        .prompt(
            "test_simple_prompt",
            prompt(async || "This is a simple prompt for testing.").description("One message"),
        )
        .prompt(
            "test_prompt_with_arguments",
            prompt(with_arguments)
                .description("A message with two arguments")
                .complete("arg1", words),
        )
        .prompt(
            "test_prompt_with_embedded_resource",
            prompt(with_resource).description("A resource and a request"),
        )
        .prompt(
            "test_prompt_with_image",
            prompt(with_image).description("An image and a request"),
        )
}

async fn data(Path(id): Path<String>) -> Json<Value> {
    Json(json!({ "id": id, "templateTest": true, "data": format!("Data for ID: {id}") }))
}

#[derive(Deserialize, JsonSchema)]
struct Pair {
    /// The first word.
    arg1: String,
    /// The second word.
    arg2: String,
}

async fn with_arguments(Json(Pair { arg1, arg2 }): Json<Pair>) -> String {
    format!("Prompt with arguments: arg1='{arg1}', arg2='{arg2}'")
}

async fn words(completing: Completing) -> Vec<String> {
    let words = ["paris", "park", "party", "test"].into_iter();
    words
        .filter(|word| word.starts_with(completing.typed()))
        .map(String::from)
        .collect()
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Embed {
    /// The resource to embed.
    resource_uri: String,
}

async fn with_resource(Json(Embed { resource_uri }): Json<Embed>) -> Vec<PromptMessage> {
    let contents = ResourceContents::text(resource_uri, "Embedded resource content for testing.");
    vec![
        PromptMessage::user(Content::resource(contents.with_mime_type("text/plain"))),
        PromptMessage::user("Please process the embedded resource above."),
    ]
}

async fn with_image() -> Vec<PromptMessage> {
    vec![
        PromptMessage::user(Content::image(PNG, "image/png")),
        PromptMessage::user("Please analyze the image above."),
    ]
}
