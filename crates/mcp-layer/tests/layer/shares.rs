//! One caller or session cannot use up what others need.

use crate::{
    app::{self, App, pass, settle},
    tasks,
    wire::{Reply, SESSION, STATELESS, Wire, assert_mentions},
};
use axum::{extract::Request, middleware::map_request};
use mcp_layer::{McpLayer, McpRouter, ProtocolVersion, TaskMode, auth::Caller, tool};
use serde_json::json;
use std::time::Duration;

/// An app whose callers are named by the header `x-user`.
fn app(settings: impl FnOnce(McpLayer) -> McpLayer) -> App {
    let more = McpRouter::default()
        .tool("must_sleep", tool(app::sleep).task(TaskMode::Required))
        .tool("must_echo", tool(app::echo).task(TaskMode::Required));
    let mut app = App::build(more, settings);
    app.router = app.router.layer(map_request(async |mut request: Request| {
        if let Some(user) = request.headers().get("x-user") {
            let caller = Caller::new("test", user.to_str().unwrap());
            request.extensions_mut().insert(caller);
        }
        request
    }));
    app
}

/// With `""` there is no caller.
async fn client(app: &App, version: ProtocolVersion, user: &str) -> Wire {
    let mut wire = Wire::new(&app.router, version).with("x-user", user);
    wire.capabilities = tasks::capabilities();
    wire.start().await
}

async fn sleep(wire: &Wire) -> Reply {
    wire.call("sleep", json!({ "ms": 600_000 })).await
}

/// The cursor of a call that was answered, from before its answer.
async fn answered(wire: &Wire, bytes: usize) -> String {
    let mut reply = wire
        .call("echo", json!({ "text": "x".repeat(bytes) }))
        .await;
    reply.frame().await;
    reply.cursor
}

#[tokio::test(start_paused = true)]
async fn running_calls_are_shared_by_caller_across_sessions_and_eras() {
    let app = app(|layer| layer.max_running_calls(8));
    let (first, second) = (
        client(&app, SESSION, "ann").await,
        client(&app, STATELESS, "ann").await,
    );
    let running = (sleep(&first).await, sleep(&second).await);
    for wire in [&first, &second, &client(&app, SESSION, "ann").await] {
        let refusal = wire
            .add()
            .await
            .assert_error(429, -32603, "max_running_calls")
            .await;
        assert_mentions(refusal, "max_share_percent");
        wire.result("tools/list", json!({})).await;
    }
    client(&app, STATELESS, "bob").await.assert_works().await;
    drop(running);
    settle().await;
    first.assert_works().await;
}

#[tokio::test(start_paused = true)]
async fn with_no_caller_a_session_has_a_share_and_stateless_calls_fill_the_limit() {
    let app = app(|layer| layer.max_running_calls(8));
    let (session, stateless) = (
        client(&app, SESSION, "").await,
        client(&app, STATELESS, "").await,
    );
    let mut running = vec![sleep(&session).await, sleep(&session).await];
    session
        .add()
        .await
        .assert_error(429, -32603, "max_running_calls")
        .await;
    for _ in 0..6 {
        running.push(sleep(&stateless).await);
    }
    assert_eq!(app.running().await, 8);
    stateless
        .add()
        .await
        .assert_error(503, -32603, "max_running_calls")
        .await;
}

#[tokio::test(start_paused = true)]
async fn one_caller_can_be_given_the_whole_limit() {
    let app = app(|layer| layer.max_running_calls(8).max_share_percent(100));
    let wire = client(&app, SESSION, "gateway").await;
    for _ in 0..8 {
        assert_eq!(sleep(&wire).await.status, 200);
    }
    assert_eq!(wire.add().await.status, 429);
}

#[tokio::test(start_paused = true)]
async fn large_requests_are_refused_at_the_share_and_small_ones_of_others_never() {
    let app = app(|layer| layer.max_call_bytes(1 << 20));
    let large = async |wire: &Wire| {
        wire.call(
            "sleep",
            json!({ "ms": 600_000, "pad": "x".repeat(100_000) }),
        )
        .await
    };
    let greedy = client(&app, SESSION, "").await;
    assert_eq!(
        (
            large(&greedy).await.status.as_u16(),
            large(&greedy).await.status.as_u16()
        ),
        (200, 200)
    );
    large(&greedy)
        .await
        .assert_error(429, -32603, "max_call_bytes")
        .await;
    for _ in 0..5 {
        assert_eq!(large(&client(&app, SESSION, "").await).await.status, 200);
    }
    let late = client(&app, SESSION, "").await;
    large(&late)
        .await
        .assert_error(503, -32603, "max_call_bytes")
        .await;
    late.assert_works().await;
    greedy.cancel(1).await;
    settle().await;
    assert_eq!(large(&late).await.status, 200);
}

#[tokio::test(start_paused = true)]
async fn tasks_and_listeners_are_shared() {
    let app = app(|layer| layer.max_running_tasks(8).max_listeners(4));
    let (ann, bob) = (
        client(&app, STATELESS, "ann").await,
        client(&app, STATELESS, "bob").await,
    );
    let long = json!({ "ms": 600_000 });
    for _ in 0..2 {
        tasks::start(&ann, "must_sleep", long.clone()).await;
    }
    ann.call("must_sleep", long.clone())
        .await
        .assert_error(200, -32603, "max_running_tasks")
        .await;
    tasks::start(&bob, "must_sleep", long).await;

    let _listening = ann.listen().await;
    ann.listen()
        .await
        .assert_error(429, -32603, "max_listeners")
        .await;
    assert_eq!(bob.listen().await.status, 200);
}

#[tokio::test(start_paused = true)]
async fn the_results_of_tasks_are_shared() {
    let app = app(|layer| layer.max_task_bytes(100_000));
    let (ann, bob) = (
        client(&app, STATELESS, "ann").await,
        client(&app, STATELESS, "bob").await,
    );
    let text = json!({ "text": "x".repeat(30_000) });
    tasks::start(&ann, "must_echo", text.clone()).await;
    settle().await;
    ann.call("must_echo", text.clone())
        .await
        .assert_error(200, -32603, "max_task_bytes")
        .await;
    tasks::start(&bob, "must_echo", text).await;
}

#[tokio::test(start_paused = true)]
async fn many_sessions_with_long_subscriptions_leave_room_for_a_newcomer() {
    let app = app(|layer| layer.max_retained_bytes(4 << 20));
    let subscribe = async |wire: &Wire, uri: String| {
        wire.post("resources/subscribe", json!({ "uri": uri }))
            .await
            .last()
            .await
    };
    let mut refused = 0;
    for _ in 0..10 {
        let wire = client(&app, SESSION, "").await;
        for number in 0..20 {
            refused += usize::from(
                subscribe(&wire, format!("test://notes/{number:08000}")).await["error"].is_object(),
            );
        }
        for number in 0..200 {
            subscribe(&wire, format!("test://notes/{number}")).await;
        }
    }
    assert!(refused > 0);
    let subscribed = subscribe(&client(&app, SESSION, "").await, "test://note".into()).await;
    assert_eq!(subscribed["result"], json!({}));
    let filter = json!({ "notifications": { "resourceSubscriptions": ["test://note"] } });
    assert_eq!(
        client(&app, STATELESS, "")
            .await
            .post("subscriptions/listen", filter)
            .await
            .status,
        200
    );
}

#[tokio::test(start_paused = true)]
async fn eviction_takes_from_whoever_holds_most() {
    for greedy_user in ["", "ann"] {
        let app = app(|layer| layer.max_retained_bytes(256 << 10));
        let modest = client(&app, SESSION, "").await;
        let cursor = answered(&modest, 4000).await;
        let mut greedy = client(&app, SESSION, greedy_user).await;
        for _ in 0..200 {
            // A caller is no better off for spreading over sessions.
            if !greedy_user.is_empty() {
                greedy = client(&app, SESSION, greedy_user).await;
            }
            answered(&greedy, 2000).await;
        }
        assert_eq!(modest.resume(&cursor).await.text().await.len(), 4000);
    }
}

#[tokio::test(start_paused = true)]
async fn unread_questions_fill_only_their_own_session() {
    let app = app(|layer| {
        layer
            .max_session_bytes(64 << 10)
            .max_retained_bytes(1 << 20)
    });
    let modest = client(&app, SESSION, "").await;
    let cursor = answered(&modest, 4000).await;
    let ask = async |wire: &Wire| {
        let reply = wire
            .call(
                "ask",
                json!({ "text": "x".repeat(64 << 10), "close": true }),
            )
            .await;
        settle().await;
        reply
    };
    for _ in 0..10 {
        let greedy = client(&app, SESSION, "").await;
        assert_eq!(ask(&greedy).await.status, 200);
        for _ in 0..3 {
            ask(&greedy).await;
        }
        assert_mentions(
            ask(&greedy).await.last().await["error"].take(),
            "McpLayer::max_",
        );
    }
    assert_eq!(modest.resume(&cursor).await.text().await.len(), 4000);
    modest.assert_works().await;
}

#[tokio::test(start_paused = true)]
async fn a_callers_flood_of_sessions_ends_only_its_own() {
    let app = app(|layer| layer.max_sessions(8));
    let (bob, anonymous) = (
        client(&app, SESSION, "bob").await,
        client(&app, SESSION, "").await,
    );
    pass(Duration::from_secs(1)).await;
    for _ in 0..100 {
        client(&app, SESSION, "ann").await;
    }
    client(&app, SESSION, "newcomer").await;
    bob.assert_works().await;
    anonymous.assert_works().await;
}

#[tokio::test(start_paused = true)]
async fn a_callers_active_sessions_leave_room_for_a_newcomer() {
    let app = app(|layer| layer.max_sessions(8));
    let mut streams = Vec::new();
    for _ in 0..6 {
        streams.push(client(&app, SESSION, "ann").await.get().await);
    }
    let ann = Wire::new(&app.router, SESSION).with("x-user", "ann");
    let refused = ann.initialize("2025-11-25").await;
    assert_mentions(refused.last().await, "max_sessions");
    client(&app, SESSION, "bob").await.assert_works().await;
}

#[tokio::test(start_paused = true)]
async fn unread_copies_of_a_tasks_result_are_shared() {
    let app = app(|layer| layer.max_call_bytes(4 << 20));
    let ann = client(&app, STATELESS, "ann").await;
    let large = json!({ "text": "x".repeat(400_000) });
    let task = tasks::start(&ann, "must_echo", large.clone()).await;
    settle().await;
    let get = async || ann.post("tasks/get", task.clone()).await;
    let unread = (get().await, get().await);
    get()
        .await
        .assert_error(429, -32603, "max_call_bytes")
        .await;
    let filter = json!({ "notifications": { "taskIds": [task["taskId"]] } });
    let listened = ann.post("subscriptions/listen", filter).await.last().await;
    assert_mentions(&listened["error"], "max_call_bytes");

    let bob = client(&app, STATELESS, "bob").await;
    assert_eq!(bob.call("echo", large).await.text().await.len(), 400_000);
    drop(unread);
    assert_eq!(get().await.result().await["status"], "completed");
}
