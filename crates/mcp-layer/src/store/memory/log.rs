//! The events of one stream.

use super::inbox::Inbox;
use crate::store::{Delivery, Next, RunningStream};
use bytes::Bytes;
use std::{collections::VecDeque, task::Waker, time::Duration};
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
    bytes: usize,
    unsent_bytes: usize,
    /// When it ended, or last lost a reader.
    pub(super) left_at: Instant,
    pub(super) kind: LogKind,
    pub(super) reader: Option<Box<ReaderState>>,
}

pub(super) enum LogKind {
    Running(Box<WriterState>),
    Finished,
    Standalone,
}

pub(super) struct WriterState {
    pub(super) stream: RunningStream,
    /// Orders the streams of a session by age.
    pub(super) serial: u64,
    pub(super) signals: Inbox,
    /// Set while the writer waits for room.
    pub(super) waker: Option<Waker>,
}

pub(super) struct ReaderState {
    /// Tells a reader whether it is still the stream's own.
    serial: u64,
    /// The position after which it is told to disconnect.
    close_at: Option<u64>,
    /// Set while it waits for events.
    pub(super) waker: Option<Waker>,
    /// When a sweep first found it behind. A delivery clears it.
    behind_since: Option<Instant>,
}

impl EventLog {
    pub(super) fn new(kind: LogKind, after: u64, now: Instant) -> Self {
        Self {
            events: VecDeque::new(),
            evicted: after,
            sent: after,
            bytes: STREAM_OVERHEAD,
            unsent_bytes: 0,
            left_at: now,
            kind,
            reader: None,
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
        self.bytes
    }

    pub(super) fn push(&mut self, event: Bytes) {
        self.bytes += cost(&event);
        self.unsent_bytes += cost(&event);
        self.events.push_back(event);
    }

    /// Appends events that are already on their way to the client.
    pub(super) fn push_sent(&mut self, events: Vec<Bytes>) {
        self.bytes += events.iter().map(cost).sum::<usize>();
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
        self.wake_reader();
        self.wake_writer();
        self.reader = Some(Box::new(ReaderState {
            serial,
            close_at: None,
            waker: None,
            behind_since: None,
        }));
        self.sent = position;
        self.unsent_bytes = self
            .events
            .range((position - self.evicted) as usize..)
            .map(cost)
            .sum();
    }

    pub(super) fn is_connected_to(&self, serial: u64) -> bool {
        self.reader
            .as_ref()
            .is_some_and(|reader| reader.serial == serial)
    }

    pub(super) fn stays_connected(&self) -> bool {
        self.reader
            .as_ref()
            .is_some_and(|reader| reader.close_at.is_none())
    }

    pub(super) fn drop_reader(&mut self, now: Instant) {
        self.reader = None;
        self.left_at = now;
    }

    /// A reader that takes nothing for the whole `window` counts as gone.
    pub(super) fn drop_stalled_reader(&mut self, now: Instant, window: Duration) {
        if self.has_unsent()
            && let Some(reader) = &mut self.reader
            && now - *reader.behind_since.get_or_insert(now) >= window
        {
            self.drop_reader(now);
        }
    }

    pub(super) fn has_expired(&self, now: Instant, window: Duration) -> bool {
        let is_unattended = self.reader.is_none() && !matches!(self.kind, LogKind::Running(_));
        is_unattended && now - self.left_at >= window
    }

    /// Whether nothing is left of it that anyone could read.
    pub(super) fn is_spent(&self) -> bool {
        self.is_finished() && self.events.is_empty() && self.reader.is_none()
    }

    /// Ends the stream, and gives what it was before.
    pub(super) fn finish(&mut self, now: Instant) -> LogKind {
        self.left_at = now;
        self.wake_reader();
        std::mem::replace(&mut self.kind, LogKind::Finished)
    }

    pub(super) fn close_connection_here(&mut self) {
        let here = self.len();
        if let Some(reader) = &mut self.reader {
            reader.close_at.get_or_insert(here);
        }
        self.wake_reader();
    }

    /// What the reader gets next, or `None` if it must wait.
    pub(super) fn deliver(&mut self) -> Option<Delivery> {
        let reader = self.reader.as_mut()?;
        reader.behind_since = None;
        let close_at = reader.close_at;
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

    /// Evicts sent events up to position `limit`, until `wanted` bytes are freed. Gives the bytes.
    pub(super) fn evict(&mut self, limit: u64, wanted: usize) -> usize {
        let mut freed = 0;
        while freed < wanted
            && self.evicted < self.sent.min(limit)
            && let Some(event) = self.events.pop_front()
        {
            self.evicted += 1;
            freed += cost(&event);
        }
        if self.events.capacity() > 4 * self.events.len().max(16) {
            self.events.shrink_to(2 * self.events.len());
        }
        self.bytes -= freed;
        freed
    }

    pub(super) fn wake_reader(&mut self) {
        if let Some(waker) = self.reader.as_mut().and_then(|reader| reader.waker.take()) {
            waker.wake();
        }
    }

    pub(super) fn wake_writer(&mut self) {
        if let LogKind::Running(writer) = &mut self.kind
            && let Some(waker) = writer.waker.take()
        {
            waker.wake();
        }
    }

    /// Wakes both ends, which then find that the log is gone.
    pub(super) fn close(mut self) {
        self.wake_reader();
        self.wake_writer();
        if let LogKind::Running(writer) = &mut self.kind {
            writer.signals.wake();
        }
    }
}
