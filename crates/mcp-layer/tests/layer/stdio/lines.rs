//! Lines in, and lines out.

use super::{FOR_EVER, Pipe};
use crate::{
    app::{App, pass, settle},
    wire::{ERAS, OLDEST, SESSION, STATELESS, gist},
};
use axum::{http::header::CONTENT_TYPE, response::IntoResponse};
use mcp_layer::{McpRouter, serve_stdio, tool};
use serde_json::json;
use std::time::Duration;
use tokio::{
    io::AsyncWriteExt,
    time::{Instant, timeout},
};

#[tokio::test(start_paused = true)]
async fn a_bad_line_gets_an_error_and_the_next_is_served() {
    let app = App::new();
    let deep = format!("{}{}", "[".repeat(400), "]".repeat(400));
    let deep = format!(r#"{{"jsonrpc":"2.0","id":5,"method":"ping","params":{{"a":{deep}}}}}"#);
    for version in ERAS {
        let server = serve_stdio(app.router.clone()).max_line_length(1000);
        let mut pipe = Pipe::to(server, version).start().await;
        for (line, id, code, cause) in [
            (&b"hello"[..], None, -32700, "not JSON"),
            (b"Content-Length: 5", None, -32700, "not JSON"),
            (br#"{"jsonrpc":"2.0","id":5"#, None, -32700, "not JSON"),
            (b"{} {}", None, -32700, "not JSON"),
            (b"\0", None, -32700, "not JSON"),
            (b"\"\xff\"", None, -32700, "not UTF-8"),
            (b"7", None, -32600, "JSON object"),
            (b"[]", None, -32600, "empty"),
            (br#"{"id":5,"method":"ping"}"#, Some(5), -32600, "jsonrpc"),
            (&[b'x'; 1001], None, -32600, "max_line_length"),
            (&[b' '; 300_000], None, -32600, "max_line_length"),
        ] {
            pipe.write([line, b"\n"].concat()).await;
            pipe.assert_error(id, code, cause).await;
            pipe.assert_works().await;
        }
        if version == SESSION {
            pipe.write(format!("{deep}\n")).await;
            pipe.assert_error(Some(5), -32600, "max_json_depth").await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn line_ends_marks_blank_lines_and_any_split_are_fine() {
    let app = App::new();
    let probe = Pipe::connect(&app.router, STATELESS).await;
    let params = json!({ "name": "echo", "arguments": { "text": "é\u{2028}\n" } });
    let line = probe.request(1, "tools/call", params).to_string();
    let server = serve_stdio(app.router).max_line_length(line.len() + 3);
    let mut pipe = Pipe::to(server, STATELESS);
    let input = format!("\u{feff}\r\n\n \t\r\n\u{feff}{line}\r\n{line}   \n\n{line}");
    for byte in input.bytes() {
        pipe.write([byte]).await;
        tokio::task::yield_now().await;
    }
    pipe.input.shutdown().await.unwrap();
    assert_eq!(gist(&pipe.rest().await), ["é\u{2028}\n"; 3]);
}

#[tokio::test(start_paused = true)]
async fn each_message_is_one_line_however_it_was_written_and_however_long() {
    let pretty =
        async || ([(CONTENT_TYPE, "application/json")], "{\r\n\"a\": 1\n}").into_response();
    let large = async || "x".repeat(3 << 20);
    let mcp = McpRouter::default().tool("pretty", tool(pretty));
    let app = App::serving(mcp.tool("large", tool(large)));
    for version in ERAS {
        let mut pipe = Pipe::connect(&app.router, version).await;
        pipe.call(1, "pretty", json!({})).await;
        assert_eq!(pipe.next().await["result"]["structuredContent"]["a"], 1);
        pipe.call(2, "large", json!({})).await;
        assert_eq!(gist(&[pipe.next().await])[0].len(), 3 << 20);
    }
}

#[tokio::test(start_paused = true)]
async fn a_batch_is_answered_with_one_line_where_the_version_has_batches() {
    let app = App::new();
    let mut pipe = Pipe::connect(&app.router, OLDEST).await;
    let count = json!({ "name": "count", "arguments": { "n": 1, "delay_ms": 100 }, "_meta": { "progressToken": 1 } });
    let batch = json!([
        pipe.request(1, "tools/call", count),
        pipe.request(2, "ping", json!({})),
        7
    ]);
    pipe.send(batch.clone()).await;
    assert_eq!(gist(&[pipe.next().await]), ["1"]);
    let responses = pipe.next().await;
    let mut ids: Vec<_> = (responses.as_array().unwrap().iter())
        .map(|it| it["id"].as_i64())
        .collect();
    ids.sort();
    assert_eq!(ids, [None, Some(1), Some(2)]);
    pipe.send(json!([{ "jsonrpc": "2.0", "method": "a/b" }]))
        .await;
    pipe.assert_works().await;

    for (version, code, cause) in [
        (SESSION, -32600, "no batches"),
        (STATELESS, -32602, "initialize"),
    ] {
        let mut pipe = Pipe::connect(&app.router, version).await;
        pipe.send(batch.clone()).await;
        pipe.assert_error(Some(1), code, cause).await;
        pipe.assert_error(Some(2), code, cause).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_flood_is_held_back_and_loses_nothing() {
    let Pipe {
        mut input,
        mut output,
        wire,
        ..
    } = Pipe::connect(&App::new().router, STATELESS).await;
    let line = format!("{}\n", wire.call_message("add", json!({ "a": 1, "b": 2 })));
    let write = async { input.write_all(line.repeat(6000).as_bytes()).await.unwrap() };
    let read = async {
        settle().await;
        for _ in 0..6000 {
            assert!(
                output
                    .next_line()
                    .await
                    .unwrap()
                    .unwrap()
                    .contains(r#""text":"3""#)
            );
        }
    };
    tokio::join!(write, read);
}

#[tokio::test(start_paused = true)]
async fn past_the_limit_on_open_lines_a_request_is_refused_and_a_cancellation_is_heard() {
    let mut pipe = Pipe::connect(&App::new().router, STATELESS).await;
    for id in 0..=4096 {
        pipe.call(id, "sleep", json!({ "ms": 1_000_000_000 })).await;
    }
    pipe.assert_error(Some(4096), -32603, "4096 messages").await;
    pipe.cancel(7).await;
    pipe.assert_works().await;
}

#[tokio::test(start_paused = true)]
async fn past_that_limit_no_line_goes_unanswered_and_only_the_first_waits() {
    let mut pipe = Pipe::connect(&App::new().router, STATELESS).await;
    for id in 0..4096 {
        pipe.call(id, "sleep", json!({ "ms": 1_000_000_000 })).await;
    }
    let start = Instant::now();
    pipe.send(json!([pipe.request(-1, "ping", json!({}))]))
        .await;
    pipe.call(-2, "add", json!({})).await;
    pipe.write("{\n").await;
    pipe.assert_error(Some(-1), -32603, "4096 messages").await;
    pipe.assert_error(Some(-2), -32603, "4096 messages").await;
    pipe.assert_error(None, -32700, "not JSON").await;
    assert_eq!(start.elapsed().as_secs(), 1);
}

#[tokio::test(start_paused = true)]
async fn long_lines_are_held_back_while_the_client_does_not_read() {
    let mut pipe = Pipe::connect(&App::new().router, STATELESS).await;
    let text = "x".repeat(1 << 20);
    let message = pipe.wire.call_message("echo", json!({ "text": text }));
    let (line, mut taken) = (format!("{message}\n"), 0);
    while taken < 100 && timeout(FOR_EVER, pipe.write(&line)).await.is_ok() {
        taken += 1;
    }
    assert!((60..90).contains(&taken), "{taken}");
}

#[tokio::test(start_paused = true)]
async fn a_notification_with_bad_params_gets_no_answer() {
    let mut pipe = Pipe::connect(&App::new().router, SESSION).await;
    pipe.notify("notifications/cancelled", json!([1])).await;
    pipe.assert_works().await;
}

#[tokio::test(start_paused = true)]
async fn a_batchs_call_can_be_cancelled_at_once_and_is_answered_if_its_session_ends() {
    let app = App::new();
    let mut pipe = Pipe::connect(&app.router, OLDEST).await;
    let sleep = json!({ "name": "sleep", "arguments": { "ms": 60_000 } });
    let batch = json!([pipe.request(1, "tools/call", sleep)]);
    let cancel = json!({ "jsonrpc": "2.0", "method": "notifications/cancelled", "params": { "requestId": 1 } });
    pipe.write(format!("{batch}\n{cancel}\n")).await;
    assert_eq!(pipe.try_next().await, None);

    pipe.send(batch).await;
    pass(Duration::from_secs(5)).await;
    pipe.send(pipe.initialize()).await;
    assert_eq!(pipe.next().await["id"], 0);
    pipe.assert_error(Some(1), -32603, "no result").await;
}

#[tokio::test(start_paused = true)]
async fn a_batchs_handler_that_never_waits_holds_up_no_later_line() {
    let mut pipe = Pipe::connect(&App::new().router, OLDEST).await;
    let count = json!({ "name": "count", "arguments": { "n": 100_000 } });
    let batch = json!([pipe.request(1, "tools/call", count)]);
    let ping = pipe.request(2, "ping", json!({}));
    pipe.write(format!("{batch}\n{ping}\n")).await;
    assert_eq!(pipe.next().await["id"], 2);
    assert_eq!(pipe.next().await[0]["id"], 1);
}
