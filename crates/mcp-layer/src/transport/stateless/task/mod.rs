//! The Tasks extension: calls that run apart from any request, and the requests that follow them.

mod adopt;
mod sink;

pub(super) use self::adopt::adopt;

use self::sink::{TaskSink, Update};
use super::replay::input_responses;
use crate::{
    ProtocolError, TaskId, Tenant,
    account::{Charge, Owner},
    call::{Ask, Calls, Halt, Journal, Runner, Sink},
    message::{Reply, Request},
    protocol::{Task, method},
    server::Server,
    store::{StoreError, TaskRecord, TaskWriter},
    transport::{Exchange, Refusal, durable::Keeper, limits::Ceiling},
    util::{clock, json},
};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use std::{collections::BTreeMap, sync::Arc, time::Duration};
use tokio::{sync::oneshot, time::timeout};

/// It passes through the store, so its JSON is a stored format. Unknown kinds are ignored.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum TaskSignal {
    Answers(BTreeMap<String, Box<RawValue>>),
    Cancel,
}

/// Why there is no task.
pub(super) enum NotCreated {
    Limit(ProtocolError),
    Store(Refusal),
}

impl From<StoreError> for NotCreated {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Full(limit) => Self::Limit(ProtocolError::internal(limit.to_string())),
            error => Self::Store(error.into()),
        }
    }
}

/// The request's task with this id. Another caller's or another tenant's does not exist.
pub(super) async fn load(
    exchange: &Exchange,
    tenant: Option<&Tenant>,
    id: &str,
) -> Result<(TaskId, TaskRecord), StoreError> {
    let id = id.parse().map_err(|_| StoreError::NotFound)?;
    let record = exchange.server.store.load_task(id).await?;
    let (caller, key) = record.caller_and_tenant();
    let is_own = |key: &str| tenant.is_some_and(|tenant| **tenant.key() == *key);
    if exchange.may_use(caller) && key.is_none_or(is_own) {
        Ok((id, record))
    } else {
        Err(StoreError::NotFound)
    }
}

/// Serves `tasks/get`, `tasks/update` and `tasks/cancel`.
pub(super) async fn serve(
    exchange: &Exchange,
    tenant: Option<&Tenant>,
    request: &Request,
    follows_tasks: bool,
) -> Result<Result<Reply, ProtocolError>, Refusal> {
    if !follows_tasks {
        return Err(ProtocolError::needs_tasks().into());
    }
    let (name, mut answers) = match request
        .params
        .required_name("taskId")
        .and_then(|name| Ok((name, input_responses(&request.params)?)))
    {
        Ok(params) => params,
        Err(error) => return Ok(Err(error)),
    };

    let mut loaded = load(exchange, tenant, name).await;
    if let Ok((id, record)) = &loaded
        && record.is_adoptable
        && request.method == method::GET_TASK
    {
        adopt(exchange, *id).await?;
        loaded = load(exchange, tenant, name).await;
    }
    let served = async {
        let (
            id,
            TaskRecord {
                task, is_adoptable, ..
            },
        ) = loaded?;
        answers.retain(|key, _| task.input_requests.contains_key(key));
        let signal = match &*request.method {
            method::GET_TASK => return Ok(Reply::from_object(&task)),
            method::CANCEL_TASK if !task.status.is_terminal() => TaskSignal::Cancel,
            method::UPDATE_TASK if !answers.is_empty() => TaskSignal::Answers(answers),
            _ => return Ok(Reply::default()),
        };
        let server = &exchange.server;
        server
            .store
            .signal_task(id, json::to_bytes(&signal))
            .await?;
        if is_adoptable && matches!(signal, TaskSignal::Cancel) {
            adopt::cancel_if_adoptable(server, id).await?;
        }
        Ok(Reply::default())
    };
    match served.await {
        Err(StoreError::NotFound) => Ok(Err(ProtocolError::invalid_params(format!(
            "the task {} is unknown or has expired",
            json::quote(name)
        )))),
        served => {
            let reply = served?;
            Ceiling::check_response(&exchange.server, exchange.payer, reply.bytes())?;
            Ok(Ok(reply))
        }
    }
}

/// A task that is in the store, and has no handler yet.
pub(super) struct NewTask {
    task: Task,
    writer: Arc<dyn TaskWriter>,
    slot: Charge,
    keeper: Option<Box<Keeper>>,
}

pub(super) async fn create(
    server: &Server,
    owner: Option<String>,
    payer: Option<Owner>,
) -> Result<NewTask, NotCreated> {
    let settings = &server.settings;
    let slot = Ceiling::TASKS
        .charge(server, payer, 1)
        .map_err(|refusal| NotCreated::Limit(refusal.error().clone()))?;
    let id = TaskId::random();
    let mut task = Task::default();
    task.task_id = id.to_string();
    task.created_at = clock::timestamp();
    task.last_updated_at = task.created_at.clone();
    task.ttl_ms = Some(clock::millis(settings.task_lifetime));
    task.poll_interval_ms = Some(clock::millis(settings.task_poll_interval));
    let record = TaskRecord::new(owner, task.clone());
    let created = server.store.create_task(id, record, settings.task_lifetime);
    let writer = created.await?.into();
    server.start_sweeping();
    Ok(NewTask {
        task,
        writer,
        slot,
        keeper: None,
    })
}

impl NewTask {
    pub(super) async fn make_durable(
        &mut self,
        server: &Server,
        calls: &mut Calls,
        request: Bytes,
    ) -> Result<(), NotCreated> {
        let Some(call) = calls.only() else {
            return Ok(());
        };
        let keeper = self.keeper.insert(Keeper::new(server, call, request));
        let journal = keeper.begin(call, true);
        let Err(error) = calls.run_during(self.writer.save_journal(journal)).await else {
            return Ok(());
        };
        // No client knows its id, so it would wait to be adopted until it expired.
        sink::cancel(&mut self.task);
        calls.run_during(self.writer.save(&self.task)).await.ok();
        for call in calls.iter() {
            call.with_journal(Journal::go_back_to_rounds);
        }
        Err(error.into())
    }

    /// Lets the handler go on inside the task, and gives the result that announces it.
    pub(super) fn start(
        self,
        server: &Server,
        calls: Calls,
        open_asks: impl Iterator<Item = Box<Ask>>,
        proceed: oneshot::Sender<()>,
    ) -> Reply {
        let Self {
            task,
            writer,
            slot,
            keeper,
        } = self;
        let settings = &server.settings;
        let reply = Reply::from_object(&task);
        calls.iter().for_each(|call| call.set_is_task());
        drop(proceed);
        let mut sink = TaskSink::new(task, writer.clone(), keeper, settings.max_task_result_size);
        open_asks.for_each(|ask| sink.ask(ask));
        let runner = Runner::new(calls, sink, usize::MAX);
        spawn(server, runner, writer, slot, settings.task_lifetime);
        reply
    }
}

fn spawn(
    server: &Server,
    runner: Runner<TaskSink>,
    writer: Arc<dyn TaskWriter>,
    slot: Charge,
    lifetime: Duration,
) {
    let (lifecycle, interval) = (server.lifecycle.clone(), server.settings.task_poll_interval);
    server.lifecycle.calls.spawn(async move {
        let running = timeout(lifetime, run(runner, &*writer, slot));
        match lifecycle.unless_aborted(running).await {
            Some(Ok(Ok(true))) => lifecycle.expect_poll(interval),
            Some(Err(_) | Ok(Err(Halt::Store(StoreError::NotFound)))) => {
                tracing::warn!(
                    "dropped a task that outlasted McpLayer::task_lifetime, or its record"
                );
            }
            Some(Ok(Err(error))) => tracing::error!(?error, "dropped a task that cannot be stored"),
            Some(Ok(Ok(false))) | None => {}
        }
    });
}

/// Says whether the task has ended. If not, it is left for another process.
async fn run(
    mut runner: Runner<TaskSink>,
    writer: &dyn TaskWriter,
    slot: Charge,
) -> Result<bool, Halt> {
    let no_room = |limit| {
        let message =
            format!("the call may have been carried out, but its task cannot be kept: {limit}");
        tracing::warn!(cause = message, "failed an MCP task");
        ProtocolError::internal(message)
    };
    let last = match runner.run(|update| update.save(writer)).await {
        Err(Halt::Store(StoreError::Full(limit))) => {
            runner.fail(&no_room(limit));
            runner.take().await
        }
        last => last?,
    };
    drop(slot);
    let mut task = match last {
        Update {
            task: Some(task),
            writes,
        } if !writes.leaves => task,
        leaving => return runner.write(leaving.save(writer)).await.map(|()| false),
    };
    match runner.write(writer.save(&task)).await {
        Err(Halt::Store(StoreError::Full(limit))) => {
            sink::fail(&mut task, no_room(limit));
            writer.save(&task).await?;
        }
        saved => saved?,
    }
    Ok(true)
}
