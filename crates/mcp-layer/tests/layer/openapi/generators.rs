//! Tools from the documents that utoipa and aide generate.

use crate::{
    registration::assert_panics,
    wire::{STATELESS, Wire, assert_mentions},
};
use axum::{
    Json, Router,
    extract::{Path, Query},
    routing::{delete, put},
};
use mcp_layer::{McpLayer, McpRouter, OpenApi};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

#[derive(Deserialize, Serialize, utoipa::ToSchema, aide_schemars::JsonSchema)]
#[schemars(crate = "aide_schemars")]
struct Pet {
    /// What it answers to.
    name: String,
    kind: Option<Kind>,
    #[serde(default)]
    #[schema(no_recursion)]
    young: Vec<Pet>,
}

#[derive(Deserialize, Serialize, utoipa::ToSchema, aide_schemars::JsonSchema)]
#[schemars(crate = "aide_schemars")]
enum Kind {
    Cat,
    Dog,
}

#[derive(Deserialize, utoipa::IntoParams, aide_schemars::JsonSchema)]
#[schemars(crate = "aide_schemars")]
struct PetId {
    id: u32,
}

#[derive(Deserialize, utoipa::IntoParams, aide_schemars::JsonSchema)]
#[schemars(crate = "aide_schemars")]
#[into_params(parameter_in = Query)]
struct Options {
    /// A title for the pet.
    title: Option<String>,
}

/// Save a pet
#[utoipa::path(put, path = "/pets/{id}", params(PetId, Options), request_body = Pet, responses((status = 200, body = Pet)))]
async fn save_pet(
    Path(PetId { id }): Path<PetId>,
    Query(options): Query<Options>,
    Json(mut pet): Json<Pet>,
) -> Json<Pet> {
    pet.name = format!("{} {} {id}", options.title.unwrap_or_default(), pet.name);
    Json(pet)
}

#[utoipa::path(delete, path = "/pets")]
async fn delete_pets() {}

async fn check(api: Router, document: &impl Serialize) {
    let mcp = McpRouter::new("pets", "1").merge(OpenApi::new(&api, document).tools(["save_pet"]));
    let wire = Wire::new(&api.layer(McpLayer::new(mcp)), STATELESS);
    let tools = wire.result("tools/list", json!({})).await["tools"].take();
    let [tool] = &tools.as_array().unwrap()[..] else {
        panic!("expected only the chosen tool: {tools}")
    };
    let properties = &tool["inputSchema"]["properties"];
    assert_eq!(
        (&tool["name"], &tool["description"]),
        (&json!("save_pet"), &json!("Save a pet"))
    );
    assert_eq!(tool["inputSchema"]["required"], json!(["id", "name"]));
    assert_eq!(properties["id"], json!({ "type": "integer", "minimum": 0 }));
    assert_eq!(
        properties["title"],
        json!({ "type": "string", "description": "A title for the pet." })
    );
    assert_eq!(
        properties["name"],
        json!({ "type": "string", "description": "What it answers to." })
    );
    assert_eq!(
        properties["kind"],
        json!({ "type": "string", "enum": ["Cat", "Dog"] })
    );
    assert!(!tool.to_string().contains("#/components"));

    let arguments = json!({ "id": 7, "title": "Sir", "name": "Tom", "young": [{ "name": "Kit", "kind": "Cat" }] });
    let saved = wire.call("save_pet", arguments).await.result().await["structuredContent"].take();
    assert_eq!(
        saved,
        json!({ "name": "Sir Tom 7", "kind": null, "young": [{ "name": "Kit", "kind": "Cat", "young": [] }] })
    );
    let output = jsonschema::validator_for(&tool["outputSchema"]).unwrap();
    assert!(
        output.is_valid(&saved)
            && !output.is_valid(&json!({ "name": "a", "young": [{ "name": 5 }] }))
    );
    assert_mentions(
        wire.call("save_pet", json!({ "id": 7, "name": "Tom", "young": [{}] }))
            .await
            .tool_error()
            .await,
        "name",
    );
    wire.call("delete_pets", json!({}))
        .await
        .assert_error(200, -32602, "no tool")
        .await;
}

#[tokio::test(start_paused = true)]
async fn a_document_from_utoipa() {
    #[derive(utoipa::OpenApi)]
    #[openapi(paths(save_pet, delete_pets))]
    struct Document;

    let api = Router::new()
        .route("/pets/{id}", put(save_pet))
        .route("/pets", delete(delete_pets));
    check(api, &<Document as utoipa::OpenApi>::openapi()).await;
}

#[tokio::test(start_paused = true)]
async fn a_document_from_aide() {
    use aide::axum::{ApiRouter, routing};

    let mut document = aide::openapi::OpenApi::default();
    let api = ApiRouter::new()
        .api_route(
            "/pets/{id}",
            routing::put_with(save_pet, |operation| {
                operation.id("save_pet").summary("Save a pet")
            }),
        )
        .api_route(
            "/pets",
            routing::delete_with(delete_pets, |operation| operation.id("delete_pets")),
        )
        .finish_api(&mut document);
    check(api, &document).await;
}

#[test]
fn what_cannot_be_a_tool_says_why() {
    let tools = |version: &str, operation: Value| {
        let document = json!({ "openapi": version, "paths": { "/a": { "post": operation } } });
        OpenApi::new(&Router::new(), &document).tools(["a"])
    };
    let with_body =
        |content: Value| json!({ "operationId": "a", "requestBody": { "content": content } });
    assert_panics(|| tools("2.0", json!({})), "3.1");
    assert_panics(
        || tools("3.1.0", json!({})),
        "no operation with the id \"a\"",
    );
    assert_panics(
        || {
            tools(
                "3.1.0",
                with_body(json!({ "text/xml": { "schema": { "type": "object" } } })),
            )
        },
        "not JSON",
    );
    assert_panics(
        || {
            tools(
                "3.1.0",
                with_body(
                    json!({ "application/json": { "schema": { "$ref": "https://a.example/b" } } }),
                ),
            )
        },
        "ever fetched",
    );
}
