use super::{
    Event, exchange,
    token::{Position, StreamPosition},
};
use crate::{
    in_background, lock,
    transport::{Ask, Events, Link},
};
use mcp_layer_protocol::{JsonObject, RequestId, method};
use serde_json::json;
use std::{
    future::poll_fn,
    mem,
    sync::{Arc, Mutex},
    task::Poll,
    time::Duration,
};

/// What a [`Call`](super::Call) sees of the future that does its work.
///
/// That future stops at each event until the call has handed it over, so the position is never
/// ahead of what the user has read.
#[derive(Clone)]
pub(crate) struct Tracker(Option<Arc<Mutex<State>>>);

#[derive(Default)]
struct State {
    event: Option<Event>,
    running: Option<(Link, Work)>,
    released: bool,
    announced: bool,
    cursor: Option<Arc<str>>,
    retry: Option<Duration>,
    asks: Vec<Ask>,
}

/// What the server is doing for a call, and would go on doing if the connection were dropped.
pub(super) enum Work {
    Request(RequestId),
    Task(String),
}

impl State {
    fn is_resumable(&self) -> bool {
        match self.running {
            Some((_, Work::Request(_))) => self.cursor.is_some(),
            Some((_, Work::Task(_))) => true,
            None => false,
        }
    }
}

impl Tracker {
    pub(super) fn new() -> Self {
        Self(Some(Arc::default()))
    }

    /// For the client's own requests, which nobody watches, resumes or cancels.
    pub(crate) fn none() -> Self {
        Self(None)
    }

    fn with<R: Default>(&self, change: impl FnOnce(&mut State) -> R) -> R {
        let state = self.0.as_ref();
        state.map_or_else(R::default, |state| change(&mut lock(state)))
    }

    pub(super) async fn emit(&self, event: Event) {
        self.with(|state| state.event = Some(event));
        poll_fn(|cx| {
            if self.with(|state| state.event.is_none()) {
                return Poll::Ready(());
            }
            cx.waker().wake_by_ref();
            Poll::Pending
        })
        .await;
    }

    pub(super) fn take_event(&self) -> Option<Event> {
        self.with(|state| state.event.take())
    }

    /// Emits [`Event::Resumable`] the first time that it is true.
    pub(super) async fn announce(&self) {
        if self.with(|state| state.is_resumable() && !mem::replace(&mut state.announced, true)) {
            self.emit(Event::Resumable).await;
        }
    }

    pub(super) fn started(&self, link: &Link, work: Work) {
        self.with(|state| state.running = Some((link.clone(), work)));
    }

    pub(super) fn finished(&self) {
        self.with(|state| state.running = None);
    }

    pub(super) fn moved(&self, events: &Events) {
        self.with(|state| {
            state.cursor = events.cursor();
            state.retry = events.backoff.retry;
        });
    }

    pub(super) fn asked(&self, ask: &Ask) {
        self.with(|state| state.asks.push(ask.clone()));
    }

    pub(super) fn settled(&self, id: &RequestId) {
        self.with(|state| state.asks.retain(|ask| ask.id != *id));
    }

    pub(super) fn is_resumable(&self) -> bool {
        self.with(|state| state.is_resumable())
    }

    pub(super) fn position(&self) -> Option<Position> {
        self.with(|state| match state.running.as_ref()? {
            (_, Work::Task(id)) => Some(Position::Task { id: id.clone() }),
            (link, Work::Request(id)) => {
                let cursor = state.cursor.as_deref()?.to_owned();
                link.keep();
                Some(Position::Stream(StreamPosition {
                    version: link.version,
                    session: link.session_id().map(str::to_owned),
                    request: id.clone(),
                    cursor,
                    retry_ms: state
                        .retry
                        .and_then(|retry| retry.as_millis().try_into().ok()),
                    asks: state.asks.clone(),
                }))
            }
        })
    }

    /// Leaves the work running, whatever becomes of the call.
    pub(super) fn release(&self) {
        self.with(|state| state.released = true);
    }

    /// Tells the server to stop, if it is still at work.
    pub(super) fn cancel(&self) {
        let running = self.with(|state| state.running.take_if(|_| !state.released));
        match running {
            Some((link, Work::Request(id))) if !link.has_ended() => in_background(async move {
                let params = JsonObject::from_iter([("requestId".into(), json!(id))]);
                link.notify(method::CANCELLED, params).await
            }),
            Some((link, Work::Task(id))) => in_background(async move {
                exchange(&link, method::CANCEL_TASK, [("taskId", json!(id))]).await
            }),
            _ => {}
        }
    }
}
