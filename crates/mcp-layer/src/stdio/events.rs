use crate::{protocol::headers, util::header::media_type};
use axum::{body::Body, response::Response};
use bytes::Bytes;
use http::{HeaderMap, HeaderValue};
use http_body_util::BodyExt;
use sse_core::{SseDecoder, SseEvent};
use std::num::NonZeroUsize;

/// The messages of one SSE stream, across the responses that carry it.
pub(super) struct Events {
    decoder: SseDecoder,
    body: Body,
    chunk: Bytes,
}

impl Events {
    pub(super) fn new() -> Self {
        Self {
            // The layer has bounded what it sends.
            decoder: SseDecoder::with_limit(NonZeroUsize::MAX),
            body: Body::empty(),
            chunk: Bytes::new(),
        }
    }

    pub(super) fn is_stream(response: &Response) -> bool {
        media_type(response.headers()) == Some(b"text/event-stream")
    }

    pub(super) fn attach(&mut self, response: Response) {
        let cursor = self.decoder.last_event_id().cloned();
        self.decoder.reconnect_with_id(cursor);
        self.body = response.into_body();
    }

    /// `None` when the response has ended.
    pub(super) async fn next(&mut self) -> Option<String> {
        loop {
            while let Some(event) = self.decoder.next(&mut self.chunk) {
                match event {
                    Ok(SseEvent::Message(event)) if !event.data.trim().is_empty() => {
                        return Some(event.data);
                    }
                    _ => {}
                }
            }
            let frame = self.body.frame().await?.ok()?;
            self.chunk = frame.into_data().unwrap_or_default();
        }
    }

    pub(super) fn can_resume(&self) -> bool {
        self.decoder.last_event_id().is_some()
    }

    /// The headers of the GET that goes on after the last event.
    pub(super) fn resuming(&self, session: &HeaderMap) -> HeaderMap {
        let mut headers = session.clone();
        let cursor = self.decoder.last_event_id();
        if let Some(cursor) = cursor.and_then(|id| HeaderValue::from_str(id).ok()) {
            headers.insert(headers::LAST_EVENT_ID, cursor);
        }
        headers
    }
}
