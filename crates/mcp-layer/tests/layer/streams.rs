//! The streams of calls in the session era.

use crate::{
    app::{App, pass, settle},
    wire::{OLDEST, SESSION, Wire, assert_mentions, counted, gist, sampled},
};
use axum::extract::State;
use futures_util::future::join_all;
use http::Method;
use mcp_layer::{AskError, Change, Level, McpRouter, ProtocolVersion, RequestContext, tool};
use serde_json::json;
use std::{collections::HashSet, sync::atomic::Ordering::SeqCst, time::Duration};
use tokio::sync::mpsc;

async fn session() -> (App, Wire) {
    let app = App::new();
    let wire = Wire::connect(&app.router, SESSION).await;
    (app, wire)
}

/// An app whose tool `leak` hands its context to the test, and returns after a second.
async fn leaking() -> (App, Wire, mpsc::Receiver<RequestContext>) {
    let (sender, contexts) = mpsc::channel(1);
    let leak = async move |_: State<crate::app::Probe>, ctx: RequestContext| {
        sender.send(ctx).await.unwrap();
        pass(Duration::from_secs(1)).await;
    };
    let app = App::serving(McpRouter::default().tool("leak", tool(leak)));
    let wire = Wire::connect(&app.router, SESSION).await;
    (app, wire, contexts)
}

#[tokio::test(start_paused = true)]
async fn a_request_is_answered_on_its_own_post_while_a_get_is_open() {
    let (_app, wire) = session().await;
    let mut get = wire.get().await;
    for reply in [
        wire.add().await,
        wire.post("ping", json!({})).await,
        wire.call("sleep", json!({ "ms": 5 })).await,
    ] {
        assert!(reply.status == 200 && reply.is_sse());
        assert_eq!(reply.last().await["id"], 1);
    }
    assert!(get.is_quiet().await);
}

#[tokio::test(start_paused = true)]
async fn concurrent_calls_with_one_id_each_get_only_their_own_messages() {
    for with_get in [false, true] {
        let (_app, wire) = session().await;
        let mut get = if with_get {
            Some(wire.get().await)
        } else {
            None
        };
        let calls = (0..40).map(async |number| {
            let text = format!("call {number}");
            let logs = gist(
                &wire
                    .call("chatter", json!({ "text": text }))
                    .await
                    .rest()
                    .await,
            );
            assert_eq!(
                logs,
                [
                    format!("{text}:Debug"),
                    format!("{text}:Info"),
                    format!("{text}:Error"),
                    "done".into()
                ]
            );
            assert_eq!(
                gist(
                    &wire
                        .call("count", json!({ "n": number, "delay_ms": 3 }))
                        .await
                        .rest()
                        .await
                ),
                counted(1, number)
            );

            let mut asking = wire.call("ask", json!({ "text": text })).await;
            let question = asking.next().await.unwrap();
            assert_eq!(question["params"]["messages"][0]["content"]["text"], text);
            pass(Duration::from_millis(40 - number)).await;
            assert_eq!(wire.answer(&question, sampled(&text)).await.status, 202);
            assert_eq!(asking.text().await, text);
        });
        join_all(calls).await;
        if let Some(get) = &mut get {
            assert!(get.is_quiet().await);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn nothing_falls_back_to_the_get() {
    let (app, wire, mut contexts) = leaking().await;
    let mut get = wire.get().await;
    drop(wire.call("count", json!({ "n": 3, "delay_ms": 1 })).await);
    wire.call("leak", json!({})).await.result().await;

    let ctx = contexts.recv().await.unwrap();
    ctx.log(Level::Error, "late").await;
    ctx.progress(1).await;
    assert_eq!(
        ctx.sample("late").await.unwrap_err(),
        AskError::Unreachable("its call has ended")
    );
    assert!(!ctx.is_cancelled());

    app.handle.announce(Change::Tools);
    assert_eq!(
        get.next().await.unwrap()["method"],
        "notifications/tools/list_changed"
    );
    assert!(get.is_quiet().await);
}

#[tokio::test(start_paused = true)]
async fn every_connection_is_primed_so_quiet_polls_lose_nothing() {
    let app = App::with(|layer| layer.retry_interval(Duration::from_millis(250)));
    let wire = Wire::connect(&app.router, SESSION).await;
    let mut ids = HashSet::new();
    let mut reply = wire.call("sleep", json!({ "ms": 10_000 })).await;
    for _ in 0..5 {
        let frame = reply.frame().await.unwrap();
        assert_eq!(
            frame,
            format!("id: {}\nretry: 250\ndata: \n\n", reply.cursor)
        );
        assert!(ids.insert(reply.cursor.clone()), "an id was used twice");
        reply = wire.resume(&reply.cursor).await;
    }
    assert_eq!(reply.text().await, "slept");
    for mut reply in [wire.add().await, wire.get().await] {
        assert!(
            reply
                .frame()
                .await
                .unwrap()
                .ends_with("\nretry: 250\ndata: \n\n")
        );
    }
}

#[tokio::test(start_paused = true)]
async fn older_clients_are_neither_primed_nor_closed_on_but_can_resume() {
    for version in [OLDEST, ProtocolVersion::V2025_06_18] {
        let app = App::with(|layer| layer.max_connection_age(Duration::from_millis(1)));
        let wire = Wire::connect(&app.router, version).await;
        let mut reply = wire
            .call("count", json!({ "n": 3, "delay_ms": 10, "close_after": 0 }))
            .await;
        let call = app.probe.calls.lock()[0];
        app.handle
            .session(wire.session())
            .close_call_stream(call)
            .await
            .unwrap();
        assert_eq!(reply.frame().await.unwrap(), ":\n\n");
        assert_mentions(reply.frame().await.unwrap(), "notifications/progress");
        let first = reply.cursor.clone();
        assert_eq!(gist(&reply.rest().await), counted(2, 3));
        assert_eq!(gist(&wire.resume(&first).await.rest().await), counted(2, 3));
    }
}

#[tokio::test(start_paused = true)]
async fn a_handler_closes_its_stream_exactly_where_it_says() {
    let (_app, wire) = session().await;
    // Around the size of the channel, and of a gathered batch.
    for close_after in [0, 1, 127, 128, 129, 255, 256, 257, 300] {
        let mut reply = wire
            .call("count", json!({ "n": 300, "close_after": close_after }))
            .await;
        let before = gist(&reply.rest().await);
        assert_eq!(before.len() as u64, close_after);
        let mut resumed = wire.resume(&reply.cursor).await;
        assert_eq!(
            [before, gist(&resumed.rest().await)].concat(),
            counted(1, 300)
        );
        assert_eq!(wire.resume(&resumed.cursor).await.status, 204);
    }
}

#[tokio::test(start_paused = true)]
async fn an_ask_made_while_the_stream_is_closed_arrives_on_resume() {
    let (_app, wire) = session().await;
    let mut reply = wire
        .call("ask", json!({ "text": "hi", "close": true }))
        .await;
    assert!(reply.rest().await.is_empty());
    let mut resumed = wire.resume(&reply.cursor).await;
    wire.answer(&resumed.next().await.unwrap(), sampled("hello"))
        .await;
    assert_eq!(resumed.text().await, "hello");
}

#[tokio::test(start_paused = true)]
async fn outside_code_closes_a_calls_stream() {
    let (app, wire) = session().await;
    let mut reply = wire.call("count", json!({ "n": 4, "delay_ms": 100 })).await;
    reply.next().await;
    let call = app.probe.calls.lock()[0];
    app.handle
        .session(wire.session())
        .close_call_stream(call)
        .await
        .unwrap();
    assert!(reply.rest().await.is_empty());
    pass(Duration::from_secs(1)).await;
    assert_eq!(
        gist(&wire.resume(&reply.cursor).await.rest().await),
        counted(2, 4)
    );
}

#[tokio::test(start_paused = true)]
async fn several_streams_resume_at_once_beside_the_standalone_one() {
    let (app, wire) = session().await;
    let mut get = wire.get().await;
    let mut resumed = Vec::new();
    for close_after in 1..=3 {
        let mut reply = wire
            .call(
                "count",
                json!({ "n": 5, "delay_ms": 100, "close_after": close_after }),
            )
            .await;
        reply.rest().await;
        resumed.push(wire.resume(&reply.cursor).await);
    }
    app.handle.announce(Change::Prompts);
    let read = join_all(
        resumed
            .iter_mut()
            .map(async |reply| gist(&reply.rest().await)),
    )
    .await;
    assert_eq!(read, [counted(2, 5), counted(3, 5), counted(4, 5)]);
    assert_eq!(
        get.next().await.unwrap()["method"],
        "notifications/prompts/list_changed"
    );
}

#[tokio::test(start_paused = true)]
async fn a_resume_takes_over_from_a_half_dead_connection() {
    let (_app, wire) = session().await;
    let mut old = wire.call("count", json!({ "n": 3, "delay_ms": 100 })).await;
    old.next().await;
    let mut new = wire.resume(&old.cursor).await;
    assert!(old.rest().await.is_empty());
    assert_eq!(gist(&new.rest().await), counted(2, 3));
}

#[tokio::test(start_paused = true)]
async fn connections_dropped_at_random_lose_and_repeat_nothing() {
    for seed in 0..12 {
        let (_app, wire) = session().await;
        let streams = (0..10).map(async |stream| {
            let mut random = fastrand::Rng::with_seed(seed * 100 + stream);
            let n = random.u64(0..150);
            let arguments =
                json!({ "n": n, "delay_ms": random.u64(0..3), "close_after": random.u64(0..200) });
            let mut reply = wire.call("count", arguments).await;
            let mut read = Vec::new();
            while read.last().is_none_or(|last| last != "done") {
                reply.frame().await;
                for _ in 0..random.usize(0..30) {
                    read.extend(gist(reply.next().await.as_slice()));
                }
                // Half of the old connections linger until they are replaced.
                let cursor = reply.cursor.clone();
                let _lingering = Some(reply).filter(|_| random.bool());
                pass(Duration::from_millis(random.u64(0..20))).await;
                reply = wire.resume(&cursor).await;
            }
            assert_eq!(read, counted(1, n), "seed {seed}, stream {stream}");
            assert_eq!(reply.status, 204);
        });
        join_all(streams).await;
    }
}

#[tokio::test(start_paused = true)]
async fn ten_thousand_events_in_a_tight_loop_arrive_whole() {
    let app = App::with(|layer| layer.max_session_bytes(64 << 10));
    for version in crate::wire::ERAS {
        let wire = Wire::connect(&app.router, version).await;
        assert!(
            gist(
                &wire
                    .call("count", json!({ "n": 10_000 }))
                    .await
                    .rest()
                    .await
            ) == counted(1, 10_000)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_connection_lost_in_a_burst_can_be_resumed() {
    let app = App::with(|layer| layer.max_session_bytes(512 << 10));
    let wire = Wire::connect(&app.router, SESSION).await;
    let mut reply = wire.call("count", json!({ "n": 8000 })).await;
    let mut read = Vec::new();
    while let Some(message) = reply.next().await {
        read.push(message);
        if read.len() % 1000 == 0 {
            settle().await;
            reply = wire.resume(&reply.cursor).await;
        }
    }
    assert!(gist(&read) == counted(1, 8000));
}

#[tokio::test(start_paused = true)]
async fn a_client_that_stops_reading_holds_up_only_its_own_stream() {
    let app = App::with(|layer| layer.max_session_bytes(64 << 10));
    for version in crate::wire::ERAS {
        let wire = Wire::connect(&app.router, version).await;
        let before = app.probe.steps.load(SeqCst);
        let mut unread = wire.call("count", json!({ "n": 5000 })).await;
        pass(Duration::from_secs(200)).await;
        assert!(
            app.probe.steps.load(SeqCst) - before < 1000,
            "the handler did not wait"
        );
        assert_eq!(
            gist(
                &wire
                    .call("count", json!({ "n": 50, "delay_ms": 1 }))
                    .await
                    .rest()
                    .await
            ),
            counted(1, 50)
        );
        assert!(gist(&unread.rest().await) == counted(1, 5000));
    }
}

#[tokio::test(start_paused = true)]
async fn a_call_that_waits_the_whole_window_with_no_connection_is_cancelled() {
    let app = App::with(|layer| layer.max_session_bytes(64 << 10));
    let wire = Wire::connect(&app.router, SESSION).await;
    drop(wire.call("count", json!({ "n": 5000 })).await);
    drop(wire.call("sleep", json!({ "ms": 900_000 })).await);
    pass(Duration::from_secs(299)).await;
    assert_eq!(app.running().await, 2);
    pass(Duration::from_secs(2)).await;
    assert_eq!(app.running().await, 1);
}

#[tokio::test(start_paused = true)]
async fn cancelling_drops_the_handler_and_ends_its_stream() {
    let (app, wire, mut contexts) = leaking().await;
    let older = wire.call("sleep", json!({ "ms": 5000 })).await;
    let mut reply = wire.call("leak", json!({})).await;
    let ctx = contexts.recv().await.unwrap();
    assert_eq!(wire.cancel(99).await.status, 202);
    assert_eq!(wire.cancel(1).await.status, 202);
    ctx.cancelled().await;
    assert!(reply.rest().await.is_empty());
    assert_eq!(wire.resume(&reply.cursor).await.status, 204);
    assert_eq!(app.running().await, 1);
    assert_eq!(older.text().await, "slept");
}

#[tokio::test(start_paused = true)]
async fn a_call_that_waits_for_room_can_be_cancelled() {
    let app = App::with(|layer| layer.max_session_bytes(16 << 10));
    let wire = Wire::connect(&app.router, SESSION).await;
    let _unread = wire.call("count", json!({ "n": 5000 })).await;
    assert_eq!(app.running().await, 1);
    wire.cancel(1).await;
    assert_eq!(app.running().await, 0);
}

#[tokio::test(start_paused = true)]
async fn delete_ends_every_call_and_stream() {
    let (app, wire) = session().await;
    let streams = [
        wire.call("sleep", json!({ "ms": 5000 })).await,
        wire.get().await,
    ];
    assert_eq!(wire.bodiless(Method::DELETE).await.status, 204);
    assert_eq!(app.running().await, 0);
    for mut stream in streams {
        assert!(stream.rest().await.is_empty());
    }
    wire.add()
        .await
        .assert_error(404, -32600, "initialize")
        .await;
}

#[tokio::test(start_paused = true)]
async fn an_unanswered_ask_times_out_and_is_withdrawn() {
    let (_app, wire) = session().await;
    let started = tokio::time::Instant::now();
    let mut reply = wire.call("ask", json!({ "text": "hi" })).await;
    let question = reply.next().await.unwrap();
    assert_eq!(
        reply.next().await.unwrap()["params"],
        json!({ "requestId": question["id"] })
    );
    assert_eq!(started.elapsed().as_secs(), 600);
    assert_mentions(reply.tool_error().await, "ask_timeout");
    assert_eq!(wire.answer(&question, sampled("late")).await.status, 202);
}

#[tokio::test(start_paused = true)]
async fn an_answer_counts_only_in_its_own_session_and_may_be_an_error() {
    let (app, wire) = session().await;
    let mut reply = wire.call("ask", json!({ "text": "hi" })).await;
    let question = reply.next().await.unwrap();
    Wire::connect(&app.router, SESSION)
        .await
        .answer(&question, sampled("forged"))
        .await;
    assert!(reply.is_quiet().await);
    wire.send(json!({ "jsonrpc": "2.0", "id": question["id"], "error": { "code": -1, "message": "not today" } })).await;
    assert_mentions(reply.tool_error().await, "not today");
}

#[tokio::test(start_paused = true)]
async fn a_new_log_level_reaches_running_calls() {
    let (_app, wire) = session().await;
    let mut reply = wire.call("chatter", json!({ "text": "a" })).await;
    wire.result("logging/setLevel", json!({ "level": "warning" }))
        .await;
    assert_eq!(gist(&reply.rest().await), ["a:Debug", "a:Error", "done"]);
    wire.post("logging/setLevel", json!({ "level": "loud" }))
        .await
        .assert_error(200, -32602, "level")
        .await;
}

#[tokio::test(start_paused = true)]
async fn connections_can_be_given_a_greatest_age() {
    let app = App::with(|layer| layer.max_connection_age(Duration::from_millis(2500)));
    let wire = Wire::connect(&app.router, SESSION).await;
    let mut reply = wire
        .call("count", json!({ "n": 6, "delay_ms": 1000 }))
        .await;
    let mut connections = Vec::new();
    while reply.status == 200 {
        connections.push(gist(&reply.rest().await).join(" "));
        reply = wire.resume(&reply.cursor).await;
    }
    assert_eq!(connections.join(" "), "1 2 3 4 5 6 done");
    assert_eq!(connections.len(), 3);
    assert!(wire.get().await.rest().await.is_empty());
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
