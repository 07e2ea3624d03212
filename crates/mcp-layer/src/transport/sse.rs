//! Server-sent events.
//!
//! A stream that stays open is an [`Sse`]. Two things are written by hand: a body that is complete
//! when it begins, and the priming frame, whose empty `data:` line an [`Event`] cannot write.

use super::{Exchange, limits::ResponseCharger};
use crate::{
    account::SMALL_OUTPUT,
    server::Server,
    telemetry::metrics::OpenStream,
    util::{clock, json},
};
use axum::{
    body::Body,
    response::{
        IntoResponse, Response, Sse,
        sse::{Event, KeepAlive},
    },
};
use bytes::{Bytes, BytesMut};
use futures_util::{Stream, StreamExt, stream};
use http::{HeaderName, HeaderValue, header};
use http_body::{Frame, SizeHint};
use pin_project_lite::pin_project;
use std::{
    array,
    borrow::Cow,
    convert::Infallible,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};
use tokio::time::{Sleep, sleep};
use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};

const COMMENT: Bytes = Bytes::from_static(b":\n\n");
/// Room for an event's field names and id.
const FRAME_OVERHEAD: usize = 72;
/// The official Python client fails on an event of more than 1 MiB.
const MAX_PORTABLE_MESSAGE: usize = (1 << 20) - 2 * FRAME_OVERHEAD;
/// A chunk stops growing here, so that a stalled connection holds little.
const CHUNK_BYTES: usize = 64 << 10;

/// Whether every client can read the message as an event.
pub(super) fn fits_an_event(message: &[u8]) -> bool {
    message.len() <= MAX_PORTABLE_MESSAGE
}

/// A line break would end the field.
fn event_data(message: &[u8]) -> Cow<'_, [u8]> {
    if !fits_an_event(message) {
        tracing::warn!(
            bytes = message.len(),
            "sent an SSE event of over 1 MiB, which the official Python client cannot read. Make \
             the result smaller, or let it go as plain JSON: emit nothing before it, and raise \
             McpLayer::session_response_hold and McpLayer::stateless_response_hold"
        );
    }
    json::one_line(message)
}

/// An event whose data is the message. In this order its buffer grows the fewest times.
pub(super) fn event(id: Option<&str>, message: &[u8]) -> Event {
    let (mut event, line) = (Event::default().event("message"), event_data(message));
    if let Some(id) = id {
        event = event.id(id);
    }
    match str::from_utf8(&line) {
        Ok(text) => event.data(text),
        Err(_) => event.data(String::from_utf8_lossy(&line)),
    }
}

/// A response of events that have no ids, which is complete when it begins.
pub(super) fn complete(exchange: &Exchange, messages: &[Bytes]) -> Response {
    complete_with(exchange, messages, |_| {}, |_| {})
}

/// The same, where `prime` writes what comes first, and `write_id` the first field of each event.
pub(super) fn complete_with(
    exchange: &Exchange,
    messages: &[Bytes],
    prime: impl FnOnce(&mut Vec<u8>),
    mut write_id: impl FnMut(&mut Vec<u8>),
) -> Response {
    const END_OF_EVENT: &[u8] = b"\n\n";

    let mut start_event = |buffer: &mut Vec<u8>| {
        write_id(buffer);
        // `message` is the default name, but some clients read only events that are named.
        buffer.extend_from_slice(b"event: message\ndata: ");
    };
    let charger = exchange.response_charger();
    // A large result is sent from where it is. A smaller one must be one write, or Nagle's
    // algorithm could delay it.
    if let [large] = messages
        && large.len() > SMALL_OUTPUT
    {
        let mut head = Vec::new();
        prime(&mut head);
        start_event(&mut head);
        let data = match event_data(large) {
            Cow::Borrowed(_) => large.clone(),
            Cow::Owned(line) => line.into(),
        };
        let parts = [head.into(), charger.charged(data), END_OF_EVENT.into()];
        return response(Body::new(Parts(parts.into_iter())));
    }
    let frames = messages
        .iter()
        .map(|message| message.len() + FRAME_OVERHEAD);
    let mut body = Vec::with_capacity(frames.sum::<usize>() + 2 * FRAME_OVERHEAD);
    prime(&mut body);
    for message in messages {
        start_event(&mut body);
        body.extend_from_slice(&event_data(message));
        body.extend_from_slice(END_OF_EVENT);
    }
    response(charger.charged(body.into()).into())
}

/// A body of known length, whose parts are not copied into one.
struct Parts(array::IntoIter<Bytes, 3>);

impl http_body::Body for Parts {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        Poll::Ready(self.0.next().map(|part| Ok(Frame::data(part))))
    }

    fn is_end_stream(&self) -> bool {
        self.0.len() == 0
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.0.as_slice().iter().map(|part| part.len() as u64).sum())
    }
}

fn response(body: Body) -> Response {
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

/// A response that stays open.
pub(super) struct LiveStream {
    server: Arc<Server>,
    charger: ResponseCharger,
    priming: Bytes,
    max_age: Option<Duration>,
    stop: CancellationToken,
}

impl LiveStream {
    pub(super) fn new(exchange: &Exchange) -> Self {
        Self {
            server: exchange.server.clone(),
            charger: exchange.response_charger(),
            priming: Bytes::new(),
            max_age: None,
            stop: exchange.server.lifecycle.closed.clone(),
        }
    }

    pub(super) fn primed(self, priming: Bytes) -> Self {
        Self { priming, ..self }
    }

    /// Ends it after this long, if that is sooner than it would.
    pub(super) fn for_at_most(self, age: Option<Duration>) -> Self {
        Self {
            max_age: self.max_age.into_iter().chain(age).min(),
            ..self
        }
    }

    /// Ends it once `stop` is cancelled and no event is ready.
    pub(super) fn until(self, stop: &CancellationToken) -> Self {
        Self {
            stop: stop.clone(),
            ..self
        }
    }

    /// It ends only between batches.
    pub(super) fn respond<B>(self, batches: impl Stream<Item = B> + Send + 'static) -> Response
    where
        B: IntoIterator<Item = Event, IntoIter: Send> + 'static,
    {
        let bounded = Bounded {
            batches,
            stop: self.stop.cancelled_owned(),
            age: self.max_age.map(|age| Box::pin(sleep(age))),
        };
        let events = bounded.flat_map(stream::iter).map(Ok::<_, Infallible>);
        let interval = clock::bounded(self.server.settings.heartbeat_interval);
        let sse = Sse::new(events).keep_alive(KeepAlive::new().interval(interval));
        response(Body::new(Chunks {
            opening: Some(self.priming),
            frames: Some(sse.into_response().into_body()),
            charger: self.charger,
            _server: self.server,
            _counted: OpenStream::new(),
        }))
    }
}

pin_project! {
    /// Ends a stream at its age, or once it is stopped and has nothing ready.
    struct Bounded<S> {
        #[pin]
        batches: S,
        #[pin]
        stop: WaitForCancellationFutureOwned,
        age: Option<Pin<Box<Sleep>>>,
    }
}

impl<S: Stream> Stream for Bounded<S> {
    type Item = S::Item;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<S::Item>> {
        let this = self.project();
        if (this.age.as_mut()).is_some_and(|age| age.as_mut().poll(cx).is_ready()) {
            return Poll::Ready(None);
        }
        match this.batches.poll_next(cx) {
            Poll::Pending => this.stop.poll(cx).map(|()| None),
            batch => batch,
        }
    }
}

/// Joins the frames that are ready into one chunk. `Sse` alone makes a chunk of each event, and a
/// write of every few chunks.
struct Chunks {
    /// The priming frame, or nothing, until the first chunk has gone.
    opening: Option<Bytes>,
    /// `None` once they have ended, since whoever holds the body may keep it.
    frames: Option<Body>,
    charger: ResponseCharger,
    _server: Arc<Server>,
    _counted: OpenStream,
}

impl http_body::Body for Chunks {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        let is_first = self.opening.is_some();
        let mut chunk = self.opening.take().unwrap_or_default();
        let mut joined = BytesMut::new();
        while chunk.len() + joined.len() < CHUNK_BYTES
            && let Some(frames) = &mut self.frames
            && let Poll::Ready(frame) = Pin::new(frames).poll_frame(cx)
        {
            match frame.and_then(|frame| frame.ok()?.into_data().ok()) {
                Some(frame) if chunk.is_empty() && joined.is_empty() => chunk = frame,
                Some(frame) => {
                    if joined.is_empty() {
                        joined = std::mem::take(&mut chunk).into();
                    }
                    joined.extend_from_slice(&frame);
                }
                None => self.frames = None,
            }
        }
        if !joined.is_empty() {
            chunk = joined.freeze();
        }
        match chunk.is_empty() {
            false => Poll::Ready(Some(Ok(Frame::data(self.charger.charged(chunk))))),
            true if self.frames.is_none() => Poll::Ready(None),
            // Some proxies hold the headers back until there is a first byte.
            true if is_first => Poll::Ready(Some(Ok(Frame::data(COMMENT)))),
            true => Poll::Pending,
        }
    }
}
