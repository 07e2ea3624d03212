//! Which operations become tools, and what is said of those that cannot.

use super::with_body;
use crate::{
    endpoints::{echo, sent},
    wire::{STATELESS, Wire, assert_mentions},
};
use axum::{
    Router,
    extract::State,
    http::Method,
    routing::{any, get},
};
use mcp_layer::{McpLayer, McpRouter, OpenApi};
use serde_json::{Value, json};

fn document() -> Value {
    let tagged = |mut operation: Value| {
        operation["tags"] = json!(["pets"]);
        operation
    };
    let xml = with_body("application/xml", json!({ "schema": { "type": "object" } }));
    let id = json!([{ "name": "id", "in": "path" }]);
    json!({
        "openapi": "3.1.0",
        "servers": [{ "url": "/api/v2" }],
        "paths": {
            "/pets": {
                "get": tagged(json!({ "operationId": "pets/list all" })),
                "post": tagged(xml),
                "delete": { "operationId": "pets list_all", "deprecated": true },
            },
            "/pets/{id}": { "$ref": "#/components/pathItems/Pet" },
            "/toys/{id}": { "get": tagged(json!({})) },
        },
        "components": { "pathItems": { "Pet": { "parameters": id, "get": tagged(json!({})) } } },
    })
}

fn api() -> Router {
    Router::new()
        .route("/pets", any(echo))
        .route("/pets/{id}", any(echo))
}

async fn names(layer: McpLayer) -> Vec<Value> {
    let listed = Wire::new(&layer.into_router(), STATELESS)
        .result("tools/list", json!({}))
        .await;
    let tools = listed["tools"].as_array().unwrap().iter();
    tools.map(|tool| tool["name"].clone()).collect()
}

#[tokio::test(start_paused = true)]
async fn what_cannot_be_a_tool_is_reported_with_its_place() {
    let operations = OpenApi::new(&api(), &document());
    let layer = McpLayer::new(McpRouter::new("pets", "1").merge(operations.tools_tagged("pets")));
    let warnings = layer.warnings();
    assert_eq!(names(layer).await, ["get_pets_id", "pets_list_all"]);
    let [xml, variable] = &warnings[..] else {
        panic!("{warnings:?}");
    };
    assert_eq!(xml.tool(), Some("post_pets"));
    assert_mentions(xml, "application/xml (at #/paths/~1pets/post/requestBody)");
    assert_mentions(variable, "are described (at #/paths/~1toys~1{id}/get)");

    let old = operations.tools_where(|it| it.as_json()["deprecated"] == true);
    assert_eq!(names(McpLayer::new(old)).await, ["pets_list_all_2"]);
    let by_id = operations.tools(["pets/list all"]);
    assert_eq!(names(McpLayer::new(by_id)).await, ["pets_list_all"]);
    let none = McpLayer::new(operations.tools_tagged("Pets"));
    assert_mentions(&none.warnings()[0], "no operation");
    let error = OpenApi::try_new(&api(), &json!({ "swagger": "2.0" })).unwrap_err();
    assert_mentions(error, "its `openapi` is null");
}

#[tokio::test(start_paused = true)]
async fn a_base_path_reaches_a_nested_api() {
    let outer = Router::new().nest("/api/v2", api()).fallback("a page");
    let layer = |operations: OpenApi| {
        McpLayer::new(
            McpRouter::default().tool("it", operations.tool_at(Method::GET, "/pets/{id}")),
        )
    };
    let lost = layer(OpenApi::new(&outer, &document()));
    assert_mentions(&lost.warnings()[0], "OpenApi::base_path");

    let found = layer(OpenApi::new(&outer, &document()).base_path("/api/v2/"));
    assert_eq!(found.warnings(), []);
    let wire = Wire::new(&found.into_router(), STATELESS);
    assert_eq!(sent(&wire, json!({ "id": "7" })).await["path"], "/pets/7");
}

#[tokio::test(start_paused = true)]
async fn a_router_may_still_need_its_state_and_a_header_may_be_the_callers() {
    let api = Router::new().route("/", get(async |State(name): State<&'static str>| name));
    let header = json!([{ "name": "X-User", "in": "header", "required": true }]);
    let operation = json!({ "operationId": "it", "parameters": header });
    let document = json!({ "openapi": "3.1.0", "paths": { "/": { "get": operation } } });
    let operations = OpenApi::try_new(&api, &document)
        .unwrap()
        .callers_header("x-USER");
    let mcp = McpRouter::new("shop", "1")
        .merge(operations.tools(["it"]))
        .with_state("shop");
    let wire = Wire::new(&McpLayer::new(mcp).into_router(), STATELESS);
    assert_eq!(wire.call("it", json!({})).await.text().await, "shop");
}

#[tokio::test(start_paused = true)]
async fn nothing_is_left_out_in_silence_and_an_id_keeps_its_name() {
    let unknown = json!([{ "name": "q", "in": "querystring", "required": true }]);
    let paths = json!({
        "/elsewhere": { "$ref": "other.yaml#/a" },
        "/pets": { "get": {}, "put": { "operationId": "get_pets" }, "post": { "parameters": unknown } },
    });
    let operations = OpenApi::new(&api(), &json!({ "openapi": "3.2.0", "paths": paths }));
    let layer = McpLayer::new(operations.tools_where(|it| it.method() != Method::GET));
    let warnings = format!("{:?}", layer.warnings());
    assert_mentions(&warnings, "other.yaml");
    assert_mentions(&warnings, "querystring");
    assert_eq!(names(layer).await, ["get_pets"]);
}
