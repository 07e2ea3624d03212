//! What models send as arguments.

use crate::{
    app::App,
    wire::{ERAS, STATELESS, Wire, assert_mentions},
};
use axum::Json;
use mcp_layer::{McpLayer, McpRouter, tool};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

#[derive(Default, Deserialize, Serialize, JsonSchema)]
#[serde(default)]
struct Loose {
    count: i64,
    size: u8,
    ratio: Option<f64>,
    flag: bool,
    name: String,
    tags: Vec<u32>,
    inner: Option<Box<Loose>>,
    shape: Option<Shape>,
    either: Option<Either>,
}

#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(tag = "kind")]
enum Shape {
    Circle { size: u32 },
    Label { size: String },
}

#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(untagged)]
enum Either {
    Number(i32),
    Text(String),
}

fn app(settings: impl FnOnce(McpLayer) -> McpLayer) -> App {
    App::build(
        McpRouter::default().tool("loose", tool(async |loose: Json<Loose>| loose)),
        settings,
    )
}

#[tokio::test(start_paused = true)]
async fn what_is_beyond_doubt_is_converted() {
    for version in ERAS {
        let wire = Wire::connect(&app(|layer| layer).router, version).await;
        for (sent, pointer, read) in [
            (Value::Null, "/count", json!(0)),
            (json!({ "unknown": 1 }), "/count", json!(0)),
            (json!({ "tags": null, "ratio": null }), "/tags", json!([])),
            (json!({ "count": "5" }), "/count", json!(5)),
            (json!({ "count": " -5 " }), "/count", json!(-5)),
            (
                json!({ "count": "9007199254740993" }),
                "/count",
                json!(9_007_199_254_740_993_i64),
            ),
            (json!({ "count": 30.0 }), "/count", json!(30)),
            (json!({ "count": "3e1" }), "/count", json!(30)),
            (json!({ "ratio": "0.5" }), "/ratio", json!(0.5)),
            (json!({ "flag": "True" }), "/flag", json!(true)),
            (json!({ "tags": "[1, \"2\"]" }), "/tags", json!([1, 2])),
            (
                json!({ "inner": r#"{"inner": {"count": "7"}}"# }),
                "/inner/inner/count",
                json!(7),
            ),
            (json!(r#"{"count": 4}"#), "/count", json!(4)),
            (
                json!({ "shape": { "kind": "Circle", "size": "3" } }),
                "/shape/size",
                json!(3),
            ),
            // Where the schema allows a string, it stays one, though another field needs converting.
            (
                json!({ "count": "1", "shape": { "kind": "Label", "size": "3" } }),
                "/shape/size",
                json!("3"),
            ),
            (
                json!({ "count": "1", "name": "[5]" }),
                "/name",
                json!("[5]"),
            ),
            (
                json!({ "count": "1", "either": "5" }),
                "/either",
                json!("5"),
            ),
        ] {
            let result = wire.call("loose", sent.clone()).await.result().await;
            assert_eq!(
                result["structuredContent"].pointer(pointer),
                Some(&read),
                "{sent}: {result}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn anything_else_names_the_field_and_what_was_expected() {
    for version in ERAS {
        let wire = Wire::connect(&app(|layer| layer).router, version).await;
        for (sent, field, expected) in [
            (json!({ "count": "five" }), "`count`", "an integer"),
            (json!({ "count": 1.5 }), "`count`", "an integer"),
            (json!({ "count": "1.5" }), "`count`", "an integer"),
            (json!({ "count": "007" }), "`count`", "an integer"),
            (json!({ "count": 1e17 }), "`count`", "an integer"),
            (json!({ "size": 256 }), "`size`", "an integer from 0 to 255"),
            (json!({ "flag": 1 }), "`flag`", "a boolean"),
            (json!({ "name": 5 }), "`name`", "a string"),
            (
                json!({ "inner": { "tags": [1, -1] } }),
                "`inner.tags[1]`",
                "an integer from 0",
            ),
            (
                json!({ "inner": { "tags": "x" } }),
                "`inner.tags`",
                "an array",
            ),
            (
                json!({ "shape": { "kind": "Blob" } }),
                "`shape.kind`",
                "`Circle` or `Label`",
            ),
        ] {
            let error = wire.call("loose", sent).await.tool_error().await;
            assert_mentions(&error, field);
            assert_mentions(&error, expected);
        }
        assert!(
            wire.call("loose", json!({ "count": "x".repeat(10_000) }))
                .await
                .tool_error()
                .await
                .len()
                < 400
        );
    }
}

#[tokio::test(start_paused = true)]
async fn conversion_can_be_turned_off() {
    let wire = Wire::new(
        &app(|layer| layer.convert_arguments(false)).router,
        STATELESS,
    );
    assert_mentions(
        wire.call("loose", json!({ "count": "5" }))
            .await
            .tool_error()
            .await,
        "`count`",
    );
    assert_eq!(
        wire.call("loose", json!({ "tags": null }))
            .await
            .result()
            .await["structuredContent"]["tags"],
        json!([])
    );
}

#[cfg(feature = "validation")]
#[tokio::test(start_paused = true)]
async fn what_a_schema_promises_is_enforced() {
    #[derive(Deserialize, JsonSchema)]
    struct Booking {
        #[schemars(range(min = 1, max = 8))]
        seats: u32,
        #[schemars(length(max = 3), regex(pattern = "^[A-Z]+$"))]
        code: Option<String>,
    }

    let written = json!({
        "type": "object",
        "properties": { "seats": { "$ref": "#/$defs/seats" }, "code": { "type": "string", "maxLength": 3, "pattern": "^[A-Z]+$" } },
        "required": ["seats"],
        "$defs": { "seats": { "type": "integer", "minimum": 1, "maximum": 8 } },
    });
    let more = McpRouter::default()
        .tool(
            "derived",
            tool(async |Json(booking): Json<Booking>| {
                format!("{}{}", booking.seats, booking.code.unwrap_or_default())
            }),
        )
        .tool(
            "written",
            tool(async |Json(booking): Json<Value>| booking["seats"].to_string())
                .input_schema(written.clone()),
        )
        .tool("unread", tool(async || "8").input_schema(written));
    let wire = Wire::new(&App::serving(more).router, STATELESS);
    for tool in ["derived", "written", "unread"] {
        for sent in [json!({ "seats": 8 }), json!({ "seats": "8", "code": null })] {
            assert_eq!(wire.call(tool, sent).await.text().await, "8");
        }
        for (sent, field, expected) in [
            (json!({ "seats": 9 }), "`seats`", "maximum of 8"),
            (json!({ "seats": "0" }), "`seats`", "minimum of 1"),
            (
                json!({ "seats": 1, "code": "ABCD" }),
                "`code`",
                "3 characters",
            ),
            (json!({ "seats": 1, "code": "ab" }), "`code`", "^[A-Z]+$"),
            (json!({}), "seats", "required"),
        ] {
            let error = wire.call(tool, sent).await.tool_error().await;
            assert_mentions(&error, field);
            assert_mentions(&error, expected);
        }
    }
}

/// Trying every branch would take 2^50 steps here, so this ends only if the tag chooses one.
#[cfg(feature = "validation")]
#[tokio::test(start_paused = true)]
async fn a_fault_deep_in_a_tagged_enum_or_among_many_is_found_and_named() {
    #[derive(Deserialize, JsonSchema)]
    #[serde(tag = "op")]
    #[allow(dead_code)]
    enum Filter {
        All {
            args: Vec<Filter>,
        },
        Any {
            args: Vec<Filter>,
        },
        Top {
            #[schemars(range(max = 9))]
            count: u8,
        },
    }

    #[derive(Deserialize, JsonSchema)]
    #[allow(dead_code)]
    struct Search {
        filter: Filter,
    }

    let app =
        App::serving(McpRouter::default().tool("search", tool(async |_: Json<Search>| "found")));
    let wire = Wire::new(&app.router, STATELESS);
    let nested = |depth, leaf| json!({ "filter": (0..depth).fold(leaf, |inner, _| json!({ "op": "Any", "args": [inner] })) });
    let top = |count| json!({ "op": "Top", "count": count });
    assert_eq!(
        wire.call("search", nested(50, top(9))).await.text().await,
        "found"
    );
    for (arguments, cause) in [
        (nested(50, top(10)), "maximum of 9"),
        (nested(1, top(10)), "`filter.args.0.count`"),
        (nested(1, json!({ "op": "None" })), "`filter.args.0.op`"),
        (nested(1, json!({})), "\"op\" is a required"),
        (
            json!({ "filter": { "op": "All", "args": vec![0; 20_000] } }),
            "`filter.args.0`",
        ),
    ] {
        assert_mentions(
            wire.call("search", arguments).await.tool_error().await,
            cause,
        );
    }
}
