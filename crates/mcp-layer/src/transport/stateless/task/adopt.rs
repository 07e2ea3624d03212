//! A poll or a subscription takes over a durable task that nobody runs.

use super::{
    TaskSignal,
    sink::{self, TaskSink},
    spawn,
};
use crate::{
    ProtocolError, TaskId,
    call::{Client, Runner},
    protocol::{ProtocolVersion, Task},
    server::Server,
    store::{AdoptedTask, StoreError, TaskWriter},
    transport::{
        Exchange, Refusal,
        durable::{self, NotAdopted, Orphan, Writer},
        exchange::Peer,
        limits::Ceiling,
        stateless::profile,
    },
    util::{clock, detach::finish_even_if_dropped},
};
use bytes::Bytes;
use std::sync::Arc;

/// The request must be one that may use the task. A server that is stopping leaves the task to the next poll.
pub(in crate::transport::stateless) async fn adopt(
    exchange: &Exchange,
    id: TaskId,
) -> Result<(), Refusal> {
    if exchange.refuse_if_draining().is_err() {
        return Ok(());
    }
    finish_even_if_dropped(take_over(exchange.for_adoption(), id)).await
}

async fn take(server: &Server, id: TaskId) -> Result<Option<AdoptedTask>, StoreError> {
    let Some(journals) = server.store.journals() else {
        return Ok(None);
    };
    match journals.adopt_task(id).await {
        Err(StoreError::NotFound) => Ok(None),
        adopted => adopted,
    }
}

async fn end(
    writer: &dyn TaskWriter,
    mut task: Task,
    error: Option<ProtocolError>,
) -> Result<(), StoreError> {
    match error {
        Some(error) => sink::fail(&mut task, error),
        None => sink::cancel(&mut task),
    }
    task.last_updated_at = clock::timestamp();
    writer.save(&task).await
}

pub(super) async fn cancel_if_adoptable(server: &Server, id: TaskId) -> Result<(), StoreError> {
    match take(server, id).await? {
        Some(adopted) => end(&*adopted.writer, adopted.task, None).await,
        None => Ok(()),
    }
}

async fn take_over(mut exchange: Exchange, id: TaskId) -> Result<(), Refusal> {
    let server = exchange.server.clone();
    let (settings, _running) = (&server.settings, server.lifecycle.calls.token());
    // Anyone who has the id can read a task with no owner, so it must not run as whoever polls.
    if server.allows_anonymous()
        && (server.store.load_task(id).await?.caller_and_tenant().0).is_none()
    {
        exchange.forget_caller();
    }
    let slot = Ceiling::TASKS.charge(&server, exchange.payer, 1)?;
    let Some(AdoptedTask {
        writer,
        call,
        task,
        time_left,
    }) = take(&server, id).await?
    else {
        return Ok(());
    };
    let writer: Arc<dyn TaskWriter> = writer.into();
    let is_cancel =
        |signal: &Bytes| matches!(serde_json::from_slice(signal), Ok(TaskSignal::Cancel));
    if call.signals.iter().any(is_cancel) {
        return Ok(end(&*writer, task, None).await?);
    }

    // The call keeps the client that made it, whatever this request says of its own.
    let orphan = Orphan::read(&server, &call.journal, 0)?;
    let meta = &orphan.request.params.meta;
    let capabilities = meta.capabilities.clone().unwrap_or_default();
    let limit = settings.max_client_info_size;
    let (profile, _) = profile::read(&capabilities, meta.client_info.as_ref(), limit)?;
    let version = meta.version().and_then(|version| version.parse().ok());
    let peer = Peer {
        version: version.unwrap_or(ProtocolVersion::V2026_07_28),
        client: Client::known(profile),
        session: None,
        call_id: orphan.call_id,
        log_level: None,
        unreachable: None,
    };
    let (calls, keeper) = match orphan
        .start(&mut exchange, Writer::Task(&*writer), peer)
        .await
    {
        Ok(started) => started,
        Err(NotAdopted::Refused(refusal)) => return Err(refusal),
        Err(NotAdopted::Failed(error)) => return Ok(end(&*writer, task, Some(error)).await?),
    };
    calls.iter().for_each(|call| call.set_is_task());
    let sink = TaskSink::new(
        task,
        writer.clone(),
        Some(keeper),
        settings.max_task_result_size,
    );
    let mut runner = Runner::new(calls, sink, usize::MAX);
    durable::admit(&mut runner, Writer::Task(&*writer)).await?;
    spawn(&server, runner, writer, slot, time_left);
    Ok(())
}
