//! Lets our client, which speaks HTTP, use a server on stdio. Only messages cross the pipes.

use super::Pipe;
use crate::wire::STATELESS;
use axum::{
    Router,
    body::{Body, Bytes},
    extract::State,
    http::{Method, StatusCode, header::CONTENT_TYPE},
    response::{IntoResponse, Response},
};
use futures_util::StreamExt;
use mcp_layer::{protocol::meta::SUBSCRIPTION_ID, serve_stdio};
use parking_lot::Mutex;
use serde_json::{Value, json};
use std::{convert::Infallible, sync::Arc};
use tokio::{
    io::AsyncWriteExt,
    sync::mpsc::{UnboundedSender, unbounded_channel},
};

/// With its request's id, which is `null` for the standalone stream.
type OpenStream = (Value, UnboundedSender<Value>);

#[derive(Clone)]
struct Bridge {
    lines: UnboundedSender<Value>,
    streams: Arc<Mutex<Vec<OpenStream>>>,
}

pub(crate) fn over_stdio(app: Router) -> Router {
    let Pipe {
        mut input,
        mut output,
        ..
    } = Pipe::to(serve_stdio(app), STATELESS);
    let (lines, mut unwritten) = unbounded_channel();
    let streams = Arc::default();
    let bridge = Bridge { lines, streams };
    tokio::spawn(async move {
        while let Some(message) = unwritten.recv().await {
            let line = format!("{message}\n");
            input.write_all(line.as_bytes()).await.unwrap();
        }
    });
    let router = Router::new().fallback(take).with_state(bridge.clone());
    tokio::spawn(async move {
        while let Some(line) = output.next_line().await.unwrap() {
            bridge.pass_on(serde_json::from_str(&line).unwrap());
        }
    });
    router
}

impl Bridge {
    /// What names no request goes to the newest, since these tests make one call at a time.
    fn pass_on(&self, message: Value) {
        let mut streams = self.streams.lock();
        let subscription = &message["params"]["_meta"][SUBSCRIPTION_ID];
        let is_meant = |id: &Value| match message["method"].as_str() {
            None => *id == message["id"],
            Some(_) if !subscription.is_null() => id == subscription,
            Some(method) => method.ends_with("list_changed") == id.is_null(),
        };
        let index = streams.iter().rposition(|(id, _)| is_meant(id));
        let index = index.unwrap_or_else(|| panic!("nothing waits for {message}"));
        streams[index].1.send(message.clone()).ok();
        if message["method"].is_null() {
            streams.remove(index);
        }
    }
}

/// Where HTTP cancels a stateless request by closing its response, stdio sends a notification.
struct CancelOnDrop(Bridge, Value);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        let Self(bridge, id) = self;
        if bridge.streams.lock().iter().any(|(open, _)| open == id) {
            let cancel = json!({ "jsonrpc": "2.0", "method": "notifications/cancelled", "params": { "requestId": id } });
            bridge.lines.send(cancel).ok();
        }
    }
}

async fn take(State(bridge): State<Bridge>, method: Method, body: Bytes) -> Response {
    let message: Value = serde_json::from_slice(&body).unwrap_or_default();
    if method == Method::POST {
        bridge.lines.send(message.clone()).unwrap();
    }
    if method != Method::GET && (message["id"].is_null() || message["method"].is_null()) {
        return StatusCode::ACCEPTED.into_response();
    }
    let (sender, mut messages) = unbounded_channel();
    let id = message["id"].clone();
    bridge.streams.lock().push((id.clone(), sender));
    let is_stateless = message.to_string().contains(STATELESS.as_str());
    let cancel = is_stateless.then(|| CancelOnDrop(bridge, id));
    let events =
        futures_util::stream::poll_fn(move |cx| messages.poll_recv(cx)).map(move |message| {
            let _cancel = &cancel;
            Ok::<_, Infallible>(format!("data: {message}\n\n"))
        });
    (
        [(CONTENT_TYPE, "text/event-stream")],
        Body::from_stream(events),
    )
        .into_response()
}
