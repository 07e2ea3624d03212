//! The session calls of this process that the store does not know of yet.
//!
//! A call starts before its stream is opened, and most end that way. Until then it is *held*: this
//! is where it is counted, and where other requests reach it.

use crate::{
    SessionId,
    protocol::{Level, RequestId},
    store::{Limit, Room, RunningStream, StoreError, StreamId},
};
use dashmap::{DashMap, Entry};
use smallvec::SmallVec;
use std::{
    sync::Arc,
    task::{Context, Waker},
};

/// What another request wants of a held call.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Order {
    Cancel(RequestId),
    SetLogLevel(Level),
    CloseStream,
    EndSession,
}

#[derive(Default)]
pub(crate) struct HeldCalls(DashMap<SessionId, SessionCalls, foldhash::fast::RandomState>);

#[derive(Default)]
struct SessionCalls {
    /// Calls in this process, held or not.
    running: usize,
    held: usize,
    /// The streams of those calls, oldest first. Most sessions have one at a time.
    streams: SmallVec<[LocalStream; 1]>,
}

struct LocalStream {
    id: StreamId,
    requests: SmallVec<[RequestId; 1]>,
    /// `None` once it is open in the store.
    orders: Option<Orders>,
}

#[derive(Default)]
struct Orders {
    /// Each at most once.
    waiting: Vec<Order>,
    waker: Option<Waker>,
}

impl HeldCalls {
    /// Counts a POST's calls, if both the store's `room` and this process's own count allow them.
    pub(crate) fn enter(
        self: &Arc<Self>,
        session: SessionId,
        stream: &RunningStream,
        room: Room,
        max_calls: usize,
    ) -> Result<Hold, StoreError> {
        let (id, calls) = (stream.id, stream.requests.len());
        let entry = self.0.entry(session);
        let (running, held) = match &entry {
            Entry::Occupied(entry) => (entry.get().running, entry.get().held),
            Entry::Vacant(_) => (0, 0),
        };
        room.check(held + calls)?;
        // The room was read a moment ago, and misses streams that have been opened since.
        if running + calls > max_calls {
            return Err(StoreError::Full(Limit::Calls));
        }
        let mut entry = entry.or_default();
        entry.running += calls;
        entry.held += calls;
        entry.streams.push(LocalStream {
            id,
            requests: stream.requests.iter().cloned().collect(),
            orders: Some(Orders::default()),
        });
        Ok(Hold {
            all: self.clone(),
            session,
            stream: id,
            calls,
            last_orders: None,
        })
    }

    /// Gives an order to the newest held stream that `is_meant`, and says whether there was one.
    pub(crate) fn order_newest(
        &self,
        session: SessionId,
        is_meant: impl Fn(StreamId, &[RequestId]) -> bool,
        order: Order,
    ) -> bool {
        let Some(mut calls) = self.0.get_mut(&session) else {
            return false;
        };
        let newest = (calls.streams.iter_mut().rev())
            .filter(|stream| is_meant(stream.id, &stream.requests))
            .find_map(|stream| stream.orders.as_mut());
        newest.map(|orders| orders.give(order)).is_some()
    }

    /// Whether the calls of this stream run in this process.
    pub(crate) fn runs_here(&self, session: SessionId, stream: StreamId) -> bool {
        (self.0.get_mut(&session)).is_some_and(|mut calls| calls.find(stream).is_some())
    }

    pub(crate) fn order_all(&self, session: SessionId, order: &Order) {
        if let Some(mut calls) = self.0.get_mut(&session) {
            let held = calls.streams.iter_mut().flat_map(|it| &mut it.orders);
            held.for_each(|orders| orders.give(order.clone()));
        }
    }
}

impl Orders {
    fn give(&mut self, order: Order) {
        self.waiting.retain(|earlier| *earlier != order);
        self.waiting.push(order);
        self.waker.take().into_iter().for_each(Waker::wake);
    }
}

impl SessionCalls {
    fn find(&mut self, id: StreamId) -> Option<&mut LocalStream> {
        self.streams.iter_mut().rfind(|stream| stream.id == id)
    }

    fn release(&mut self, id: StreamId) -> Option<Orders> {
        let stream = self.find(id)?;
        let (orders, calls) = (stream.orders.take()?, stream.requests.len());
        self.held -= calls;
        Some(orders)
    }
}

/// Counts a POST's calls until it is dropped, and receives their orders until it is released.
pub(crate) struct Hold {
    all: Arc<HeldCalls>,
    session: SessionId,
    stream: StreamId,
    calls: usize,
    /// Set once it is released: the orders that it had not taken by then.
    last_orders: Option<Vec<Order>>,
}

impl Hold {
    /// Takes the orders so far. The task is woken by the next one.
    pub(crate) fn poll_orders(&mut self, cx: &Context<'_>) -> Vec<Order> {
        if let Some(orders) = &mut self.last_orders {
            return std::mem::take(orders);
        }
        let take = |calls: &mut SessionCalls| {
            let orders = calls.find(self.stream)?.orders.as_mut()?;
            match &mut orders.waker {
                Some(waker) => waker.clone_from(cx.waker()),
                none => *none = Some(cx.waker().clone()),
            }
            Some(std::mem::take(&mut orders.waiting))
        };
        self.all
            .0
            .get_mut(&self.session)
            .and_then(|mut calls| take(&mut calls))
            .unwrap_or_default()
    }

    /// The stream is open, so from now on the store carries what other requests send.
    pub(crate) fn release(&mut self) {
        let held = self
            .all
            .0
            .get_mut(&self.session)
            .and_then(|mut calls| calls.release(self.stream));
        self.last_orders = Some(held.map(|orders| orders.waiting).unwrap_or_default());
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        if let Entry::Occupied(mut entry) = self.all.0.entry(self.session) {
            let calls = entry.get_mut();
            calls.running -= self.calls;
            if calls.running == 0 {
                entry.remove();
            } else {
                calls.release(self.stream);
                calls.streams.retain(|stream| stream.id != self.stream);
            }
        }
    }
}
