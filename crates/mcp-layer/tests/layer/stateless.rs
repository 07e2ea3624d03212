//! The envelope and the responses of version 2026-07-28.

use crate::{
    app::{App, Probe},
    wire::{STATELESS, Wire, counted, gist},
};
use axum::Json;
use http::Method;
use mcp_layer::{CachePolicy, McpLayer, McpRouter, protocol::meta, resource, tool};
use serde_json::{Value, json};
use std::time::Duration;
use tokio::time::Instant;

fn wire() -> Wire {
    Wire::new(&App::new().router, STATELESS)
}

#[tokio::test(start_paused = true)]
async fn discover_describes_the_server() {
    let mcp = McpRouter::new("shop", "2")
        .instructions("Buy things")
        .description("A shop")
        .tool("a", tool(async || {}));
    let wire = Wire::new(&McpLayer::new(mcp).into_router(), STATELESS);
    let expected = json!({
        "resultType": "complete",
        "supportedVersions": ["2026-07-28", "2025-11-25", "2025-06-18", "2025-03-26"],
        "capabilities": { "tools": { "listChanged": true }, "logging": {}, "extensions": { "io.modelcontextprotocol/tasks": {} } },
        "instructions": "Buy things",
        "ttlMs": 0,
        "cacheScope": "private",
        "_meta": { meta::SERVER_INFO: { "name": "shop", "version": "2", "description": "A shop" } },
    });
    assert_eq!(wire.result("server/discover", json!({})).await, expected);
}

#[tokio::test(start_paused = true)]
async fn a_quick_call_is_json_and_any_other_is_a_stream() {
    let wire = wire()
        .with("mcp-session-id", "stale")
        .with("last-event-id", "stale");
    let quick = wire.call("sleep", json!({ "ms": 900 })).await;
    assert_eq!(
        (quick.header("content-type"), quick.header("mcp-session-id")),
        ("application/json", "")
    );
    let expected = json!({ "content": [{ "type": "text", "text": "slept" }], "resultType": "complete", "_meta": { meta::SERVER_INFO: { "name": "test", "version": "1.0.0" } } });
    assert_eq!(quick.result().await, expected);

    let started = Instant::now();
    let mut talkative = wire
        .call("count", json!({ "n": 2, "delay_ms": 10, "close_after": 0 }))
        .await;
    assert!(talkative.is_sse() && started.elapsed() < Duration::from_millis(20));
    assert_eq!(gist(&talkative.rest().await), counted(1, 2));
    assert_eq!(talkative.cursor, "");
}

#[tokio::test(start_paused = true)]
async fn nothing_is_emitted_that_the_request_did_not_ask_for() {
    let wire = wire();
    for (name, arguments) in [
        ("chatter", json!({ "text": "a" })),
        ("count", json!({ "n": 3 })),
    ] {
        assert_eq!(
            gist(
                &wire
                    .post(
                        "tools/call",
                        json!({ "name": name, "arguments": arguments })
                    )
                    .await
                    .rest()
                    .await
            ),
            ["done"]
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_disconnect_drops_the_handler_before_or_after_the_response_begins() {
    let app = App::new();
    let wire = Wire::new(&app.router, STATELESS);
    let call = || wire.call("sleep", json!({ "ms": 60_000 }));
    assert!(
        tokio::time::timeout(Duration::from_millis(100), call())
            .await
            .is_err()
    );
    assert_eq!(app.running().await, 0);
    let reply = call().await;
    assert_eq!(app.running().await, 1);
    drop(reply);
    assert_eq!(app.running().await, 0);
}

#[tokio::test(start_paused = true)]
async fn a_faulty_envelope_is_400_with_its_code() {
    let wire = wire();
    for (key, value, code, cause) in [
        (
            meta::PROTOCOL_VERSION,
            Value::Null,
            -32602,
            "protocolVersion",
        ),
        (
            meta::PROTOCOL_VERSION,
            json!("2099-01-01"),
            -32020,
            "mcp-protocol-version",
        ),
        (
            meta::PROTOCOL_VERSION,
            json!("2025-11-25"),
            -32020,
            "mcp-protocol-version",
        ),
        (
            meta::CLIENT_CAPABILITIES,
            Value::Null,
            -32602,
            "clientCapabilities",
        ),
        (
            meta::CLIENT_CAPABILITIES,
            json!([]),
            -32602,
            "clientCapabilities",
        ),
        (meta::CLIENT_INFO, json!({ "name": 1 }), -32602, "`name`"),
        (meta::LOG_LEVEL, json!("loud"), -32602, "logLevel"),
        (meta::PROGRESS_TOKEN, json!({}), -32602, "progressToken"),
    ] {
        let mut message = wire.message("tools/list", json!({}));
        message["params"]["_meta"][key] = value;
        assert_eq!(
            wire.send(message)
                .await
                .assert_error(400, code, cause)
                .await["id"],
            1
        );
    }

    let mut future = wire.message("tools/list", json!({}));
    future["params"]["_meta"][meta::PROTOCOL_VERSION] = "2099-01-01".into();
    wire.with("mcp-protocol-version", "2099-01-01")
        .send(future)
        .await
        .assert_error(400, -32022, "2026-07-28")
        .await;
}

#[tokio::test(start_paused = true)]
async fn what_the_era_has_removed_is_refused() {
    let wire = wire();
    for method in [
        "initialize",
        "ping",
        "logging/setLevel",
        "resources/subscribe",
        "tasks/list",
        "no/such",
    ] {
        wire.post(method, json!({}))
            .await
            .assert_error(404, -32601, method)
            .await;
    }
    assert_eq!(wire.get().await.status, 405);
    assert_eq!(wire.bodiless(Method::DELETE).await.status, 405);
    assert_eq!(wire.cancel(1).await.status, 202);
    wire.answer(&json!({ "id": 1 }), json!({}))
        .await
        .assert_error(400, -32600, "inputResponses")
        .await;
}

#[tokio::test(start_paused = true)]
async fn standard_headers_must_match_the_body() {
    let wire = wire();
    for (header, value) in [
        ("mcp-protocol-version", ""),
        ("mcp-method", ""),
        ("mcp-method", "TOOLS/CALL"),
        ("mcp-name", ""),
        ("mcp-name", "echo"),
        ("mcp-name", "=?base64?YWRk=?="),
    ] {
        wire.with(header, value)
            .add()
            .await
            .assert_error(400, -32020, header)
            .await;
    }
    wire.with("mcp-name", "=?base64?YWRk?=")
        .assert_works()
        .await;
    assert!(
        wire.result("resources/read", json!({ "uri": "test://notes/é" }))
            .await["contents"]
            .is_array()
    );

    let mut twice = wire.post_request(&wire.call_message("add", json!({})));
    twice
        .headers_mut()
        .append("mcp-name", "echo".parse().unwrap());
    wire.fetch(twice)
        .await
        .assert_error(400, -32020, "twice")
        .await;
}

#[tokio::test(start_paused = true)]
async fn param_headers_must_match_the_arguments() {
    let mirrored = |kind: &str, name: &str| json!({ "type": kind, "x-mcp-header": name });
    let schema = json!({ "type": "object", "properties": {
        "region": mirrored("string", "Region"),
        "to": { "type": "object", "properties": { "zone": mirrored("integer", "Zone") } },
    }});
    let more: McpRouter<Probe> = McpRouter::default().tool(
        "ship",
        tool(async |_: Json<Value>| "shipped").input_schema(schema),
    );
    let wire = Wire::new(&App::serving(more).router, STATELESS);
    for (region, zone, arguments, is_accepted) in [
        ("eu", "", json!({ "region": "eu" }), true),
        ("=?base64?w6k=?=", "", json!({ "region": "é" }), true),
        ("", "", json!({ "region": null }), true),
        ("", "42.0", json!({ "to": { "zone": 42 } }), true),
        ("", "", json!({ "region": "eu" }), false),
        ("us", "", json!({ "region": "eu" }), false),
        ("eu", "", json!({}), false),
        ("", "41", json!({ "to": { "zone": 42 } }), false),
        ("", "", json!({ "to": { "zone": u64::MAX } }), false),
        ("", "", json!({ "region": { "eu": null } }), false),
        ("", "", json!({ "to": [42] }), false),
        // Conversion must not get an argument past a gateway that reads the header.
        ("", "", json!({ "to": r#"{"zone":42}"# }), false),
        ("", "", json!(r#"{"region":"eu"}"#), false),
    ] {
        let reply = wire
            .with("mcp-param-region", region)
            .with("mcp-param-zone", zone)
            .call("ship", arguments)
            .await;
        if is_accepted {
            assert_eq!(reply.text().await, "shipped");
        } else {
            reply.assert_error(400, -32020, "mcp-param-").await;
        }
    }
    let message = wire.call_message("ship", json!({ "region": "eu", "x": "HUGE" }));
    let body = message.to_string().replace(r#""HUGE""#, "1e999");
    wire.send_as(&message, body)
        .await
        .assert_error(400, -32020, "mcp-param-")
        .await;
}

#[tokio::test(start_paused = true)]
async fn results_are_private_and_stale_unless_the_user_says_otherwise() {
    let policy = |result: Value| {
        format!(
            "{} {}",
            result["ttlMs"],
            result["cacheScope"].as_str().unwrap()
        )
    };
    let public = CachePolicy::public(Duration::from_secs(2));
    let mcp = crate::app::router()
        .cache(public)
        .resource("test://open", resource(async || "").cache(public));
    let caching = Wire::new(
        &McpLayer::new(mcp.with_state(Probe::default())).into_router(),
        STATELESS,
    );
    for method in [
        "server/discover",
        "tools/list",
        "prompts/list",
        "resources/list",
        "resources/templates/list",
    ] {
        assert_eq!(policy(wire().result(method, json!({})).await), "0 private");
        assert_eq!(
            policy(caching.result(method, json!({})).await),
            "2000 public"
        );
    }
    let read = async |params| policy(caching.result("resources/read", params).await);
    assert_eq!(read(json!({ "uri": "test://note" })).await, "0 private");
    assert_eq!(read(json!({ "uri": "test://open" })).await, "2000 public");
    assert_eq!(
        read(json!({ "uri": "test://open", "inputResponses": {} })).await,
        "0 private"
    );
}
