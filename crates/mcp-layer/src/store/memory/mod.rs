mod budget;
mod inbox;
mod log;
mod session;
mod stream;
mod task;

use self::{budget::Budget, session::SessionCell, task::Tasks};
use super::{
    Bus, EventStore, EventWriter, Limit, Limits, Notice, Reader, Resumed, RunningStream, Session,
    SessionStore, SessionUpdate, Store, StoreError, StreamId, Subscriber, async_trait,
};
use crate::{SessionId, protocol::Change, telemetry};
use bytes::Bytes;
use dashmap::DashMap;
use parking_lot::{Mutex, RwLock};
use std::{
    fmt,
    sync::{
        Arc, Weak,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};
use tokio::time::Instant;

/// Keeps everything in this process. It is the default store.
///
/// Clones share their contents, so layers that are given clones act as replicas.
#[derive(Clone, Default)]
pub struct MemoryStore(Arc<Inner>);

#[derive(Default)]
struct Inner {
    limits: RwLock<Arc<Limits>>,
    sessions: DashMap<SessionId, Arc<SessionCell>>,
    /// `DashMap::len` would lock every shard.
    session_count: AtomicUsize,
    /// Sessions that were idle at the last look, and since when; the longest idle is last.
    idlest: Mutex<Vec<(Instant, SessionId)>>,
    budget: Arc<Budget>,
    tasks: Tasks,
    subscribers: RwLock<Vec<Weak<dyn Subscriber>>>,
}

impl MemoryStore {
    /// An empty store.
    pub fn new() -> Self {
        Self::default()
    }

    /// How many sessions it holds.
    pub fn session_count(&self) -> usize {
        self.0.session_count.load(Relaxed)
    }

    /// How many bytes of events it holds, overheads counted.
    pub fn retained_bytes(&self) -> usize {
        self.0.budget.used()
    }

    fn limits(&self) -> Arc<Limits> {
        self.0.limits.read().clone()
    }

    fn session(&self, id: SessionId) -> Result<Arc<SessionCell>, StoreError> {
        let found = self.0.sessions.get(&id).map(|entry| entry.clone());
        found.ok_or(StoreError::NotFound)
    }

    /// The one way out for a session, whether it is deleted, expires or makes room.
    fn remove(&self, id: SessionId) -> Result<(), StoreError> {
        let (_, session) = self.0.sessions.remove(&id).ok_or(StoreError::NotFound)?;
        self.0.session_count.fetch_sub(1, Relaxed);
        session.close();
        Ok(())
    }

    /// One look over all sessions serves many evictions, so a flood of `initialize` stays cheap.
    fn evict_idlest(&self) -> Result<(), StoreError> {
        let mut idlest = self.0.idlest.lock();
        let mut looked = false;
        loop {
            match idlest.pop() {
                Some((since, id)) => {
                    let still_idle = self
                        .session(id)
                        .is_ok_and(|cell| cell.idle_since() == Some(since));
                    if still_idle && self.remove(id).is_ok() {
                        return Ok(());
                    }
                }
                None if looked => return Err(StoreError::Full(Limit::Sessions)),
                None => {
                    looked = true;
                    let sessions = self.0.sessions.iter();
                    idlest.extend(
                        sessions.filter_map(|entry| Some((entry.idle_since()?, *entry.key()))),
                    );
                    idlest.sort_unstable_by_key(|&(since, _)| std::cmp::Reverse(since));
                }
            }
        }
    }
}

impl fmt::Debug for MemoryStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryStore")
            .field("sessions", &self.session_count())
            .field("retained_bytes", &self.retained_bytes())
            .finish_non_exhaustive()
    }
}

impl Store for MemoryStore {
    fn configure(&self, limits: &Limits) {
        *self.0.limits.write() = Arc::new(*limits);
    }

    fn sweep(&self) {
        let now = Instant::now();
        let mut expired = Vec::new();
        for entry in &self.0.sessions {
            if entry.sweep(now) {
                expired.push(*entry.key());
            }
        }
        for id in expired {
            self.remove(id).ok();
        }
        self.0.budget.forget_closed();
        self.0.tasks.sweep(now);
        telemetry::metrics::store_size(self.session_count(), self.retained_bytes());
    }
}

#[async_trait]
impl SessionStore for MemoryStore {
    async fn create_session(&self, id: SessionId, session: Session) -> Result<(), StoreError> {
        let limits = self.limits();
        if self.0.session_count.fetch_add(1, Relaxed) >= limits.max_sessions
            && let Err(error) = self.evict_idlest()
        {
            self.0.session_count.fetch_sub(1, Relaxed);
            return Err(error);
        }
        self.0
            .sessions
            .insert(id, SessionCell::new(session, limits, self.0.budget.clone()));
        Ok(())
    }

    async fn load_session(&self, id: SessionId) -> Result<Session, StoreError> {
        self.session(id)?
            .load()
            .inspect_err(|_| drop(self.remove(id)))
    }

    async fn update_session(&self, id: SessionId, update: SessionUpdate) -> Result<(), StoreError> {
        self.session(id)?.update(update)
    }

    async fn subscriptions(&self, id: SessionId) -> Result<Vec<String>, StoreError> {
        Ok(self.session(id)?.subscriptions())
    }

    async fn delete_session(&self, id: SessionId) -> Result<(), StoreError> {
        self.remove(id)
    }
}

#[async_trait]
impl EventStore for MemoryStore {
    async fn open(
        &self,
        session: SessionId,
        stream: RunningStream,
    ) -> Result<(Box<dyn EventWriter>, Reader), StoreError> {
        stream::open(self.session(session)?, stream)
    }

    async fn resume(
        &self,
        session: SessionId,
        stream: StreamId,
        after: u64,
    ) -> Result<Option<Resumed>, StoreError> {
        stream::resume(self.session(session)?, stream, after)
    }

    async fn listen(
        &self,
        session: SessionId,
        stream: StreamId,
        after: u64,
    ) -> Result<Resumed, StoreError> {
        stream::listen(self.session(session)?, stream, after)
    }

    async fn disconnect(
        &self,
        session: SessionId,
        stream: Option<StreamId>,
    ) -> Result<(), StoreError> {
        self.session(session)?.disconnect(stream)
    }

    async fn running(&self, session: SessionId) -> Result<Vec<RunningStream>, StoreError> {
        self.session(session)?.running()
    }

    async fn signal(
        &self,
        session: SessionId,
        stream: StreamId,
        signal: Bytes,
    ) -> Result<(), StoreError> {
        self.session(session)?.signal(stream, signal)
    }
}

#[async_trait]
impl Bus for MemoryStore {
    fn publish(&self, change: Change) {
        let notice = Notice::from(&change);
        for session in &self.0.sessions {
            session.announce(&change, &notice);
        }
        for subscriber in self.0.subscribers.read().iter().filter_map(Weak::upgrade) {
            subscriber.changed(&change);
        }
    }

    fn subscribe(&self, subscriber: Weak<dyn Subscriber>) {
        let mut subscribers = self.0.subscribers.write();
        subscribers.retain(|subscriber| subscriber.strong_count() > 0);
        subscribers.push(subscriber);
    }

    async fn notify(&self, session: SessionId, notice: Notice) -> Result<(), StoreError> {
        self.session(session)?.notify(notice)
    }
}
