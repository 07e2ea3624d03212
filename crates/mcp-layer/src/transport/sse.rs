//! Server-sent events.
//!
//! Frames are written as bytes, not through `axum::response::Sse`, which cannot write a priming
//! event and sends each event as a chunk of its own. Here all that is ready goes out as one.

use crate::{server::Server, telemetry::metrics::OpenStream, util::clock};
use axum::{body::Body, response::Response};
use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream::BoxStream};
use http::{HeaderName, HeaderValue, header};
use http_body::Frame;
use std::{
    convert::Infallible,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};
use tokio::time::{Instant, Sleep, sleep_until};
use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};

const HEARTBEAT: Bytes = Bytes::from_static(b":\n\n");
/// Room for an event's field names and id.
const FRAME_OVERHEAD: usize = 56;

pub(super) fn buffer_for(messages: &[Bytes]) -> Vec<u8> {
    Vec::with_capacity(
        messages
            .iter()
            .map(|message| message.len() + FRAME_OVERHEAD)
            .sum::<usize>()
            + 2 * FRAME_OVERHEAD,
    )
}

/// Appends the `data` field that ends an event.
pub(super) fn write_data(buffer: &mut Vec<u8>, message: &[u8]) {
    buffer.extend_from_slice(b"data: ");
    let start = buffer.len();
    buffer.extend_from_slice(message);
    // In JSON a raw line break is only ever white space, and here it would end the field.
    for offset in memchr::memchr2_iter(b'\n', b'\r', message) {
        buffer[start + offset] = b' ';
    }
    buffer.extend_from_slice(b"\n\n");
}

/// Events with no ids.
pub(super) fn frames(messages: &[Bytes]) -> Bytes {
    let mut buffer = buffer_for(messages);
    messages
        .iter()
        .for_each(|message| write_data(&mut buffer, message));
    buffer.into()
}

pub(super) fn response(body: Body) -> Response {
    let mut response = Response::new(body);
    let headers = response.headers_mut();
    headers.insert(
        header::CONTENT_TYPE,
        const { HeaderValue::from_static("text/event-stream") },
    );
    headers.insert(
        header::CACHE_CONTROL,
        const { HeaderValue::from_static("no-cache, no-transform") },
    );
    // nginx buffers by default.
    headers.insert(
        const { HeaderName::from_static("x-accel-buffering") },
        const { HeaderValue::from_static("no") },
    );
    response
}

/// A response that stays open, with heartbeats.
pub(super) struct Connection {
    opening: Option<Bytes>,
    frames: BoxStream<'static, Bytes>,
    /// For the next heartbeat, or the deadline.
    timer: Pin<Box<Sleep>>,
    deadline: Option<Instant>,
    stop: Pin<Box<WaitForCancellationFutureOwned>>,
    server: Arc<Server>,
    _counted: OpenStream,
}

impl Connection {
    /// With no `opening` it opens with a comment, since some proxies hold headers for a first byte.
    pub(super) fn new(
        server: Arc<Server>,
        opening: Option<Bytes>,
        frames: impl Stream<Item = Bytes> + Send + 'static,
    ) -> Self {
        Self {
            opening: opening.or(Some(HEARTBEAT)),
            frames: frames.boxed(),
            timer: Box::pin(sleep_until(clock::after(
                server.settings.heartbeat_interval,
            ))),
            deadline: None,
            stop: Box::pin(server.lifecycle.closed.clone().cancelled_owned()),
            server,
            _counted: OpenStream::new(),
        }
    }

    /// Ends it after this long, if that is sooner than it would.
    pub(super) fn for_at_most(mut self, age: Option<Duration>) -> Self {
        self.deadline = self.deadline.into_iter().chain(age.map(clock::after)).min();
        self.set_timer();
        self
    }

    /// Ends it once `stop` is cancelled and no frame is ready.
    pub(super) fn until(mut self, stop: &CancellationToken) -> Self {
        self.stop.set(stop.clone().cancelled_owned());
        self
    }

    pub(super) fn into_response(self) -> Response {
        response(Body::new(self))
    }

    fn set_timer(&mut self) {
        let heartbeat = clock::after(self.server.settings.heartbeat_interval);
        self.timer.as_mut().reset(
            self.deadline
                .map_or(heartbeat, |deadline| deadline.min(heartbeat)),
        );
    }

    fn is_overdue(&self) -> bool {
        self.deadline
            .is_some_and(|deadline| Instant::now() >= deadline)
    }

    fn poll_bytes(&mut self, cx: &mut Context<'_>) -> Poll<Option<Bytes>> {
        if let Some(opening) = self.opening.take() {
            return Poll::Ready(Some(opening));
        }
        if self.is_overdue() {
            return Poll::Ready(None);
        }
        if let Poll::Ready(frame) = self.frames.poll_next_unpin(cx) {
            return Poll::Ready(frame);
        }
        if self.stop.as_mut().poll(cx).is_ready() {
            return Poll::Ready(None);
        }
        self.timer.as_mut().poll(cx).map(|()| {
            self.set_timer();
            (!self.is_overdue()).then_some(HEARTBEAT)
        })
    }
}

impl http_body::Body for Connection {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        let polled = self.poll_bytes(cx);
        if let Poll::Ready(None) = polled {
            // Whoever holds the body may keep it, or poll it again.
            self.frames = futures_util::stream::empty().boxed();
        }
        polled.map(|bytes| bytes.map(|bytes| Ok(Frame::data(bytes))))
    }
}
