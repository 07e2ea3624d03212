//! Media types and paths, as real clients and browsers write them.

use crate::{
    app::{App, pass, wires},
    wire::{SESSION, Wire, assert_mentions, counted, gist},
};
use http::Method;
use serde_json::json;
use std::time::Duration;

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
