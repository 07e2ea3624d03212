//! The short time before a response begins, in which most calls end.

use crate::{
    app::{App, Probe, pass, settle},
    wire::{OLDEST, Reply, SESSION, STATELESS, Wire, counted, gist},
};
use axum::extract::State;
use futures_util::future::join_all;
use http::Method;
use mcp_layer::{Level, McpRouter, RequestContext, store::MemoryStore, tool};
use serde_json::{Value, json};
use std::{sync::atomic::Ordering::SeqCst, time::Duration};
use tokio::{
    runtime::Handle,
    task::JoinHandle,
    time::{Instant, timeout},
};

/// Its tool `query` waits 20 ms, logs, and counts a step.
fn app() -> App {
    let query = async |State(probe): State<Probe>, ctx: RequestContext| {
        probe.calls.lock().push(ctx.call_id());
        pass(Duration::from_millis(20)).await;
        ctx.log(Level::Info, "queried").await;
        probe.steps.fetch_add(1, SeqCst);
        "done"
    };
    App::serving(McpRouter::default().tool("query", tool(query)))
}

/// Sends a call, and comes back a millisecond later.
async fn start(wire: &Wire, tool: &str, arguments: Value) -> JoinHandle<Reply> {
    let (wire, message) = (wire.clone(), wire.call_message(tool, arguments));
    let call = tokio::spawn(async move { wire.send(message).await });
    settle().await;
    call
}

#[tokio::test(start_paused = true)]
async fn an_answer_within_the_hold_is_one_body_that_is_primed_and_can_be_resumed() {
    let wire = Wire::connect(&App::new().router, SESSION).await;
    let tasks = || Handle::current().metrics().num_alive_tasks();
    let tasks_before = tasks();
    let call = start(&wire, "sleep", json!({ "ms": 49 })).await;
    assert_eq!(tasks(), tasks_before + 1, "the call has a task of its own");
    let mut reply = call.await.unwrap();
    assert!(reply.is_sse() && reply.is_complete());
    assert!(reply.frame().await.unwrap().ends_with("\ndata: \n\n"));
    let primed = reply.cursor.clone();
    assert_eq!(reply.text().await, "slept");
    assert_eq!(wire.resume(&primed).await.text().await, "slept");
}

#[tokio::test(start_paused = true)]
async fn a_burst_that_ends_the_call_is_one_body() {
    for wire in crate::app::wires().await {
        let mut reply = wire.call("count", json!({ "n": 1000 })).await;
        assert!(reply.is_complete());
        assert!(gist(&reply.rest().await) == counted(1, 1000));
    }
}

#[tokio::test(start_paused = true)]
async fn the_hold_is_a_setting_and_output_ends_it_at_once() {
    let app = App::with(|layer| {
        (layer.session_response_hold(Duration::from_secs(2)))
            .stateless_response_hold(Duration::from_secs(3))
    });
    let (session, stateless) = (
        Wire::connect(&app.router, SESSION).await,
        Wire::new(&app.router, STATELESS),
    );
    for (wire, tool, arguments, millis) in [
        (&session, "sleep", json!({ "ms": 60_000 }), 2000),
        (&stateless, "sleep", json!({ "ms": 60_000 }), 3000),
        (&session, "count", json!({ "n": 2, "delay_ms": 7 }), 7),
        (&stateless, "count", json!({ "n": 2, "delay_ms": 7 }), 7),
        (
            &session,
            "count",
            json!({ "n": 2, "delay_ms": 7, "close_after": 0 }),
            0,
        ),
        (&session, "ask", json!({ "text": "hi" }), 0),
    ] {
        let started = Instant::now();
        let reply = wire.call(tool, arguments.clone()).await;
        assert_eq!(started.elapsed().as_millis(), millis, "{arguments}");
        assert!(reply.is_sse() && !reply.is_complete());
    }
}

#[tokio::test(start_paused = true)]
async fn a_held_call_survives_a_disconnect() {
    let app = app();
    let wire = Wire::connect(&app.router, SESSION).await;
    for wire in [wire.clone(), wire.with("accept", "application/json")] {
        let before = app.probe.steps.load(SeqCst);
        for (tool, arguments) in [
            ("query", json!({})),
            ("count", json!({ "n": 1, "delay_ms": 500 })),
        ] {
            assert!(
                timeout(Duration::from_millis(1), wire.call(tool, arguments))
                    .await
                    .is_err()
            );
        }
        pass(Duration::from_secs(1)).await;
        assert_eq!(app.probe.steps.load(SeqCst), before + 2);
    }
}

#[tokio::test(start_paused = true)]
async fn held_calls_count_towards_the_sessions_limit() {
    let app = App::with(|layer| layer.max_calls_per_session(3));
    let wire = Wire::connect(&app.router, SESSION).await;
    let _open = wire.call("sleep", json!({ "ms": 60_000 })).await;
    let replies =
        join_all((0..5).map(|_| wire.call("count", json!({ "n": 1, "delay_ms": 10 })))).await;
    let statuses: Vec<_> = replies.iter().map(|reply| reply.status.as_u16()).collect();
    assert_eq!(
        (&statuses[..], app.probe.calls.lock().len()),
        (&[200, 200, 429, 429, 429][..], 2)
    );
    wire.assert_works().await;
}

#[tokio::test(start_paused = true)]
async fn a_held_call_is_cancelled_at_once() {
    let app = app();
    let wire = Wire::connect(&app.router, SESSION).await;
    let call = start(&wire, "query", json!({})).await;
    assert_eq!(wire.cancel(1).await.status, 202);
    assert!(call.await.unwrap().rest().await.is_empty());

    let call = start(&wire.with("accept", "application/json"), "query", json!({})).await;
    wire.cancel(1).await;
    call.await
        .unwrap()
        .assert_error(200, -32603, "cancelled")
        .await;

    let call = start(&wire, "query", json!({})).await;
    wire.bodiless(Method::DELETE).await;
    assert_eq!(call.await.unwrap().status, 404);
    pass(Duration::from_secs(1)).await;
    assert_eq!(app.probe.steps.load(SeqCst), 0);
}

#[tokio::test(start_paused = true)]
async fn a_held_call_hears_of_a_log_level_and_of_a_close_from_outside() {
    let app = app();
    let wire = Wire::connect(&app.router, SESSION).await;
    let call = start(&wire, "query", json!({})).await;
    wire.result("logging/setLevel", json!({ "level": "error" }))
        .await;
    let id = app.probe.calls.lock()[0];
    app.handle
        .session(wire.session())
        .close_call_stream(id)
        .await
        .unwrap();
    let mut reply = call.await.unwrap();
    assert!(reply.rest().await.is_empty());
    assert_eq!(
        gist(&wire.resume(&reply.cursor).await.rest().await),
        ["done"]
    );
}

#[tokio::test(start_paused = true)]
async fn another_replica_cancels_or_closes_a_held_call() {
    let store = MemoryStore::new();
    let [here, there] = [(); 2].map(|()| App::with(|layer| layer.store(store.clone())));
    let wire = Wire::connect(&here.router, SESSION).await;
    let elsewhere = Wire {
        app: there.router.clone(),
        ..wire.clone()
    };

    let call = start(&wire, "sleep", json!({ "ms": 60_000 })).await;
    assert_eq!(elsewhere.cancel(1).await.status, 202);
    assert_eq!(here.running().await, 0);
    assert!(call.await.unwrap().rest().await.is_empty());

    let call = start(&wire, "count", json!({ "n": 1, "delay_ms": 60_000 })).await;
    let id = here.probe.calls.lock()[0];
    there
        .handle
        .session(wire.session())
        .close_call_stream(id)
        .await
        .unwrap();
    assert!(call.await.unwrap().rest().await.is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_call_that_its_own_batch_cancels_never_starts() {
    for sessions in [true, false] {
        let app = App::with(|layer| layer.sessions(sessions));
        let wire = Wire::connect(&app.router, OLDEST).await;
        let call = wire.call_message("count", json!({ "n": 1 }));
        let cancel = json!({ "jsonrpc": "2.0", "method": "notifications/cancelled", "params": { "requestId": 1 } });
        let ping = json!({ "jsonrpc": "2.0", "id": 2, "method": "ping" });
        assert!(
            wire.send(json!([call, cancel]))
                .await
                .rest()
                .await
                .is_empty()
        );
        let answers = wire.send(json!([cancel, call, ping])).await.rest().await;
        assert_eq!(
            answers,
            [json!({ "jsonrpc": "2.0", "id": 2, "result": {} })]
        );
        assert!(app.probe.calls.lock().is_empty());
    }
}

#[tokio::test(start_paused = true)]
async fn a_late_cancellation_spares_a_later_call_with_the_same_id() {
    let wire = Wire::connect(&App::new().router, SESSION).await;
    let mut message = wire.call_message("count", json!({ "n": 1, "delay_ms": 500 }));
    message["id"] = 5.into();
    let later = async {
        pass(Duration::from_millis(20)).await;
        wire.send(message).await.rest().await
    };
    let (cancelled, messages) = tokio::join!(wire.cancel(5), later);
    assert_eq!(cancelled.status, 202);
    assert_eq!(gist(&messages), counted(1, 1));
}

#[tokio::test(start_paused = true)]
async fn a_cancellation_of_nothing_is_answered_however_long_the_hold() {
    let app = App::with(|layer| layer.session_response_hold(Duration::MAX));
    let wire = Wire::connect(&app.router, SESSION).await;
    let cancelled = timeout(Duration::from_secs(6), wire.cancel(5)).await;
    assert_eq!(cancelled.unwrap().status, 202);
}
