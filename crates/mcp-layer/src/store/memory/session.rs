use super::{
    budget::Budget,
    inbox::Inbox,
    log::{EventLog, LogKind},
};
use crate::{
    protocol::Change,
    store::{Limit, Limits, Notice, RunningStream, Session, SessionUpdate, StoreError, StreamId},
};
use bytes::Bytes;
use parking_lot::{Mutex, MutexGuard};
use std::{
    collections::{BTreeSet, HashMap, VecDeque},
    sync::Arc,
};
use tokio::time::Instant;

const SUBSCRIPTION_OVERHEAD: usize = 64;

/// One session. Nothing waits while its lock is held.
pub(super) struct SessionCell {
    pub(super) limits: Arc<Limits>,
    pub(super) budget: Arc<Budget>,
    state: Mutex<SessionState>,
}

pub(super) struct SessionState {
    session: Session,
    subscriptions: BTreeSet<String>,
    closed: bool,
    pub(super) active_at: Instant,
    /// Clients choose the ids of only a few standalone streams, so a fast hash is safe.
    /// Boxes keep the table small, which a busy session grows and probes all the time.
    pub(super) logs: HashMap<StreamId, Box<EventLog>, foldhash::fast::RandomState>,
    /// By when they last connected, oldest first.
    pub(super) standalone: Vec<StreamId>,
    pub(super) notices: Inbox,
    /// Which events may be evicted, in the order they were sent.
    marks: VecDeque<Mark>,
    /// Whether the budget knows that this session has events to evict.
    enlisted: bool,
    pub(super) bytes: usize,
    pub(super) unclaimed_bytes: usize,
    pub(super) running_calls: usize,
    pub(super) readers: usize,
    pub(super) serial: u64,
}

struct Mark {
    stream: StreamId,
    position: u64,
    sent_at: Instant,
}

impl SessionCell {
    pub(super) fn new(session: Session, limits: Arc<Limits>, budget: Arc<Budget>) -> Arc<Self> {
        let state = Mutex::new(SessionState {
            session,
            subscriptions: BTreeSet::new(),
            closed: false,
            active_at: Instant::now(),
            logs: HashMap::default(),
            standalone: Vec::new(),
            notices: Inbox::default(),
            marks: VecDeque::new(),
            enlisted: false,
            bytes: 0,
            unclaimed_bytes: 0,
            running_calls: 0,
            readers: 0,
            serial: 0,
        });
        Arc::new(Self {
            limits,
            budget,
            state,
        })
    }

    pub(super) fn lock(&self) -> Result<MutexGuard<'_, SessionState>, StoreError> {
        Some(self.state.lock())
            .filter(|state| !state.closed)
            .ok_or(StoreError::NotFound)
    }

    pub(super) fn load(&self) -> Result<Session, StoreError> {
        let now = Instant::now();
        let mut state = self.lock()?;
        if self.has_expired(&state, now) {
            return Err(StoreError::NotFound);
        }
        state.active_at = now;
        Ok(state.session.clone())
    }

    pub(super) fn update(&self, update: SessionUpdate) -> Result<(), StoreError> {
        let mut state = self.lock()?;
        match update {
            SessionUpdate::LogLevel(level) => state.session.log_level = level,
            SessionUpdate::Subscribe(uri) if state.subscriptions.contains(&uri) => {}
            SessionUpdate::Subscribe(uri) => {
                if state.subscriptions.len() >= self.limits.max_subscriptions {
                    return Err(StoreError::Full(Limit::Subscriptions));
                }
                let allowance = self.limits.max_retained_bytes / 4;
                if !self
                    .budget
                    .charge_subscription(uri.len() + SUBSCRIPTION_OVERHEAD, allowance)
                {
                    return Err(StoreError::Full(Limit::RetainedBytes));
                }
                state.subscriptions.insert(uri);
            }
            SessionUpdate::Unsubscribe(uri) => {
                if state.subscriptions.remove(&uri) {
                    self.budget
                        .refund_subscription(uri.len() + SUBSCRIPTION_OVERHEAD);
                }
            }
        }
        Ok(())
    }

    pub(super) fn subscriptions(&self) -> Vec<String> {
        self.state.lock().subscriptions.iter().cloned().collect()
    }

    pub(super) fn announce(&self, change: &Change, notice: &Notice) {
        let mut state = self.state.lock();
        if change
            .uri()
            .is_none_or(|uri| state.subscriptions.contains(uri))
        {
            state.notices.collapse(&notice.event);
            state.wake_listener();
        }
    }

    pub(super) fn notify(&self, notice: Notice) -> Result<(), StoreError> {
        let mut state = self.lock()?;
        if notice.collapses {
            state.notices.collapse(&notice.event);
        } else {
            state
                .notices
                .push(notice.event, self.limits.max_session_bytes)?;
        }
        state.wake_listener();
        Ok(())
    }

    pub(super) fn disconnect(&self, stream: Option<StreamId>) -> Result<(), StoreError> {
        let state = &mut *self.lock()?;
        let streams = if stream.is_some() {
            stream.as_slice()
        } else {
            &state.standalone
        };
        for id in streams {
            if let Some(log) = state.logs.get_mut(id) {
                log.close_connection_here();
            }
        }
        state.wake_listener();
        Ok(())
    }

    pub(super) fn running(&self) -> Result<Vec<RunningStream>, StoreError> {
        let state = self.lock()?;
        let mut streams: Vec<_> = (state.logs.values())
            .filter_map(|log| match &log.kind {
                LogKind::WriterState(running) => Some(running),
                _ => None,
            })
            .collect();
        streams.sort_unstable_by_key(|running| running.serial);
        Ok(streams
            .into_iter()
            .map(|running| running.stream.clone())
            .collect())
    }

    pub(super) fn signal(&self, stream: StreamId, signal: Bytes) -> Result<(), StoreError> {
        match self.lock()?.logs.get_mut(&stream).map(|log| &mut log.kind) {
            Some(LogKind::WriterState(running)) => {
                running.signals.push(signal, self.limits.max_session_bytes)
            }
            _ => Ok(()),
        }
    }

    pub(super) fn idle_since(&self) -> Option<Instant> {
        self.state.lock().idle_since()
    }

    fn has_expired(&self, state: &SessionState, now: Instant) -> bool {
        state
            .idle_since()
            .is_some_and(|since| now - since >= self.limits.session_idle_timeout)
    }

    pub(super) fn log_has_expired(&self, log: &EventLog, now: Instant) -> bool {
        let unattended = log.connection.is_none() && !matches!(log.kind, LogKind::WriterState(_));
        unattended && now - log.left_at >= self.limits.resume_window
    }

    /// Frees expired streams, and says whether the session itself has expired.
    pub(super) fn sweep(&self, now: Instant) -> bool {
        let state = &mut *self.state.lock();
        let expired: Vec<StreamId> = (state.logs.iter())
            .filter_map(|(id, log)| self.log_has_expired(log, now).then_some(*id))
            .collect();
        if !expired.is_empty() {
            for id in expired {
                state.remove_log(id, &self.budget);
            }
            state
                .marks
                .retain(|mark| state.logs.contains_key(&mark.stream));
            state.marks.shrink_to(2 * state.marks.len());
            state.logs.shrink_to(2 * state.logs.len());
        }
        self.has_expired(state, now)
    }

    pub(super) fn close(&self) {
        let state = &mut *self.state.lock();
        state.closed = true;
        for (_, mut log) in std::mem::take(&mut state.logs) {
            log.wake();
            if let LogKind::WriterState(running) = &mut log.kind {
                running.signals.wake();
            }
        }
        state.marks = VecDeque::new();
        self.budget.refund(std::mem::take(&mut state.bytes));
        for uri in std::mem::take(&mut state.subscriptions) {
            self.budget
                .refund_subscription(uri.len() + SUBSCRIPTION_OVERHEAD);
        }
    }

    /// Records that a stream's events up to `position` were sent, and unlocks.
    pub(super) fn mark_sent(
        self: &Arc<Self>,
        mut state: MutexGuard<'_, SessionState>,
        stream: StreamId,
        position: u64,
        now: Instant,
    ) {
        // A client that resumes the same events over and over must not grow the queue.
        if state.marks.len() > 64 + state.bytes / size_of::<Mark>() {
            state.merge_marks();
        }
        state.marks.push_back(Mark {
            stream,
            position,
            sent_at: now,
        });
        if !std::mem::replace(&mut state.enlisted, true) {
            drop(state);
            self.budget.enlist(now, Arc::downgrade(self));
        }
    }

    /// Frees up to `wanted` bytes that were sent by `time`, and says when the rest was sent.
    pub(super) fn evict_sent_at(&self, time: Instant, wanted: usize) -> Option<Instant> {
        let mut state = self.state.lock();
        let target = state.bytes.saturating_sub(wanted);
        state.shrink_to(target, Some(time), &self.budget);
        let next = state.marks.front().map(|mark| mark.sent_at);
        state.enlisted = next.is_some();
        next
    }
}

impl SessionState {
    fn idle_since(&self) -> Option<Instant> {
        (self.running_calls == 0 && self.readers == 0).then_some(self.active_at)
    }

    pub(super) fn charge(&mut self, bytes: usize, budget: &Budget) {
        self.bytes += bytes;
        budget.charge(bytes);
    }

    fn refund(&mut self, bytes: usize, budget: &Budget) {
        self.bytes -= bytes;
        budget.refund(bytes);
    }

    pub(super) fn remove_log(&mut self, id: StreamId, budget: &Budget) {
        if let Some(mut log) = self.logs.remove(&id) {
            log.wake();
            self.unclaimed_bytes -= log.unclaimed_bytes();
            self.refund(log.bytes(), budget);
            self.standalone.retain(|standalone| *standalone != id);
        }
    }

    /// Evicts sent events, oldest first, until `target` is met or none sent by `time` is left.
    pub(super) fn shrink_to(&mut self, target: usize, time: Option<Instant>, budget: &Budget) {
        while self.bytes > target
            && let Some(&Mark {
                stream,
                position,
                sent_at,
            }) = self.marks.front()
            && time.is_none_or(|time| sent_at <= time)
        {
            let log = self.logs.get_mut(&stream);
            let (freed, spent) = log.map_or((None, false), |log| {
                let freed = log.evict_one(position);
                (
                    freed,
                    log.is_finished() && log.evicted() == log.len() && log.connection.is_none(),
                )
            });
            self.refund(freed.unwrap_or(0), budget);
            if spent {
                self.remove_log(stream, budget);
            }
            if spent || freed.is_none() {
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
                && self.logs.contains_key(&mark.stream)
        });
    }

    /// The standalone stream that notices go to.
    pub(super) fn listener(&self) -> Option<StreamId> {
        let stays_open = |log: &EventLog| {
            log.connection
                .as_ref()
                .is_some_and(|connection| connection.close_at.is_none())
        };
        self.standalone
            .iter()
            .rev()
            .copied()
            .find(|id| self.logs.get(id).is_some_and(|log| stays_open(log)))
    }

    pub(super) fn wake_listener(&mut self) {
        if let Some(log) = self.listener().and_then(|id| self.logs.get_mut(&id)) {
            log.wake_reader();
        }
    }
}
