//! The operations of OpenAPI documents, as tools.

mod answers;
mod choosing;
mod generators;
mod requests;
mod schemas;

use crate::{
    endpoints::echoing,
    wire::{STATELESS, Wire},
};
use axum::Router;
use mcp_layer::{McpLayer, OpenApi};
use serde_json::{Value, json};

/// A document whose one operation, a POST of `path`, has the id `it`.
fn document(path: &str, mut operation: Value, models: Value) -> Value {
    operation["operationId"] = "it".into();
    json!({ "openapi": "3.0.3", "paths": { path: { "post": operation } }, "components": { "schemas": models } })
}

fn serve_through(router: &Router, document: &Value) -> Wire {
    let layer = McpLayer::new(OpenApi::new(router, document).tools(["it"]));
    Wire::new(&layer.into_router(), STATELESS)
}

fn serve(path: &str, operation: Value) -> Wire {
    serve_through(&echoing(), &document(path, operation, json!({})))
}

fn with_body(media_type: &str, media: Value) -> Value {
    json!({ "requestBody": { "required": true, "content": { media_type: media } } })
}

fn model(name: &str) -> Value {
    json!({ "$ref": format!("#/components/schemas/{name}") })
}
