use super::{Limit, StoreError, async_trait};
use crate::{
    SessionId,
    protocol::{Level, ProtocolVersion},
};
use bytes::Bytes;

/// What a client agreed in `initialize`, and has set since.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Session {
    /// The version agreed.
    pub version: ProtocolVersion,
    /// Names the caller that the session belongs to, if there was a caller. The name holds no
    /// token.
    pub owner: Option<String>,
    /// The client's name, version and capabilities, as JSON.
    pub client: Bytes,
    /// The least severe log message that the client wants.
    pub log_level: Level,
}

impl Session {
    /// A session with no owner, whose client gets every log message.
    pub fn new(version: ProtocolVersion, client: Bytes) -> Self {
        Self {
            version,
            owner: None,
            client,
            log_level: Level::Debug,
        }
    }
}

/// A change that a client makes to its session. Each update is idempotent.
///
/// A store must handle every variant, so no variant will be added.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum SessionUpdate {
    /// Sets [`Session::log_level`].
    LogLevel(Level),
    /// Asks for changes to the resource with this URI.
    Subscribe(String),
    /// Ends the subscription to the resource with this URI.
    Unsubscribe(String),
}

/// Whether [`open`](super::EventStore::open) would take new calls in a session.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Room {
    /// The store does not say. The layer opens each stream before its handler starts.
    Unknown,
    /// `open` would take this many more calls.
    Calls(usize),
    /// `open` would refuse any call, because of this limit.
    Full(Limit),
}

impl Room {
    /// Fails as `open` would for this many calls.
    pub(crate) fn check(self, calls: usize) -> Result<(), StoreError> {
        match self {
            Self::Full(limit) => Err(StoreError::Full(limit)),
            Self::Calls(room) if calls > room => Err(StoreError::Full(Limit::Calls)),
            Self::Calls(_) | Self::Unknown => Ok(()),
        }
    }
}

/// Keeps sessions. If a session is unknown or has expired, every method fails with
/// [`StoreError::NotFound`].
#[async_trait]
pub trait SessionStore: Send + Sync + 'static {
    /// Adds a session. At `max_sessions`, it first deletes the session that has been idle longest.
    /// If no session is idle, it fails with [`Limit::Sessions`].
    async fn create_session(&self, id: SessionId, session: Session) -> Result<(), StoreError>;

    /// Gets a session. This counts as activity, so the session's idle time starts again.
    async fn load_session(&self, id: SessionId) -> Result<Session, StoreError>;

    /// Like [`load_session`](Self::load_session), and also says whether the session has room for
    /// new calls.
    ///
    /// If the room is known, the layer starts a call before it opens the call's stream. If the call
    /// then finishes quickly, the layer stores its answer with
    /// [`record`](super::EventStore::record). A store that knows the room must respect
    /// [`is_admitted`](super::RunningStream::is_admitted).
    async fn load_session_with_room(&self, id: SessionId) -> Result<(Session, Room), StoreError> {
        Ok((self.load_session(id).await?, Room::Unknown))
    }

    /// Changes a session, within `max_subscriptions`.
    async fn update_session(&self, id: SessionId, update: SessionUpdate) -> Result<(), StoreError>;

    /// If the session has no owner, makes `owner` its owner, atomically. Returns whether the
    /// session now belongs to `owner`.
    ///
    /// The default never sets an owner, so a client that signs in has to start a new session.
    async fn claim_session(&self, id: SessionId, owner: &str) -> Result<bool, StoreError> {
        Ok(self.load_session(id).await?.owner.as_deref() == Some(owner))
    }

    /// The URIs that a session subscribes to.
    async fn subscriptions(&self, id: SessionId) -> Result<Vec<String>, StoreError>;

    /// Frees all that a session holds. Its readers end, and its writers get `NotFound`.
    async fn delete_session(&self, id: SessionId) -> Result<(), StoreError>;
}
