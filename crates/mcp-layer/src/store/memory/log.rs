use super::inbox::Inbox;
use crate::store::{Delivery, Next, RunningStream};
use bytes::Bytes;
use std::{collections::VecDeque, task::Waker};
use tokio::time::Instant;

/// What keeping an event costs beyond its bytes: its handle, its allocation, its eviction mark.
const EVENT_OVERHEAD: usize = 96;
/// What keeping a stream costs with no event in it, slack in its session's map included.
pub(super) const STREAM_OVERHEAD: usize = 2 * size_of::<EventLog>();
/// A delivery stops growing here, so that a stalled connection holds little.
const DELIVERY_BYTES: usize = 64 << 10;

pub(super) fn cost(event: &Bytes) -> usize {
    event.len() + EVENT_OVERHEAD
}

/// The events of one stream. Positions count from 1; `evicted <= sent <= len()`.
pub(super) struct EventLog {
    events: VecDeque<Bytes>,
    evicted: u64,
    sent: u64,
    unsent_bytes: usize,
    /// When it ended, or last lost a reader.
    pub(super) left_at: Instant,
    pub(super) kind: LogKind,
    pub(super) connection: Option<Box<ReaderState>>,
}

pub(super) enum LogKind {
    WriterState(Box<WriterState>),
    Finished,
    Standalone,
}

pub(super) struct WriterState {
    pub(super) stream: RunningStream,
    /// Orders the streams of a session by age.
    pub(super) serial: u64,
    pub(super) signals: Inbox,
    /// The writer, while it waits for room.
    pub(super) blocked: Option<Waker>,
}

pub(super) struct ReaderState {
    /// Tells a reader whether it is still the stream's own.
    pub(super) serial: u64,
    pub(super) close_at: Option<u64>,
    pub(super) reader: Option<Waker>,
}

impl EventLog {
    pub(super) fn new(kind: LogKind, after: u64, now: Instant) -> Self {
        Self {
            events: VecDeque::new(),
            evicted: after,
            sent: after,
            unsent_bytes: 0,
            left_at: now,
            kind,
            connection: None,
        }
    }

    pub(super) fn len(&self) -> u64 {
        self.evicted + self.events.len() as u64
    }

    pub(super) fn evicted(&self) -> u64 {
        self.evicted
    }

    pub(super) fn sent(&self) -> u64 {
        self.sent
    }

    pub(super) fn unsent_bytes(&self) -> usize {
        self.unsent_bytes
    }

    pub(super) fn has_unsent(&self) -> bool {
        self.sent < self.len()
    }

    pub(super) fn is_finished(&self) -> bool {
        matches!(self.kind, LogKind::Finished)
    }

    /// Bytes that a finished stream holds for a client that has not come for them.
    pub(super) fn unclaimed_bytes(&self) -> usize {
        if self.is_finished() && self.has_unsent() {
            self.unsent_bytes + STREAM_OVERHEAD
        } else {
            0
        }
    }

    pub(super) fn bytes(&self) -> usize {
        STREAM_OVERHEAD + self.events.iter().map(cost).sum::<usize>()
    }

    pub(super) fn push(&mut self, event: Bytes) {
        self.unsent_bytes += cost(&event);
        self.events.push_back(event);
    }

    /// Appends events that are already on their way to the client.
    pub(super) fn push_sent(&mut self, events: Vec<Bytes>) {
        if self.events.is_empty() {
            self.events = events.into();
        } else {
            self.events.extend(events);
        }
        self.sent = self.len();
        self.unsent_bytes = 0;
    }

    /// Puts a new reader after `position`, and ends the one before it.
    pub(super) fn connect(&mut self, serial: u64, position: u64) {
        self.wake();
        self.connection = Some(Box::new(ReaderState {
            serial,
            close_at: None,
            reader: None,
        }));
        self.sent = position;
        self.unsent_bytes = self
            .events
            .range((position - self.evicted) as usize..)
            .map(cost)
            .sum();
    }

    pub(super) fn is_connected_to(&self, serial: u64) -> bool {
        self.connection
            .as_ref()
            .is_some_and(|connection| connection.serial == serial)
    }

    pub(super) fn close_connection_here(&mut self) {
        let here = self.len();
        if let Some(connection) = &mut self.connection {
            connection.close_at.get_or_insert(here);
        }
        self.wake_reader();
    }

    /// What the reader gets next, or `None` if it must wait.
    pub(super) fn deliver(&mut self) -> Option<Delivery> {
        let close_at = self.connection.as_ref()?.close_at;
        let stop = close_at.unwrap_or(self.len());
        let mut events = Vec::new();
        let mut bytes = 0;
        while self.sent < stop && bytes < DELIVERY_BYTES {
            let event = &self.events[(self.sent - self.evicted) as usize];
            bytes += cost(event);
            events.push(event.clone());
            self.sent += 1;
        }
        self.unsent_bytes -= bytes;

        let next = match close_at {
            _ if self.sent < stop => Next::More,
            Some(_) => Next::Disconnect,
            None if self.is_finished() => Next::End,
            None if events.is_empty() => return None,
            None => Next::More,
        };
        Some(Delivery::new(events, next))
    }

    /// Evicts the oldest event if it was sent and is not past `limit`. Gives the bytes freed.
    pub(super) fn evict_one(&mut self, limit: u64) -> Option<usize> {
        if self.evicted >= self.sent.min(limit) {
            return None;
        }
        let event = self.events.pop_front()?;
        self.evicted += 1;
        if self.events.capacity() > 4 * self.events.len().max(16) {
            self.events.shrink_to(2 * self.events.len());
        }
        Some(cost(&event))
    }

    pub(super) fn wake_reader(&mut self) {
        if let Some(reader) = self
            .connection
            .as_mut()
            .and_then(|connection| connection.reader.take())
        {
            reader.wake();
        }
    }

    pub(super) fn wake_writer(&mut self) {
        if let LogKind::WriterState(running) = &mut self.kind
            && let Some(writer) = running.blocked.take()
        {
            writer.wake();
        }
    }

    pub(super) fn wake(&mut self) {
        self.wake_reader();
        self.wake_writer();
    }
}
