//! A stream's events on one connection.

use super::{EventId, can_poll, event_id};
use crate::{
    protocol::ProtocolVersion,
    server::Server,
    store::{Next, Reader},
    transport::sse,
    util::{clock, json},
};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use std::{sync::Arc, time::Duration};

/// Where a connection stands in its stream.
pub(super) struct Cursor {
    last: EventId,
    can_poll: bool,
}

impl Cursor {
    pub(super) fn new(last: EventId, version: ProtocolVersion) -> Self {
        Self {
            last,
            can_poll: can_poll(version),
        }
    }

    /// Every connection is primed, since some clients forget their cursor at each one. Clients of
    /// older versions fail on empty data, and get nothing.
    fn prime(&self, buffer: &mut Vec<u8>, retry: Duration, is_resume: bool) {
        if !self.can_poll {
            return;
        }
        buffer.extend_from_slice(b"id: ");
        self.last.write(buffer);
        // Ids are unique within a session, and this position's has been used.
        if is_resume {
            buffer.extend_from_slice(format!("-{:x}", event_id::random()).as_bytes());
        }
        buffer.extend_from_slice(b"\nretry: ");
        json::write(buffer, &clock::millis(retry));
        buffer.extend_from_slice(b"\ndata: \n\n");
    }

    fn write(&mut self, buffer: &mut Vec<u8>, events: &[Bytes]) {
        for event in events {
            self.last.position += 1;
            buffer.extend_from_slice(b"id: ");
            self.last.write(buffer);
            buffer.push(b'\n');
            sse::write_data(buffer, event);
        }
    }

    /// The whole body of a stream that has already ended.
    pub(super) fn body(mut self, events: &[Bytes], retry: Duration) -> Bytes {
        let mut buffer = sse::buffer_for(events);
        self.prime(&mut buffer, retry, false);
        self.write(&mut buffer, events);
        buffer.into()
    }

    pub(super) fn connect(
        self,
        server: Arc<Server>,
        reader: Reader,
        is_resume: bool,
    ) -> sse::Connection {
        let mut priming = Vec::new();
        self.prime(&mut priming, server.settings.retry_interval, is_resume);
        let max_age = server.settings.max_connection_age.filter(|_| self.can_poll);

        let frames = stream::unfold(Some((self, reader)), async |state| {
            let (mut cursor, mut reader) = state?;
            loop {
                let delivery = reader
                    .next()
                    .await?
                    .inspect_err(|error| {
                        tracing::warn!(?error, "closing a stream that the store cannot read")
                    })
                    .ok()?;
                let stays_open = delivery.next == Next::More;
                if !delivery.events.is_empty() {
                    let mut buffer = sse::buffer_for(&delivery.events);
                    cursor.write(&mut buffer, &delivery.events);
                    return Some((Bytes::from(buffer), stays_open.then_some((cursor, reader))));
                }
                if !stays_open {
                    return None;
                }
            }
        });
        sse::Connection::new(
            server,
            (!priming.is_empty()).then(|| priming.into()),
            frames,
        )
        .for_at_most(max_age)
    }
}
