//! Turns a handler's steps into changes of its task's record.

use super::TaskSignal;
use crate::{
    ProtocolError,
    call::{Answer, Ask, Call, Calls, Fill, Keys, Notification, Outcome, Sink},
    message::Reply,
    protocol::{Task, TaskStatus},
    store::{StoreError, TaskWriter},
    transport::stateless::{COMPLETE, current_code},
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
    pub(super) fn new(task: Task, writer: Arc<dyn TaskWriter>, max_result_size: usize) -> Self {
        let signals = stream::unfold(writer, async |writer| {
            Some((writer.next_signal().await, writer))
        });
        Self {
            task,
            keys: Keys::default(),
            asks: BTreeMap::new(),
            has_changed: false,
            result_bytes: 0,
            max_result_size,
            signals: signals.boxed(),
        }
    }

    fn receive(&mut self, calls: &mut Calls, signal: &Bytes) {
        match serde_json::from_slice(signal) {
            Ok(TaskSignal::Cancel) => {
                calls.clear();
                self.task.status = TaskStatus::Cancelled;
            }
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

    /// The result as a task's record holds it.
    fn result(&mut self, answer: Result<Reply, ProtocolError>) -> Result<Value, ProtocolError> {
        let limit = self.max_result_size;
        let mut json = Vec::new();
        let answer = answer.map(|reply| reply.member("resultType", COMPLETE).write(&mut json));
        let size = answer
            .as_ref()
            .err()
            .map_or(json.len(), |error| json::to_bytes(error.object()).len());
        if size > limit {
            let message = format!(
                "the call was carried out, but its result is longer than {limit} bytes (McpLayer::max_task_result_size)"
            );
            tracing::warn!(cause = message, "failed an MCP task");
            return Err(ProtocolError::internal(message));
        }
        self.result_bytes = size;
        answer?;
        json::parse(&json).map_err(|fault| {
            ProtocolError::internal(format!("the result cannot be stored: {fault}"))
        })
    }
}

impl Sink for TaskSink {
    type Output = Task;

    fn notify(&mut self, _: &Call, notification: Notification) {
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
        let key = self.keys.assign(ask.name.as_deref());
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

    fn finish(&mut self, _: &Call, outcome: Outcome) {
        match self.result(outcome.reply) {
            Ok(result) => {
                (self.task.status, self.task.result) = (TaskStatus::Completed, Some(result))
            }
            Err(error) => fail(&mut self.task, error),
        }
    }

    fn idle(&mut self, _: &mut Calls) {
        self.recheck();
    }

    fn poll_signals(&mut self, calls: &mut Calls, cx: &mut Context<'_>) -> Result<(), StoreError> {
        while let Poll::Ready(Some(signal)) = self.signals.poll_next_unpin(cx) {
            self.receive(calls, &signal?);
        }
        Ok(())
    }

    fn fill(&self) -> Fill {
        if self.has_changed {
            Fill::Partial
        } else {
            Fill::Empty
        }
    }

    fn bytes(&self) -> usize {
        self.result_bytes
    }

    async fn take(&mut self, calls: &mut Calls) -> Task {
        self.has_changed = false;
        self.task.last_updated_at = clock::timestamp();
        if calls.is_empty() {
            self.task.input_requests.clear();
            return std::mem::take(&mut self.task);
        }
        self.task.status = if self.asks.is_empty() {
            TaskStatus::Working
        } else {
            TaskStatus::InputRequired
        };
        self.task.clone()
    }
}
