//! Clients that stop reading.

use crate::{
    app::{App, Probe, pass, settle},
    wire::{ERAS, SESSION, Wire, assert_mentions, counted, gist},
};
use axum::extract::State;
use mcp_layer::{Level, McpLayer, McpRouter, RequestContext, store::MemoryStore, tool};
use serde_json::json;
use std::{sync::atomic::Ordering::SeqCst, time::Duration};
use tokio::time::timeout;

fn small_logs(layer: McpLayer) -> McpLayer {
    layer.max_session_bytes(64 << 10)
}

async fn log_for_ever(ctx: &RequestContext) {
    loop {
        ctx.log(Level::Info, "x".repeat(1000)).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_handlers_own_timeout_fires_while_its_output_waits() {
    let hurried = async |State(probe): State<Probe>, ctx: RequestContext| {
        timeout(Duration::from_secs(1), log_for_ever(&ctx))
            .await
            .unwrap_err();
        probe.steps.fetch_add(1, SeqCst);
        "timed out"
    };
    for (version, sessions) in [(ERAS[0], true), (ERAS[1], true), (SESSION, false)] {
        let more = McpRouter::default().tool("hurried", tool(hurried));
        let app = App::build(more, |layer| small_logs(layer).sessions(sessions));
        let unread = Wire::connect(&app.router, version)
            .await
            .call("hurried", json!({}))
            .await;
        pass(Duration::from_secs(2)).await;
        assert_eq!(app.probe.steps.load(SeqCst), 1);
        assert_eq!(unread.text().await, "timed out");
    }
}

#[tokio::test(start_paused = true)]
async fn an_ask_that_times_out_behind_a_backlog_is_withdrawn() {
    let gives_up = async |ctx: RequestContext| {
        let both = async { tokio::join!(ctx.sample("hello?").into_future(), log_for_ever(&ctx)) };
        timeout(Duration::from_secs(1), both).await.unwrap_err();
        std::future::pending::<()>().await;
    };
    let app = App::build(
        McpRouter::default().tool("gives_up", tool(gives_up)),
        small_logs,
    );
    let mut unread = Wire::connect(&app.router, SESSION)
        .await
        .call("gives_up", json!({}))
        .await;
    pass(Duration::from_secs(2)).await;
    let question = unread.next().await.unwrap();
    while unread.next().await.unwrap()["params"]["requestId"] != question["id"] {}
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_takes_nothing_for_the_resume_window_counts_as_gone() {
    for version in ERAS {
        let app = App::with(small_logs);
        let mut unread = Wire::connect(&app.router, version)
            .await
            .call("count", json!({ "n": 50_000 }))
            .await;
        pass(Duration::from_secs(299)).await;
        assert_eq!(app.running().await, 1);
        pass(Duration::from_secs(2)).await;
        assert_eq!(app.running().await, 0);

        let mut read = unread.rest().await;
        assert_eq!(read.pop().unwrap()["error"]["code"], -32603);
        assert!(
            gist(&read) == counted(1, 50_000)[..read.len()],
            "there is a gap before the error"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_reader_is_not_given_up() {
    for version in ERAS {
        let app = App::with(small_logs);
        let mut reply = Wire::connect(&app.router, version)
            .await
            .call("count", json!({ "n": 5000 }))
            .await;
        let mut read = Vec::new();
        while let Some(message) = reply.next().await {
            read.push(message);
            pass(Duration::from_millis(300)).await;
        }
        assert!(gist(&read) == counted(1, 5000));
    }
}

#[tokio::test(start_paused = true)]
async fn a_result_behind_a_stalled_reader_expires() {
    let store = MemoryStore::new();
    let app = App::with(|layer| layer.store(store.clone()));
    let wire = Wire::connect(&app.router, SESSION).await;
    let _stalled = wire.call("count", json!({ "n": 100, "delay_ms": 1 })).await;
    pass(Duration::from_secs(290)).await;
    assert!(store.retained_bytes() > 0);
    pass(Duration::from_secs(340)).await;
    assert_eq!(store.retained_bytes(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_call_that_waits_for_room_is_woken_when_another_stream_is_read() {
    let app = App::with(small_logs);
    let wire = Wire::connect(&app.router, SESSION).await;
    let mut filling = wire
        .call("count", json!({ "n": 400, "close_after": 0 }))
        .await;
    settle().await;
    let _waiting = wire
        .call("count", json!({ "n": 100, "close_after": 0 }))
        .await;
    settle().await;
    let tasks = || {
        tokio::runtime::Handle::current()
            .metrics()
            .num_alive_tasks()
    };
    let before = tasks();
    filling.rest().await;
    assert!(gist(&wire.resume(&filling.cursor).await.rest().await) == counted(1, 400));
    settle().await;
    assert_eq!(tasks(), before - 2);
}

#[tokio::test(start_paused = true)]
async fn a_call_that_waits_for_room_goes_on_when_another_session_ends() {
    let app = App::with(|layer| layer.max_retained_bytes(256 << 10).max_share_percent(100));
    let (filling, waiting) = (
        Wire::connect(&app.router, SESSION).await,
        Wire::connect(&app.router, SESSION).await,
    );
    filling
        .call("count", json!({ "n": 50_000, "close_after": 0 }))
        .await;
    settle().await;
    waiting
        .call("count", json!({ "n": 1000, "close_after": 0 }))
        .await;
    assert_eq!(app.running().await, 2);
    filling.bodiless(http::Method::DELETE).await;
    pass(Duration::from_secs(2)).await;
    assert_eq!(app.running().await, 0);
}

#[tokio::test(start_paused = true)]
async fn a_stateless_client_is_told_which_setting_ended_its_call() {
    let app = App::with(small_logs);
    let unread = Wire::connect(&app.router, ERAS[1])
        .await
        .call("count", json!({ "n": 50_000 }))
        .await;
    pass(Duration::from_secs(301)).await;
    assert_mentions(unread.last().await, "resume_window");
}

#[tokio::test(start_paused = true)]
async fn a_sessions_client_is_told_which_setting_ended_its_call() {
    let app = App::with(small_logs);
    let wire = Wire::connect(&app.router, SESSION).await;
    let unread = wire.call("count", json!({ "n": 50_000 })).await;
    pass(Duration::from_secs(301)).await;
    assert_mentions(unread.last().await, "resume_window");
}

#[tokio::test(start_paused = true)]
async fn results_that_wait_to_be_polled_do_not_hold_up_a_connected_client() {
    let large = async |ctx: RequestContext| {
        ctx.close_stream();
        pass(Duration::from_millis(300)).await;
        "x".repeat(2_000_000)
    };
    let app = App::build(McpRouter::default().tool("large", tool(large)), |layer| {
        layer.max_retained_bytes(16 << 20)
    });
    let wire = Wire::connect(&app.router, SESSION).await;
    let mut reading = wire
        .call("count", json!({ "n": 2, "delay_ms": 1000 }))
        .await;
    for _ in 0..5 {
        wire.call("large", json!({})).await.rest().await;
    }
    assert_eq!(gist(&reading.rest().await), counted(1, 2));
}
