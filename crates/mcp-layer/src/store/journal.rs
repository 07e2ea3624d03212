use super::{EventWriter, StoreError, StreamId, TaskRecord, TaskWriter, async_trait};
use crate::{SessionId, TaskId, protocol::Task};
use bytes::Bytes;
use futures_util::stream::BoxStream;
use std::{collections::BTreeMap, fmt, time::Duration};

/// New values for keys of a journal. `None` removes a key. No value is empty.
pub type JournalChanges = BTreeMap<String, Option<Bytes>>;

/// Keeps [durable](crate::ToolRoute::durable) calls while no replica runs them.
///
/// A journal is a map of opaque values. A stream or task is durable once its writer has saved a
/// journal. If that writer is then dropped before the end, or its process dies, the store does not
/// end the call. The call is *adoptable*:
///
/// - A stream's reader is told [`Next::Disconnect`](super::Next::Disconnect) after the events so
///   far. [`Resumed::is_adoptable`](super::Resumed::is_adoptable) and [`TaskRecord::is_adoptable`]
///   are set.
/// - Signals are kept for the next writer. The last signal that the old writer took is kept too,
///   unless that writer then asked for another signal.
/// - The stream is still listed as [running](super::EventStore::running).
/// - A stream expires after `resume_window` with no reader. A task expires at its usual time.
/// - Every method of the old writer fails with [`StoreError::NotFound`].
///
/// A journal is deleted when its call ends or expires.
#[async_trait]
pub trait JournalStore: Send + Sync + 'static {
    /// Makes this replica the writer of an adoptable stream. If several replicas try at once, one
    /// succeeds and the others get `None`.
    async fn adopt_stream(
        &self,
        session: SessionId,
        stream: StreamId,
    ) -> Result<Option<AdoptedStream>, StoreError>;

    /// Like [`adopt_stream`](Self::adopt_stream), for a task.
    async fn adopt_task(&self, id: TaskId) -> Result<Option<AdoptedTask>, StoreError>;

    /// Does what [`watch_task`](super::TaskStore::watch_task) does, and also yields the task when it
    /// becomes adoptable.
    async fn watch_task_record(
        &self,
        id: TaskId,
    ) -> Result<BoxStream<'static, TaskRecord>, StoreError>;
}

/// What a store has kept of a durable call.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SavedCall {
    /// The whole journal.
    pub journal: BTreeMap<String, Bytes>,
    /// The first few signals that are waiting. The new writer gets these signals too.
    pub signals: Vec<Bytes>,
}

/// A stream with a new writer.
#[non_exhaustive]
pub struct AdoptedStream {
    /// The new writer. Its first event follows the events that the stream already has.
    pub writer: Box<dyn EventWriter>,
    /// What the store has kept of the call.
    pub call: SavedCall,
    /// The position of the stream's last event.
    pub length: u64,
}

impl AdoptedStream {
    /// A stream that has had `length` events.
    pub fn new(writer: Box<dyn EventWriter>, call: SavedCall, length: u64) -> Self {
        Self {
            writer,
            call,
            length,
        }
    }
}

/// A task with a new writer.
#[non_exhaustive]
pub struct AdoptedTask {
    /// The new writer.
    pub writer: Box<dyn TaskWriter>,
    /// What the store has kept of the call.
    pub call: SavedCall,
    /// The task as it was last saved.
    pub task: Task,
    /// The time until the task expires.
    pub time_left: Duration,
}

impl AdoptedTask {
    /// A task that expires after `time_left`.
    pub fn new(
        writer: Box<dyn TaskWriter>,
        call: SavedCall,
        task: Task,
        time_left: Duration,
    ) -> Self {
        Self {
            writer,
            call,
            task,
            time_left,
        }
    }
}

impl fmt::Debug for AdoptedStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AdoptedStream")
            .field("length", &self.length)
            .finish_non_exhaustive()
    }
}

impl fmt::Debug for AdoptedTask {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AdoptedTask")
            .field("task", &self.task)
            .finish_non_exhaustive()
    }
}

/// What a writer says if its store has no [`JournalStore`].
pub(super) fn not_kept() -> StoreError {
    StoreError::Unavailable("this store's writers keep no journal".into())
}
