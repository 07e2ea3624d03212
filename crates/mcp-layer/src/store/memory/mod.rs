//! The store of one process.
//!
//! # Parts
//!
//! A [`SessionCell`] is one session. It has an `EventLog` for each stream, with a writer and a
//! reader at its two ends. Tasks are apart from sessions, in [`Tasks`]. Both charge all that they
//! keep to the [`Account`], which the layer shares.
//!
//! # A stream's states
//!
//! ```text
//! open ──> Running ──(End, or the writer is dropped)──> Finished ──(resume_window)──> gone
//! record ─────────────────────────────────────────────> Finished
//! listen ──> Standalone ──(resume_window with no reader)──> gone
//! ```
//!
//! In any state a stream has at most one reader, and a new reader ends the one before it.
//!
//! # An event's states
//!
//! An event is *unsent* until a reader takes it, then *sent*, and last *evicted*. A resume makes the
//! events after its cursor unsent again. So each log is three runs, in this order:
//!
//! ```text
//! 1 ..= evicted        gone
//!   ..= sent           kept in case the client resumes; may be evicted
//!   ..= len            never evicted; these make the writer wait when there is no room
//! ```
//!
//! Sent events are evicted for the session's own limit, oldest first, and for the store's limit, in
//! the order of the [`EvictionQueue`].
//!
//! # Locks
//!
//! Each session has one lock, and nothing waits while it is held. The account and the eviction queue
//! are locked inside it. No session is locked inside another, so room in the store is made before
//! a session's own lock is taken.

mod eviction;
mod idle;
mod inbox;
mod log;
mod logs;
mod notices;
mod reader;
mod session;
mod subscriptions;
mod task;
mod writer;

use self::{eviction::EvictionQueue, idle::IdleSessions, session::SessionCell, task::Tasks};
use super::{
    Bus, EventStore, EventWriter, Limit, Limits, Notice, Reader, Resumed, Room, RunningStream,
    Session, SessionStore, SessionUpdate, Store, StoreError, StreamId, Subscriber, async_trait,
};
use crate::{
    SessionId,
    account::{Account, Owner, Pool},
    protocol::{Change, uri::normalize},
    telemetry,
};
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
    /// Clients do not choose the ids, so a fast hash is safe.
    sessions: DashMap<SessionId, Arc<SessionCell>, foldhash::fast::RandomState>,
    /// `DashMap::len` would lock every shard.
    session_count: AtomicUsize,
    idle: Mutex<IdleSessions>,
    commons: Arc<Commons>,
    tasks: Tasks,
    subscribers: RwLock<Vec<Weak<dyn Subscriber>>>,
}

/// What all sessions draw on.
#[derive(Default)]
struct Commons {
    account: Arc<Account>,
    eviction: EvictionQueue,
}

impl MemoryStore {
    /// An empty store.
    pub fn new() -> Self {
        Self::default()
    }

    /// How many sessions the store holds.
    pub fn session_count(&self) -> usize {
        self.0.session_count.load(Relaxed)
    }

    /// How many bytes of events the store holds, including overheads.
    pub fn retained_bytes(&self) -> usize {
        self.account().used(Pool::EventBytes)
    }

    pub(crate) fn account(&self) -> &Arc<Account> {
        &self.0.commons.account
    }

    /// Whether a call or a task has ended with a result that no client has come for.
    pub(crate) fn has_unread_results(&self) -> bool {
        self.0.tasks.has_unread_result()
            || self
                .0
                .sessions
                .iter()
                .any(|session| session.has_unread_result())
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

    /// Ends an idle session to make room for one of `creator`. A caller who has its whole share
    /// gives up one of its own.
    fn evict_idlest(&self, creator: Option<Owner>, limits: &Limits) -> Result<(), StoreError> {
        let share = limits.quota(limits.max_sessions).share();
        let held = |owner| self.account().held(Pool::Sessions, owner);
        let owner = creator.filter(|creator| held(*creator) >= share);
        let mut idle = self.0.idle.lock();
        for has_looked in [false, true] {
            if has_looked {
                let sessions = self
                    .0
                    .sessions
                    .iter()
                    .map(|entry| (*entry.key(), entry.clone()));
                idle.refill(owner, sessions, |owner| held(owner) > share);
            }
            while let Some((since, id)) = idle.pop(owner) {
                let is_still_idle = self
                    .session(id)
                    .is_ok_and(|cell| cell.idle_since() == Some(since));
                if is_still_idle && self.remove(id).is_ok() {
                    return Ok(());
                }
            }
        }
        Err(StoreError::Full(Limit::Sessions))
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
        self.0.idle.lock().forget_owners();
        self.0.tasks.sweep(now);
        telemetry::metrics::store_size(self.session_count(), self.retained_bytes());
    }
}

#[async_trait]
impl SessionStore for MemoryStore {
    async fn create_session(&self, id: SessionId, session: Session) -> Result<(), StoreError> {
        let limits = self.limits();
        let owner = session.owner.as_deref().map(Owner::caller);
        let quota = limits.quota(limits.max_sessions);
        let held = owner.map_or(0, |owner| self.account().held(Pool::Sessions, owner));
        // Active sessions are never evicted, so a caller past its share must leave the reserve.
        let reserve = if held >= quota.share() {
            quota.reserve()
        } else {
            0
        };
        if self.0.session_count.fetch_add(1, Relaxed) >= limits.max_sessions - reserve
            && let Err(error) = self.evict_idlest(owner, &limits)
        {
            self.0.session_count.fetch_sub(1, Relaxed);
            return Err(error);
        }
        let mut counted = self.account().charge(Pool::Sessions, owner);
        counted.add(1);
        let session = SessionCell::new(session, counted, limits, self.0.commons.clone());
        self.0.sessions.insert(id, session);
        Ok(())
    }

    async fn load_session(&self, id: SessionId) -> Result<Session, StoreError> {
        Ok(self.load_session_with_room(id).await?.0)
    }

    async fn load_session_with_room(&self, id: SessionId) -> Result<(Session, Room), StoreError> {
        self.session(id)?
            .load()
            .inspect_err(|_| drop(self.remove(id)))
    }

    async fn update_session(&self, id: SessionId, update: SessionUpdate) -> Result<(), StoreError> {
        self.session(id)?.update(update)
    }

    async fn claim_session(&self, id: SessionId, owner: &str) -> Result<bool, StoreError> {
        self.session(id)?.claim(owner)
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
        writer::open(self.session(session)?, stream)
    }

    async fn record(
        &self,
        session: SessionId,
        stream: RunningStream,
        events: Vec<Bytes>,
    ) -> Result<(), StoreError> {
        writer::record(&self.session(session)?, stream.id, events)
    }

    async fn resume(
        &self,
        session: SessionId,
        stream: StreamId,
        after: u64,
    ) -> Result<Option<Resumed>, StoreError> {
        reader::resume(self.session(session)?, stream, after)
    }

    async fn listen(
        &self,
        session: SessionId,
        stream: StreamId,
        after: u64,
    ) -> Result<Resumed, StoreError> {
        reader::listen(self.session(session)?, stream, after)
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
        let normal = change.uri().map(normalize);
        for session in &self.0.sessions {
            // It fails only for a session that has just ended.
            let notify = |notice| drop(session.notify(notice));
            let Some(normal) = &normal else {
                notify(notice.clone());
                continue;
            };
            for uri in session.spellings(normal) {
                notify(if change.uri() == Some(&uri) {
                    notice.clone()
                } else {
                    Notice::from(&Change::Resource(uri))
                });
            }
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
