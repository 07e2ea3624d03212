//! One session: its record, its subscriptions and its logs, under one lock.

use super::{
    Commons,
    eviction::Rank,
    log::{EventLog, LogKind},
    logs::SessionLogs,
    notices::Notices,
    subscriptions::Subscriptions,
};
use crate::{
    account::{Charge, Owner, Pool},
    store::{
        Limit, Limits, Notice, Room, RunningStream, Session, SessionUpdate, StoreError, StreamId,
    },
};
use bytes::Bytes;
use parking_lot::{Mutex, MutexGuard};
use std::sync::Arc;
use tokio::time::Instant;

pub(super) struct SessionCell {
    pub(super) limits: Arc<Limits>,
    pub(super) commons: Arc<Commons>,
    /// Counts the session itself. Its owner is the session's caller, if there is one.
    counted: Charge,
    state: Mutex<SessionState>,
}

/// Most sessions are idle, so each large part is made when it is first needed.
pub(super) struct SessionState {
    session: Session,
    subscriptions: Option<Box<Subscriptions>>,
    pub(super) notices: Option<Box<Notices>>,
    logs: Option<Box<SessionLogs>>,
    /// Its place in the eviction queue, while it has sent events.
    rank: Option<Rank>,
    is_closed: bool,
    pub(super) active_at: Instant,
    pub(super) running_calls: usize,
    pub(super) readers: usize,
    /// Counts the readers that have connected.
    pub(super) serial: u64,
}

impl SessionCell {
    pub(super) fn new(
        session: Session,
        counted: Charge,
        limits: Arc<Limits>,
        commons: Arc<Commons>,
    ) -> Arc<Self> {
        let state = Mutex::new(SessionState {
            session,
            subscriptions: None,
            notices: None,
            logs: None,
            rank: None,
            is_closed: false,
            active_at: Instant::now(),
            running_calls: 0,
            readers: 0,
            serial: 0,
        });
        Arc::new(Self {
            limits,
            commons,
            counted,
            state,
        })
    }

    pub(super) fn owner(&self) -> Option<Owner> {
        self.counted.owner()
    }

    /// A session has one charge in each pool, so with no caller that charge has the session's share.
    fn charge(&self, pool: Pool) -> Charge {
        self.commons.account.charge(pool, self.owner())
    }

    pub(super) fn lock(&self) -> Result<MutexGuard<'_, SessionState>, StoreError> {
        Some(self.state.lock())
            .filter(|state| !state.is_closed)
            .ok_or(StoreError::NotFound)
    }

    pub(super) fn logs<'a>(&self, state: &'a mut SessionState) -> &'a mut SessionLogs {
        let empty = || {
            SessionLogs::new(
                self.charge(Pool::EventBytes),
                self.charge(Pool::UnreadBytes),
            )
        };
        state.logs.get_or_insert_with(|| Box::new(empty()))
    }

    pub(super) fn notices<'a>(&self, state: &'a mut SessionState) -> &'a mut Notices {
        let none = || Box::new(Notices::new(self.charge(Pool::UnreadBytes)));
        state.notices.get_or_insert_with(none)
    }

    pub(super) fn load(&self) -> Result<(Session, Room), StoreError> {
        let now = Instant::now();
        let mut state = self.lock()?;
        if self.has_expired(&state, now) {
            return Err(StoreError::NotFound);
        }
        state.active_at = now;
        Ok((state.session.clone(), self.room(&state)))
    }

    pub(super) fn room(&self, state: &SessionState) -> Room {
        let limits = &self.limits;
        if let Some(logs) = &state.logs {
            let max_unsent = limits
                .max_session_bytes
                .saturating_mul(Limits::UNSENT_FACTOR);
            if logs.unclaimed_bytes >= limits.max_session_bytes
                || logs.unsent.amount() >= max_unsent
            {
                return Room::Full(Limit::SessionBytes);
            }
        }
        // When unread events fill the store, clients that do read are still served.
        let is_stuck =
            |unsent: &Charge| unsent.held_by_owner() > 0 && unsent.room(limits.event_quota()) == 0;
        let is_stuck = match &state.logs {
            Some(logs) => is_stuck(&logs.unsent),
            None => is_stuck(&self.charge(Pool::UnreadBytes)),
        };
        if is_stuck {
            return Room::Full(Limit::RetainedBytes);
        }
        Room::Calls(
            limits
                .max_calls_per_session
                .saturating_sub(state.running_calls),
        )
    }

    pub(super) fn update(&self, update: SessionUpdate) -> Result<(), StoreError> {
        let mut state = self.lock()?;
        match update {
            SessionUpdate::LogLevel(level) => state.session.log_level = level,
            SessionUpdate::Subscribe(uri) => {
                let none = || Box::new(Subscriptions::new(self.charge(Pool::SubscriptionBytes)));
                state
                    .subscriptions
                    .get_or_insert_with(none)
                    .add(uri, &self.limits)?;
            }
            SessionUpdate::Unsubscribe(uri) => {
                if let Some(subscriptions) = &mut state.subscriptions {
                    subscriptions.remove(&uri);
                }
            }
        }
        Ok(())
    }

    /// What it keeps goes on counting towards the session's own share.
    pub(super) fn claim(&self, owner: &str) -> Result<bool, StoreError> {
        let session = &mut self.lock()?.session;
        Ok(session.owner.get_or_insert_with(|| owner.to_owned()) == owner)
    }

    pub(super) fn subscriptions(&self) -> Vec<String> {
        let state = self.state.lock();
        let uris = state
            .subscriptions
            .iter()
            .flat_map(|subscriptions| subscriptions.uris());
        uris.map(String::from).collect()
    }

    /// How it has spelt the URI with this normal form, in subscribing.
    pub(super) fn spellings(&self, normal: &str) -> Vec<String> {
        let subscriptions = &self.state.lock().subscriptions;
        let spellings = subscriptions.iter().flat_map(|all| all.spellings(normal));
        spellings.map(String::from).collect()
    }

    pub(super) fn notify(&self, notice: Notice) -> Result<(), StoreError> {
        let mut state = self.lock()?;
        let notices = self.notices(&mut state);
        notices.push(notice, &self.limits)?;
        if let Some((_, listener)) = notices.listener.take() {
            listener.wake();
        } else if let Some(logs) = &mut state.logs {
            logs.wake_listener();
        }
        Ok(())
    }

    pub(super) fn disconnect(&self, stream: Option<StreamId>) -> Result<(), StoreError> {
        let mut state = self.lock()?;
        state.forget_listener();
        if let Some(logs) = &mut state.logs {
            for id in stream.map_or_else(|| logs.standalone.to_vec(), |id| vec![id]) {
                logs.edit(id, EventLog::close_connection_here);
            }
            logs.wake_listener();
        }
        Ok(())
    }

    pub(super) fn running(&self) -> Result<Vec<RunningStream>, StoreError> {
        let state = self.lock()?;
        let mut writers: Vec<_> = (state.logs.iter().flat_map(|logs| logs.all()))
            .filter_map(|log| match &log.kind {
                LogKind::Running(writer) => Some(writer),
                _ => None,
            })
            .collect();
        writers.sort_unstable_by_key(|writer| writer.serial);
        Ok(writers
            .into_iter()
            .map(|writer| writer.stream.clone())
            .collect())
    }

    pub(super) fn signal(&self, stream: StreamId, signal: Bytes) -> Result<(), StoreError> {
        let push = |log: &mut EventLog| match &mut log.kind {
            LogKind::Running(writer) => writer.signals.push(signal, self.limits.max_session_bytes),
            _ => Ok(()),
        };
        let mut state = self.lock()?;
        state
            .logs
            .as_mut()
            .and_then(|logs| logs.edit(stream, push))
            .unwrap_or(Ok(()))
    }

    /// Whether a call has ended with events that no connection has carried.
    pub(super) fn has_unread_result(&self) -> bool {
        self.state
            .lock()
            .logs
            .as_ref()
            .is_some_and(|logs| logs.unclaimed_bytes > 0)
    }

    pub(super) fn idle_since(&self) -> Option<Instant> {
        self.state.lock().idle_since()
    }

    fn has_expired(&self, state: &SessionState, now: Instant) -> bool {
        state
            .idle_since()
            .is_some_and(|since| now - since >= self.limits.session_idle_timeout)
    }

    /// Frees expired streams, and says whether the session itself has expired.
    pub(super) fn sweep(self: &Arc<Self>, now: Instant) -> bool {
        let state = &mut *self.state.lock();
        if let Some(logs) = &mut state.logs {
            logs.sweep(now, &self.limits);
            if logs.bytes.amount() == 0 {
                state.logs = None;
                self.set_rank(state, None);
            }
        }
        self.has_expired(state, now)
    }

    pub(super) fn close(self: &Arc<Self>) {
        let state = &mut *self.state.lock();
        state.is_closed = true;
        (state.subscriptions, state.notices) = (None, None);
        if let Some(logs) = state.logs.take() {
            logs.close();
        }
        self.set_rank(state, None);
    }

    /// Evicts the sent events of any session until `bytes` more fit in the store.
    /// The lock must not be held.
    pub(super) fn make_room_in_store(&self, bytes: usize) {
        let Commons { account, eviction } = &*self.commons;
        eviction.make_room(bytes, account, &self.limits);
    }

    /// Records that a stream's events up to `position` were sent, so that they can be evicted.
    pub(super) fn mark_sent(
        self: &Arc<Self>,
        state: &mut SessionState,
        stream: StreamId,
        position: u64,
    ) {
        self.logs(state)
            .mark_sent(stream, position, self.commons.eviction.tick());
        let rank = state.due_rank();
        if state
            .rank
            .zip(rank)
            .is_none_or(|(old, new)| new.holds_more_than(old))
        {
            self.set_rank(state, rank);
        }
    }

    /// Frees up to `wanted` bytes of its oldest events, since it came first in the queue at `rank`.
    pub(super) fn evict_oldest(self: &Arc<Self>, rank: Rank, wanted: usize) {
        let state = &mut *self.state.lock();
        // If its rank has fallen since it was queued, another session may come before it.
        if state.due_rank().is_some_and(|due| due <= rank)
            && let Some(logs) = &mut state.logs
            && let Some(tick) = logs.oldest_tick()
        {
            logs.shrink_to(logs.bytes.amount().saturating_sub(wanted), tick);
        }
        self.set_rank(state, state.due_rank());
    }

    fn set_rank(self: &Arc<Self>, state: &mut SessionState, rank: Option<Rank>) {
        let before = std::mem::replace(&mut state.rank, rank);
        if before.or(rank).is_some() {
            self.commons.eviction.rerank(self, before, rank);
        }
    }
}

impl SessionState {
    /// For when anything but a notice concerns the listener, or another stream may have become it.
    pub(super) fn forget_listener(&mut self) {
        if let Some(notices) = &mut self.notices {
            notices.listener = None;
        }
    }

    fn idle_since(&self) -> Option<Instant> {
        (self.running_calls == 0 && self.readers == 0).then_some(self.active_at)
    }

    fn due_rank(&self) -> Option<Rank> {
        let logs = self.logs.as_ref()?;
        Some(Rank::new(logs.bytes.held_by_owner(), logs.oldest_tick()?))
    }
}
