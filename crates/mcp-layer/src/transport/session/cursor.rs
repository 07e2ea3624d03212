//! A stream's events on one connection.

use super::{EventId, Polling, event_id, is_primed};
use crate::{
    message,
    routing::topic,
    server::Settings,
    store::{Delivery, Next, Reader, Session},
    transport::{
        Exchange,
        sse::{self, LiveStream},
    },
    util::{clock, json},
};
use axum::response::Response;
use bytes::Bytes;
use futures_util::{FutureExt, Stream, StreamExt, stream};
use std::task::{Poll, ready};

/// Room for any event id.
const ID_BYTES: usize = 40;

/// Where a connection stands in its stream.
#[derive(Clone, Copy)]
pub(super) struct Cursor {
    last: EventId,
    is_primed: bool,
    is_closed_by_age: bool,
    is_resume: bool,
}

impl Cursor {
    pub(super) fn new(last: EventId, session: &Session, settings: &Settings) -> Self {
        Self {
            last,
            is_primed: is_primed(session.version),
            is_closed_by_age: settings.max_connection_age.is_some()
                && Polling::of(session, settings).is_possible(),
            is_resume: false,
        }
    }

    /// The id of the event before the next.
    pub(super) fn last(&self) -> EventId {
        self.last
    }

    pub(super) fn resuming(self, is_resume: bool) -> Self {
        Self { is_resume, ..self }
    }

    /// Every connection is primed, since some clients forget their cursor at each one. Clients of
    /// older versions fail on empty data, and get nothing.
    fn prime(&self, buffer: &mut Vec<u8>, exchange: &Exchange) {
        if !self.is_primed {
            return;
        }
        buffer.extend_from_slice(b"id: ");
        self.last.write(buffer);
        // Ids are unique within a session, and this position's has been used.
        if self.is_resume {
            buffer.extend_from_slice(format!("-{:x}", event_id::random()).as_bytes());
        }
        buffer.extend_from_slice(b"\nretry: ");
        json::write(
            buffer,
            &clock::millis(exchange.server.settings.retry_interval),
        );
        buffer.extend_from_slice(b"\ndata: \n\n");
    }

    /// A response that ends after these events.
    pub(super) fn complete(self, exchange: &Exchange, events: &[Bytes]) -> Response {
        let (prefix, mut position) = (self.last.prefix(), self.last.position);
        let write_id = |buffer: &mut Vec<u8>| {
            position += 1;
            buffer.extend_from_slice(b"id: ");
            buffer.extend_from_slice(&prefix);
            json::write(buffer, &position);
            buffer.push(b'\n');
        };
        sse::complete_with(
            exchange,
            events,
            |buffer| self.prime(buffer, exchange),
            write_id,
        )
    }

    pub(super) fn connect(self, exchange: &Exchange, reader: Reader) -> Response {
        self.connect_with(exchange, LiveStream::new(exchange), reader)
    }

    /// A response with what `reader` delivers. It is complete if all of that is there already.
    pub(super) fn connect_with(
        mut self,
        exchange: &Exchange,
        live: LiveStream,
        reader: Reader,
    ) -> Response {
        let mut deliveries = deliveries(reader, self.last.is_standalone);
        let ready = deliveries.next().now_or_never().flatten();
        if let Some(last) = ready.as_ref().filter(|ready| ready.next != Next::More) {
            return self.complete(exchange, &last.events);
        }

        let mut priming = Vec::new();
        self.prime(&mut priming, exchange);
        let max_age = exchange
            .server
            .settings
            .max_connection_age
            .filter(|_| self.is_closed_by_age);
        let batches = stream::iter(ready).chain(deliveries).map(move |delivery| {
            let (mut cursor, mut id) = (self, Vec::with_capacity(ID_BYTES));
            self.last.position += delivery.events.len() as u64;
            delivery.events.into_iter().map(move |event| {
                cursor.last.position += 1;
                id.clear();
                cursor.last.write(&mut id);
                sse::event(str::from_utf8(&id).ok(), &event)
            })
        });
        live.primed(priming.into())
            .for_at_most(max_age)
            .respond(batches)
    }
}

/// The reader is dropped with its last delivery.
fn deliveries(reader: Reader, is_standalone: bool) -> impl Stream<Item = Delivery> + Unpin {
    let mut reader = Some(reader);
    stream::poll_fn(move |cx| {
        let Some(open) = &mut reader else {
            return Poll::Ready(None);
        };
        let mut delivery = ready!(open.poll_next_unpin(cx)).and_then(|delivery| {
            (delivery.inspect_err(|error| {
                tracing::warn!(?error, "closing a stream that the store cannot read")
            }))
            .ok()
        });
        if let Some(delivery) = delivery.as_mut().filter(|_| is_standalone) {
            delivery.events.iter_mut().for_each(reveal_topic);
        }
        reader.take_if(|_| delivery.as_ref().is_none_or(|it| it.next != Next::More));
        Poll::Ready(delivery)
    })
}

/// Turns the notice of a tenant's topic into that of the real change.
fn reveal_topic(event: &mut Bytes) {
    let uri = message::changed_uri(event);
    if let Some((_, change)) = uri.and_then(topic::parse) {
        *event = message::change(&change);
    }
}
