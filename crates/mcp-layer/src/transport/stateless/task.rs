//! The Tasks extension: calls that run apart from any request, and the requests that follow them.

use super::{
    COMPLETE, current_code,
    keys::Keys,
    replay::{Replay, input_responses},
};
use crate::{
    ProtocolError, TaskId,
    call::{Answer, Ask, Call, Notification, Step},
    message::{Reply, Request},
    protocol::{Task, TaskStatus, method},
    server::Server,
    store::{StoreError, TaskRecord, TaskWriter},
    transport::{Exchange, Refusal, direct::MAX_GATHERED},
    util::{clock, json},
};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use std::{
    collections::BTreeMap,
    future::poll_fn,
    task::{Context, Poll},
};
use tokio::{sync::oneshot, time::timeout};

/// It passes through the store, so its JSON is a stored format. Unknown kinds are ignored.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum TaskSignal {
    Answers(BTreeMap<String, Box<RawValue>>),
    Cancel,
}

/// Why a task did not start.
pub(super) enum Refused {
    Limit(ProtocolError),
    Store(StoreError),
}

/// The caller's task with this id. Another caller's does not exist.
pub(super) async fn load(exchange: &Exchange, id: &str) -> Result<(TaskId, Task), StoreError> {
    let id = id.parse().map_err(|_| StoreError::NotFound)?;
    let record = exchange.server.store.load_task(id).await?;
    if record.owner == exchange.owner() {
        Ok((id, record.task))
    } else {
        Err(StoreError::NotFound)
    }
}

/// Serves `tasks/get`, `tasks/update` and `tasks/cancel`.
pub(super) async fn serve(
    exchange: &Exchange,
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

    let served = async {
        let (id, task) = load(exchange, name).await?;
        answers.retain(|key, _| task.input_requests.contains_key(key));
        let signal = match &*request.method {
            method::GET_TASK => return Ok(Reply::from_object(&task)),
            method::CANCEL_TASK if !task.status.is_terminal() => TaskSignal::Cancel,
            method::UPDATE_TASK if !answers.is_empty() => TaskSignal::Answers(answers),
            _ => return Ok(Reply::default()),
        };
        exchange
            .server
            .store
            .signal_task(id, json::to_bytes(&signal))
            .await
            .map(|()| Reply::default())
    };
    match served.await {
        Err(StoreError::NotFound) => Ok(Err(ProtocolError::invalid_params(format!(
            "the task {} is unknown or has expired",
            json::quote(name)
        )))),
        served => Ok(Ok(served?)),
    }
}

/// Stores a task for the call, and lets the handler go on inside it.
pub(super) async fn start(
    server: &Server,
    call: Call,
    replay: &mut Replay,
    proceed: oneshot::Sender<()>,
) -> Result<Reply, Refused> {
    let settings = &server.settings;
    let past_limit = |call: Call, message: String| {
        tracing::warn!(cause = message, "refused an MCP task");
        let error = ProtocolError::internal(message);
        call.refuse(&error);
        Refused::Limit(error)
    };
    let Ok(slot) = server.task_slots.clone().try_acquire_owned() else {
        return Err(past_limit(
            call,
            "too many tasks are running (McpLayer::max_running_tasks)".into(),
        ));
    };

    let id = TaskId::random();
    let mut task = Task::default();
    task.task_id = id.to_string();
    task.created_at = clock::timestamp();
    task.last_updated_at = task.created_at.clone();
    task.ttl_ms = Some(clock::millis(settings.task_lifetime));
    task.poll_interval_ms = Some(clock::millis(settings.task_poll_interval));
    let writer = match server
        .store
        .create_task(
            id,
            TaskRecord::new(replay.owner(), task.clone()),
            settings.task_lifetime,
        )
        .await
    {
        Ok(writer) => writer,
        Err(StoreError::Full(limit)) => return Err(past_limit(call, limit.to_string())),
        Err(error) => return Err(Refused::Store(error)),
    };
    server.start_sweeping();

    let reply = Reply::from_object(&task);
    call.set_is_task();
    drop(proceed);
    let mut runner = Runner {
        call: Some(call),
        task,
        keys: Keys::default(),
        asks: BTreeMap::new(),
        has_changed: false,
    };
    replay.take_open_asks().for_each(|ask| runner.ask(*ask));
    let (lifecycle, lifetime, interval) = (
        server.lifecycle.clone(),
        settings.task_lifetime,
        settings.task_poll_interval,
    );
    server.lifecycle.calls.spawn(async move {
        match lifecycle
            .aborting
            .run_until_cancelled(timeout(lifetime, runner.run(&*writer)))
            .await
        {
            Some(Ok(Ok(()))) => lifecycle.expect_poll(interval),
            Some(Err(_) | Ok(Err(StoreError::NotFound))) => tracing::warn!(
                "dropped a task that outlasted McpLayer::task_lifetime, or its record"
            ),
            Some(Ok(Err(error))) => tracing::error!(?error, "dropped a task that cannot be stored"),
            None => {}
        }
        drop(slot);
    });
    Ok(reply)
}

struct Runner {
    /// `None` once the task has ended.
    call: Option<Call>,
    task: Task,
    keys: Keys,
    asks: BTreeMap<String, oneshot::Sender<Answer>>,
    has_changed: bool,
}

impl Runner {
    async fn run(mut self, writer: &dyn TaskWriter) -> Result<(), StoreError> {
        while !self.task.status.is_terminal() {
            tokio::select! {
                biased;
                signal = writer.next_signal() => self.receive(&signal?),
                () = poll_fn(|cx| self.poll_change(cx)) => {}
            }
            if std::mem::take(&mut self.has_changed) {
                if !self.task.status.is_terminal() {
                    self.task.status = if self.asks.is_empty() {
                        TaskStatus::Working
                    } else {
                        TaskStatus::InputRequired
                    };
                }
                self.task.last_updated_at = clock::timestamp();
                writer.save(&self.task).await?;
            }
        }
        Ok(())
    }

    fn poll_change(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        for _ in 0..MAX_GATHERED {
            let Some(Poll::Ready(step)) = self.call.as_mut().map(|call| call.poll_step(cx)) else {
                return if self.has_changed {
                    Poll::Ready(())
                } else {
                    Poll::Pending
                };
            };
            match step {
                Step::Notify(Notification::Progress {
                    progress,
                    total,
                    message,
                }) => {
                    let count = || {
                        total.map_or_else(
                            || progress.to_string(),
                            |total| format!("{progress}/{total}"),
                        )
                    };
                    self.task.status_message = Some(message.unwrap_or_else(count));
                    self.has_changed = true;
                }
                Step::Ask(ask) => self.ask(*ask),
                Step::Recheck => {
                    for (key, _) in self.asks.extract_if(.., |_, answer| answer.is_closed()) {
                        self.task.input_requests.remove(&key);
                        self.has_changed = true;
                    }
                }
                Step::Done(outcome) => self.finish(outcome.answer),
                Step::Notify(Notification::Log(_)) | Step::CloseStream | Step::BecomeTask(_) => {}
            }
        }
        Poll::Ready(())
    }

    fn ask(
        &mut self,
        Ask {
            key,
            question,
            answer,
        }: Ask,
    ) {
        let key = self.keys.assign(key.as_deref());
        self.task.input_requests.insert(key.clone(), question);
        self.asks.insert(key, answer);
        self.has_changed = true;
    }

    fn receive(&mut self, signal: &Bytes) {
        match serde_json::from_slice(signal) {
            Ok(TaskSignal::Cancel) => self.end(TaskStatus::Cancelled),
            Ok(TaskSignal::Answers(answers)) => {
                for (key, answer) in answers {
                    let Some(waiting) = self.asks.remove(&key) else {
                        continue;
                    };
                    waiting
                        .send(Ok(Bytes::copy_from_slice(answer.get().as_bytes())))
                        .ok();
                    self.task.input_requests.remove(&key);
                    self.has_changed = true;
                }
            }
            Err(error) => tracing::warn!(%error, "ignored a signal that this version cannot read"),
        }
    }

    fn finish(&mut self, answer: Result<Reply, ProtocolError>) {
        let result = answer.and_then(|reply| {
            let mut json = Vec::new();
            reply.member("resultType", COMPLETE).write(&mut json);
            json::parse(&json).map_err(|fault| {
                ProtocolError::internal(format!("the result cannot be stored: {fault}"))
            })
        });
        match result {
            Ok(result) => {
                self.task.result = Some(result);
                self.end(TaskStatus::Completed);
            }
            Err(error) => {
                self.task.status_message = Some(error.message().to_owned());
                self.task.error = Some(current_code(error).into_object());
                self.end(TaskStatus::Failed);
            }
        }
    }

    fn end(&mut self, status: TaskStatus) {
        self.call = None;
        self.task.status = status;
        self.task.input_requests.clear();
        self.has_changed = true;
    }
}
