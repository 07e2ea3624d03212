//! The floor: bare axum that parses a request and writes the right answer. It keeps no sessions
//! and no events, and checks nothing.

#[path = "../../serve.rs"]
mod serve;

use axum::{
    Json, RequestExt, Router,
    extract::rejection::JsonRejection,
    http::StatusCode,
    response::{
        IntoResponse, Response, Sse,
        sse::{Event, KeepAlive},
    },
    routing::post,
};
use futures_util::stream;
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::{
    convert::Infallible,
    iter,
    sync::atomic::{AtomicU64, Ordering},
    time::Duration,
};

const SESSION_ID: &str = "mcp-session-id";

#[derive(Deserialize)]
struct Request {
    id: Option<u64>,
    method: String,
    #[serde(default)]
    params: Params,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Params {
    name: String,
    arguments: Arguments,
    #[serde(rename = "_meta")]
    meta: Meta,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Arguments {
    a: i64,
    b: i64,
    n: u64,
    ms: u64,
    text: String,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Meta {
    progress_token: u64,
}

// Answers are structs: building a `Value` for each would raise the floor.
#[derive(Serialize)]
struct Answer {
    jsonrpc: &'static str,
    id: u64,
    result: ToolResult,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ToolResult {
    content: [Text; 1],
    #[serde(skip_serializing_if = "Option::is_none")]
    result_type: Option<&'static str>,
}

#[derive(Serialize)]
#[serde(tag = "type", rename = "text")]
struct Text {
    text: String,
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

async fn receive(request: axum::extract::Request) -> Response {
    let in_session = request.headers().contains_key(SESSION_ID);
    let request: Request = match request.extract().await {
        Ok(Json(request)) => request,
        Err(rejection) => return JsonRejection::into_response(rejection),
    };
    match (request.id, request.method.as_str()) {
        (Some(id), "tools/call") => call(id, request.params, in_session).await,
        (Some(id), "initialize") => initialize(id),
        (Some(_), _) => StatusCode::NOT_FOUND.into_response(),
        (None, _) => StatusCode::ACCEPTED.into_response(),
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

async fn call(id: u64, params: Params, in_session: bool) -> Response {
    let Arguments { a, b, n, ms, text } = params.arguments;
    let (steps, text) = match params.name.as_str() {
        "add" => (0, (i128::from(a) + i128::from(b)).to_string()),
        "echo" => (0, text),
        "sleep" => {
            tokio::time::sleep(Duration::from_millis(ms)).await;
            (0, "slept".to_owned())
        }
        "count" => (n, "done".to_owned()),
        _ => return StatusCode::NOT_FOUND.into_response(),
    };
    let answer = Answer {
        jsonrpc: "2.0",
        id,
        result: ToolResult {
            content: [Text { text }],
            result_type: (!in_session).then_some("complete"),
        },
    };
    if steps == 0 && !in_session {
        return Json(answer).into_response();
    }

    let progress = (1..=steps).map(move |progress| {
        Event::default().json_data(Notification {
            jsonrpc: "2.0",
            method: "notifications/progress",
            params: Progress {
                progress_token: params.meta.progress_token,
                progress,
                total: steps,
            },
        })
    });
    let last = iter::once(Event::default().json_data(answer));
    Sse::new(stream::iter(progress.chain(last))).into_response()
}

async fn listen() -> impl IntoResponse {
    Sse::new(stream::pending::<Result<Event, Infallible>>()).keep_alive(KeepAlive::default())
}
