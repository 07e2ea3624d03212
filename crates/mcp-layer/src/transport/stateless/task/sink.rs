//! Turns a handler's steps into changes of its task's record.

use super::TaskSignal;
use crate::{
    ProtocolError,
    call::{Answer, Ask, Call, Calls, Fill, Keys, Notification, Outcome, Save, Sink},
    message::Reply,
    protocol::{Task, TaskStatus},
    store::{StoreError, TaskWriter},
    transport::{
        durable::{Effect, Keeper, KeepsJournal, Writer, Writes},
        stateless::{COMPLETE, current_code},
    },
    util::{clock, json},
};
use bytes::Bytes;
use futures_util::{StreamExt, stream, stream::BoxStream};
use serde_json::Value;
use std::{
    collections::BTreeMap,
    sync::Arc,
    task::{Context, Poll},
};
use tokio::sync::oneshot;

pub(super) struct TaskSink {
    task: Task,
    keys: Keys,
    asks: BTreeMap<String, oneshot::Sender<Answer>>,
    has_changed: bool,
    result_bytes: usize,
    max_result_size: usize,
    signals: BoxStream<'static, Result<Bytes, StoreError>>,
    keeper: Option<Box<Keeper>>,
}

pub(super) struct Update {
    /// `None` if it has not changed.
    pub(super) task: Option<Task>,
    pub(super) writes: Writes,
}

impl Update {
    pub(super) async fn save(self, writer: &dyn TaskWriter) -> Result<(), StoreError> {
        let saving = async {
            match &self.task {
                Some(task) => writer.save(task).await,
                None => Ok(()),
            }
        };
        self.writes.around(Writer::Task(writer), saving).await
    }
}

pub(super) fn cancel(task: &mut Task) {
    task.status = TaskStatus::Cancelled;
    task.input_requests.clear();
}

/// Ends a task with an error.
pub(super) fn fail(task: &mut Task, error: ProtocolError) {
    task.status = TaskStatus::Failed;
    task.status_message = Some(error.message().to_owned());
    task.error = Some(current_code(error).into_object());
    task.result = None;
    task.input_requests.clear();
}

impl TaskSink {
    pub(super) fn new(
        mut task: Task,
        writer: Arc<dyn TaskWriter>,
        keeper: Option<Box<Keeper>>,
        max_result_size: usize,
    ) -> Self {
        // The questions of an earlier run stay, unless they have been answered.
        let (listed, mut keys) = (task.input_requests.len(), Keys::default());
        (task.input_requests).retain(|key, _| keeper.as_ref().is_some_and(|it| it.is_open(key)));
        for key in task.input_requests.keys() {
            keys.assign(Some(key));
        }
        let signals = stream::unfold(writer, async |writer| {
            Some((writer.next_signal().await, writer))
        });
        Self {
            has_changed: task.input_requests.len() < listed,
            task,
            keys,
            keeper,
            asks: BTreeMap::new(),
            result_bytes: 0,
            max_result_size,
            signals: signals.boxed(),
        }
    }

    fn receive(&mut self, calls: &mut Calls, signal: &Bytes) {
        match serde_json::from_slice(signal) {
            Ok(TaskSignal::Cancel) => {
                calls.clear();
                cancel(&mut self.task);
            }
            Ok(TaskSignal::Answers(answers)) => {
                for (key, answer) in answers {
                    let answer = Ok(Bytes::copy_from_slice(answer.get().as_bytes()));
                    if let Some(keeper) = &mut self.keeper {
                        keeper.keep_reply(&key, &answer);
                    }
                    if let Some(waiting) = self.asks.remove(&key) {
                        waiting.send(answer).ok();
                    }
                    self.has_changed |= self.task.input_requests.remove(&key).is_some();
                }
            }
            Err(error) => tracing::warn!(%error, "ignored a signal that this version cannot read"),
        }
    }

    /// The result as a task's record holds it.
    fn result(&mut self, answer: Result<Reply, ProtocolError>) -> Result<Value, ProtocolError> {
        let limit = self.max_result_size;
        let answer = answer.map(|reply| reply.member("resultType", COMPLETE).into_object());
        let size = match &answer {
            Ok(json) => json.len(),
            Err(error) => json::to_bytes(error.object()).len(),
        };
        if size > limit {
            let message = format!(
                "the call was carried out, but its result is longer than {limit} bytes (McpLayer::max_task_result_size)"
            );
            tracing::warn!(cause = message, "failed an MCP task");
            return Err(ProtocolError::internal(message));
        }
        self.result_bytes = size;
        json::parse(&answer?).map_err(|fault| {
            ProtocolError::internal(format!("the result cannot be stored: {fault}"))
        })
    }
}

impl KeepsJournal for TaskSink {
    fn keeper(&mut self) -> Option<&mut Keeper> {
        self.keeper.as_deref_mut()
    }
}

impl Sink for TaskSink {
    type Output = Update;

    fn notify(&mut self, _: &Call, notification: Notification) {
        if let Some((keeper, effect)) = self.keeper.as_mut().zip(Effect::of(&notification)) {
            keeper.note(effect, 0);
        }
        if let Notification::Progress {
            progress,
            total,
            message,
        } = notification
        {
            let count = || {
                total.map_or_else(
                    || progress.to_string(),
                    |total| format!("{progress}/{total}"),
                )
            };
            self.task.status_message = Some(message.unwrap_or_else(count));
            self.has_changed = true;
        }
    }

    fn ask(&mut self, ask: Box<Ask>) {
        let key = match (&mut self.keeper, &ask.place) {
            (Some(keeper), Some((key, id))) => match keeper.recall(&ask) {
                Some((_, Some(reply))) => return drop(ask.answer.send(reply)),
                Some((key, None)) => key,
                // The journal's key also counts the questions that earlier runs have closed.
                None => {
                    let key = self.keys.assign(Some(key));
                    keeper.note(Effect::Question(id.clone(), key.clone()), 0);
                    key
                }
            },
            _ => self.keys.assign(ask.name.as_deref()),
        };
        self.task.input_requests.insert(key.clone(), ask.question);
        self.asks.insert(key, ask.answer);
        self.has_changed = true;
    }

    fn recheck(&mut self) {
        for (key, _) in self.asks.extract_if(.., |_, answer| answer.is_closed()) {
            self.task.input_requests.remove(&key);
            self.has_changed = true;
        }
    }

    fn save(&mut self, call: &Call, save: Save) {
        if let Some(keeper) = &mut self.keeper {
            keeper.save(call, save);
        }
    }

    fn finish(&mut self, _: &Call, mut outcome: Outcome) {
        if (self.keeper.as_mut()).is_some_and(|keeper| keeper.intercept(&mut outcome)) {
            return;
        }
        match self.result(outcome.reply) {
            Ok(result) => {
                (self.task.status, self.task.result) = (TaskStatus::Completed, Some(result))
            }
            Err(error) => fail(&mut self.task, error),
        }
    }

    fn idle(&mut self, calls: &mut Calls) {
        self.recheck();
        if let Some(keeper) = &mut self.keeper {
            keeper.idle(calls);
            // Its questions stay open for the next run.
            if calls.is_empty() {
                self.asks.clear();
            }
        }
    }

    fn poll_signals(&mut self, calls: &mut Calls, cx: &mut Context<'_>) -> Result<(), StoreError> {
        while (self.keeper.as_mut()).is_none_or(|keeper| keeper.poll(calls, cx))
            && let Poll::Ready(Some(signal)) = self.signals.poll_next_unpin(cx)
        {
            self.receive(calls, &signal?);
        }
        Ok(())
    }

    fn fill(&self) -> Fill {
        if self.has_changed || self.keeper.as_ref().is_some_and(|it| it.has_writes()) {
            Fill::Partial
        } else {
            Fill::Empty
        }
    }

    fn bytes(&self) -> usize {
        self.result_bytes
    }

    async fn take(&mut self, calls: &mut Calls) -> Update {
        let writes = self.keeper.as_mut().map(|keeper| keeper.take(0, calls));
        let writes = writes.unwrap_or_default();
        let has_changed = std::mem::take(&mut self.has_changed);
        self.task.last_updated_at = clock::timestamp();
        let task = if calls.is_empty() && !writes.leaves {
            self.task.input_requests.clear();
            Some(std::mem::take(&mut self.task))
        } else {
            self.task.status = if self.task.input_requests.is_empty() {
                TaskStatus::Working
            } else {
                TaskStatus::InputRequired
            };
            has_changed.then(|| self.task.clone())
        };
        Update { task, writes }
    }
}
