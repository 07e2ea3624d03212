//! Where sessions, event logs and tasks are kept.
//!
//! [`MemoryStore`] is the default, and is enough for one process. To run replicas, give each layer
//! a store that they share, such as the `RedisStore` of the crate `mcp-layer-redis`.
//!
//! ```
//! use mcp_layer::{McpLayer, McpRouter, store::MemoryStore};
//!
//! let store = MemoryStore::new();
//! let layer = McpLayer::new(McpRouter::new("shop", "1.0.0")).store(store.clone());
//! assert_eq!(store.session_count(), 0);
//! ```
//!
//! # Writing a store
//!
//! Implement [`Store`] and its four supertraits with [`macro@async_trait`]. Take them in this
//! order, and leave the methods that have defaults until last:
//!
//! 1. [`Store::configure`] gives you the [`Limits`] that the store enforces.
//! 2. [`SessionStore`] keeps a [`Session`] for each client of a 2025 version.
//! 3. [`EventStore`] keeps the streams of each session. It is the largest part, so read
//!    [`EventStore::open`] and [`EventWriter::append`] first.
//! 4. [`Bus`] carries changes to every replica, and notices to sessions.
//! 5. [`TaskStore`] keeps tasks, which belong to no session.
//! 6. [`JournalStore`] is optional. It lets durable calls move between replicas.
//!
//! As you go, run the tests of the `contract` module (feature `store-contract`) against your store.
//!
//! A store is given only ids that the layer made or checked. Events and signals are opaque bytes to
//! a store. The layer may drop any future or stream of a store at any time. If the backend is down,
//! return [`StoreError::Unavailable`], and never [`StoreError::NotFound`].
//!
//! # Terms
//!
//! | term | meaning |
//! |---|---|
//! | stream | a log of events, for one POST or for the messages that belong to no request |
//! | standalone stream | a stream of the second kind, which a client opens with GET |
//! | position | an event's number in its stream, counted from 1 |
//! | cursor | the position after which a client wants events |
//! | writer | the handle that appends to a stream or saves a task, held where the handler runs |
//! | reader | the handle that yields a stream's events, held where the client is connected |
//! | signal | a message to a writer from any replica, such as an answer or a cancellation |
//! | journal | the saved arguments and steps of a durable call |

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
    /// Gives the store the layer's limits. The layer calls this method before any other. There may
    /// be no tokio runtime yet.
    fn configure(&self, limits: &Limits);

    /// Frees what has expired. The layer calls this method every few seconds. It must not block.
    fn sweep(&self) {}

    /// Random secrets that every replica on this store sees. The secret in use comes first.
    ///
    /// If the layer has no [`state_key`](crate::McpLayer::state_key), these secrets seal
    /// `requestState`. A store that serves only one process has no secrets.
    fn shared_secrets(&self) -> Vec<[u8; 32]> {
        Vec::new()
    }

    /// Returns the store itself if it can keep durable calls for other replicas. Its writers must
    /// then implement `save_journal`. With `None`, a durable tool runs as an ordinary tool.
    fn journals(&self) -> Option<&dyn JournalStore> {
        None
    }

    /// Waits until the backend knows that readers and writers have been dropped. The wait must be
    /// short. The layer calls this method as the last step of a shutdown, after it has told its
    /// streams to end.
    async fn flush(&self) {}
}
