//! The floor: the least that an axum handler can do. It parses only what it needs, and writes the
//! right answer in one piece. It keeps no sessions and no events, and checks nothing.

#[path = "../../quote.rs"]
mod quote;
#[path = "../../serve.rs"]
mod serve;

use axum::{
    Json, Router,
    body::to_bytes,
    http::{HeaderValue, StatusCode, header::CONTENT_TYPE},
    response::{
        IntoResponse, Response, Sse,
        sse::{Event, KeepAlive},
    },
    routing::post,
};
use futures_util::stream;
use quote::{Line, Order};
use serde::{Deserialize, Serialize};
use serde_json::{json, value::RawValue};
use std::{
    convert::Infallible,
    sync::atomic::{AtomicU64, Ordering},
    time::Duration,
};

const SESSION_ID: &str = "mcp-session-id";

#[derive(Deserialize)]
struct Request<'a> {
    id: Option<u64>,
    method: &'a str,
    #[serde(default, borrow)]
    params: Params<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Params<'a> {
    name: &'a str,
    arguments: Arguments,
    #[serde(rename = "_meta")]
    meta: Meta,
}

/// Those of every tool, so that one pass reads the request.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Arguments {
    a: i64,
    b: i64,
    n: u64,
    ms: u64,
    text: String,
    reference: String,
    lines: Vec<Line>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Meta {
    progress_token: u64,
}

// Answers are structs: building a `Value` for each would raise the floor.
#[derive(Serialize)]
struct Answer<'a> {
    jsonrpc: &'static str,
    id: u64,
    result: ToolResult<'a>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ToolResult<'a> {
    content: [Text<'a>; 1],
    #[serde(skip_serializing_if = "Option::is_none")]
    structured_content: Option<&'a RawValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    result_type: Option<&'static str>,
}

#[derive(Serialize)]
#[serde(tag = "type", rename = "text")]
struct Text<'a> {
    text: &'a str,
}

#[derive(Serialize)]
struct Notification {
    jsonrpc: &'static str,
    method: &'static str,
    params: Progress,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Progress {
    progress_token: u64,
    progress: u64,
    total: u64,
}

#[tokio::main]
async fn main() -> std::io::Result<()> {
    serve::serve(Router::new().route("/mcp", post(receive).get(listen))).await
}

async fn receive(request: axum::extract::Request) -> Result<Response, StatusCode> {
    let in_session = request.headers().contains_key(SESSION_ID);
    let body = to_bytes(request.into_body(), usize::MAX).await;
    let body = body.map_err(|_| StatusCode::BAD_REQUEST)?;
    let request: Request = serde_json::from_slice(&body).map_err(|_| StatusCode::BAD_REQUEST)?;
    match (request.id, request.method) {
        (Some(id), "tools/call") => call(id, request.params, in_session).await,
        (Some(id), "initialize") => Ok(initialize(id)),
        (Some(_), _) => Err(StatusCode::NOT_FOUND),
        (None, _) => Ok(StatusCode::ACCEPTED.into_response()),
    }
}

fn initialize(id: u64) -> Response {
    static SESSIONS: AtomicU64 = AtomicU64::new(0);

    let session = format!("{:032x}", SESSIONS.fetch_add(1, Ordering::Relaxed));
    let result = json!({
        "protocolVersion": "2025-11-25",
        "capabilities": { "tools": {} },
        "serverInfo": { "name": "floor", "version": "1.0.0" },
    });
    let answer = json!({ "jsonrpc": "2.0", "id": id, "result": result });
    ([(SESSION_ID, session)], Json(answer)).into_response()
}

async fn call(id: u64, params: Params<'_>, in_session: bool) -> Result<Response, StatusCode> {
    let given = params.arguments;
    let (mut text, mut data, mut steps) = (String::new(), None, 0);
    match params.name {
        "add" => text = (i128::from(given.a) + i128::from(given.b)).to_string(),
        "echo" => text = given.text,
        "sleep" => {
            tokio::time::sleep(Duration::from_millis(given.ms)).await;
            text = "slept".into();
        }
        "count" => (steps, text) = (given.n, "done".into()),
        "quote" => {
            let (reference, lines) = (given.reference, given.lines);
            data = serde_json::value::to_raw_value(&Order { reference, lines }.quote()).ok();
        }
        _ => return Err(StatusCode::NOT_FOUND),
    }
    let text = data.as_deref().map_or(&*text, RawValue::get);
    let answer = Answer {
        jsonrpc: "2.0",
        id,
        result: ToolResult {
            content: [Text { text }],
            structured_content: data.as_deref(),
            result_type: (!in_session).then_some("complete"),
        },
    };

    let result_bytes = text.len() * if data.is_some() { 3 } else { 1 };
    let mut body = Vec::with_capacity(160 * (steps as usize + 1) + result_bytes);
    if steps == 0 && !in_session {
        write(&mut body, &answer);
        return Ok(respond("application/json", body));
    }
    for progress in 1..=steps {
        let notification = Notification {
            jsonrpc: "2.0",
            method: "notifications/progress",
            params: Progress {
                progress_token: params.meta.progress_token,
                progress,
                total: steps,
            },
        };
        write_event(&mut body, &notification);
    }
    write_event(&mut body, &answer);
    Ok(respond("text/event-stream", body))
}

fn write(body: &mut Vec<u8>, message: &impl Serialize) {
    serde_json::to_writer(body, message).expect("these types serialise");
}

fn write_event(body: &mut Vec<u8>, message: &impl Serialize) {
    body.extend_from_slice(b"data: ");
    write(body, message);
    body.extend_from_slice(b"\n\n");
}

fn respond(media_type: &'static str, body: Vec<u8>) -> Response {
    let mut response = Response::new(body.into());
    (response.headers_mut()).insert(CONTENT_TYPE, HeaderValue::from_static(media_type));
    response
}

async fn listen() -> impl IntoResponse {
    Sse::new(stream::pending::<Result<Event, Infallible>>()).keep_alive(KeepAlive::default())
}
