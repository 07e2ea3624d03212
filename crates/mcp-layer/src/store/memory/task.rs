use super::{MemoryStore, inbox::Inbox};
use crate::{
    TaskId,
    protocol::Task,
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
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};
use tokio::{
    sync::watch,
    time::{Instant, timeout_at},
};

/// What keeping a task costs beyond its JSON.
const TASK_OVERHEAD: usize = 768;

#[derive(Default)]
pub(super) struct Tasks {
    cells: DashMap<TaskId, Arc<TaskCell>>,
    bytes: Arc<AtomicUsize>,
}

struct TaskCell {
    owner: Option<String>,
    /// As JSON, which is many times smaller than a parsed result.
    task: watch::Sender<Bytes>,
    /// `None` once the writer is gone.
    signals: Mutex<Option<Inbox>>,
    expires_at: Instant,
    total_bytes: Arc<AtomicUsize>,
}

impl Tasks {
    pub(super) fn sweep(&self, now: Instant) {
        self.cells.retain(|_, cell| now < cell.expires_at);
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

    fn save(&self, task: &Task) {
        let json = json::to_bytes(task);
        self.total_bytes.fetch_add(json.len(), Relaxed);
        self.total_bytes
            .fetch_sub(self.task.send_replace(json).len(), Relaxed);
    }
}

impl Drop for TaskCell {
    fn drop(&mut self) {
        self.total_bytes
            .fetch_sub(TASK_OVERHEAD + self.task.borrow().len(), Relaxed);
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
        let tasks = &self.0.tasks;
        if tasks.bytes.load(Relaxed) >= self.limits().max_task_bytes {
            return Err(StoreError::Full(Limit::TaskBytes));
        }
        tasks.bytes.fetch_add(TASK_OVERHEAD, Relaxed);
        let cell = Arc::new(TaskCell {
            owner: record.owner,
            task: watch::Sender::default(),
            signals: Mutex::new(Some(Inbox::default())),
            expires_at: clock::after(lifetime),
            total_bytes: tasks.bytes.clone(),
        });
        cell.save(&record.task);
        tasks.cells.insert(id, cell.clone());
        Ok(Box::new(CellWriter(cell)))
    }

    async fn load_task(&self, id: TaskId) -> Result<TaskRecord, StoreError> {
        self.0.tasks.get(id)?.load()
    }

    async fn watch_task(&self, id: TaskId) -> Result<TaskWatch, StoreError> {
        let cell = self.0.tasks.get(id)?;
        let expires_at = cell.expires_at;
        let mut changes = cell.task.subscribe();
        changes.mark_changed();
        Ok(Box::pin(stream::unfold(
            Some(changes),
            move |changes| async move {
                let mut changes = changes?;
                timeout_at(expires_at, changes.changed()).await.ok()?.ok()?;
                let json = changes.borrow_and_update().clone();
                let task = parse(&json).ok()?;
                let rest = (!task.status.is_terminal()).then_some(changes);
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

struct CellWriter(Arc<TaskCell>);

#[async_trait]
impl TaskWriter for CellWriter {
    async fn save(&self, task: &Task) -> Result<(), StoreError> {
        if Instant::now() >= self.0.expires_at {
            return Err(StoreError::NotFound);
        }
        self.0.save(task);
        Ok(())
    }

    async fn next_signal(&self) -> Result<Bytes, StoreError> {
        Ok(poll_fn(|cx| self.0.signals.lock().get_or_insert_default().poll_pop(cx)).await)
    }
}

impl Drop for CellWriter {
    fn drop(&mut self) {
        *self.0.signals.lock() = None;
        if let Ok(mut record) = self.0.load()
            && !record.task.status.is_terminal()
        {
            record.interrupt();
            self.0.save(&record.task);
        }
    }
}
