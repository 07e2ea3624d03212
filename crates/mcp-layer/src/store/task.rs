use super::{JournalChanges, StoreError, async_trait, journal};
use crate::{
    ProtocolError, TaskId,
    protocol::{Task, TaskStatus},
    util::clock,
};
use bytes::Bytes;
use futures_util::stream::BoxStream;
use std::time::Duration;

/// A task and its owner.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct TaskRecord {
    /// Names the caller that the task belongs to and the task's tenant, if it has either. The name
    /// holds no token.
    pub owner: Option<String>,
    /// The task as its client sees it.
    pub task: Task,
    /// Whether the task is a durable call that no replica runs. See
    /// [`JournalStore`](super::JournalStore).
    pub is_adoptable: bool,
}

impl TaskRecord {
    /// A record of this task.
    pub fn new(owner: Option<String>, task: Task) -> Self {
        Self {
            owner,
            task,
            is_adoptable: false,
        }
    }

    /// Marks the task as failed because its writer was lost. If the task has already ended, nothing
    /// changes.
    pub fn interrupt(&mut self) {
        let task = &mut self.task;
        if !task.status.is_terminal() {
            let error = ProtocolError::interrupted().into_object();
            task.status = TaskStatus::Failed;
            task.status_message = Some(error.message.clone());
            task.error = Some(error);
            task.input_requests.clear();
            task.last_updated_at = clock::timestamp();
        }
    }

    /// The `owner` of a task that a tenant's tool runs for this caller. Neither part holds an `@`.
    pub(crate) fn owner_in_tenant(caller: Option<&str>, tenant: &str) -> String {
        format!("{}@{tenant}", caller.unwrap_or_default())
    }

    /// The parts of its `owner`.
    pub(crate) fn caller_and_tenant(&self) -> (Option<&str>, Option<&str>) {
        match self.owner.as_deref().and_then(|it| it.split_once('@')) {
            Some((caller, tenant)) => (Some(caller).filter(|it| !it.is_empty()), Some(tenant)),
            None => (self.owner.as_deref(), None),
        }
    }
}

/// Yields a task as it is now, and again after each change. Changes that come quickly may be
/// merged. The watch ends after a terminal status, or when the task expires.
pub type TaskWatch = BoxStream<'static, Task>;

/// The handle that saves a task. The replica that runs the task's handler holds it.
///
/// If the writer is dropped or its process dies before the task ends, the store
/// [interrupts](TaskRecord::interrupt) the task. While the backend cannot be reached, the writer's
/// methods wait.
#[async_trait]
pub trait TaskWriter: Send + Sync + 'static {
    /// Replaces the task.
    ///
    /// A save may go past `max_task_bytes`, so that no result is lost. Only if other tasks have
    /// already gone past that limit may a large task be refused, with [`StoreError::Full`].
    async fn save(&self, task: &Task) -> Result<(), StoreError>;

    /// Waits for the next of the task's [signals](TaskStore::signal_task), in order. It is cancel
    /// safe.
    async fn next_signal(&self) -> Result<Bytes, StoreError>;

    /// Changes the task's [journal](super::JournalStore), in the order of the keys.
    ///
    /// The journal counts towards `max_task_bytes`. If the journal would grow past
    /// `max_session_bytes`, this method fails with
    /// [`Limit::JournalBytes`](super::Limit::JournalBytes). While the backend cannot be reached, it
    /// waits.
    async fn save_journal(&self, changes: JournalChanges) -> Result<(), StoreError> {
        drop(changes);
        Err(journal::not_kept())
    }
}

/// Keeps tasks. If a task is unknown or has expired, every method fails with
/// [`StoreError::NotFound`].
#[async_trait]
pub trait TaskStore: Send + Sync + 'static {
    /// Adds a task that expires after `lifetime`. If the store already holds `max_task_bytes`, the
    /// task is refused.
    async fn create_task(
        &self,
        id: TaskId,
        record: TaskRecord,
        lifetime: Duration,
    ) -> Result<Box<dyn TaskWriter>, StoreError>;

    /// Gets a task.
    async fn load_task(&self, id: TaskId) -> Result<TaskRecord, StoreError>;

    /// Follows a task.
    async fn watch_task(&self, id: TaskId) -> Result<TaskWatch, StoreError>;

    /// Keeps a signal for a task's writer, on whichever replica the writer is. If there is no
    /// writer, the signal is dropped. If `max_session_bytes` of signals already wait for the
    /// writer, the signal is refused.
    async fn signal_task(&self, id: TaskId, signal: Bytes) -> Result<(), StoreError>;
}
