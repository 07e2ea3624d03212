//! Arguments that would make a careless check run for ever. Each test ends only if the check is bounded.

use crate::{
    app::App,
    wire::{STATELESS, Wire, assert_mentions},
};
use axum::Json;
use mcp_layer::{McpRouter, ToolRoute, tool};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

fn serving(route: ToolRoute<crate::app::Probe>) -> Wire {
    Wire::new(
        &App::serving(McpRouter::default().tool("check", route)).router,
        STATELESS,
    )
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged)]
#[allow(dead_code)]
enum Tree<Leaf> {
    All {
        of: Vec<Tree<Leaf>>,
        all: Option<bool>,
    },
    Any {
        of: Vec<Tree<Leaf>>,
        any: bool,
    },
    Leaf {
        leaf: Leaf,
    },
}

#[derive(Deserialize, JsonSchema)]
#[allow(dead_code)]
struct Search<Leaf> {
    tree: Tree<Leaf>,
}

fn nested(depth: usize, leaf: Value) -> Value {
    json!({ "tree": (0..depth).fold(json!({ "leaf": leaf }), |inner, _| json!({ "any": true, "of": [inner] })) })
}

#[cfg(feature = "validation")]
#[tokio::test(start_paused = true)]
async fn a_fault_deep_in_an_untagged_enum_is_named() {
    #[derive(Deserialize, JsonSchema)]
    #[allow(dead_code)]
    struct Short(#[schemars(length(max = 3))] String);

    let wire = serving(tool(async |_: Json<Search<Short>>| "found"));
    for depth in [1, 20, 60] {
        assert_eq!(
            wire.call("check", nested(depth, json!("abc")))
                .await
                .text()
                .await,
            "found"
        );
        let error = wire
            .call("check", nested(depth, json!("abcd")))
            .await
            .tool_error()
            .await;
        assert_mentions(&error, "\"abcd\" is longer than 3 characters");
        assert_mentions(&error, "`tree.of.0.");
    }
}

#[tokio::test(start_paused = true)]
async fn serde_is_not_left_to_try_every_variant_at_every_level() {
    let bytes = serving(tool(async |_: Json<Search<u8>>| "found"));
    let addresses = serving(tool(async |_: Json<Search<std::net::Ipv4Addr>>| "found"));
    assert_eq!(
        bytes.call("check", nested(60, json!(7))).await.text().await,
        "found"
    );
    assert_eq!(
        addresses
            .call("check", nested(8, json!("10.0.0.1")))
            .await
            .text()
            .await,
        "found"
    );
    assert_mentions(
        bytes
            .call("check", nested(2, json!(300)))
            .await
            .tool_error()
            .await,
        "did not match",
    );
    for (wire, leaf) in [(&bytes, json!([])), (&addresses, json!("nowhere"))] {
        assert_mentions(
            wire.call("check", nested(60, leaf))
                .await
                .tool_error()
                .await,
            "too long to check",
        );
    }
}

#[tokio::test(start_paused = true)]
async fn structs_that_are_sent_as_lists_are_counted_too() {
    #[derive(Deserialize, JsonSchema)]
    #[serde(untagged)]
    #[allow(dead_code)]
    enum Term {
        Name(String),
        Sum(Operation),
        Product(Operation),
    }
    #[derive(Deserialize, JsonSchema)]
    #[allow(dead_code)]
    struct Operation {
        term: Box<Term>,
        by: i32,
    }

    let wire = serving(tool(async |_: Json<Operation>| "read"));
    let call = async |term| wire.call("check", json!({ "term": term, "by": 1 })).await;
    assert_eq!(call(json!([["a", 1], 2])).await.text().await, "read");
    let deep = (0..20).fold(json!("a"), |inner, _| json!([inner]));
    assert_mentions(call(deep).await.tool_error().await, "too long to check");
}

#[tokio::test(start_paused = true)]
async fn a_written_schema_does_not_hide_the_cost_of_the_handlers_type() {
    let route = tool(async |_: Json<Search<u8>>| "found");
    let wire = serving(route.input_schema(json!({ "type": "object" })));
    let found = wire.call("check", nested(60, json!(7))).await;
    assert_eq!(found.text().await, "found");
    let refused = wire.call("check", nested(20, json!([]))).await;
    assert_mentions(refused.tool_error().await, "too long to check");
}

#[cfg(feature = "validation")]
fn written(schema: Value) -> Wire {
    serving(tool(async || "fits").input_schema(schema))
}

#[cfg(feature = "validation")]
#[tokio::test(start_paused = true)]
async fn unique_items_takes_one_pass() {
    let wire =
        written(json!({ "type": "object", "properties": { "lists": { "uniqueItems": true } } }));
    // They differ only in where their empty lists are.
    let list = |number: u32| {
        (0..15)
            .map(|bit| {
                if number >> bit & 1 == 1 {
                    json!([[]])
                } else {
                    json!([])
                }
            })
            .collect()
    };
    let mut lists: Vec<Value> = (0..30_000).map(list).collect();
    assert_eq!(
        wire.call("check", json!({ "lists": lists }))
            .await
            .text()
            .await,
        "fits"
    );
    lists.truncate(100);
    lists.push(list(7));
    for lists in [
        json!(lists),
        json!([{ "a": 1, "b": [2] }, { "b": [2.0], "a": 1 }]),
    ] {
        assert_mentions(
            wire.call("check", json!({ "lists": lists }))
                .await
                .tool_error()
                .await,
            "non-unique",
        );
    }
}

#[cfg(feature = "validation")]
#[tokio::test(start_paused = true)]
async fn a_schema_that_reaches_a_value_in_many_ways_is_mended_once() {
    let level = json!({ "properties": { "inner": { "$ref": "#" } } });
    let wire = written(
        json!({ "type": "object", "properties": { "n": { "type": "integer" } }, "allOf": [level, level] }),
    );
    let arguments = (0..60).fold(json!({ "n": "1" }), |inner, _| json!({ "inner": inner }));
    assert_eq!(wire.call("check", arguments).await.text().await, "fits");
}

#[cfg(feature = "validation")]
#[tokio::test(start_paused = true)]
async fn a_pattern_that_backtracks_is_cut_short() {
    let wire =
        written(json!({ "type": "object", "additionalProperties": { "pattern": "(?=.*x)y" } }));
    assert_eq!(
        wire.call("check", json!({ "text": "yx" }))
            .await
            .text()
            .await,
        "fits"
    );
    let error = wire
        .call("check", json!({ "text": "y".repeat(1 << 20) }))
        .await
        .tool_error()
        .await;
    assert_mentions(error, "too long to check");
}

#[cfg(feature = "validation")]
#[tokio::test(start_paused = true)]
async fn an_explanation_is_short_however_many_the_faults() {
    let wire = written(
        json!({ "type": "object", "properties": { "a": {} }, "additionalProperties": false }),
    );
    let strangers: serde_json::Map<_, _> = (0..20_000)
        .map(|number| (format!("key{number}"), json!(0)))
        .collect();
    let error = wire
        .call("check", strangers.into())
        .await
        .tool_error()
        .await;
    assert!(
        error.contains("key0") && error.len() < 3000,
        "{}",
        error.len()
    );
}

/// The test's runtime has one thread, so the call and the test share it.
#[tokio::test]
async fn large_arguments_are_checked_on_another_thread() {
    #[derive(JsonSchema)]
    #[schemars(with = "u8")]
    struct Witness(std::thread::ThreadId);

    impl<'de> Deserialize<'de> for Witness {
        fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
            u8::deserialize(input).map(|_| Self(std::thread::current().id()))
        }
    }

    #[derive(Deserialize, JsonSchema)]
    struct Arguments {
        witness: Witness,
    }

    let wire = serving(tool(async |Json(arguments): Json<Arguments>| {
        (arguments.witness.0 == std::thread::current().id()).to_string()
    }));
    for (length, is_here) in [(10, "true"), (100_000, "false")] {
        let arguments = json!({ "witness": "1", "unused": vec![0; length] });
        assert_eq!(wire.call("check", arguments).await.text().await, is_here);
    }
}
