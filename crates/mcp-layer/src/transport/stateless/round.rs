//! Turns a handler's steps into the response of one stateless request. A round ends with the
//! handler's result, its next questions, or its becoming a task.

use super::{COMPLETE, encode, replay::Replay, task};
use crate::{
    CachePolicy, ProtocolError,
    account::Owner,
    call::{Ask, Call, Calls, Fill, Notification, Outcome, Sink},
    message::Reply,
    protocol::RequestId,
    server::Server,
    transport::{Exchange, output::Messages},
};
use axum::response::IntoResponse;
use bytes::Bytes;
use std::sync::Arc;
use tokio::sync::oneshot;

/// What `become_task` does in a call.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum TaskPolicy {
    /// Nothing, since the client does not follow tasks or the call is not of a tool.
    Never,
    /// Past a limit the call goes on as an ordinary one.
    IfRoom,
    /// Past a limit the call ends with an error.
    Always,
}

pub(super) struct RoundSink {
    server: Arc<Server>,
    id: RequestId,
    replay: Box<Replay>,
    task_policy: TaskPolicy,
    /// The call's message, if it is durable once it is a task.
    durable_request: Option<Bytes>,
    payer: Option<Owner>,
    has_unnamed_caller: bool,
    messages: Messages,
    /// Set while the handler waits to become a task.
    becoming_task: Option<oneshot::Sender<()>>,
}

impl RoundSink {
    pub(super) fn new(
        exchange: &Exchange,
        id: RequestId,
        replay: Box<Replay>,
        task_policy: TaskPolicy,
        durable_request: Option<Bytes>,
        has_unnamed_caller: bool,
    ) -> Self {
        Self {
            server: exchange.server.clone(),
            id,
            replay,
            task_policy,
            durable_request,
            payer: exchange.payer,
            has_unnamed_caller,
            messages: Messages::default(),
            becoming_task: None,
        }
    }

    fn end(&mut self, result_type: &str, answer: Result<Reply, ProtocolError>) {
        let (status, message) = encode(&self.server, &self.id, result_type, answer);
        self.messages.status = status;
        self.messages.push(message);
    }

    async fn start_task(&mut self, calls: &mut Calls, proceed: oneshot::Sender<()>) {
        let mut created = calls
            .run_during(task::create(
                &self.server,
                self.replay.task_owner(),
                self.payer,
            ))
            .await;
        if let Ok(task) = &mut created
            && let Some(request) = self.durable_request.take()
            && let Err(error) = task.make_durable(&self.server, calls, request).await
        {
            created = Err(error);
        }
        let error = match created {
            Ok(task) => {
                if self.has_unnamed_caller {
                    self.server.warn_of_no_owner();
                }
                let reply = task.start(
                    &self.server,
                    std::mem::take(calls),
                    self.replay.take_open_asks(),
                    proceed,
                );
                return self.end("task", Ok(reply));
            }
            Err(task::NotCreated::Limit(error)) if self.task_policy == TaskPolicy::IfRoom => {
                return tracing::warn!(
                    cause = error.message(),
                    "ran an MCP task as an ordinary call"
                );
            }
            Err(task::NotCreated::Limit(error)) => {
                tracing::warn!(cause = error.message(), "refused an MCP task");
                error
            }
            Err(task::NotCreated::Store(refusal)) => {
                let error = refusal.error().clone();
                let response = refusal.with_id(Some(&self.id)).into_response();
                self.messages.instead = self.messages.is_empty().then(|| Box::new(response));
                error
            }
        };
        calls
            .only()
            .into_iter()
            .for_each(|call| call.refuse(&error));
        calls.clear();
        self.end(COMPLETE, Err(error));
    }
}

impl Sink for RoundSink {
    type Output = Messages;

    fn notify(&mut self, call: &Call, notification: Notification) {
        self.messages.notify(call, notification);
    }

    fn ask(&mut self, ask: Box<Ask>) {
        self.replay.ask(ask);
    }

    fn become_task(&mut self, proceed: oneshot::Sender<()>) {
        self.becoming_task = (self.task_policy != TaskPolicy::Never).then_some(proceed);
    }

    fn finish(
        &mut self,
        _: &Call,
        Outcome {
            mut reply, denial, ..
        }: Outcome,
    ) {
        self.becoming_task = None;
        self.messages.instead = denial.filter(|_| self.messages.is_empty());
        // A result that depends on the user's answers must not be cached.
        if let (Ok(reply), true) = (&mut reply, self.replay.is_retry()) {
            reply.cache = reply.cache.and(Some(CachePolicy::default()));
        }
        self.end(COMPLETE, reply);
    }

    fn idle(&mut self, calls: &mut Calls) {
        if self.replay.has_open_questions()
            && let Some((call_id, record)) = calls.only().and_then(Call::suspend)
        {
            calls.clear();
            let answer = self.replay.suspend(&self.server, call_id, record);
            self.end("input_required", answer);
        }
    }

    fn fill(&self) -> Fill {
        if self.becoming_task.is_some() {
            Fill::Full
        } else if self.messages.is_empty() {
            Fill::Empty
        } else {
            Fill::Partial
        }
    }

    fn bytes(&self) -> usize {
        self.messages.bytes()
    }

    async fn take(&mut self, calls: &mut Calls) -> Messages {
        if let Some(proceed) = self.becoming_task.take() {
            Box::pin(self.start_task(calls, proceed)).await;
        }
        self.messages.take()
    }
}
