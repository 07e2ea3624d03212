//! What is listed for the arguments and the result of a tool, for types that hosts find hard.
#![allow(dead_code, reason = "these types are here for their schemas")]

use crate::{
    app::App,
    wire::{SESSION, STATELESS, Wire, assert_mentions},
};
use axum::Json;
use mcp_layer::{McpRouter, ToolRoute, protocol::CallToolResult, tool};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};
use std::collections::BTreeMap;

pub(crate) fn serve(tool: ToolRoute) -> Wire {
    let more = McpRouter::default().tool("0", tool.with_state(()));
    Wire::new(&App::serving(more).router, STATELESS)
}

pub(crate) fn echo<T>() -> ToolRoute
where
    T: DeserializeOwned + Serialize + JsonSchema + Send + 'static,
{
    tool(async |value: Json<T>| value)
}

async fn listed(wire: &Wire, schema: &str) -> Value {
    wire.result("tools/list", json!({})).await["tools"][0][schema].take()
}

async fn input<T: DeserializeOwned + JsonSchema + Send + 'static>() -> Value {
    listed(&serve(tool(async |_: Json<T>| ())), "inputSchema").await
}

#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(tag = "action", rename_all = "lowercase")]
enum Edit {
    /// Makes a note.
    Create {
        text: String,
        pinned: Option<bool>,
    },
    Rename {
        id: u8,
        text: String,
    },
    Clear,
}

#[tokio::test(start_paused = true)]
async fn an_enum_as_the_arguments_is_one_object_and_is_still_enforced() {
    let variants = "Each value goes with its own fields:\n\
        - \"create\": needs `text`; may have `pinned`. Makes a note.\n\
        - \"rename\": needs `id`, `text`.\n\
        - \"clear\": no other field.";
    let expected = json!({
        "type": "object",
        "properties": {
            "action": { "type": "string", "enum": ["create", "rename", "clear"], "description": variants },
            "text": { "type": "string" },
            "pinned": { "type": "boolean" },
            "id": { "type": "integer", "minimum": 0, "maximum": 255 },
        },
        "required": ["action"],
    });
    assert_eq!(input::<Edit>().await, expected);
    let wire = serve(echo::<Edit>());
    let reply = wire.call("0", json!({ "action": "rename", "text": "a" }));
    assert_mentions(reply.await.tool_error().await, "`id`");
}

#[tokio::test(start_paused = true)]
async fn every_tagging_and_flattening_lists_all_its_fields() {
    #[derive(Deserialize, JsonSchema)]
    enum External {
        Add(u64),
        Note { text: String },
    }
    #[derive(Deserialize, JsonSchema)]
    #[serde(tag = "t", content = "c")]
    enum Adjacent {
        Flag(bool),
        Word(String),
    }
    #[derive(Deserialize, JsonSchema)]
    #[serde(untagged)]
    enum Untagged {
        ById { id: u64, zone: String },
        ByName { name: String, zone: String },
    }
    #[derive(Deserialize, JsonSchema)]
    struct Both {
        own: bool,
        #[serde(flatten)]
        edit: Option<Edit>,
        #[serde(flatten)]
        first: Adjacent,
        #[serde(flatten)]
        second: Untagged,
    }

    let (external, adjacent) = (input::<External>().await, input::<Adjacent>().await);
    for (schema, fields, required) in [
        (&external, "Add Note", ""),
        (&adjacent, "c t", "c t"),
        (&input::<Untagged>().await, "id name zone", "zone"),
        (
            &input::<Both>().await,
            "action c id name own pinned t text zone",
            "c own t zone",
        ),
    ] {
        let sorted = |mut names: Vec<&str>| {
            names.sort_unstable();
            names.join(" ")
        };
        let listed = schema["properties"].as_object().unwrap().keys();
        assert_eq!(sorted(listed.map(String::as_str).collect()), fields);
        let needed = schema["required"].as_array().into_iter().flatten();
        assert_eq!(sorted(needed.filter_map(Value::as_str).collect()), required);
        for keyword in ["oneOf", "anyOf", "allOf", "additionalProperties"] {
            assert!(schema[keyword].is_null(), "{schema}");
        }
    }
    assert_mentions(&external["description"], "needs `Add`");
    assert_eq!(
        adjacent["properties"]["c"]["anyOf"][1],
        json!({ "type": "string", "description": "When `t` is \"Word\"." })
    );
}

#[tokio::test(start_paused = true)]
async fn what_hosts_drop_or_refuse_is_said_in_words() {
    #[derive(Deserialize, JsonSchema)]
    #[serde(deny_unknown_fields)]
    struct Awkward {
        edits: Vec<Option<Edit>>,
        point: (f64, f64),
        entry: (String, bool),
        by_id: BTreeMap<u32, bool>,
        #[schemars(regex(pattern = r"^\d{3}\-\d{4}$"))]
        phone: String,
        #[schemars(regex(pattern = r"^\p{L}+$"))]
        word: String,
        #[schemars(extend("enum" = [1, 2]))]
        level: i64,
    }

    let schema = input::<Awkward>().await;
    for keyword in [
        "oneOf",
        "const",
        "false",
        "prefixItems",
        "patternProperties",
    ] {
        assert!(!schema.to_string().contains(keyword), "{schema}");
    }
    assert_mentions(&schema["description"], "No other fields");
    let fields = &schema["properties"];
    let edits = &fields["edits"]["items"]["anyOf"];
    assert_eq!(edits[2]["properties"]["action"]["enum"], json!(["clear"]));
    assert_eq!(edits[3], json!({ "type": "null" }));
    assert_eq!(
        fields["point"],
        json!({ "type": "array", "items": { "type": "number" }, "minItems": 2, "maxItems": 2 })
    );
    assert_eq!(fields["entry"]["items"]["anyOf"][1]["type"], "boolean");
    assert_eq!(fields["entry"]["description"], "In order: string, boolean.");
    assert_eq!(fields["by_id"]["additionalProperties"]["type"], "boolean");
    assert_mentions(fields["by_id"]["description"].as_str().unwrap(), r"^\d+$");
    assert!(fields["phone"]["pattern"].is_null());
    assert_mentions(fields["phone"]["description"].as_str().unwrap(), r"\d{3}\-");
    assert_eq!(fields["word"]["pattern"], r"^\p{L}+$");
    assert_eq!(
        fields["level"],
        json!({ "type": "integer", "description": "One of: 1, 2." })
    );
}

#[tokio::test(start_paused = true)]
async fn a_type_that_contains_itself_stands_under_defs() {
    #[derive(Deserialize, JsonSchema)]
    struct Folder {
        #[schemars(extend("x-mcp-header" = "Name"))]
        name: String,
        inside: Vec<Folder>,
    }
    let schema = input::<Folder>().await;
    let inside = json!({ "type": "array", "items": { "$ref": "#/$defs/Arguments" } });
    assert_eq!(schema["properties"]["inside"], inside);
    assert_eq!(schema["properties"]["name"]["x-mcp-header"], "Name");
    assert_eq!(
        schema["$defs"]["Arguments"]["properties"],
        json!({ "name": { "type": "string" }, "inside": inside })
    );
}

#[tokio::test(start_paused = true)]
async fn an_output_schema_promises_only_what_the_type_keeps() {
    #[derive(Default, Serialize, JsonSchema)]
    struct Contact {
        #[schemars(regex(pattern = r"^\d{3}\-\d{4}$"))]
        phone: String,
        #[schemars(email, length(min = 3))]
        mail: String,
        #[schemars(range(min = 1, max = 5))]
        stars: u8,
        #[schemars(length(min = 1))]
        tags: Vec<String>,
        place: (f64, f64),
        #[schemars(extend("enum" = ["asc", "desc"]))]
        order: Option<String>,
    }
    let wire = serve(tool(async || Json(Contact::default())));
    let schema = listed(&wire, "outputSchema").await;
    let result = wire.call("0", json!({})).await.result().await;
    let validator = jsonschema::options().should_validate_formats(true);
    let validator = validator.build(&schema).unwrap();
    assert!(validator.is_valid(&result["structuredContent"]), "{schema}");
    let fields = &schema["properties"];
    assert_mentions(&fields["mail"]["description"], "email");
    assert_eq!(fields["stars"]["maximum"], 255);
    assert_eq!(fields["place"]["items"], json!({ "type": "number" }));
}

#[tokio::test(start_paused = true)]
async fn wrapping_an_output_schema_keeps_its_references_whole() {
    let id = "https://example.com/schemas/list.json";
    for reference in [
        "#/$defs/n",
        "list.json#/$defs/n",
        &format!("{id}#/$defs/n"),
        "#number",
        "inner.json",
    ] {
        let inner = json!({ "$id": "inner.json", "$ref": "#/$defs/m", "$defs": { "m": { "type": "integer" } } });
        let defs = json!({ "n": { "$anchor": "number", "type": "integer" }, "inner": inner });
        let schema =
            json!({ "$id": id, "type": "array", "items": { "$ref": reference }, "$defs": defs });
        let wire = serve(tool(async || Json([1])).output_schema(schema));
        let wrapped = listed(&Wire::connect(&wire.app, SESSION).await, "outputSchema").await;
        let validator = jsonschema::validator_for(&wrapped).expect(reference);
        assert!(validator.is_valid(&json!({ "result": [1] })));
        assert!(!validator.is_valid(&json!({ "result": ["a"] })));
    }
}

#[tokio::test(start_paused = true)]
async fn a_float_that_json_cannot_hold_is_an_error_that_names_it() {
    #[derive(Serialize, JsonSchema)]
    struct Stats {
        mean: f64,
        by_day: BTreeMap<String, Vec<Option<f32>>>,
    }
    for (mean, day, field) in [
        (f64::NAN, 1.0, "`mean`"),
        (1.0, f32::INFINITY, "`by_day.mon[1]`"),
    ] {
        let wire = serve(tool(async move || {
            let by_day = [("mon".into(), vec![None, Some(day)])].into();
            Json(Stats { mean, by_day })
        }));
        assert_mentions(wire.call("0", json!({})).await.tool_error().await, field);
    }
}

#[tokio::test(start_paused = true)]
async fn the_data_of_an_error_is_kept() {
    let failing = || {
        tool(async || {
            let mut result = CallToolResult::error("out of stock");
            result.structured_content = Some(json!({ "left": 0 }));
            result
        })
    };
    let needs = |field: &str| json!({ "type": "object", "required": [field] });
    for (tool, is_structured) in [
        (failing(), true),
        (
            failing().output_schema(needs("left")),
            cfg!(feature = "validation"),
        ),
        (failing().output_schema(needs("price")), false),
    ] {
        let result = serve(tool).call("0", json!({})).await.result().await;
        assert_eq!(result["isError"], true);
        assert_eq!(result["content"][0]["text"], "out of stock");
        assert_eq!(result["content"][1]["text"], r#"{"left":0}"#);
        assert_eq!(result["structuredContent"]["left"] == 0, is_structured);
    }
}

#[tokio::test(start_paused = true)]
async fn negations_conditions_and_free_maps_leave_room_for_every_valid_value() {
    #[derive(Deserialize, JsonSchema)]
    #[schemars(extend("if" = { "properties": { "n": { "const": 7 } } }, "then" = { "required": ["why"] }))]
    struct Odd {
        n: std::num::NonZeroI32,
    }
    #[derive(Deserialize, JsonSchema)]
    #[serde(untagged)]
    enum Either {
        Known { a: u8 },
        Free(BTreeMap<String, Value>),
    }
    for (schema, value, words) in [
        (input::<Odd>().await, json!({ "n": 1 }), "why"),
        (input::<Either>().await, json!({ "a": "x" }), "any fields"),
    ] {
        assert!(jsonschema::is_valid(&schema, &value), "{schema}");
        assert_mentions(&schema["description"], words);
    }
}

#[tokio::test(start_paused = true)]
async fn a_prompt_lists_the_fields_of_every_variant() {
    let edit = mcp_layer::prompt(async |_: Json<Edit>| "");
    let wire = Wire::new(
        &App::serving(McpRouter::default().prompt("0", edit)).router,
        STATELESS,
    );
    let arguments = &wire.result("prompts/list", json!({})).await["prompts"][0]["arguments"];
    assert_eq!(arguments[0]["name"], "action");
    assert_eq!(arguments.as_array().unwrap().len(), 4);
}
