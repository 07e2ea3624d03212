//! Where sessions, event logs and tasks are kept.
//!
//! [`MemoryStore`] is the default. The crate `mcp-layer-redis` has a store that replicas share.
//! To write another, implement [`Store`] and its four supertraits with [`macro@async_trait`], and
//! run the tests of the `contract` module (feature `store-contract`) against it.
//!
//! A store is given only ids that the layer made or checked, and treats events and signals as
//! opaque bytes. Any future or stream of a store may be dropped at any time.

#[cfg(any(test, feature = "store-contract"))]
pub mod contract;

mod bus;
mod error;
mod event;
mod journal;
mod limits;
mod memory;
mod session;
mod task;

pub use self::{
    bus::{Bus, Notice, Subscriber},
    error::{Limit, StoreError},
    event::{
        Append, Delivery, EventStore, EventWriter, Next, Reader, Resumed, RunningStream, StreamId,
    },
    journal::{AdoptedStream, AdoptedTask, JournalChanges, JournalStore, SavedCall},
    limits::Limits,
    memory::MemoryStore,
    session::{Room, Session, SessionStore, SessionUpdate},
    task::{TaskRecord, TaskStore, TaskWatch, TaskWriter},
};
#[doc(no_inline)]
pub use async_trait::async_trait;

/// Everything that the layer keeps between requests.
#[async_trait]
pub trait Store: SessionStore + EventStore + TaskStore + Bus {
    /// Hands over the layer's limits, before any other call. There may be no runtime yet.
    fn configure(&self, limits: &Limits);

    /// Frees what has expired. The layer calls it every few seconds, and it must not block.
    fn sweep(&self) {}

    /// Random secrets that every replica on this store sees, the one in use first.
    ///
    /// They seal `requestState` when the layer has no
    /// [`state_key`](crate::McpLayer::state_key). A store of one process has none.
    fn shared_secrets(&self) -> Vec<[u8; 32]> {
        Vec::new()
    }

    /// The store itself, if it can keep durable calls for other replicas. Its writers must then
    /// implement `save_journal`. Without it, a durable tool runs as an ordinary one.
    fn journals(&self) -> Option<&dyn JournalStore> {
        None
    }

    /// Waits, for a short time at most, until the backend knows that readers and writers have been
    /// dropped. The layer calls it as the last step of a shutdown, when its streams have been told
    /// to end.
    async fn flush(&self) {}
}
