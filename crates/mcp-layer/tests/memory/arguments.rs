//! Reading a request takes memory in proportion to its body.

use crate::{
    KIB, MIB, alone,
    app::{self, App},
    peak_of,
    wire::{SESSION, STATELESS, Wire, assert_mentions},
};
use axum::{Json, Router, routing::post};
use mcp_layer::{Endpoint, McpRouter, tool};
use serde_json::{Value, json};

/// Each of these is some eighty times as large as a `Value`.
fn dense(bytes: usize) -> String {
    format!("[{}0]", r#"{"a":0},"#.repeat(bytes / 8))
}

fn app() -> App {
    let schema = |properties: Value| json!({ "type": "object", "properties": properties });
    let mirrored = schema(
        json!({ "a": { "type": "integer", "x-mcp-header": "A" }, "b": { "type": "integer" } }),
    );
    let numbers = schema(
        json!({ "list": { "items": { "anyOf": [{ "type": "number" }, { "type": "null" }] } } }),
    );
    let api = Router::new().route("/add", post(app::add));
    let more = McpRouter::default()
        .tool(
            "routed",
            Endpoint::post("/add").json::<app::Add>().route(&api),
        )
        .with_state(())
        .tool("mirrored", tool(app::add).input_schema(mirrored))
        .tool("numbers", tool(async || "fits").input_schema(numbers))
        .prompt(
            "sum",
            mcp_layer::prompt(async |terms: Json<app::Add>| app::add(terms).await),
        );
    App::serving(more)
}

/// Sends `message` with a dense list in place of `"LIST"`, or inside arguments in place of `"TEXT"`.
async fn assert_in_proportion(wire: &Wire, message: Value, expected: &str) {
    for bytes in [300 * KIB, 3 * MIB] {
        let body = message
            .to_string()
            .replace("\"LIST\"", &dense(bytes))
            .replace(
                "\"TEXT\"",
                &json!(format!(r#"{{"a":1,"b":2,"list":{}}}"#, dense(bytes))).to_string(),
            );
        let peak = peak_of(async {
            assert_mentions(wire.send_as(&message, body).await.last().await, expected)
        })
        .await;
        println!("{} KiB took {} KiB", bytes / KIB, peak / KIB);
        assert!(
            peak < MIB + 12 * bytes,
            "{} KiB took {} KiB: {message}",
            bytes / KIB,
            peak / KIB
        );
    }
}

#[test]
fn mending_leaves_an_unused_list_as_text() {
    alone(async {
        let wire = Wire::new(&app().router, STATELESS);
        let arguments = json!({ "a": "1", "b": 2, "list": "LIST", "blank": "" });
        for (wire, message) in [
            (&wire, wire.call_message("add", arguments.clone())),
            (&wire, wire.call_message("add", json!("TEXT"))),
            (&wire, wire.call_message("routed", arguments.clone())),
            (
                &wire.with("mcp-param-a", "1"),
                wire.call_message("mirrored", arguments.clone()),
            ),
            (
                &wire,
                wire.message(
                    "prompts/get",
                    json!({ "name": "sum", "arguments": arguments }),
                ),
            ),
        ] {
            assert_in_proportion(wire, message, r#""text":"3""#).await;
        }
    });
}

#[cfg(feature = "validation")]
#[test]
fn explaining_a_fault_in_every_item_keeps_few() {
    alone(async {
        let wire = Wire::new(&app().router, STATELESS);
        assert_in_proportion(
            &wire,
            wire.call_message("numbers", json!({ "list": "LIST" })),
            "`list.0`",
        )
        .await;
    });
}

#[test]
fn the_protocols_own_values_are_refused_before_they_are_built() {
    alone(async {
        let app = app();
        let wire = Wire::new(&app.router, SESSION);
        let capabilities = json!({ "experimental": { "a": "LIST" } });
        let params = json!({ "protocolVersion": "2025-11-25", "capabilities": capabilities, "clientInfo": { "name": "", "version": "" } });
        assert_in_proportion(
            &wire,
            wire.message("initialize", params),
            "max_client_info_size",
        )
        .await;

        let wire = Wire::new(&app.router, STATELESS);
        let mut message = wire.call_message("ask", json!({ "text": "hi" }));
        message["params"]["inputResponses"] = json!({ "1": { "role": "assistant", "model": "m", "content": [], "_meta": { "a": "LIST" } } });
        assert_in_proportion(&wire, message, "too many").await;
    });
}
