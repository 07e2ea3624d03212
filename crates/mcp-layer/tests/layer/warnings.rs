//! Start-up says what a host would refuse.

use crate::{
    logs::Logs,
    wire::{SESSION, Wire, assert_mentions},
};
use axum::{Json, Router, routing::get};
use mcp_layer::{McpLayer, McpRouter, ToolRoute, tool};
use serde_json::{Value, json};

fn described() -> ToolRoute {
    tool(async || "").description("Does nothing")
}

fn taking(property: Value) -> ToolRoute {
    described().input_schema(json!({ "type": "object", "properties": { "a": property } }))
}

#[test]
fn each_warning_names_the_tool_the_host_and_the_fix() {
    #[derive(serde::Deserialize, schemars::JsonSchema)]
    #[expect(dead_code, reason = "it is here for its schema")]
    struct Paged {
        #[serde(rename = "page[size]")]
        size: u8,
    }

    let long = "a".repeat(65);
    let union = |keyword: &str| json!({ "type": "object", keyword: [{ "required": ["a"] }] });
    let foreign = json!({ "type": "string", "pattern": r"^\d\-\d$" });
    let foreign_keys = json!({ "type": "object", "patternProperties": { r"\_": {} } });
    let paged = tool(async |_: Json<Paged>| "").description("Pages");
    let nullable = json!({ "type": ["string", "null"], "x-mcp-header": "A" });
    let cases = [
        ("a", tool(async || ""), "Bedrock", ".description("),
        (
            "a",
            described().description(" "),
            "Bedrock",
            ".description(",
        ),
        (
            "a",
            described().description("a".repeat(1025)),
            "Azure",
            "instructions",
        ),
        ("a.b", described(), "OpenAI", "letters"),
        ("a/b", described(), "OpenAI", "letters"),
        (&long, described(), "OpenAI", "64"),
        ("2fa", described(), "Gemini", "a letter"),
        ("a", paged, "Anthropic", "\"page[size]\"; rename"),
        (
            "a",
            described().input_schema(union("oneOf")),
            "Anthropic",
            "one object",
        ),
        (
            "a",
            described().input_schema(union("allOf")),
            "OpenAI",
            "one object",
        ),
        ("a", taking(foreign.clone()), "TypeScript", "rewrite"),
        (
            "a",
            described().output_schema(foreign),
            "TypeScript",
            "output schema",
        ),
        (
            "a",
            described().output_schema(foreign_keys),
            "TypeScript",
            r"\_",
        ),
        ("a", taking(nullable), "TypeScript", "one type"),
        (
            "a",
            taking(json!({ "type": "array" })),
            "VS Code",
            "add `items`",
        ),
        (
            "a",
            taking(json!({ "title": "a".repeat(100_000) })),
            "Claude Code",
            "smaller",
        ),
    ];
    for (name, tool, host, fix) in cases {
        let warnings = McpLayer::new(McpRouter::default().tool(name, tool)).warnings();
        let [warning] = &warnings[..] else {
            panic!("{host}, {fix}: {warnings:?}");
        };
        assert_eq!(warning.tool(), Some(name));
        for part in [&format!("`{name}`"), host, fix] {
            assert_mentions(warning, part);
        }
    }
}

#[test]
fn warnings_are_logged_once_and_follow_the_list() {
    let logs = Logs::capture();
    let fine = taking(json!({ "type": "string", "pattern": r"^\d-\d$" }));
    let mcp = McpRouter::default()
        .tool("fine", fine)
        .tool("known", tool(async || "").without_warnings())
        .nest("shop.", McpRouter::default().tool("buy", described()));
    let handle = mcp.handle();
    let layer = McpLayer::new(mcp).page_size(10);
    let _: Router = Router::new()
        .route("/a", get(""))
        .route("/b", get(""))
        .layer(layer.clone());
    assert_eq!(logs.text().matches("WARN").count(), 1);
    assert_mentions(logs.text(), "`shop.buy`");
    assert!(handle.remove_tool("shop.buy"));
    assert_eq!(layer.warnings(), []);

    handle.add_tool("late", tool(async || "")).unwrap();
    for number in 0..130 {
        let large = taking(json!({ "title": "a".repeat(10_000) }));
        handle.add_tool(format!("t{number}"), large).unwrap();
    }
    let warnings = layer.warnings();
    assert_eq!(warnings.len(), 3);
    for (warning, part) in warnings.iter().zip(["`late`", "128 tools", "1 MB"]) {
        assert_mentions(warning, part);
        assert_eq!(logs.text().matches(part).count(), 1, "{part}");
    }
}

#[tokio::test]
async fn durable_tools_with_no_store_for_them_are_named_once() {
    let logs = Logs::capture();
    let mcp = McpRouter::new("test", "1.0.0").tool("one", described().durable());
    let app = Router::new().layer(McpLayer::new(mcp.tool("two", described().durable())));
    let count = || {
        logs.text()
            .matches("durable tools run as ordinary ones")
            .count()
    };
    assert_eq!(count(), 1);
    let wire = Wire::connect(&app, SESSION).await;
    assert_eq!(wire.call("one", json!({})).await.status, 200);
    assert_eq!(count(), 1);
}
