//! The journals of durable calls, and their adoption.

use crate::{
    RedisStore,
    claim::Claim,
    operation::{BATCH, unreadable},
    scope::Scope,
    stream, task,
};
use bytes::Bytes;
use futures_util::{StreamExt, stream::BoxStream};
use mcp_layer::{
    SessionId, TaskId,
    store::{
        AdoptedStream, AdoptedTask, JournalChanges, JournalStore, SavedCall, StoreError, StreamId,
        TaskRecord, async_trait,
    },
};
use redis::FromRedisValue;
use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

/// Numbers a writer's changes of its journal, so that a late one does not undo a newer one.
#[derive(Default)]
pub(crate) struct JournalSaves {
    sent: AtomicU64,
    /// The last that Redis has confirmed. If it has forgotten that, this writer is fenced off.
    confirmed: AtomicU64,
}

impl JournalSaves {
    /// Gives the journal's size, unless there was no change. `events` is how many its stream has.
    pub(crate) async fn save(
        &self,
        writer: &Claim,
        events: u64,
        changes: JournalChanges,
    ) -> Result<Option<usize>, StoreError> {
        let pairs = changes.into_iter();
        let arguments: Vec<Bytes> =
            (pairs.flat_map(|(key, value)| [key.into(), value.unwrap_or_default()])).collect();
        let mut size = None;
        for batch in arguments.chunks(BATCH) {
            let number = self.sent.fetch_add(1, Relaxed) + 1;
            let save = writer.operation("save_journal").needing_room().text(number);
            let save = save.text(self.confirmed.load(Relaxed)).text(events);
            size = Some(writer.backend().insist(save.each(batch.to_vec())).await?);
            self.confirmed.store(number, Relaxed);
        }
        Ok(size)
    }
}

/// Gives what the script's `adopt` does, if the call was adoptable.
async fn adopt<T: FromRedisValue>(writer: &Claim) -> Result<Option<T>, StoreError> {
    let adopted: Result<Option<T>, _> = writer.backend().ask(writer.operation("adopt")).await;
    match &adopted {
        Ok(None) => writer.end(),
        _ => writer.settle(&adopted),
    }
    adopted
}

/// Nobody else can change the journal meanwhile.
async fn read_call(writer: &Claim, signals: Vec<Bytes>) -> Result<SavedCall, StoreError> {
    let (mut call, mut cursor) = (SavedCall::default(), 0_u64);
    call.signals = signals;
    loop {
        let scan = writer.operation("journal").text(cursor);
        let fields: Vec<(String, Bytes)>;
        (cursor, fields) = writer.backend().ask(scan).await?;
        call.journal.extend(fields);
        if cursor == 0 {
            return Ok(call);
        }
    }
}

#[async_trait]
impl JournalStore for RedisStore {
    async fn adopt_stream(
        &self,
        session: SessionId,
        stream: StreamId,
    ) -> Result<Option<AdoptedStream>, StoreError> {
        let claim = Claim::new(self, Scope::Session(session), Some(stream));
        let Some((length, signals)) = adopt(&claim).await? else {
            return Ok(None);
        };
        let call = read_call(&claim, signals).await?;
        let writer = stream::Writer::new(claim, (session, stream), length);
        Ok(Some(AdoptedStream::new(Box::new(writer), call, length)))
    }

    async fn adopt_task(&self, id: TaskId) -> Result<Option<AdoptedTask>, StoreError> {
        let claim = Claim::new(self, Scope::Task(id), None);
        let Some((json, time_left, journal_bytes, signals)) =
            adopt::<(Bytes, _, _, _)>(&claim).await?
        else {
            return Ok(None);
        };
        let task = serde_json::from_slice(&json).map_err(|_| unreadable("task"))?;
        let call = read_call(&claim, signals).await?;
        let writer = Box::new(task::Writer::new(id, claim, json.len(), journal_bytes));
        let time_left = Duration::from_millis(time_left);
        Ok(Some(AdoptedTask::new(writer, call, task, time_left)))
    }

    async fn watch_task_record(
        &self,
        id: TaskId,
    ) -> Result<BoxStream<'static, TaskRecord>, StoreError> {
        Ok(task::watch(self, id)
            .await?
            .map(|(_, record)| record)
            .boxed())
    }
}
