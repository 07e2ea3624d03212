//! Runs a handler for one request: to its result, its next questions, or its becoming a task.

use super::{COMPLETE, encode, replay::Replay, task};
use crate::{
    CachePolicy, CallId, ProtocolError,
    call::{Call, Journal, Outcome, Step},
    server::Server,
    transport::{
        Refusal,
        direct::{self, Chunk, End, MAX_GATHERED},
    },
};
use axum::response::IntoResponse;
use bytes::Bytes;
use std::{
    future::poll_fn,
    sync::Arc,
    task::{Context, Poll},
};
use tokio::sync::oneshot;

pub(super) struct Round {
    pub(super) server: Arc<Server>,
    /// `None` once the round has ended.
    pub(super) call: Option<Call>,
    pub(super) replay: Box<Replay>,
    pub(super) may_become_task: bool,
    /// Set while the call's task has yet to be stored.
    pub(super) becoming_task: Option<oneshot::Sender<()>>,
}

/// Why the handler has stopped running.
enum Stop {
    HasMessages,
    Done(Box<Outcome>),
    NeedsInput(CallId, Box<Journal>),
    BecomesTask(oneshot::Sender<()>),
    StoresTask(oneshot::Sender<()>),
}

fn poll_stop(
    call: &mut Call,
    replay: &mut Replay,
    may_become_task: bool,
    messages: &mut Vec<Bytes>,
    cx: &mut Context<'_>,
) -> Poll<Stop> {
    while let Poll::Ready(step) = call.poll_step(cx) {
        match step {
            Step::Notify(notification) => messages.extend(call.encode(notification)),
            Step::Ask(ask) => replay.ask(ask),
            Step::BecomeTask(proceed) if may_become_task => {
                return Poll::Ready(Stop::BecomesTask(proceed));
            }
            Step::BecomeTask(_) | Step::CloseStream | Step::Recheck => {}
            Step::Done(outcome) => return Poll::Ready(Stop::Done(outcome)),
        }
        if messages.len() >= MAX_GATHERED {
            return Poll::Ready(Stop::HasMessages);
        }
    }
    if replay.has_open_questions()
        && let Some((call_id, journal)) = call.suspend()
    {
        return Poll::Ready(Stop::NeedsInput(call_id, Box::new(journal)));
    }
    if messages.is_empty() {
        Poll::Pending
    } else {
        Poll::Ready(Stop::HasMessages)
    }
}

impl direct::Source for Round {
    async fn next(&mut self) -> Chunk {
        let Self {
            server,
            call,
            replay,
            may_become_task,
            becoming_task,
        } = self;
        let mut messages = Vec::new();
        let Some(mut running) = call.take() else {
            return Chunk {
                messages,
                end: None,
            };
        };
        let stop = match becoming_task.take() {
            Some(proceed) => Stop::StoresTask(proceed),
            None => tokio::select! {
                biased;
                stop = poll_fn(|cx| poll_stop(&mut running, replay, *may_become_task, &mut messages, cx)) => stop,
                () = server.lifecycle.aborting.cancelled() => Stop::Done(Box::new(Err(ProtocolError::interrupted()).into())),
            },
        };

        let id = running.id().clone();
        let mut instead = None;
        let (result_type, answer) = match stop {
            Stop::HasMessages => {
                *call = Some(running);
                return Chunk {
                    messages,
                    end: None,
                };
            }
            // The response is held back for the store's answer, so that an outage is a 503.
            Stop::BecomesTask(proceed) if messages.is_empty() => {
                (*call, *becoming_task) = (Some(running), Some(proceed));
                return Chunk {
                    messages,
                    end: None,
                };
            }
            Stop::Done(mut outcome) => {
                instead = outcome.denial.take();
                // What answers had a part in must not be cached.
                if let (Ok(reply), true) = (&mut outcome.answer, replay.is_retry()) {
                    reply.cache = reply.cache.and(Some(CachePolicy::default()));
                }
                (COMPLETE, outcome.answer)
            }
            Stop::NeedsInput(call_id, journal) => {
                ("input_required", replay.suspend(server, call_id, *journal))
            }
            Stop::BecomesTask(proceed) | Stop::StoresTask(proceed) => {
                let started = Box::pin(task::start(server, running, replay, proceed)).await;
                let answer = started.map_err(|refusal| match refusal {
                    task::Refused::Limit(error) => error,
                    task::Refused::Store(error) => {
                        let refusal = Refusal::from(error).with_id(Some(&id));
                        let error = refusal.error().clone();
                        instead = Some(Box::new(refusal.into_response()));
                        error
                    }
                });
                ("task", answer)
            }
        };
        let (status, message) = encode(server, &id, result_type, answer);
        messages.push(message);
        Chunk {
            messages,
            end: Some(End { status, instead }),
        }
    }
}
