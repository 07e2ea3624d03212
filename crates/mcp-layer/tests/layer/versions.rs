//! What each version is sent, and choosing which are served.

use crate::{
    app::App,
    wire::{OLDEST, SESSION, STATELESS, Wire, assert_mentions, counted, gist},
};
use axum::Json;
use http::Method;
use mcp_layer::{
    Content, McpRouter, ProtocolError, ProtocolVersion,
    protocol::{ErrorCode, Icon},
    tool,
};
use mcp_layer_client::Client;
use serde_json::json;

#[tokio::test(start_paused = true)]
async fn what_a_version_lacks_is_left_out_or_turned_into_text() {
    let numbers = tool(async || Json(vec![1_i32]))
        .title("Numbers")
        .icon(Icon::new("data:,"))
        .meta("a/b", 1)
        .read_only(true);
    let app = App::serving(
        McpRouter::default()
            .tool("a", numbers)
            .tool("link", tool(async || Content::resource_link("a:b", "b"))),
    );
    let array = json!({ "type": "array", "items": { "type": "integer" } });
    let wrapped =
        json!({ "type": "object", "properties": { "result": array }, "required": ["result"] });
    let icons = json!([{ "src": "data:," }]);
    for (version, expected) in [
        (
            OLDEST,
            json!([null, "Numbers", null, 1, null, null, "text"]),
        ),
        (
            ProtocolVersion::V2025_06_18,
            json!(["Numbers", null, null, 1, wrapped, { "result": [1] }, "resource_link"]),
        ),
        (
            SESSION,
            json!(["Numbers", null, icons, 1, wrapped, { "result": [1] }, "resource_link"]),
        ),
        (
            STATELESS,
            json!(["Numbers", null, icons, 1, array, [1], "resource_link"]),
        ),
    ] {
        let wire = Wire::connect(&app.router, version).await;
        let listed = wire.result("tools/list", json!({})).await["tools"][0].take();
        let result = wire.call("a", json!({})).await.result().await;
        let link = wire.call("link", json!({})).await.result().await["content"][0].take();
        let sent = json!([
            listed["title"],
            listed["annotations"]["title"],
            listed["icons"],
            listed["_meta"]["a/b"],
            listed["outputSchema"],
            result["structuredContent"],
            link["type"]
        ]);
        assert_eq!(sent, expected, "{version}");
        assert_eq!(
            (
                &listed["annotations"]["readOnlyHint"],
                &result["content"][0]["text"]
            ),
            (&json!(true), &json!("[1]"))
        );
        assert_mentions(link, "a:b");
    }
}

#[tokio::test(start_paused = true)]
async fn a_server_of_sessions_only_makes_clients_fall_back() {
    let app = App::with(|layer| layer.versions([ProtocolVersion::V2025_06_18]));
    let refused = Wire::new(&app.router, STATELESS)
        .add()
        .await
        .assert_error(400, -32022, "McpLayer::versions")
        .await;
    assert_eq!(
        refused["error"]["data"],
        json!({ "supported": ["2025-06-18"], "requested": "2026-07-28" })
    );
    assert_eq!(
        Wire::new(&app.router, SESSION)
            .initialize("2025-11-25")
            .await
            .result()
            .await["protocolVersion"],
        "2025-06-18"
    );
    let client = Client::in_process(app.router).await.unwrap();
    assert!(client.session_id().is_some());
}

#[tokio::test(start_paused = true)]
async fn a_stateless_server_tells_old_clients_its_versions() {
    let app = App::with(|layer| layer.versions([STATELESS]));
    let old = Wire::new(&app.router, SESSION);
    old.initialize("2025-11-25")
        .await
        .assert_error(400, -32022, "2026-07-28")
        .await;
    old.with("mcp-protocol-version", "")
        .add()
        .await
        .assert_error(400, -32020, "2026-07-28")
        .await;
    assert_eq!(old.get().await.status, 405);
    Wire::new(&app.router, STATELESS).assert_works().await;
}

#[tokio::test(start_paused = true)]
async fn with_sessions_off_old_clients_are_served_request_by_request() {
    let app = App::with(|layer| layer.sessions(false));
    let wire = Wire::new(&app.router, SESSION);
    let initialized = wire.initialize("2025-11-25").await;
    assert_eq!(initialized.header("mcp-session-id"), "");
    assert_eq!(
        initialized.result().await["capabilities"]["tools"],
        json!({})
    );

    wire.assert_works().await;
    assert_eq!(
        gist(
            &wire
                .call("count", json!({ "n": 2, "delay_ms": 5, "close_after": 0 }))
                .await
                .rest()
                .await
        ),
        counted(1, 2)
    );
    assert_mentions(
        wire.call("ask", json!({ "text": "hi" }))
            .await
            .tool_error()
            .await,
        "sessions are off",
    );
    for method in [Method::GET, Method::DELETE] {
        let refused = wire.bodiless(method).await;
        assert_eq!(
            (refused.status.as_u16(), refused.header("allow")),
            (405, "POST, OPTIONS")
        );
    }

    let oldest = Wire::new(&app.router, OLDEST).with("mcp-protocol-version", "");
    let add = oldest.call_message("add", json!({ "a": 1, "b": 2 }));
    assert_eq!(
        gist(&oldest.send(json!([add, add])).await.rest().await),
        ["3", "3"]
    );
}

#[tokio::test(start_paused = true)]
async fn with_no_session_a_request_needs_its_version_unless_the_oldest_is_served() {
    let app = App::with(|layer| layer.sessions(false).versions([SESSION, STATELESS]));
    let wire = Wire::new(&app.router, SESSION).with("mcp-protocol-version", "");
    wire.add()
        .await
        .assert_error(400, -32020, "2026-07-28")
        .await;
}

#[tokio::test(start_paused = true)]
async fn a_list_that_the_server_lacks_is_not_announced() {
    let mcp = mcp_layer::McpRouter::new("test", "1").dynamic_tools();
    let handle = mcp.handle();
    let app = axum::Router::new().layer(mcp_layer::McpLayer::new(mcp));
    let mut changes = Wire::connect(&app, SESSION).await.listen().await;
    handle.announce(mcp_layer::Change::Prompts);
    handle.announce(mcp_layer::Change::Tools);
    assert_eq!(
        changes.next().await.unwrap()["method"],
        "notifications/tools/list_changed"
    );
}

#[tokio::test(start_paused = true)]
async fn only_a_session_gets_the_error_that_asks_for_a_visit() {
    let visit = async || Err::<(), _>(ProtocolError::new(ErrorCode(-32042), "visit"));
    let app = App::serving(McpRouter::default().tool("visit", tool(visit)));
    for (version, code) in [(SESSION, -32042), (STATELESS, -32603)] {
        let reply = Wire::connect(&app.router, version)
            .await
            .call("visit", json!({}))
            .await;
        reply.assert_error(200, code, "visit").await;
    }
}
