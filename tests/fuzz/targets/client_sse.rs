//! Any bytes as the SSE answer to a client's call, where `$ID` stands for the call's id.
//!
//! The client must come to an end, and to the same one however the bytes are split.

#![no_main]

use axum::{
    Json, Router,
    body::{Body, Bytes},
    http::{HeaderMap, StatusCode},
    response::IntoResponse,
    routing::post,
};
use mcp_layer_client::{Client, Event, protocol::ProtocolVersion};
use serde_json::{Value, json};
use std::convert::Infallible;

const VERSION: ProtocolVersion = ProtocolVersion::V2025_11_25;

fn with_id(mut stream: &[u8], id: &Value) -> Vec<u8> {
    let mut filled = Vec::new();
    while let Some(at) = stream.windows(3).position(|window| window == b"$ID") {
        filled.extend(&stream[..at]);
        filled.extend(id.to_string().bytes());
        stream = &stream[at + 3..];
    }
    [&filled, stream].concat()
}

fn server(stream: Vec<u8>, chunk_size: usize) -> Router {
    let answer = async move |Json(message): Json<Value>| match message["method"].as_str() {
        Some("initialize") => {
            let info = json!({"name": "fuzz", "version": "1"});
            let result =
                json!({"protocolVersion": VERSION, "capabilities": {}, "serverInfo": info});
            let answer = json!({"jsonrpc": "2.0", "id": message["id"], "result": result});
            ([("mcp-session-id", "only")], Json(answer)).into_response()
        }
        Some("tools/call") => {
            let chunks: Vec<_> = with_id(&stream, &message["id"])
                .chunks(chunk_size)
                .map(|chunk| Ok::<_, Infallible>(Bytes::copy_from_slice(chunk)))
                .collect();
            let body = Body::from_stream(futures_util::stream::iter(chunks));
            ([("content-type", "text/event-stream")], body).into_response()
        }
        _ => StatusCode::ACCEPTED.into_response(),
    };
    // The refusal carries the cursor into the call's error, where it is compared too.
    let resume = async |headers: HeaderMap| {
        let cursor = format!("{:?}", headers.get("last-event-id"));
        (StatusCode::BAD_REQUEST, cursor)
    };
    Router::new().route("/mcp", post(answer).get(resume))
}

async fn story(stream: &[u8], chunk_size: usize) -> Vec<String> {
    let client = Client::in_process(server(stream.to_vec(), chunk_size))
        .version(VERSION)
        .max_message_size(1024);
    let mut call = client.await.unwrap().call_tool("any", ());
    let mut story = Vec::new();
    while let Some(event) = call.next().await {
        // The delay has jitter, and an id is noticed sooner if its chunk ends with it.
        if !matches!(event, Event::Reconnecting { .. } | Event::Resumable) {
            story.push(format!("{event:?}"));
        }
    }
    story.push(format!("{:?}", call.await));
    story
}

libfuzzer_sys::fuzz_target!(|stream: &[u8]| {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_time().start_paused(true).build().unwrap();
    runtime.block_on(async {
        let chunk_size = 1 + stream.len() % 7;
        assert_eq!(
            story(stream, usize::MAX).await,
            story(stream, chunk_size).await
        );
    });
});
