//! Memory stays within the settings, however many requests come.

use crate::{
    KIB, MIB, alone,
    app::{self, App, pass, settle},
    peak_of,
    wire::{ERAS, Reply, SESSION, STATELESS, Wire, sampled},
};
use axum::{Json, body::Body};
use futures_util::{StreamExt, future::join_all, stream};
use mcp_layer::{Level, McpRouter, ProtocolVersion, RequestContext, TaskMode, tool};
use serde_json::{Value, json};
use std::{convert::Infallible, time::Duration};

/// What each of the limits on bytes is set to.
const LIMIT: usize = 2 * MIB;
const LARGE: usize = 100 * KIB;

fn app() -> App {
    let repeat = async |ctx: RequestContext, Json(app::Text { text, .. }): Json<app::Text>| {
        for _ in 0..1000 {
            ctx.log(Level::Info, text.clone()).await;
        }
    };
    let export = async || {
        pass(Duration::from_secs(1)).await;
        "x".repeat(LARGE)
    };
    let more = McpRouter::default()
        .tool("repeat", tool(repeat))
        .tool("export", tool(export))
        .tool("export_task", tool(export).task(TaskMode::Required))
        .tool("sleep_task", tool(app::sleep).task(TaskMode::Required));
    App::build(more, |layer| {
        (layer.max_session_bytes(LARGE).max_retained_bytes(LIMIT))
            .max_task_bytes(LIMIT)
            .max_call_bytes(LIMIT)
    })
}

async fn client(app: &App, version: ProtocolVersion) -> Wire {
    let mut wire = Wire::new(&app.router, version);
    wire.capabilities["extensions"] = json!({ "io.modelcontextprotocol/tasks": {} });
    wire.start().await
}

/// Runs a flood of `usual` requests and one of ten times as many. Neither may pass `most` bytes.
#[track_caller]
fn assert_bounded(usual: usize, most: usize, flood: impl AsyncFn(&App, usize)) {
    alone(async {
        for count in [usual, 10 * usual] {
            let app = app();
            let peak = peak_of(flood(&app, count)).await;
            println!("{count} took {} KiB", peak / KIB);
            assert!(peak < most, "{count} took {} KiB", peak / KIB);
            client(&app, SESSION).await.assert_works().await;
        }
    });
}

fn with_meta(wire: &Wire, tool: &str, key: &str, value: Value) -> Value {
    let mut message = wire.call_message(tool, json!({ "ms": 600_000, "n": 1000 }));
    message["params"]["_meta"][key] = value;
    message
}

async fn discard(mut reply: Reply) {
    while reply.frame().await.is_some() {}
}

#[test]
fn a_long_progress_token_is_not_multiplied() {
    for version in ERAS {
        assert_bounded(4 * KIB, MIB, async |app, length| {
            let wire = client(app, version).await;
            discard(
                wire.send(with_meta(
                    &wire,
                    "count",
                    "progressToken",
                    "t".repeat(length).into(),
                ))
                .await,
            )
            .await;
        });
    }
}

#[test]
fn large_log_messages_wait_in_their_handler() {
    for version in ERAS {
        assert_bounded(10 * KIB, 3 * MIB / 2, async |app, length| {
            let wire = client(app, version).await;
            let _unread = wire
                .call("repeat", json!({ "text": "x".repeat(length) }))
                .await;
            settle().await;
        });
    }
}

#[test]
fn the_capabilities_of_tasks_are_bounded_or_charged() {
    // The first is within `max_client_info_size`, and the second is far past it.
    for objects in [900, 30_000] {
        assert_bounded(5, 2 * LIMIT, async |app, count| {
            let mut wire = client(app, STATELESS).await;
            wire.capabilities["experimental"] = json!({ "a": "OBJECTS" });
            let message = wire.call_message("sleep_task", json!({ "ms": 600_000 }));
            let body = message.to_string().replace(
                "\"OBJECTS\"",
                &format!("[{}0]", r#"{"a":0},"#.repeat(objects)),
            );
            for _ in 0..count {
                wire.send_as(&message, body.clone()).await;
            }
        });
    }
}

#[test]
fn calls_that_outlive_their_connections_are_charged_for_their_requests() {
    for (version, tool, most) in [
        (SESSION, "sleep", LIMIT),
        (STATELESS, "sleep_task", 2 * LIMIT),
    ] {
        assert_bounded(40, most, async |app, count| {
            let wire = client(app, version).await;
            let message = with_meta(&wire, tool, "pad", "x".repeat(LARGE).into());
            let body = message.to_string();
            for _ in 0..count {
                wire.send_as(&message, body.clone()).await;
            }
        });
    }
}

#[test]
fn a_small_request_does_not_keep_its_connections_buffer() {
    assert_bounded(10, 2 * MIB, async |app, count| {
        let wire = client(app, SESSION).await;
        let message = wire.call_message("sleep", json!({ "ms": 600_000 }));
        for _ in 0..count {
            let text = message.to_string();
            let buffer = bytes::Bytes::from(text.clone() + &" ".repeat(400 * KIB));
            wire.send_as(&message, buffer.slice(..text.len())).await;
        }
    });
}

#[test]
fn unread_questions_and_results_are_bounded_in_one_session_and_in_many() {
    for tool in ["ask", "echo"] {
        for (sessions, most) in [(1, LIMIT), (usize::MAX, 3 * LIMIT)] {
            assert_bounded(20, most, async |app, count| {
                let mut wire = client(app, SESSION).await;
                let message =
                    wire.call_message(tool, json!({ "text": "x".repeat(LARGE), "close": true }));
                let body = message.to_string();
                for _ in 0..count {
                    if sessions > 1 {
                        wire = client(app, SESSION).await;
                    }
                    wire.send_as(&message, body.clone()).await;
                    settle().await;
                }
            });
        }
    }
}

#[test]
fn large_answers_to_small_questions_are_bounded() {
    assert_bounded(10, 2 * LIMIT, async |app, count| {
        let wire = client(app, SESSION).await;
        let mut questions = Vec::new();
        for _ in 0..count {
            questions.extend(wire.call("ask", json!({ "text": "hi" })).await.next().await);
        }
        for question in questions {
            wire.answer(&question, sampled(&"x".repeat(LARGE))).await;
            settle().await;
        }
    });
}

#[test]
fn large_results_of_small_calls_are_bounded() {
    for (version, tool) in [(SESSION, "export"), (STATELESS, "export_task")] {
        assert_bounded(20, 3 * LIMIT, async |app, count| {
            let wire = client(app, version).await;
            join_all((0..count).map(|_| wire.call(tool, json!({})))).await;
            pass(Duration::from_secs(2)).await;
        });
    }
}

#[test]
fn late_results_for_connections_that_stall_are_bounded() {
    for version in ERAS {
        assert_bounded(20, 4 * LIMIT, async |app, count| {
            let mut connections = Vec::new();
            for number in 0..count {
                let wire = client(app, version).await;
                connections.push(async move {
                    pass(Duration::from_millis(number as u64)).await;
                    // A connection takes a chunk whether or not its client reads.
                    wire.call("export", json!({})).await.chunks().await
                });
            }
            join_all(connections).await;
        });
    }
}

#[test]
fn bodies_that_never_end_are_charged() {
    assert_bounded(20, 2 * LIMIT, async |app, count| {
        let wire = client(app, STATELESS).await;
        let part = || stream::once(async { Ok::<_, Infallible>(" ".repeat(LARGE)) });
        let uploads = (0..count).map(|_| {
            wire.send_as(
                &Value::Null,
                Body::from_stream(part().chain(stream::pending())),
            )
        });
        tokio::time::timeout(Duration::from_secs(1), join_all(uploads))
            .await
            .ok();
    });
}

#[test]
fn responses_that_are_never_read_are_charged() {
    for version in ERAS {
        assert_bounded(20, 2 * LIMIT, async |app, count| {
            let wire = client(app, version).await;
            let message = wire.call_message("echo", json!({ "text": "x".repeat(LARGE) }));
            let (body, mut unread) = (message.to_string(), Vec::new());
            for _ in 0..count {
                unread.push(wire.send_as(&message, body.clone()).await);
            }
        });
    }
}

#[test]
fn resumes_that_are_never_read_are_charged() {
    assert_bounded(20, LIMIT, async |app, count| {
        let wire = client(app, SESSION).await;
        let mut reply = wire
            .call("echo", json!({ "text": "x".repeat(LARGE - KIB) }))
            .await;
        reply.frame().await;
        let mut unread = Vec::new();
        for _ in 0..count {
            unread.push(wire.resume(&reply.cursor).await);
        }
    });
}
