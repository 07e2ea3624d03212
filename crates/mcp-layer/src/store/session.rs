use super::{StoreError, async_trait};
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
    /// Names the caller that it belongs to, if there was one. It holds no token.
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

/// A change that a client makes to its session. Making one twice is the same as making it once.
///
/// A store must handle every variant, so there will be no more.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum SessionUpdate {
    /// Sets [`Session::log_level`].
    LogLevel(Level),
    /// Asks for changes to the resource with this URI.
    Subscribe(String),
    /// Takes that back.
    Unsubscribe(String),
}

/// Keeps sessions. An unknown or expired one is [`StoreError::NotFound`] in every method.
#[async_trait]
pub trait SessionStore: Send + Sync + 'static {
    /// Adds a session. At `max_sessions` it first deletes the longest idle, or fails with
    /// [`Limit::Sessions`](super::Limit::Sessions) if none is idle.
    async fn create_session(&self, id: SessionId, session: Session) -> Result<(), StoreError>;

    /// Gets a session, which counts as activity.
    async fn load_session(&self, id: SessionId) -> Result<Session, StoreError>;

    /// Changes a session, within `max_subscriptions`.
    async fn update_session(&self, id: SessionId, update: SessionUpdate) -> Result<(), StoreError>;

    /// The URIs that a session subscribes to.
    async fn subscriptions(&self, id: SessionId) -> Result<Vec<String>, StoreError>;

    /// Frees all that a session holds. Its readers end, and its writers get `NotFound`.
    async fn delete_session(&self, id: SessionId) -> Result<(), StoreError>;
}
