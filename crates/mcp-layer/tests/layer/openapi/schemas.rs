//! A document's schemas, as hosts take them.

use super::{document, model, serve_through, with_body};
use crate::endpoints::{echoing, listed, sent};
use serde_json::{Value, json};

fn taking(name: &str, models: Value) -> crate::wire::Wire {
    let operation = with_body("application/json", json!({ "schema": model(name) }));
    serve_through(&echoing(), &document("/", operation, models))
}

#[tokio::test(start_paused = true)]
async fn the_keywords_of_3_0_are_converted() {
    let fields = json!({
        "price": { "type": "number", "minimum": 0, "exclusiveMinimum": true, "maximum": 9, "exclusiveMaximum": false, "example": 1 },
        "sizes": { "type": "array", "items": { "type": "string", "enum": ["s"], "nullable": true }, "xml": {}, "x-go-name": "S" },
        "secret": { "type": "string", "enum": [] },
        "state": { "description": "Now.", "allOf": [{ "type": "string", "enum": ["on"] }] },
        "either": { "anyOf": [{ "type": "boolean" }, { "nullable": true }] },
        "nullable": { "type": "object", "default": { "$ref": "text" } },
        "kind": { "type": "integer", "oneOf": [{ "const": 1, "title": "DM" }, { "const": 3 }] },
    });
    let wire = taking(
        "A",
        json!({ "A": { "type": "object", "properties": fields } }),
    );
    let size = json!({ "anyOf": [{ "type": "string", "enum": ["s"] }, { "type": "null" }] });
    assert_eq!(
        listed(&wire).await["inputSchema"]["properties"],
        json!({
            "price": { "type": "number", "exclusiveMinimum": 0, "maximum": 9, "examples": [1] },
            "sizes": { "type": "array", "items": size },
            "secret": { "type": "string" },
            "state": { "description": "Now.", "type": "string", "enum": ["on"] },
            "either": { "type": "boolean" },
            "nullable": { "type": "object", "default": { "$ref": "text" } },
            "kind": { "type": "integer", "description": "1: DM\nOne of: 1, 3." },
        })
    );
}

#[tokio::test(start_paused = true)]
async fn a_tool_grows_in_proportion_to_its_models() {
    let size = async |count: usize, links: fn(usize, usize) -> std::ops::Range<usize>| {
        let of = |from| {
            let fields: serde_json::Map<_, _> = (links(from, count))
                .flat_map(|to| {
                    ["a", "b"].map(|key| (format!("{key}{to}"), model(&format!("M{to}"))))
                })
                .collect();
            (
                format!("M{from}"),
                json!({ "type": "object", "properties": fields }),
            )
        };
        let models = Value::Object((0..count).map(of).collect());
        let bytes = models.to_string().len();
        let wire = taking("M0", models);
        let body = json!({ "a1": { "b2": {} } });
        assert_eq!(sent(&wire, body.clone()).await["json"], body);
        listed(&wire).await.to_string().len() as f64 / bytes as f64
    };
    // All refer to all, and then each twice to the next.
    assert!(size(20, |_, count| 0..count).await < 1.5);
    assert!(size(60, |from, count| from + 1..count.min(from + 2)).await < 1.5);
}

#[tokio::test(start_paused = true)]
async fn a_long_chain_of_models_registers() {
    let link = |from: usize| {
        let next = (from < 3000).then(|| model(&format!("M{}", from + 1)));
        let fields = json!({ "next": next.unwrap_or(json!({})) });
        (
            format!("M{from}"),
            json!({ "type": "object", "properties": fields }),
        )
    };
    let wire = taking("M0", Value::Object((0..=3000).map(link).collect()));
    assert_eq!(
        sent(&wire, json!({ "next": {} })).await["json"],
        json!({ "next": {} })
    );
}

#[tokio::test(start_paused = true)]
async fn a_scalar_that_narrows_a_shared_model_is_listed_as_itself() {
    let narrow = json!({ "type": "string", "enum": ["a"], "allOf": [model("Kind")] });
    let models = json!({
        "Kind": { "type": "string", "enum": ["a", "b"], "description": "k".repeat(400) },
        "A": { "type": "object", "properties": { "narrow": narrow, "any": model("Kind") } },
    });
    let schema = listed(&taking("A", models)).await["inputSchema"].take();
    assert_eq!(
        schema["properties"]["narrow"],
        json!({ "type": "string", "enum": ["a"] })
    );
}
