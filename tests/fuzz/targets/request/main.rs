//! Any request, written as a method and a protocol version, headers, an empty line and a body.
//!
//! `$SESSION` stands for a live session of that version, and `$STATE` for a good `requestState`.
//! The answer must be well formed, must not blame the server, and must leave the session usable.

#![no_main]

mod app;

use axum::{
    Router,
    body::{Body, to_bytes},
    http::{Method, Request, StatusCode, response::Parts},
};
use futures_util::StreamExt;
use serde::de::IgnoredAny;
use serde_json::{Value, json};
use std::time::Duration;
use tower::ServiceExt;

/// On a paused clock. It outlasts an unanswered ask.
const PATIENCE: Duration = Duration::from_secs(60);

fn request(method: &str) -> axum::http::request::Builder {
    Request::builder().method(method).uri("/mcp")
}

async fn post(
    app: &Router,
    headers: &[(&str, &str)],
    method: &str,
    params: Value,
) -> (Parts, Value) {
    let mut request = request("POST")
        .header("content-type", "application/json")
        .header("accept", "application/json")
        .header("mcp-method", method);
    for (name, value) in headers {
        request = request.header(*name, *value);
    }
    let body = json!({"jsonrpc": "2.0", "id": 0, "method": method, "params": params});
    let request = request.body(body.to_string()).unwrap();
    let (parts, body) = app.clone().oneshot(request).await.unwrap().into_parts();
    let body = to_bytes(body, usize::MAX).await.unwrap();
    (parts, serde_json::from_slice(&body).unwrap())
}

async fn open_session(app: &Router, version: &str) -> String {
    let params = json!({
        "protocolVersion": version,
        "capabilities": {"sampling": {}, "elicitation": {}},
        "clientInfo": {"name": "fuzz", "version": "1"},
    });
    let (parts, _) = post(app, &[], "initialize", params).await;
    parts.headers["mcp-session-id"].to_str().unwrap().to_owned()
}

async fn good_state(app: &Router) -> String {
    let version = "2026-07-28";
    let meta = json!({
        "io.modelcontextprotocol/protocolVersion": version,
        "io.modelcontextprotocol/clientCapabilities": {"elicitation": {}},
    });
    let headers = [("mcp-protocol-version", version), ("mcp-name", "ask")];
    let params = json!({"name": "ask", "_meta": meta});
    let (_, answer) = post(app, &headers, "tools/call", params).await;
    answer["result"]["requestState"].as_str().unwrap().into()
}

/// Leaves bytes that are not UTF-8 as they are.
fn fill(bytes: &[u8], name: &str, value: &str) -> Vec<u8> {
    let chunks = bytes.utf8_chunks().flat_map(|chunk| {
        [
            chunk.valid().replace(name, value).as_bytes(),
            chunk.invalid(),
        ]
        .concat()
    });
    chunks.collect()
}

fn parse(method: &str, text: &[u8]) -> Option<Request<Body>> {
    let mut lines = text.split(|byte| *byte == b'\n');
    let mut request = request(method);
    for line in lines.by_ref().take_while(|line| !line.is_empty()) {
        let (name, value) = line.split_at(line.iter().position(|byte| *byte == b':')?);
        request = request.header(name, value[1..].trim_ascii());
    }
    request
        .body(lines.collect::<Vec<_>>().join(&b'\n').into())
        .ok()
}

async fn check_answer(app: &Router, request: Request<Body>) {
    let may_stay_open = request.method() == Method::GET
        || request
            .headers()
            .get("mcp-method")
            .is_some_and(|method| method == "subscriptions/listen");
    let (parts, body) = app.clone().oneshot(request).await.unwrap().into_parts();
    let (mut chunks, mut body) = (body.into_data_stream(), Vec::new());
    let read = tokio::time::timeout(PATIENCE, async {
        while let Some(chunk) = chunks.next().await {
            body.extend(chunk.unwrap());
        }
    });
    assert!(read.await.is_ok() || may_stay_open, "the answer never ends");

    let body = String::from_utf8(body).unwrap();
    assert!(!parts.status.is_server_error(), "{}: {body}", parts.status);
    let messages = match parts
        .headers
        .get("content-type")
        .map(|kind| kind.as_bytes())
    {
        Some(b"application/json") if !body.is_empty() => vec![body.as_str()],
        Some(b"text/event-stream") => body
            .split(['\r', '\n'])
            .filter(|line| !["", "id", "retry", "event"].contains(&line.split(':').next().unwrap()))
            .map(|line| line.strip_prefix("data:").expect("a stray line").trim())
            .filter(|data| !data.is_empty())
            .collect(),
        _ => Vec::new(),
    };
    for message in messages {
        serde_json::from_str::<IgnoredAny>(message).expect(message);
    }
}

async fn run(input: &[u8]) -> Option<()> {
    let (first_line, rest) = input.split_at(input.iter().position(|byte| *byte == b'\n')?);
    let (method, version) = str::from_utf8(first_line).ok()?.split_once(' ')?;
    parse(method, &rest[1..])?;

    let app = app::app();
    let session = open_session(&app, version).await;
    let mut text = fill(&rest[1..], "$SESSION", &session);
    if text.windows(6).any(|window| window == b"$STATE") {
        text = fill(&text, "$STATE", &good_state(&app).await);
    }
    check_answer(&app, parse(method, &text)?).await;

    if method != "DELETE" {
        let (parts, answer) = post(&app, &[("mcp-session-id", &session)], "ping", json!({})).await;
        assert_eq!(
            (parts.status, &answer["result"]),
            (StatusCode::OK, &json!({}))
        );
    }
    Some(())
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_time().start_paused(true).build().unwrap();
    runtime.block_on(run(input));
});
