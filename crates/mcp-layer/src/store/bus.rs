use super::{StoreError, async_trait};
use crate::{SessionId, message, protocol::Change};
use bytes::Bytes;
use std::sync::Weak;

/// A message that is sent to a session outside any request.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Notice {
    /// The event to append to a standalone stream.
    pub event: Bytes,
    /// If `true`, the notice is dropped when an equal notice is already waiting. Such a notice is
    /// never refused for lack of room.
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
    /// Reports a change, on this replica or another. This method returns at once.
    fn changed(&self, change: &Change);

    /// Reports that changes may have been missed, so anything may have changed. This method returns
    /// at once.
    fn lagged(&self);
}

/// Carries messages that belong to no request.
///
/// A notice waits in its session until a standalone stream is connected. The notice is then
/// appended only to the standalone stream that connected last.
#[async_trait]
pub trait Bus: Send + Sync + 'static {
    /// Tells every [`Subscriber`] on every replica of a change, once. Also gives the change's
    /// [`Notice`] to every session.
    ///
    /// A [`Change::Resource`] goes only to the sessions that subscribe to the resource. A store
    /// should compare URIs in their [normal form](crate::protocol::uri::normalize). Each session's
    /// notice should spell the URI as that session did when it subscribed.
    ///
    /// This method neither waits nor fails, and may be called outside a runtime. If the store
    /// cannot reach its backend, it sends the change later.
    fn publish(&self, change: Change);

    /// Adds a subscriber, which hears of changes until it is dropped. There may be no tokio runtime
    /// yet.
    fn subscribe(&self, subscriber: Weak<dyn Subscriber>);

    /// Waits until this replica's subscribers have heard every change that a subscriber on any
    /// replica has heard. If the backend cannot be reached, it returns.
    ///
    /// The layer calls this method before it lists from a tenant's cached catalogue.
    async fn catch_up(&self) {}

    /// Gives a notice to one session. If `max_session_bytes` of notices are already waiting, it
    /// fails with [`Limit::SessionBytes`](super::Limit::SessionBytes).
    async fn notify(&self, session: SessionId, notice: Notice) -> Result<(), StoreError>;
}
