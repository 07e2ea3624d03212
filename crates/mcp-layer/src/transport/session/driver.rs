//! Runs the calls of one POST, and turns their steps into events.

use super::signal::{Signal, ask_id};
use crate::{
    ProtocolError,
    call::{Answer, Call, Outcome, Phase, Step},
    message,
    protocol::{ErrorCode, ErrorObject, RequestId, method},
    store::{Append, Next, StreamId},
    transport::direct::MAX_GATHERED,
};
use axum::response::Response;
use bytes::Bytes;
use serde_json::json;
use std::{
    collections::BTreeMap,
    task::{Context, Poll},
};
use tokio::sync::oneshot;

pub(super) struct Driver {
    stream: StreamId,
    calls: Vec<Call>,
    pub(super) is_batch: bool,
    may_close: bool,
    /// Open questions, by number.
    asks: BTreeMap<u64, oneshot::Sender<Answer>>,
    asked: u64,
    /// Gathered, and not yet taken.
    events: Vec<Bytes>,
    next: Next,
    pub(super) denial: Option<Box<Response>>,
}

impl Driver {
    pub(super) fn new(
        stream: StreamId,
        calls: Vec<Call>,
        batch_errors: Option<Vec<Bytes>>,
        may_close: bool,
    ) -> Self {
        Self {
            stream,
            calls,
            is_batch: batch_errors.is_some(),
            may_close,
            asks: BTreeMap::new(),
            asked: 0,
            events: batch_errors.unwrap_or_default(),
            next: Next::More,
            denial: None,
        }
    }

    pub(super) fn requests(&self) -> Vec<RequestId> {
        self.calls.iter().map(|call| call.id().clone()).collect()
    }

    /// How far a lone call has come. A batch has no one status to wait for.
    pub(super) fn phase(&self) -> Phase {
        match &self.calls[..] {
            [call] if !self.is_batch && !self.has_news() => call.phase(),
            _ => Phase::InHandler,
        }
    }

    pub(super) fn has_news(&self) -> bool {
        !self.events.is_empty() || self.next != Next::More
    }

    pub(super) fn has_ended(&self) -> bool {
        self.next == Next::End
    }

    pub(super) fn take(&mut self) -> Append {
        Append::new(
            std::mem::take(&mut self.events),
            std::mem::replace(&mut self.next, Next::More),
        )
    }

    /// Runs the calls until they all wait, or there is enough to pass on.
    pub(super) fn poll_news(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let mut index = 0;
        while index < self.calls.len()
            && self.next == Next::More
            && self.events.len() < MAX_GATHERED
        {
            match self.calls[index].poll_step(cx) {
                Poll::Pending => index += 1,
                Poll::Ready(Step::Notify(notification)) => {
                    self.events.extend(self.calls[index].encode(notification))
                }
                Poll::Ready(Step::Ask(ask)) => {
                    self.asked += 1;
                    self.events.push(message::request(
                        &ask_id(self.stream, self.asked),
                        &ask.question,
                    ));
                    self.asks.insert(self.asked, ask.answer);
                }
                Poll::Ready(Step::CloseStream) if self.may_close => self.next = Next::Disconnect,
                Poll::Ready(Step::CloseStream | Step::BecomeTask(_)) => {}
                Poll::Ready(Step::Recheck) => self.withdraw_abandoned_asks(),
                Poll::Ready(Step::Done(outcome)) => {
                    let call = self.calls.remove(index);
                    self.finish(&call, *outcome);
                }
            }
        }
        if self.calls.is_empty() {
            self.next = Next::End;
        } else if self.events.len() >= MAX_GATHERED {
            // In a batch, a call that never stops emitting must not starve the others.
            let ran = (index + 1) % self.calls.len();
            self.calls.rotate_left(ran);
        }
        if self.has_news() {
            Poll::Ready(())
        } else {
            Poll::Pending
        }
    }

    fn finish(&mut self, call: &Call, Outcome { answer, denial }: Outcome) {
        self.withdraw_abandoned_asks();
        self.denial = denial.filter(|_| !self.is_batch && self.events.is_empty());
        // A store may keep this vector, and most hold only the answer.
        self.events.reserve_exact(1);
        self.events.push(match &answer {
            Ok(reply) => message::result(call.id(), reply),
            Err(error) => message::error(Some(call.id()), error),
        });
    }

    /// Lets the client take down a dialog whose answer nobody waits for.
    fn withdraw_abandoned_asks(&mut self) {
        for (number, _) in self.asks.extract_if(.., |_, answer| answer.is_closed()) {
            self.events.push(message::notification(
                method::CANCELLED,
                &json!({ "requestId": ask_id(self.stream, number) }),
            ));
        }
    }

    pub(super) fn interrupt(&mut self) {
        self.calls
            .iter_mut()
            .for_each(|call| call.fail(ProtocolError::interrupted()));
    }

    pub(super) fn receive(&mut self, signal: &Bytes) {
        let (number, answer) = match serde_json::from_slice(signal) {
            Ok(Signal::Result(number, json)) => {
                (number, Ok(signal.slice_ref(json.get().as_bytes())))
            }
            Ok(Signal::Error(number, json)) => {
                let unreadable = |_| {
                    ErrorObject::new(
                        ErrorCode::INTERNAL_ERROR,
                        crate::util::json::clip(json.get()),
                    )
                };
                (
                    number,
                    Err(serde_json::from_str(json.get()).unwrap_or_else(unreadable)),
                )
            }
            Ok(Signal::Cancel(id)) => {
                self.calls.retain(|call| *call.id() != id);
                return self.withdraw_abandoned_asks();
            }
            Ok(Signal::LogLevel(level)) => {
                return self.calls.iter().for_each(|call| call.set_log_level(level));
            }
            Err(error) => {
                return tracing::warn!(%error, "ignored a signal that this version cannot read");
            }
        };
        if let Some(waiting) = self.asks.remove(&number) {
            waiting.send(answer).ok();
        }
    }
}
