//! Each limit at and past its edge, and floods.

use crate::{
    app::{App, pass, settle, wires},
    wire::{ERAS, OLDEST, SESSION, STATELESS, Wire, sampled},
};
use axum::body::Body;
use futures_util::stream;
use http::Method;
use mcp_layer::{McpLayer, protocol::meta, store::MemoryStore};
use serde_json::json;
use std::{convert::Infallible, time::Duration};

fn stored(settings: impl FnOnce(McpLayer) -> McpLayer) -> (App, MemoryStore) {
    let store = MemoryStore::new();
    (
        App::with(|layer| settings(layer).store(store.clone())),
        store,
    )
}

#[tokio::test(start_paused = true)]
async fn the_body_is_limited_to_4_mib_whole_or_in_chunks() {
    for version in ERAS {
        let wire = Wire::connect(&App::new().router, version).await;
        let message = wire.call_message("echo", json!({ "text": "x".repeat(3 << 20) }));
        let mut body = message.to_string();
        body += &" ".repeat((4 << 20) - body.len());
        assert_eq!(
            wire.send_as(&message, body.clone())
                .await
                .text()
                .await
                .len(),
            3 << 20
        );

        let endless = stream::repeat(Ok::<_, Infallible>(" ".repeat(1 << 16)));
        for body in [Body::from(body + " "), Body::from_stream(endless)] {
            wire.send_as(&message, body)
                .await
                .assert_error(413, -32600, "max_body_size")
                .await;
        }
        wire.assert_works().await;
    }
}

#[tokio::test(start_paused = true)]
async fn json_nests_128_deep() {
    for version in ERAS {
        let wire = Wire::connect(&App::new().router, version).await;
        let message = wire.call_message(
            "add",
            json!({ "a": "1", "b": 2, "brackets": "[".repeat(500), "deep": "DEEP" }),
        );
        let nested = |depth: usize| {
            message.to_string().replace(
                "\"DEEP\"",
                &("[".repeat(depth - 3) + &"]".repeat(depth - 3)),
            )
        };
        assert_eq!(wire.send_as(&message, nested(128)).await.text().await, "3");
        for depth in [129, 100_000] {
            wire.send_as(&message, nested(depth))
                .await
                .assert_error(400, -32600, "max_json_depth")
                .await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn ids_and_progress_tokens_have_4_kib() {
    for wire in wires().await {
        let send = async |id: usize, token: usize| {
            let mut message = wire.call_message("count", json!({ "n": 1 }));
            message["id"] = "i".repeat(id).into();
            message["params"]["_meta"]["progressToken"] = "t".repeat(token).into();
            wire.send(message).await
        };
        assert_eq!(send(4096, 4096).await.text().await, "done");
        let refusal = send(4097, 1)
            .await
            .assert_error(400, -32600, "max_id_length")
            .await;
        assert!(refusal["id"].is_null());
        let refusal = send(1, 4097)
            .await
            .assert_error(400, -32602, "max_id_length")
            .await;
        assert_eq!(refusal["id"], "i");
        let malformed = wire.send(json!({ "id": "i".repeat(4097) })).await;
        malformed.assert_error(400, -32600, "max_id_length").await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_stateless_clients_info_has_8_kib_not_counting_icons() {
    let wire = Wire::new(&App::new().router, STATELESS);
    let send = async |key: &str, value| {
        let mut message = wire.call_message("add", json!({ "a": 1, "b": 2 }));
        message["params"]["_meta"][key] = value;
        wire.send(message).await
    };
    let long = "x".repeat(9000);
    let with_icon = json!({ "name": "a", "version": "1", "icons": [{ "src": long }] });
    assert_eq!(send(meta::CLIENT_INFO, with_icon).await.text().await, "3");
    for (key, value) in [
        (meta::CLIENT_INFO, json!({ "name": long, "version": "1" })),
        (
            meta::CLIENT_CAPABILITIES,
            json!({ "experimental": { "a": long } }),
        ),
    ] {
        send(key, value)
            .await
            .assert_error(400, -32602, "max_client_info_size")
            .await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_batch_has_100_messages() {
    let wire = Wire::connect(&App::new().router, OLDEST).await;
    let batch = |size| json!(vec![wire.message("ping", json!({})); size]);
    assert_eq!(wire.send(batch(100)).await.rest().await.len(), 100);
    wire.send(batch(101))
        .await
        .assert_error(400, -32600, "max_batch_size")
        .await;
}

#[tokio::test(start_paused = true)]
async fn a_flood_of_initialize_evicts_only_idle_sessions() {
    let (app, store) = stored(|layer| layer.max_sessions(50));
    let (calling, listening, idle) = (
        Wire::connect(&app.router, SESSION).await,
        Wire::connect(&app.router, SESSION).await,
        Wire::connect(&app.router, SESSION).await,
    );
    let (call, _get) = (
        calling.call("sleep", json!({ "ms": 60_000 })).await,
        listening.get().await,
    );
    settle().await;
    for _ in 0..1000 {
        Wire::connect(&app.router, SESSION).await;
    }
    assert_eq!(
        (store.session_count(), idle.add().await.status.as_u16()),
        (50, 404)
    );
    listening.assert_works().await;
    assert_eq!(call.text().await, "slept");

    let (app, _) = stored(|layer| layer.max_sessions(1));
    let _get = Wire::connect(&app.router, SESSION).await.get().await;
    let mut wire = Wire::new(&app.router, SESSION);
    wire.initialize("2025-11-25")
        .await
        .assert_error(503, -32603, "max_sessions")
        .await;
    wire.capabilities = json!({ "experimental": { "a": "x".repeat(9000) } });
    wire.initialize("2025-11-25")
        .await
        .assert_error(400, -32602, "max_client_info_size")
        .await;
}

#[tokio::test(start_paused = true)]
async fn a_flood_of_unanswered_asks_stops_at_1024_calls_and_can_still_be_answered() {
    let app = App::new();
    let wire = Wire::connect(&app.router, SESSION).await;
    let mut calls = Vec::new();
    for _ in 0..1024 {
        calls.push(wire.call("ask", json!({ "text": "hi" })).await);
    }
    let refused = wire.add().await;
    assert_eq!(refused.header("retry-after"), "1");
    assert_eq!(
        refused
            .assert_error(429, -32603, "max_calls_per_session")
            .await["id"],
        1
    );
    Wire::connect(&app.router, SESSION)
        .await
        .assert_works()
        .await;

    assert_eq!(wire.result("ping", json!({})).await, json!({}));

    let mut call = calls.pop().unwrap();
    wire.answer(&call.next().await.unwrap(), sampled("ho"))
        .await;
    assert_eq!(call.text().await, "ho");
    wire.assert_works().await;
}

#[tokio::test(start_paused = true)]
async fn subscriptions_are_limited_in_number_and_in_bytes() {
    let uris = |count: usize, length: usize| {
        (0..count)
            .map(|number| format!("test://notes/{number:0length$}"))
            .collect::<Vec<_>>()
    };
    let subscribe = async |wire: &Wire, uri: &str| {
        wire.post("resources/subscribe", json!({ "uri": uri }))
            .await
    };
    let listen = async |app: &App, uris| {
        Wire::new(&app.router, STATELESS)
            .post(
                "subscriptions/listen",
                json!({ "notifications": { "resourceSubscriptions": uris } }),
            )
            .await
    };

    let app = App::with(|layer| {
        layer
            .max_subscriptions(3)
            .max_retained_bytes(16 << 10)
            .max_share_percent(100)
    });
    let wire = Wire::connect(&app.router, SESSION).await;
    for uri in uris(3, 1000) {
        subscribe(&wire, &uri).await.result().await;
    }
    subscribe(&wire, "test://note")
        .await
        .assert_error(200, -32603, "max_subscriptions")
        .await;
    let other = Wire::connect(&app.router, SESSION).await;
    subscribe(&other, &uris(1, 1000)[0])
        .await
        .assert_error(200, -32603, "max_retained_bytes")
        .await;
    wire.bodiless(Method::DELETE).await;
    subscribe(&other, &uris(1, 1000)[0]).await.result().await;

    other.bodiless(Method::DELETE).await;

    listen(&app, uris(4, 1))
        .await
        .assert_error(400, -32602, "max_subscriptions")
        .await;
    let first = listen(&app, uris(3, 1000)).await;
    listen(&app, uris(3, 1000))
        .await
        .assert_error(503, -32603, "max_retained_bytes")
        .await;
    drop(first);
    assert_eq!(listen(&app, uris(3, 1000)).await.status, 200);
}

#[tokio::test(start_paused = true)]
async fn floods_of_listeners_are_bounded() {
    let (app, store) = stored(|layer| layer.max_listeners(2));
    let wire = Wire::new(&app.router, STATELESS);
    let (first, _second) = (wire.listen().await, wire.listen().await);
    wire.listen()
        .await
        .assert_error(503, -32603, "max_listeners")
        .await;
    wire.assert_works().await;
    drop(first);
    assert_eq!(wire.listen().await.status, 200);

    let wire = Wire::connect(&app.router, SESSION).await;
    for _ in 0..1000 {
        assert_eq!(wire.get().await.status, 200);
    }
    assert!(store.retained_bytes() < 4096, "{store:?}");
}

#[tokio::test(start_paused = true)]
async fn what_a_session_retains_stays_within_its_limit() {
    let (app, store) = stored(|layer| layer.max_session_bytes(32 << 10));
    let wire = Wire::connect(&app.router, SESSION).await;
    for _ in 0..1000 {
        wire.assert_works().await;
        assert!(store.retained_bytes() <= 32 << 10);
    }

    let large = json!({ "text": "x".repeat(20 << 10), "close": true });
    let mut cursors = Vec::new();
    for _ in 0..2 {
        let mut reply = wire.call("echo", large.clone()).await;
        reply.rest().await;
        cursors.push(reply.cursor);
    }
    settle().await;
    wire.add()
        .await
        .assert_error(429, -32603, "max_session_bytes")
        .await;
    for cursor in cursors {
        assert_eq!(wire.resume(&cursor).await.text().await.len(), 20 << 10);
    }
    wire.assert_works().await;
}

#[tokio::test(start_paused = true)]
async fn the_oldest_events_of_all_sessions_make_room() {
    let (app, store) = stored(|layer| layer.max_retained_bytes(64 << 10));
    let mut cursors = Vec::new();
    for _ in 0..100 {
        let wire = Wire::connect(&app.router, SESSION).await;
        let mut reply = wire.call("echo", json!({ "text": "x".repeat(4096) })).await;
        reply.frame().await;
        cursors.push((wire, reply.cursor));
        settle().await;
        assert!(store.retained_bytes() <= 64 << 10);
    }
    for (index, status) in [(0, 400), (80, 400), (95, 200)] {
        let (wire, cursor) = &cursors[index];
        assert_eq!(wire.resume(cursor).await.status, status);
    }
}

#[tokio::test(start_paused = true)]
async fn a_flood_of_unread_streams_leaves_memory_bounded_and_others_served() {
    let (app, store) = stored(|layer| layer.max_retained_bytes(256 << 10));
    let mut unread = Vec::new();
    for _ in 0..30 {
        unread.push(
            Wire::connect(&app.router, SESSION)
                .await
                .call("count", json!({ "n": 100_000 }))
                .await,
        );
    }
    settle().await;
    assert!(store.retained_bytes() < 280 << 10, "{store:?}");
    let wire = Wire::connect(&app.router, SESSION).await;
    assert_eq!(
        wire.call("count", json!({ "n": 500 }))
            .await
            .rest()
            .await
            .len(),
        501
    );
}

#[tokio::test(start_paused = true)]
async fn delete_and_expiry_free_everything() {
    let (app, store) = stored(|layer| layer);
    let (deleted, idle, listening) = (
        Wire::connect(&app.router, SESSION).await,
        Wire::connect(&app.router, SESSION).await,
        Wire::connect(&app.router, SESSION).await,
    );
    let _unread = deleted.call("count", json!({ "n": 100_000 })).await;
    settle().await;
    assert!(store.retained_bytes() > 1 << 20);
    deleted.bodiless(Method::DELETE).await;
    assert_eq!(
        (
            store.retained_bytes(),
            store.session_count(),
            app.running().await
        ),
        (0, 2, 0)
    );

    idle.assert_works().await;
    pass(Duration::from_secs(320)).await;
    assert_eq!(store.retained_bytes(), 0);
    let get = listening.get().await;
    pass(Duration::from_secs(24 * 3600 - 400)).await;
    assert_eq!(store.session_count(), 2);
    pass(Duration::from_secs(3600)).await;
    assert_eq!(
        (store.session_count(), idle.add().await.status.as_u16()),
        (1, 404)
    );
    drop(get);
    pass(Duration::from_secs(24 * 3600 + 20)).await;
    assert_eq!((store.retained_bytes(), store.session_count()), (0, 0));
}
