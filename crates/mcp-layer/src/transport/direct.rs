//! Answers a request on its own POST with nothing stored: JSON if it is quick and quiet, else SSE.
//! The response owns the handler, so a disconnect drops it.

use super::{Exchange, sse};
use axum::{body::Body, response::Response};
use bytes::Bytes;
use futures_util::{StreamExt, future::ready, stream};
use http::{HeaderValue, StatusCode, header};
use std::time::Duration;
use tokio::time::timeout;

/// How long a response waits to be plain JSON, or a 401 or 403, before it begins as a stream.
pub(super) const PATIENCE: Duration = Duration::from_secs(1);
/// How many messages are gathered before they are passed on.
pub(super) const MAX_GATHERED: usize = 256;

/// Messages that are ready together. One with no messages and no end says that the end is next,
/// and is worth waiting for.
pub(super) struct Chunk {
    pub(super) messages: Vec<Bytes>,
    pub(super) end: Option<End>,
}

/// How a request ended.
pub(super) struct End {
    /// For an answer that is plain JSON.
    pub(super) status: StatusCode,
    /// Sent in place of the messages, unless the response has begun.
    pub(super) instead: Option<Box<Response>>,
}

pub(super) trait Source: Send + 'static {
    /// Waits for messages. Not called again after a chunk with an `end`.
    fn next(&mut self) -> impl Future<Output = Chunk> + Send;
}

pub(super) fn json_response(status: StatusCode, message: Bytes) -> Response {
    let mut response = Response::new(Body::from(message));
    *response.status_mut() = status;
    response.headers_mut().insert(
        header::CONTENT_TYPE,
        const { HeaderValue::from_static("application/json") },
    );
    response
}

/// One JSON body for the answers to a request, or to a batch.
pub(super) fn json_answers(
    status: StatusCode,
    mut answers: Vec<Bytes>,
    is_batch: bool,
) -> Response {
    if is_batch && !answers.is_empty() {
        return json_response(
            status,
            [b"[", &answers.join(&b","[..])[..], b"]"].concat().into(),
        );
    }
    json_response(status, answers.pop().unwrap_or_default())
}

/// Answers with one message that is ready now.
pub(super) fn answer(exchange: &Exchange, status: StatusCode, message: Bytes) -> Response {
    if exchange.accept.json || !status.is_success() {
        json_response(status, message)
    } else {
        sse::response(sse::frames(&[message]).into())
    }
}

pub(super) async fn respond(exchange: Exchange, source: impl Source, is_batch: bool) -> Response {
    let running = exchange.server.lifecycle.calls.token();
    let mut chunks = Box::pin(stream::unfold(Some((source, running)), async |state| {
        let (mut source, running) = state?;
        let chunk = source.next().await;
        let rest = chunk.end.is_none().then_some((source, running));
        Some((chunk, rest))
    }));

    if !exchange.accept.sse {
        let mut answers = Vec::new();
        while let Some(Chunk { messages, end }) = chunks.next().await {
            answers.extend(messages);
            if let Some(End { status, instead }) = end {
                return instead.map_or_else(
                    || json_answers(status, answers, is_batch),
                    |instead| *instead,
                );
            }
        }
        return json_answers(StatusCode::OK, answers, is_batch);
    }

    let mut first = timeout(PATIENCE, chunks.next()).await.ok().flatten();
    if matches!(&first, Some(Chunk { messages, end: None }) if messages.is_empty()) {
        first = chunks.next().await;
    }
    let opening = match first {
        Some(Chunk {
            mut messages,
            end: Some(end),
        }) if messages.len() == 1 && !is_batch => {
            return end.instead.map_or_else(
                || answer(&exchange, end.status, messages.remove(0)),
                |instead| *instead,
            );
        }
        Some(Chunk {
            messages,
            end: Some(_),
        }) => return sse::response(sse::frames(&messages).into()),
        first => first.map(|chunk| sse::frames(&chunk.messages)),
    };
    let frames = chunks
        .filter(|chunk| ready(!chunk.messages.is_empty()))
        .map(|chunk| sse::frames(&chunk.messages));
    sse::Connection::new(exchange.server, opening, frames).into_response()
}
