//! The logs of one session, and the room that they take.

use super::log::{EventLog, LogKind};
use crate::{
    account::Charge,
    store::{Limits, StreamId},
};
use smallvec::SmallVec;
use std::collections::{HashMap, VecDeque};
use tokio::time::Instant;

pub(super) struct SessionLogs {
    /// Clients choose the ids of only a few standalone streams, so a fast hash is safe.
    /// Boxes keep the table small, which a busy session grows and probes all the time.
    by_stream: HashMap<StreamId, Box<EventLog>, foldhash::fast::RandomState>,
    /// By when they last connected, oldest first.
    pub(super) standalone: SmallVec<[StreamId; 2]>,
    /// The streams whose writers wait for room. Some may have stopped waiting.
    pub(super) waiting: Vec<StreamId>,
    /// Which events may be evicted, in the order in which they were sent.
    marks: VecDeque<Mark>,
    /// The sum of [`EventLog::bytes`].
    pub(super) bytes: Charge,
    /// The sum of [`EventLog::unsent_bytes`].
    pub(super) unsent: Charge,
    /// The sum of [`EventLog::unclaimed_bytes`].
    pub(super) unclaimed_bytes: usize,
}

/// A stream's events up to `position` were sent.
struct Mark {
    stream: StreamId,
    position: u64,
    tick: u64,
}

impl SessionLogs {
    pub(super) fn new(bytes: Charge, unsent: Charge) -> Self {
        Self {
            by_stream: HashMap::default(),
            standalone: SmallVec::new(),
            waiting: Vec::new(),
            marks: VecDeque::new(),
            bytes,
            unsent,
            unclaimed_bytes: 0,
        }
    }

    pub(super) fn get(&self, id: StreamId) -> Option<&EventLog> {
        self.by_stream.get(&id).map(|log| &**log)
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &EventLog> {
        self.by_stream.values().map(|log| &**log)
    }

    /// The only way to change a log, so that the sums stay true.
    pub(super) fn edit<T>(
        &mut self,
        id: StreamId,
        change: impl FnOnce(&mut EventLog) -> T,
    ) -> Option<T> {
        let log = self.by_stream.get_mut(&id)?;
        let other_bytes = self.bytes.amount() - log.bytes();
        let other_unsent = self.unsent.amount() - log.unsent_bytes();
        self.unclaimed_bytes -= log.unclaimed_bytes();
        let output = change(log);
        self.bytes.set(other_bytes + log.bytes());
        self.unsent.set(other_unsent + log.unsent_bytes());
        self.unclaimed_bytes += log.unclaimed_bytes();
        Some(output)
    }

    /// The log must have nothing unsent.
    pub(super) fn insert(&mut self, id: StreamId, log: EventLog) {
        self.bytes.add(log.bytes());
        let replaced = self.by_stream.insert(id, Box::new(log));
        replaced.into_iter().for_each(|log| self.release(*log));
    }

    pub(super) fn remove(&mut self, id: StreamId) {
        if let Some(log) = self.by_stream.remove(&id) {
            self.release(*log);
            self.standalone.retain(|standalone| *standalone != id);
        }
    }

    fn release(&mut self, log: EventLog) {
        self.bytes.subtract(log.bytes());
        self.unsent.subtract(log.unsent_bytes());
        self.unclaimed_bytes -= log.unclaimed_bytes();
        log.close();
    }

    pub(super) fn close(self) {
        self.by_stream.into_values().for_each(|log| log.close());
    }

    /// Lets the writers that wait for room try again.
    pub(super) fn wake_writers(&mut self) {
        for id in std::mem::take(&mut self.waiting) {
            self.edit(id, EventLog::wake_writer);
        }
    }

    /// The standalone stream that notices go to.
    pub(super) fn listener(&self) -> Option<StreamId> {
        let mut newest_first = self.standalone.iter().rev().copied();
        newest_first.find(|id| self.get(*id).is_some_and(EventLog::stays_connected))
    }

    pub(super) fn wake_listener(&mut self) {
        if let Some(id) = self.listener() {
            self.edit(id, EventLog::wake_reader);
        }
    }

    pub(super) fn mark_sent(&mut self, stream: StreamId, position: u64, tick: u64) {
        // A client that resumes the same events over and over must not grow the queue.
        if self.marks.len() > 64 + self.bytes.amount() / size_of::<Mark>() {
            self.merge_marks();
        }
        self.marks.push_back(Mark {
            stream,
            position,
            tick,
        });
    }

    /// When the oldest of the sent events was sent.
    pub(super) fn oldest_tick(&self) -> Option<u64> {
        self.marks.front().map(|mark| mark.tick)
    }

    /// Evicts sent events until `wanted` more bytes fit in the session, or none is left.
    pub(super) fn make_room(&mut self, wanted: usize, limits: &Limits) {
        self.shrink_to(limits.max_session_bytes.saturating_sub(wanted), u64::MAX);
    }

    /// Evicts sent events, oldest first, until `target` is met or none sent by `tick` is left.
    pub(super) fn shrink_to(&mut self, target: usize, tick: u64) {
        while self.bytes.amount() > target
            && let Some(&Mark {
                stream, position, ..
            }) = self.marks.front().filter(|mark| mark.tick <= tick)
        {
            let excess = self.bytes.amount() - target;
            let (freed, is_spent) = self
                .edit(stream, |log| (log.evict(position, excess), log.is_spent()))
                .unwrap_or_default();
            if is_spent {
                self.remove(stream);
            }
            if is_spent || freed < excess {
                self.marks.pop_front();
            }
        }
    }

    /// Keeps only the newest mark of each stream that still exists.
    fn merge_marks(&mut self) {
        let newest: HashMap<StreamId, usize> =
            self.marks.iter().map(|mark| mark.stream).zip(0..).collect();
        let mut index = 0..;
        self.marks.retain(|mark| {
            index.next() == newest.get(&mark.stream).copied()
                && self.by_stream.contains_key(&mark.stream)
        });
    }

    /// Lets go of readers that have stalled, and frees streams that have expired.
    pub(super) fn sweep(&mut self, now: Instant, limits: &Limits) {
        let mut expired = Vec::new();
        for (id, log) in &mut self.by_stream {
            if !matches!(log.kind, LogKind::Running(_)) {
                log.drop_stalled_reader(now, limits.resume_window);
            }
            expired.extend(log.has_expired(now, limits.resume_window).then_some(*id));
        }
        if expired.is_empty() {
            return;
        }
        expired.into_iter().for_each(|id| self.remove(id));
        self.marks
            .retain(|mark| self.by_stream.contains_key(&mark.stream));
        self.marks.shrink_to(2 * self.marks.len());
        self.by_stream.shrink_to(2 * self.by_stream.len());
        self.wake_writers();
    }
}
