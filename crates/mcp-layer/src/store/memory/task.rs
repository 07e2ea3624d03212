//! Tasks.

use super::{MemoryStore, inbox::Inbox};
use crate::{
    TaskId,
    account::{Charge, Owner, Pool, Quota},
    protocol::{Task, TaskStatus},
    store::{Limit, StoreError, TaskRecord, TaskStore, TaskWatch, TaskWriter, async_trait},
    util::{clock, json},
};
use bytes::Bytes;
use dashmap::DashMap;
use futures_util::stream;
use parking_lot::Mutex;
use std::{
    future::poll_fn,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};
use tokio::{
    sync::watch,
    time::{Instant, timeout_at},
};

/// What keeping a task costs beyond its JSON.
const TASK_OVERHEAD: usize = 768;
/// A task of up to this many bytes is always saved, so that it can always be made to fail.
const SMALL_TASK: usize = 4096;

#[derive(Default)]
pub(super) struct Tasks {
    cells: DashMap<TaskId, Arc<TaskCell>>,
}

struct TaskCell {
    owner: Option<String>,
    /// As JSON, which is many times smaller than a parsed result.
    task: watch::Sender<Bytes>,
    /// `None` once the writer is gone.
    signals: Mutex<Option<Inbox>>,
    expires_at: Instant,
    charge: Mutex<Charge>,
    /// It has ended, and nobody has been told.
    is_unread: AtomicBool,
}

impl Tasks {
    pub(super) fn sweep(&self, now: Instant) {
        self.cells.retain(|_, cell| now < cell.expires_at);
    }

    pub(super) fn has_unread_result(&self) -> bool {
        self.cells.iter().any(|cell| cell.is_unread.load(Relaxed))
    }

    fn get(&self, id: TaskId) -> Result<Arc<TaskCell>, StoreError> {
        let cell = self.cells.get(&id).map(|cell| cell.clone());
        cell.filter(|cell| Instant::now() < cell.expires_at)
            .ok_or(StoreError::NotFound)
    }
}

impl TaskCell {
    fn load(&self) -> Result<TaskRecord, StoreError> {
        let json = self.task.borrow().clone();
        Ok(TaskRecord::new(self.owner.clone(), parse(&json)?))
    }

    fn save(&self, json: Bytes) {
        self.charge.lock().set(TASK_OVERHEAD + json.len());
        self.task.send_replace(json);
    }

    fn mark_read(&self, task: &Task) {
        if task.status.is_terminal() {
            self.is_unread.store(false, Relaxed);
        }
    }
}

fn parse(json: &[u8]) -> Result<Task, StoreError> {
    serde_json::from_slice(json).map_err(|error| StoreError::Unavailable(error.into()))
}

#[async_trait]
impl TaskStore for MemoryStore {
    async fn create_task(
        &self,
        id: TaskId,
        record: TaskRecord,
        lifetime: Duration,
    ) -> Result<Box<dyn TaskWriter>, StoreError> {
        let limits = self.limits();
        let quota = limits.quota(limits.max_task_bytes);
        let mut charge = self.account().charge(
            Pool::TaskBytes,
            record.caller_and_tenant().0.map(Owner::caller),
        );
        // Its size is not known until it ends, so it is let in while there is any room.
        charge
            .try_add(1, quota)
            .map_err(|_| StoreError::Full(Limit::TaskBytes))?;
        let cell = Arc::new(TaskCell {
            owner: record.owner,
            task: watch::Sender::default(),
            signals: Mutex::new(Some(Inbox::default())),
            expires_at: clock::after(lifetime),
            charge: Mutex::new(charge),
            is_unread: AtomicBool::new(false),
        });
        cell.save(json::to_bytes(&record.task));
        self.0.tasks.cells.insert(id, cell.clone());
        Ok(Box::new(CellWriter { cell, quota }))
    }

    async fn load_task(&self, id: TaskId) -> Result<TaskRecord, StoreError> {
        let cell = self.0.tasks.get(id)?;
        cell.load().inspect(|record| cell.mark_read(&record.task))
    }

    async fn watch_task(&self, id: TaskId) -> Result<TaskWatch, StoreError> {
        let cell = self.0.tasks.get(id)?;
        let expires_at = cell.expires_at;
        let mut changes = cell.task.subscribe();
        changes.mark_changed();
        // A watcher that has stalled must not keep an expired task's charge.
        let watching = Some((Arc::downgrade(&cell), changes));
        Ok(Box::pin(stream::unfold(
            watching,
            move |watching| async move {
                let (cell, mut changes) = watching?;
                timeout_at(expires_at, changes.changed()).await.ok()?.ok()?;
                let json = changes.borrow_and_update().clone();
                let task = parse(&json).ok()?;
                cell.upgrade()?.mark_read(&task);
                let rest = (!task.status.is_terminal()).then_some((cell, changes));
                Some((task, rest))
            },
        )))
    }

    async fn signal_task(&self, id: TaskId, signal: Bytes) -> Result<(), StoreError> {
        let max_bytes = self.limits().max_session_bytes;
        match &mut *self.0.tasks.get(id)?.signals.lock() {
            Some(signals) => signals.push(signal, max_bytes),
            None => Ok(()),
        }
    }
}

struct CellWriter {
    cell: Arc<TaskCell>,
    quota: Quota,
}

#[async_trait]
impl TaskWriter for CellWriter {
    async fn save(&self, task: &Task) -> Result<(), StoreError> {
        if Instant::now() >= self.cell.expires_at {
            return Err(StoreError::NotFound);
        }
        let json = json::to_bytes(task);
        if json.len() > SMALL_TASK
            && self
                .cell
                .charge
                .lock()
                .overdraft_by_others(self.quota)
                .is_some()
        {
            return Err(StoreError::Full(Limit::TaskBytes));
        }
        let has_result = matches!(task.status, TaskStatus::Completed | TaskStatus::Failed);
        self.cell.is_unread.store(has_result, Relaxed);
        self.cell.save(json);
        Ok(())
    }

    async fn next_signal(&self) -> Result<Bytes, StoreError> {
        Ok(poll_fn(|cx| {
            self.cell
                .signals
                .lock()
                .get_or_insert_default()
                .poll_pop(cx)
        })
        .await)
    }
}

impl Drop for CellWriter {
    fn drop(&mut self) {
        *self.cell.signals.lock() = None;
        if let Ok(mut record) = self.cell.load()
            && !record.task.status.is_terminal()
        {
            record.interrupt();
            self.cell.save(json::to_bytes(&record.task));
        }
    }
}
