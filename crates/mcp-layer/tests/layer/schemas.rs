//! Generated schemas keep to what every client and model API accepts.

use crate::{
    app::App,
    wire::{SESSION, STATELESS, Wire, assert_mentions},
};
use axum::Json;
use mcp_layer::{McpRouter, ProtocolVersion, RequestContext, tool};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use std::collections::BTreeMap;

#[derive(Deserialize, Serialize, JsonSchema)]
struct Person {
    /// How old.
    age: u32,
    height: f32,
    nickname: Option<String>,
    role: Option<Role>,
    home: Option<Address>,
    #[serde(default)]
    scores: Vec<Option<i16>>,
    anything: Value,
    more: BTreeMap<String, Value>,
}

#[derive(Deserialize, Serialize, JsonSchema)]
enum Role {
    /// May look.
    Reader,
    Writer,
}

#[derive(Deserialize, Serialize, JsonSchema)]
struct Address {
    title: String,
    #[serde(default)]
    format: Option<u64>,
}

#[derive(Deserialize, Serialize, JsonSchema)]
struct Tree {
    children: Vec<Tree>,
}

fn app() -> App {
    let tree = || Tree {
        children: vec![Tree {
            children: Vec::new(),
        }],
    };
    App::serving(
        McpRouter::default()
            .tool("person", tool(async |person: Json<Person>| person))
            .tool("tree", tool(async |tree: Json<Tree>| tree))
            .tool("forest", tool(async move || Json(vec![tree()])))
            .tool("maybe", tool(async move || Json(Some(tree()))))
            .tool("nothing", tool(async || Json(None::<Address>)))
            .tool("any", tool(async |_: Json<Value>| Json(json!(5)))),
    )
}

async fn listed(wire: &Wire, name: &str) -> Value {
    let tools = wire.result("tools/list", json!({})).await["tools"].take();
    tools
        .as_array()
        .unwrap()
        .iter()
        .find(|tool| tool["name"] == name)
        .unwrap()
        .clone()
}

#[tokio::test(start_paused = true)]
async fn an_input_schema_is_portable() {
    let wire = Wire::new(&app().router, STATELESS);
    let mut schema = listed(&wire, "person").await["inputSchema"].take();
    schema["properties"]["role"]["enum"]
        .as_array_mut()
        .unwrap()
        .sort_by_key(Value::to_string);
    let address =
        json!({ "title": { "type": "string" }, "format": { "type": "integer", "minimum": 0 } });
    let expected = json!({
        "type": "object",
        "properties": {
            "age": { "type": "integer", "minimum": 0, "description": "How old." },
            "height": { "type": "number" },
            "nickname": { "type": "string" },
            "role": { "type": "string", "enum": ["Reader", "Writer"], "description": "Reader: May look." },
            "home": { "type": "object", "properties": address, "required": ["title"] },
            "scores": { "type": "array", "items": { "type": ["integer", "null"], "minimum": -32768, "maximum": 32767 }, "default": [] },
            "anything": {},
            "more": { "type": "object" },
        },
        "required": ["age", "height", "anything", "more"],
    });
    assert_eq!(schema, expected);

    for name in ["panic", "any"] {
        let tool = listed(&wire, name).await;
        assert_eq!(
            (&tool["inputSchema"], &tool["outputSchema"]),
            (&json!({ "type": "object", "properties": {} }), &Value::Null)
        );
    }
    assert_eq!(
        listed(&wire, "tree").await["inputSchema"]["properties"]["children"]["items"],
        json!({ "$ref": "#/$defs/Arguments" })
    );
}

#[tokio::test(start_paused = true)]
async fn an_output_schema_accepts_all_that_its_type_serialises() {
    let person = json!({ "age": 1, "height": 1.5, "scores": [null], "anything": null, "more": {} });
    for version in [SESSION, STATELESS] {
        let wire = Wire::connect(&app().router, version).await;
        for (name, arguments) in [
            ("person", &person),
            ("tree", &json!({ "children": [] })),
            ("forest", &Value::Null),
            ("maybe", &Value::Null),
            ("nothing", &Value::Null),
        ] {
            let schema = listed(&wire, name).await["outputSchema"].take();
            let result = wire.call(name, arguments.clone()).await.result().await;
            let data = result.get("structuredContent").unwrap();
            let validator = jsonschema::validator_for(&schema).unwrap();
            assert!(
                validator.is_valid(data),
                "{version} {name}: {data} is not in {schema}"
            );
            assert!(
                !validator.is_valid(&json!({ "result": [{ "children": [5] }] })),
                "{version} {name}"
            );
            assert!(version.is_stateless() || (data.is_object() && schema["type"] == "object"));
        }
        let expected = if version.is_stateless() {
            json!(5)
        } else {
            json!({ "result": 5 })
        };
        assert_eq!(
            wire.call("any", json!({})).await.result().await["structuredContent"],
            expected
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_form_is_flat_and_fits_the_clients_version() {
    #[derive(Deserialize, JsonSchema)]
    #[allow(dead_code)]
    struct Form {
        age: u8,
        host: Option<std::net::Ipv4Addr>,
    }

    let titled = json!({ "type": "object", "properties": { "a": { "type": "string", "oneOf": [{ "const": "x", "title": "X" }] } } });
    let more = McpRouter::default()
        .tool(
            "flat",
            tool(async |ctx: RequestContext| ctx.elicit::<Form>("?").await.map(drop)),
        )
        .tool(
            "nested",
            tool(async |ctx: RequestContext| ctx.elicit::<Tree>("?").await.map(drop)),
        )
        .tool(
            "titled",
            tool(async move |ctx: RequestContext| {
                ctx.elicit::<Value>("?").schema(titled).await.map(drop)
            }),
        );
    let wire = Wire::connect(&App::serving(more).router, ProtocolVersion::V2025_06_18).await;
    let params =
        async |tool| wire.call(tool, json!({})).await.next().await.unwrap()["params"].take();
    let fields = json!({ "age": { "type": "integer", "minimum": 0, "maximum": 255 }, "host": { "type": "string" } });
    assert_eq!(
        params("flat").await,
        json!({ "message": "?", "requestedSchema": { "type": "object", "properties": fields, "required": ["age"] } })
    );
    assert_eq!(
        params("titled").await["requestedSchema"]["properties"]["a"],
        json!({ "type": "string", "enum": ["x"], "enumNames": ["X"] })
    );
    assert_mentions(
        wire.call("nested", json!({})).await.tool_error().await,
        "`children`",
    );
}
