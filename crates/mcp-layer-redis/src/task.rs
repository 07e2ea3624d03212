use crate::{
    RedisStore,
    backend::{Backend, Patience},
    claim::Claim,
    journal::JournalSaves,
    link::Lane,
    operation::{Operation, millis, to_json, unreadable},
    scope::Scope,
    signals::{self, Signals},
    wake::{LOOK_AGAIN, Token},
};
use bytes::Bytes;
use futures_util::{Stream, StreamExt, future::ready, stream};
use mcp_layer::{
    TaskId,
    protocol::Task,
    store::{
        JournalChanges, Limit, StoreError, TaskRecord, TaskStore, TaskWatch, TaskWriter,
        async_trait,
    },
};
use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

/// What keeping a task costs beyond its JSON.
const TASK_OVERHEAD: usize = 768;
/// A smaller change of size, as progress makes, is not worth a round trip to count it.
const WEIGHING_STEP: usize = 256;

/// What the script's `load` gives.
type Loaded = (
    u64,
    u64,
    bool,
    bool,
    Option<String>,
    Option<Bytes>,
    Option<String>,
);

struct Snapshot {
    revision: u64,
    time_left: Duration,
    /// `None` if it has not changed.
    record: Option<TaskRecord>,
}

/// Loads a task. If its writer is lost, it first ends the task, unless that is durable.
async fn load(
    backend: &Backend,
    id: TaskId,
    known_revision: u64,
    watcher: Option<&Claim>,
    lane: Lane,
) -> Result<Snapshot, StoreError> {
    // Only a watch that has begun can wait out an outage.
    let patience = match known_revision {
        0 => Patience::Request,
        _ => Patience::Work,
    };
    let task = Scope::Task(id);
    loop {
        let token = watcher.map(|watcher| &watcher.token);
        let load = (task.operation("load").text(known_revision)).each(token.map(Token::to_string));
        let (revision, left, is_orphan, is_adoptable, owner, json, writer): Loaded =
            backend.run(load.in_lane(lane), patience).await?;
        if let Some(token) = token {
            token.set_awaited(writer);
        }
        let parsed = json.map(|json| serde_json::from_slice(&json)).transpose();
        let parsed = parsed.map_err(|_| unreadable("task"))?;
        let record = parsed.map(|task| {
            let mut record = TaskRecord::new(owner, task);
            record.is_adoptable = is_adoptable;
            record
        });
        match record {
            Some(mut record) if is_orphan && !is_adoptable => {
                record.interrupt();
                let interrupt = task.operation("interrupt").bytes(to_json(&record.task)?);
                let () = backend.run(interrupt, patience).await?;
            }
            record => {
                return Ok(Snapshot {
                    revision,
                    time_left: Duration::from_millis(left),
                    record,
                });
            }
        }
    }
}

/// Yields a task, with its revision, when it changes and while it is adoptable.
pub(crate) async fn watch(
    store: &RedisStore,
    id: TaskId,
) -> Result<impl Stream<Item = (u64, TaskRecord)> + use<>, StoreError> {
    let watcher = Claim::new(store, Scope::Task(id), None).of_listener();
    let first = load(watcher.backend(), id, 0, Some(&watcher), Lane::Front).await;
    watcher.settle(&first);
    let changes = stream::unfold(Some((watcher, first?)), move |state| async move {
        let (watcher, mut seen) = state?;
        loop {
            if let Some(record) = seen.record.take() {
                let goes_on = !record.task.status.is_terminal();
                return Some(((seen.revision, record), goes_on.then_some((watcher, seen))));
            }
            let lane = watcher.token.wait(seen.time_left.min(LOOK_AGAIN)).await;
            let next = load(watcher.backend(), id, seen.revision, Some(&watcher), lane);
            seen = next.await.ok()?;
        }
    });
    Ok(changes.fuse())
}

#[async_trait]
impl TaskStore for RedisStore {
    async fn create_task(
        &self,
        id: TaskId,
        record: TaskRecord,
        lifetime: Duration,
    ) -> Result<Box<dyn TaskWriter>, StoreError> {
        let backend = &self.replica.backend;
        let (json, lifetime) = (to_json(&record.task)?, millis(lifetime));
        let bytes = json.len();
        let () = backend
            .ask(
                weighing("admit_task", id, bytes)
                    .text(lifetime)
                    .needing_room(),
            )
            .await?;

        let claim = Claim::new(self, Scope::Task(id), None);
        let create = (claim.operation("create").bytes(json).text(lifetime)).each(record.owner);
        // If this lands late, no one knows the task's id, and it only has to expire.
        let created = backend.ask::<()>(create.needing_room()).await;
        claim.settle(&created);
        created.inspect_err(|_| claim.end())?;
        Ok(Box::new(Writer::new(id, claim, bytes, 0)))
    }

    async fn load_task(&self, id: TaskId) -> Result<TaskRecord, StoreError> {
        let snapshot = load(&self.replica.backend, id, 0, None, Lane::Front).await?;
        snapshot.record.ok_or(StoreError::NotFound)
    }

    async fn watch_task(&self, id: TaskId) -> Result<TaskWatch, StoreError> {
        let mut last = None;
        let changes = watch(self, id)
            .await?
            .filter_map(move |(revision, record)| {
                ready((last.replace(revision) != Some(revision)).then_some(record.task))
            });
        Ok(changes.boxed())
    }

    async fn signal_task(&self, id: TaskId, signal: Bytes) -> Result<(), StoreError> {
        signals::send(&self.replica, Scope::Task(id), None, signal).await
    }
}

/// Counts a task towards `max_task_bytes`.
fn weighing(name: &'static str, id: TaskId, bytes: usize) -> Operation {
    (Scope::Hub.operation(name).text(id)).text(bytes + TASK_OVERHEAD)
}

pub(crate) struct Writer {
    id: TaskId,
    claim: Arc<Claim>,
    signals: Signals,
    /// Numbers the saves, so that a late one does not undo a newer one.
    saves: AtomicU64,
    journal_saves: JournalSaves,
    task_bytes: AtomicUsize,
    journal_bytes: AtomicUsize,
    weighed_bytes: AtomicUsize,
}

impl Writer {
    pub(crate) fn new(id: TaskId, claim: Claim, task_bytes: usize, journal_bytes: usize) -> Self {
        let claim = Arc::new(claim);
        Self {
            id,
            signals: Signals::new(claim.clone()),
            claim,
            saves: AtomicU64::new(0),
            journal_saves: JournalSaves::default(),
            task_bytes: task_bytes.into(),
            journal_bytes: journal_bytes.into(),
            weighed_bytes: (task_bytes + journal_bytes).into(),
        }
    }

    /// Says whether this task has grown, and all of them now take more than their limit.
    async fn weigh(&self) -> Result<bool, StoreError> {
        let bytes = self.task_bytes.load(Relaxed) + self.journal_bytes.load(Relaxed);
        let weighed = self.weighed_bytes.load(Relaxed);
        if bytes.abs_diff(weighed) < WEIGHING_STEP {
            return Ok(false);
        }
        let weigh = weighing("weigh_task", self.id, bytes);
        let is_over: bool = self.claim.backend().insist(weigh).await?;
        self.weighed_bytes.store(bytes, Relaxed);
        Ok(is_over && bytes > weighed)
    }
}

#[async_trait]
impl TaskWriter for Writer {
    async fn save(&self, task: &Task) -> Result<(), StoreError> {
        let (json, has_ended) = (to_json(task)?, task.status.is_terminal());
        self.task_bytes.store(json.len(), Relaxed);
        let number = self.saves.fetch_add(1, Relaxed) + 1;
        let save = self.claim.operation("save").text(number).bytes(json);
        // A save replaces the one before it, so a small one takes no room to speak of.
        let save = save.flag(has_ended).needing_room_if_large();
        let () = self.claim.backend().insist(save).await?;
        if has_ended {
            self.claim.end();
            self.journal_bytes.store(0, Relaxed);
        }
        self.weigh().await.map(drop)
    }

    async fn save_journal(&self, changes: JournalChanges) -> Result<(), StoreError> {
        if let Some(bytes) = self.journal_saves.save(&self.claim, 0, changes).await? {
            self.journal_bytes.store(bytes, Relaxed);
        }
        match self.weigh().await? {
            true => Err(StoreError::Full(Limit::TaskBytes)),
            false => Ok(()),
        }
    }

    async fn next_signal(&self) -> Result<Bytes, StoreError> {
        self.signals.next().await
    }
}
