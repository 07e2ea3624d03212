//! What real clients, browsers and proxies send. The clean form of a request is served; anything
//! else is refused with its cause, and harms nothing.

use crate::{
    app::{App, pass},
    wire::{ERAS, OLDEST, SESSION, STATELESS, Wire, assert_mentions, counted, gist},
};
use http::Method;
use mcp_layer::{ProtocolVersion, SessionId, store::MemoryStore};
use serde_json::{Value, json};
use std::time::Duration;
use tokio::time::Instant;
use tower_http::compression::CompressionLayer;

async fn wires() -> [Wire; 2] {
    let app = App::new();
    [
        Wire::connect(&app.router, SESSION).await,
        Wire::new(&app.router, STATELESS),
    ]
}

#[tokio::test(start_paused = true)]
async fn accept_is_negotiated_by_the_rules_of_http() {
    for wire in wires().await {
        for (accept, streams) in [
            ("", true),
            ("*/*", true),
            ("text/*, application/*", true),
            ("Text/Event-Stream", true),
            ("application/json;q=0.9,text/event-stream ; Q=0.8", true),
            ("text/html, */*;q=0.1", true),
            ("application/json", false),
            ("APPLICATION/JSON; charset=utf-8", false),
            ("*/*, text/event-stream;q=0", false),
            ("text/*;q=0.000, */*", false),
        ] {
            let mut reply = wire
                .with("accept", accept)
                .call("count", json!({ "n": 2, "delay_ms": 2000 }))
                .await;
            assert_eq!(reply.is_sse(), streams, "{accept}");
            assert_eq!(
                gist(&reply.rest().await),
                counted(if streams { 1 } else { 3 }, 2),
                "{accept}"
            );
        }
        assert!(
            wire.with("accept", "text/event-stream")
                .add()
                .await
                .is_sse()
        );
        for accept in ["text/html", "*/*;q=0"] {
            wire.with("accept", accept)
                .add()
                .await
                .assert_error(406, -32600, "Accept")
                .await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_client_that_takes_only_json_gets_one_answer() {
    let app = App::new();
    let wire = Wire::connect(&app.router, SESSION)
        .await
        .with("accept", "application/json");
    assert_mentions(
        wire.call("ask", json!({ "text": "hi" }))
            .await
            .tool_error()
            .await,
        "Accept",
    );
    assert_eq!(
        wire.call("echo", json!({ "text": "hi", "close": true }))
            .await
            .text()
            .await,
        "hi"
    );

    let close = async {
        pass(Duration::from_millis(10)).await;
        let call = app.probe.calls.lock()[0];
        app.handle
            .session(wire.session())
            .close_call_stream(call)
            .await
            .unwrap();
    };
    assert_eq!(
        tokio::join!(wire.call("count", json!({ "n": 1, "delay_ms": 50 })), close)
            .0
            .text()
            .await,
        "done"
    );
    let cancel = async {
        pass(Duration::from_millis(10)).await;
        wire.cancel(1).await
    };
    let cancelled = tokio::join!(wire.call("sleep", json!({ "ms": 50 })), cancel).0;
    assert_eq!(
        cancelled.assert_error(200, -32603, "cancelled").await["id"],
        1
    );
}

#[tokio::test(start_paused = true)]
async fn the_body_must_be_json_however_that_is_spelled() {
    for wire in wires().await {
        for spelling in [
            "application/json; charset=utf-8",
            "Application/JSON;charset=\"UTF-8\"",
            "application/json ;v=1",
        ] {
            wire.with("content-type", spelling).assert_works().await;
        }
        for other in [
            "",
            "text/plain",
            "application/jsonp",
            "application/x-www-form-urlencoded",
            "text/plain; application/json",
        ] {
            wire.with("content-type", other)
                .add()
                .await
                .assert_error(415, -32600, "application/json")
                .await;
        }
        wire.with("content-encoding", "gzip")
            .add()
            .await
            .assert_error(415, -32600, "gzip")
            .await;

        let add = wire.call_message("add", json!({ "a": 1, "b": 2 }));
        let pretty = serde_json::to_string_pretty(&add)
            .unwrap()
            .replace('\n', "\r\n");
        for body in [
            format!("\u{feff}{add}"),
            format!(" \r\n{pretty}\r\n"),
            add.to_string().replace('/', "\\/"),
        ] {
            assert_eq!(wire.send_as(&add, body).await.text().await, "3");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_trailing_slash_or_a_query_is_served_with_no_redirect() {
    for wire in wires().await {
        for (uri, status) in [
            ("/mcp/", 200),
            ("/mcp?key=value", 200),
            ("/mcp/?a", 200),
            ("https://example.com/mcp", 200),
            ("/mcp/x", 404),
            ("/mcpx", 404),
        ] {
            let mut request = wire.post_request(&wire.message("tools/list", json!({})));
            *request.uri_mut() = uri.parse().unwrap();
            assert_eq!(wire.fetch(request).await.status, status, "{uri}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn only_loopback_and_allowed_origins_are_served() {
    let app = App::with(|layer| {
        layer
            .allow_origin("HTTPS://App.example.com:443/")
            .allow_origin("chrome-extension://abc")
    });
    for version in ERAS {
        let wire = Wire::connect(&app.router, version).await;
        for origin in [
            "http://localhost:5173",
            "https://LOCALHOST",
            "http://127.0.0.1:1",
            "http://[::1]:8",
            "https://app.example.com",
            "chrome-extension://abc",
        ] {
            let reply = wire.with("origin", origin).add().await;
            assert_eq!(
                (
                    reply.status.as_u16(),
                    reply.header("access-control-allow-origin")
                ),
                (200, origin)
            );
            assert_eq!(
                reply.header("access-control-allow-credentials") == "true",
                origin.contains("app") || origin.contains("abc")
            );
        }
        for origin in [
            "null",
            "http://localhost.evil.test",
            "http://127.0.0.1.evil.test",
            "http://localhost@evil.test",
            "http://app.example.com",
            "https://app.example.com:8443",
            "localhost",
        ] {
            let page = wire.with("origin", origin);
            for reply in [
                page.add().await,
                page.get().await,
                page.bodiless(Method::OPTIONS).await,
            ] {
                assert_eq!(reply.header("access-control-allow-origin"), "");
                reply.assert_error(403, -32600, "allow_origin").await;
            }
        }
    }
    Wire::new(
        &App::with(|layer| layer.dangerously_allow_any_origin()).router,
        STATELESS,
    )
    .with("origin", "null")
    .assert_works()
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_host_list_reads_the_header_or_the_authority() {
    Wire::new(&App::new().router, STATELESS)
        .with("host", "anything.test")
        .assert_works()
        .await;
    let app = App::with(|layer| {
        layer
            .allow_host("Example.com")
            .allow_host("other.test:8443")
    });
    let wire = Wire::new(&app.router, STATELESS);
    for (host, status) in [
        ("example.com", 200),
        ("EXAMPLE.com.:80", 200),
        ("other.test:8443", 200),
        ("other.test", 403),
        ("example.com.evil.test", 403),
    ] {
        assert_eq!(wire.with("host", host).add().await.status, status, "{host}");
        let mut http2 = wire.post_request(&wire.message("tools/list", json!({})));
        *http2.uri_mut() = format!("https://{host}/mcp").parse().unwrap();
        assert_eq!(wire.fetch(http2).await.status, status, "{host}");
    }
    wire.add()
        .await
        .assert_error(403, -32600, "allow_host")
        .await;
}

#[tokio::test(start_paused = true)]
async fn a_person_with_a_browser_is_told_what_this_is() {
    for app in [
        App::new(),
        App::with(|layer| layer.sessions(false)),
        crate::auth::guarded(),
    ] {
        let browser = Wire::new(&app.router, SESSION)
            .with("mcp-protocol-version", "")
            .with("accept", "text/html,application/xhtml+xml,*/*;q=0.8");
        let mut page = browser.get().await;
        assert!(page.status.is_client_error());
        assert_mentions(
            page.frame().await.unwrap(),
            "give this URL to an MCP client",
        );
    }
    let [wire, _] = wires().await;
    let refused = wire.bodiless(Method::PUT).await;
    assert_eq!(
        (refused.status.as_u16(), refused.header("allow")),
        (405, "GET, POST, DELETE, OPTIONS")
    );
}

#[tokio::test(start_paused = true)]
async fn initialize_agrees_on_the_nearest_version_or_creates_nothing() {
    let store = MemoryStore::new();
    let app = App::with(|layer| layer.store(store.clone()));
    let wire = Wire::new(&app.router, SESSION);
    for params in [
        json!({}),
        json!({ "protocolVersion": 5, "capabilities": {}, "clientInfo": { "name": "a", "version": "1" } }),
        json!({ "protocolVersion": "2025-11-25", "capabilities": {} }),
    ] {
        let refused = wire.post("initialize", params).await;
        assert_eq!(refused.header("mcp-session-id"), "");
        refused.assert_error(400, -32602, "invalid params").await;
    }
    assert_eq!(store.session_count(), 0);

    for (asked, agreed) in [
        ("2025-03-26", "2025-03-26"),
        ("2026-07-28", "2025-11-25"),
        ("2024-11-05", "2025-11-25"),
        ("soon", "2025-11-25"),
    ] {
        for header in ["", asked] {
            let reply = wire
                .with("mcp-protocol-version", header)
                .with("mcp-session-id", "stale")
                .initialize(asked)
                .await;
            assert_eq!(reply.result().await["protocolVersion"], agreed);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_request_needs_its_session_but_not_its_version_or_the_handshakes_end() {
    let app = App::new();
    let wire = Wire::connect(&app.router, OLDEST).await;
    for version in ["", "2025-11-25"] {
        let mut reply = wire.with("mcp-protocol-version", version).add().await;
        assert_mentions(reply.frame().await.unwrap(), "result");
    }
    assert_eq!(
        wire.send(json!({ "jsonrpc": "2.0", "method": "notifications/initialized" }))
            .await
            .status,
        202
    );
    wire.with("mcp-protocol-version", "1999-01-01")
        .add()
        .await
        .assert_error(400, -32022, "1999-01-01")
        .await;

    for (id, status, cause) in [
        (String::new(), 400, "Mcp-Session-Id"),
        (SessionId::random().to_string(), 404, "unknown"),
        ("é".into(), 404, "unknown"),
    ] {
        let lost = wire.with("mcp-session-id", &id);
        for reply in [
            lost.add().await,
            lost.get().await,
            lost.bodiless(Method::DELETE).await,
            lost.cancel(1).await,
        ] {
            reply.assert_error(status, -32600, cause).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn malformed_messages_name_their_fault_and_harm_nothing() {
    for wire in wires().await {
        let bystander = wire.call("sleep", json!({ "ms": 5000 })).await;
        for (body, code, cause) in [
            (&b""[..], -32700, "not JSON"),
            (b"{\"jsonrpc\":", -32700, "not JSON"),
            (b"{} {}", -32700, "not JSON"),
            (b"\xff\xfe{\0", -32700, "UTF-8"),
            (b"5", -32600, "object"),
            (b"[]", -32600, "empty"),
            (br#"{"id":1,"method":"ping"}"#, -32600, "jsonrpc"),
            (br#"{"jsonrpc":"2.0","id":1}"#, -32600, "method"),
            (br#"{"jsonrpc":"2.0","id":1,"method":5}"#, -32600, "method"),
            (br#"{"jsonrpc":"2.0","id":null,"method":"ping"}"#, -32600, "`id`"),
            (br#"{"jsonrpc":"2.0","id":1.5,"method":"ping"}"#, -32600, "`id`"),
            (br#"{"jsonrpc":"2.0","id":{},"method":"ping"}"#, -32600, "`id`"),
            (br#"{"jsonrpc":"2.0","id":1,"method":"ping","method":"x"}"#, -32600, "duplicate"),
            (br#"{"jsonrpc":"2.0","id":1,"method":"ping","params":5}"#, -32602, "params"),
            (br#"{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"a","name":"b"}}"#, -32602, "duplicate"),
        ] {
            wire.send_as(&Value::Null, body).await.assert_error(400, code, cause).await;
        }
        let status = if wire.version.is_stateless() {
            404
        } else {
            200
        };
        wire.post("no/such", json!({}))
            .await
            .assert_error(status, -32601, "no/such")
            .await;
        wire.post("tools/call", json!({ "name": 5 }))
            .await
            .assert_error(200, -32602, "params.name")
            .await;
        wire.call("add", json!([1, 2]))
            .await
            .assert_error(200, -32602, "arguments")
            .await;
        assert_eq!(bystander.text().await, "slept");
    }
}

#[tokio::test(start_paused = true)]
async fn ids_tokens_and_text_come_back_as_they_were_sent() {
    for wire in wires().await {
        let text = "a\r\n\ndata: {}\nid: 9\n\n\u{2028}\0é";
        for id in [
            json!(0),
            json!(-7),
            json!(u64::MAX),
            json!("1"),
            json!(""),
            json!(text),
        ] {
            let mut message = wire.call_message("count", json!({ "n": 1 }));
            (message["id"], message["params"]["_meta"]["progressToken"]) = (id.clone(), id.clone());
            let messages = wire.send(message).await.rest().await;
            assert_eq!(
                (&messages[0]["params"]["progressToken"], &messages[1]["id"]),
                (&id, &id)
            );
        }
        assert_eq!(
            wire.call("echo", json!({ "text": text }))
                .await
                .text()
                .await,
            text
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_batch_is_served_on_the_oldest_version_only() {
    let app = App::new();
    let wire = Wire::connect(&app.router, OLDEST).await;
    let with_id = |id: i32, tool, arguments| {
        let mut message = wire.call_message(tool, arguments);
        message["id"] = id.into();
        message
    };
    let notification = json!({ "jsonrpc": "2.0", "method": "notifications/initialized" });
    let batch = json!([
        with_id(1, "sleep", json!({ "ms": 50 })),
        notification,
        with_id(2, "count", json!({ "n": 1 })),
        7,
        with_id(3, "sleep", json!({ "ms": 90 }))
    ]);
    let mut reply = wire.send(batch.clone()).await;
    wire.cancel(3).await;
    let messages = reply.rest().await;
    assert_eq!(messages[0]["error"]["code"], -32600);
    assert_eq!(gist(&messages[1..]), ["1", "done", "slept"]);

    assert_eq!(
        wire.with("accept", "application/json")
            .send(batch.clone())
            .await
            .last()
            .await
            .as_array()
            .unwrap()
            .len(),
        4
    );
    assert_eq!(wire.send(json!([notification])).await.status, 202);
    wire.send(json!([wire.message("initialize", json!({}))]))
        .await
        .assert_error(200, -32600, "batch")
        .await;
    for version in [ProtocolVersion::V2025_06_18, SESSION, STATELESS] {
        Wire::connect(&app.router, version)
            .await
            .send(batch.clone())
            .await
            .assert_error(400, -32600, "no batches")
            .await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_silent_tool_gets_headers_within_a_second_and_then_heartbeats() {
    for wire in wires().await {
        let started = Instant::now();
        let mut reply = wire.call("sleep", json!({ "ms": 50_000 })).await;
        assert!(started.elapsed() <= Duration::from_secs(1) && reply.is_sse());
        assert_eq!(
            (
                reply.header("x-accel-buffering"),
                reply.header("cache-control")
            ),
            ("no", "no-cache, no-transform")
        );
        reply.frame().await;
        for _ in 0..3 {
            let since = Instant::now();
            assert_eq!(
                (&*reply.frame().await.unwrap(), since.elapsed().as_secs()),
                (":\n\n", 15)
            );
        }
        assert_eq!(reply.text().await, "slept");
    }
}

#[tokio::test(start_paused = true)]
async fn events_pass_a_compression_layer_as_they_are_sent() {
    let app = App::new().router.layer(CompressionLayer::new());
    for version in ERAS {
        let wire = Wire::connect(&app, version)
            .await
            .with("accept-encoding", "gzip");
        let started = Instant::now();
        let mut reply = wire
            .call("count", json!({ "n": 2, "delay_ms": 5000 }))
            .await;
        assert_eq!(
            (
                reply.next().await.unwrap()["params"]["progress"].as_u64(),
                started.elapsed().as_secs()
            ),
            (Some(1), 5)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_bad_cursor_is_400_and_replays_nothing() {
    let app = App::new();
    let (wire, other) = (
        Wire::connect(&app.router, SESSION).await,
        Wire::connect(&app.router, SESSION).await,
    );
    let mut reply = wire
        .call("echo", json!({ "text": "secret", "close": true }))
        .await;
    reply.rest().await;
    let ahead = format!("{}9", reply.cursor);
    for (wire, cursor) in [
        (&wire, "garbage"),
        (&wire, "0"),
        (&wire, "é"),
        (&wire, &ahead),
        (&other, &reply.cursor),
    ] {
        wire.resume(cursor)
            .await
            .assert_error(400, -32600, "Last-Event-ID")
            .await;
    }
    pass(Duration::from_secs(299)).await;
    assert_eq!(wire.resume(&reply.cursor).await.text().await, "secret");
    pass(Duration::from_secs(301)).await;
    wire.resume(&reply.cursor)
        .await
        .assert_error(400, -32600, "expired")
        .await;
    wire.assert_works().await;
}

#[tokio::test(start_paused = true)]
async fn null_for_an_optional_field_of_the_protocol_is_absent() {
    for version in ERAS {
        let mut wire = Wire::new(&App::new().router, version);
        wire.capabilities =
            json!({ "experimental": null, "extensions": null, "roots": { "listChanged": null } });
        wire.start().await.assert_works().await;
    }
}

#[tokio::test(start_paused = true)]
async fn an_id_or_token_written_as_a_whole_float_is_that_integer() {
    for version in ERAS {
        let wire = Wire::connect(&App::new().router, version).await;
        let mut message = wire.call_message("count", json!({ "n": 1 }));
        message["id"] = json!(7.0);
        message["params"]["_meta"]["progressToken"] = json!(8.0);
        let messages = wire.send(message).await.rest().await;
        assert_eq!(
            (&messages[0]["params"]["progressToken"], &messages[1]["id"]),
            (&json!(8), &json!(7))
        );
    }
}
