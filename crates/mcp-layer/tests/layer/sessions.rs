//! Starting a session, and naming it.

use crate::{
    app::App,
    wire::{OLDEST, SESSION, Wire, assert_mentions},
};
use http::Method;
use mcp_layer::{SessionId, store::MemoryStore};
use serde_json::json;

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
        ("2024-10-07", "2025-11-25"),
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
            lost.resume("1-1-1").await,
            lost.bodiless(Method::DELETE).await,
            lost.cancel(1).await,
        ] {
            reply.assert_error(status, -32600, cause).await;
        }
    }
}
