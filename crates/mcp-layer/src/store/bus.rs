use super::{StoreError, async_trait};
use crate::{SessionId, message, protocol::Change};
use bytes::Bytes;
use std::sync::Weak;

/// A message for a session that belongs to no request.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Notice {
    /// The event to append to a standalone stream.
    pub event: Bytes,
    /// It is dropped if an equal one is waiting, and is never refused for want of room.
    pub collapses: bool,
}

impl Notice {
    /// A notice that is delivered as often as it is sent.
    pub fn new(event: Bytes) -> Self {
        Self {
            event,
            collapses: false,
        }
    }
}

impl From<&Change> for Notice {
    fn from(change: &Change) -> Self {
        Self {
            event: message::change(change),
            collapses: true,
        }
    }
}

/// The part of a layer that passes changes on to stateless clients.
pub trait Subscriber: Send + Sync + 'static {
    /// Something changed, on this replica or another. It returns at once.
    fn changed(&self, change: &Change);

    /// Changes may have been missed, so anything may have changed. It returns at once.
    fn lagged(&self);
}

/// Carries messages that belong to no request.
///
/// A notice waits in its session until a standalone stream is connected, and is then appended to
/// the one that connected last, and to no other.
#[async_trait]
pub trait Bus: Send + Sync + 'static {
    /// Tells every [`Subscriber`] on every replica of a change, once, and gives its [`Notice`] to
    /// every session. A [`Change::Resource`] goes only to sessions that subscribe to it. A store
    /// should compare URIs in their [normal form](crate::protocol::uri::normalize), and give each
    /// session the notice in the spelling that it subscribed with.
    ///
    /// It neither waits nor fails, and may be called outside a runtime. A store that is cut off
    /// from its backend sends the change later.
    fn publish(&self, change: Change);

    /// Adds a subscriber, for as long as it lives. There may be no runtime yet.
    fn subscribe(&self, subscriber: Weak<dyn Subscriber>);

    /// Waits until this replica's subscribers have been told of every change that any replica's
    /// have. If the backend cannot be reached, it returns. The layer calls it before it lists from a
    /// tenant's cached catalogue.
    async fn catch_up(&self) {}

    /// Gives a notice to one session, or fails with
    /// [`Limit::SessionBytes`](super::Limit::SessionBytes) if `max_session_bytes` of them wait.
    async fn notify(&self, session: SessionId, notice: Notice) -> Result<(), StoreError>;
}
