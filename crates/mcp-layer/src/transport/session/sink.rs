//! Turns the steps of a POST's calls into the messages of the session era.

use super::{
    Polling,
    signal::{Signal, ask_id},
};
use crate::{
    ProtocolError,
    call::{Answer, Ask, Call, Calls, Fill, Notification, Outcome, Save, Sink},
    message,
    protocol::{ErrorCode, ErrorObject, RequestId, method},
    server::{Hold, Order},
    store::{EventWriter, StoreError, StreamId},
    transport::{
        durable::{Effect, Keeper, KeepsJournal},
        output::Messages,
    },
    util::json,
};
use bytes::Bytes;
use futures_util::{StreamExt, stream, stream::BoxStream};
use serde_json::json;
use std::{
    collections::BTreeMap,
    sync::Arc,
    task::{Context, Poll},
};
use tokio::sync::oneshot;

/// How the response can carry messages.
pub(super) enum Carrier {
    /// One JSON body with all the answers.
    Json,
    Stream(Polling),
}

pub(super) struct SessionSink {
    stream: StreamId,
    carrier: Carrier,
    is_batch: bool,
    messages: Messages,
    /// Open questions, by number.
    asks: BTreeMap<u64, oneshot::Sender<Answer>>,
    asked: u64,
    cancelled: Vec<RequestId>,
    /// Other requests reach the calls through this until the stream is opened.
    pub(super) hold: Option<Hold>,
    /// And through this afterwards.
    signals: Option<BoxStream<'static, Result<Bytes, StoreError>>>,
    keeper: Option<Box<Keeper>>,
}

impl SessionSink {
    /// For a batch, `batch_errors` holds the answers to its malformed messages.
    pub(super) fn new(
        stream: StreamId,
        carrier: Carrier,
        batch_errors: Option<Vec<Bytes>>,
    ) -> Self {
        let (is_batch, mut messages) = (batch_errors.is_some(), Messages::default());
        messages.extend(batch_errors.into_iter().flatten());
        Self {
            stream,
            carrier,
            is_batch,
            messages,
            asks: BTreeMap::new(),
            asked: 0,
            cancelled: Vec::new(),
            hold: None,
            signals: None,
            keeper: None,
        }
    }

    pub(super) fn make_durable(&mut self, keeper: Box<Keeper>) {
        self.asked = keeper.asked();
        self.keeper = Some(keeper);
    }

    /// The message that was gathered last has this effect.
    fn note(&mut self, effect: Option<Effect>) {
        if let Some((keeper, effect)) = self.keeper.as_mut().zip(effect) {
            keeper.note(effect, self.messages.len());
        }
    }

    pub(super) fn is_batch(&self) -> bool {
        self.is_batch
    }

    /// The stream has been opened in the store.
    pub(super) fn opened(&mut self, writer: Arc<dyn EventWriter>) {
        self.hold.iter_mut().for_each(Hold::release);
        let signals = stream::unfold(writer, async |writer| {
            Some((writer.next_signal().await, writer))
        });
        self.signals = Some(signals.boxed());
    }

    pub(super) fn cancel(&mut self, calls: &mut Calls, id: RequestId) {
        if calls.cancel(&id) {
            self.cancelled.push(id);
            self.recheck();
        }
    }

    fn obey(&mut self, calls: &mut Calls, order: Order) -> Result<(), StoreError> {
        match order {
            Order::Cancel(id) => self.cancel(calls, id),
            Order::SetLogLevel(level) => calls.iter().for_each(|call| call.set_log_level(level)),
            Order::CloseStream => self.close_stream(),
            Order::EndSession => return Err(StoreError::NotFound),
        }
        Ok(())
    }

    fn receive(&mut self, calls: &mut Calls, signal: &Bytes) -> Result<(), StoreError> {
        let (number, answer) = match serde_json::from_slice(signal) {
            Ok(Signal::Result(number, json)) => {
                (number, Ok(signal.slice_ref(json.get().as_bytes())))
            }
            Ok(Signal::Error(number, json)) => {
                let unreadable =
                    |_| ErrorObject::new(ErrorCode::INTERNAL_ERROR, json::clip(json.get()));
                (
                    number,
                    Err(json::parse_sparse(json.get().as_bytes()).unwrap_or_else(unreadable)),
                )
            }
            Ok(Signal::Cancel(id)) => return self.obey(calls, Order::Cancel(id)),
            Ok(Signal::LogLevel(level)) => return self.obey(calls, Order::SetLogLevel(level)),
            Err(error) => {
                tracing::warn!(%error, "ignored a signal that this version cannot read");
                return Ok(());
            }
        };
        if let Some(keeper) = &mut self.keeper {
            keeper.keep_reply(&number.to_string(), &answer);
        }
        if let Some(waiting) = self.asks.remove(&number) {
            waiting.send(answer).ok();
        }
        Ok(())
    }
}

impl KeepsJournal for SessionSink {
    fn keeper(&mut self) -> Option<&mut Keeper> {
        self.keeper.as_deref_mut()
    }
}

impl Sink for SessionSink {
    type Output = Messages;

    fn notify(&mut self, call: &Call, notification: Notification) {
        let effect = self.keeper.as_ref().and_then(|_| Effect::of(&notification));
        if self.messages.notify(call, notification) {
            self.note(effect);
        }
    }

    fn ask(&mut self, ask: Box<Ask>) {
        match self.keeper.as_ref().and_then(|keeper| keeper.recall(&ask)) {
            Some((_, Some(reply))) => drop(ask.answer.send(reply)),
            Some((label, None)) => self
                .asks
                .extend(label.parse().ok().map(|it| (it, ask.answer))),
            None => {
                self.asked += 1;
                let id = ask_id(self.stream, self.asked);
                self.messages.push(message::request(&id, &ask.question));
                self.note((ask.place).map(|(_, id)| Effect::Question(id, self.asked.to_string())));
                self.asks.insert(self.asked, ask.answer);
            }
        }
    }

    fn save(&mut self, call: &Call, save: Save) {
        if let Some(keeper) = &mut self.keeper {
            keeper.save(call, save);
        }
    }

    /// Lets the client take down a dialog whose answer nobody waits for.
    fn recheck(&mut self) {
        for (number, _) in self.asks.extract_if(.., |_, answer| answer.is_closed()) {
            let params = json!({ "requestId": ask_id(self.stream, number) });
            self.messages
                .push(message::notification(method::CANCELLED, &params));
        }
    }

    fn close_stream(&mut self) {
        self.messages.disconnects =
            matches!(&self.carrier, Carrier::Stream(polling) if polling.is_possible());
    }

    fn finish(&mut self, call: &Call, mut outcome: Outcome) {
        if (self.keeper.as_mut()).is_some_and(|keeper| keeper.intercept(&mut outcome)) {
            return;
        }
        let Outcome { reply, denial, .. } = outcome;
        self.recheck();
        self.messages.instead = denial.filter(|_| !self.is_batch && self.messages.is_empty());
        self.messages.push(match reply {
            Ok(reply) => message::result(call.id(), reply),
            Err(error) => message::error(Some(call.id()), &error),
        });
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
        for order in self
            .hold
            .as_mut()
            .map(|hold| hold.poll_orders(cx))
            .unwrap_or_default()
        {
            self.obey(calls, order)?;
        }
        while (self.keeper.as_mut()).is_none_or(|keeper| keeper.poll(calls, cx))
            && let Some(signals) = &mut self.signals
            && let Poll::Ready(Some(signal)) = signals.poll_next_unpin(cx)
        {
            self.receive(calls, &signal?)?;
        }
        Ok(())
    }

    fn fill(&self) -> Fill {
        if self.messages.disconnects {
            Fill::Full
        } else if self.keeper.as_ref().is_some_and(|it| it.has_writes()) {
            Fill::Partial
        } else if self.messages.is_empty() || matches!(self.carrier, Carrier::Json) {
            Fill::Empty
        } else {
            Fill::Partial
        }
    }

    fn bytes(&self) -> usize {
        self.messages.bytes()
    }

    async fn take(&mut self, calls: &mut Calls) -> Messages {
        if let Some(keeper) = &mut self.keeper {
            self.messages.writes = Some(keeper.take(self.messages.len(), calls).into());
        }
        // A stream can just end, but a JSON body must say something.
        if matches!(self.carrier, Carrier::Json) && self.messages.is_empty() {
            let error = ProtocolError::internal("the request was cancelled");
            self.messages.extend(
                self.cancelled
                    .iter()
                    .map(|id| message::error(Some(id), &error)),
            );
        }
        self.messages.take()
    }
}
