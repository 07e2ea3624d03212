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
    /// The streams of those calls.
    streams: Vec<StreamId>,
    held_calls: usize,
    /// Oldest first.
    held: Vec<HeldStream>,
}

struct HeldStream {
    stream: RunningStream,
    /// Each at most once.
    orders: Vec<Order>,
    waker: Option<Waker>,
}

impl HeldCalls {
    /// Counts a POST's calls, if both the store's `room` and this process's own count allow them.
    pub(crate) fn enter(
        self: &Arc<Self>,
        session: SessionId,
        stream: RunningStream,
        room: Room,
        max_calls: usize,
    ) -> Result<Hold, StoreError> {
        let (id, calls) = (stream.id, stream.requests.len());
        let entry = self.0.entry(session);
        let (running, held_calls) = match &entry {
            Entry::Occupied(entry) => (entry.get().running, entry.get().held_calls),
            Entry::Vacant(_) => (0, 0),
        };
        room.check(held_calls + calls)?;
        // The room was read a moment ago, and misses streams that have been opened since.
        if running + calls > max_calls {
            return Err(StoreError::Full(Limit::Calls));
        }
        let mut entry = entry.or_default();
        entry.running += calls;
        entry.streams.push(id);
        entry.held_calls += calls;
        entry.held.push(HeldStream {
            stream,
            orders: Vec::new(),
            waker: None,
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
        is_meant: impl Fn(&RunningStream) -> bool,
        order: Order,
    ) -> bool {
        let give = |calls: &mut SessionCalls| {
            let held = calls.held.iter_mut().rfind(|held| is_meant(&held.stream));
            held.map(|held| held.give(order))
        };
        self.0
            .get_mut(&session)
            .and_then(|mut calls| give(&mut calls))
            .is_some()
    }

    /// Whether the calls of this stream run in this process.
    pub(crate) fn runs_here(&self, session: SessionId, stream: StreamId) -> bool {
        (self.0.get(&session)).is_some_and(|calls| calls.streams.contains(&stream))
    }

    pub(crate) fn order_all(&self, session: SessionId, order: &Order) {
        if let Some(mut calls) = self.0.get_mut(&session) {
            calls
                .held
                .iter_mut()
                .for_each(|held| held.give(order.clone()));
        }
    }
}

impl HeldStream {
    fn give(&mut self, order: Order) {
        self.orders.retain(|earlier| *earlier != order);
        self.orders.push(order);
        self.waker.take().into_iter().for_each(Waker::wake);
    }
}

impl SessionCalls {
    fn release(&mut self, stream: StreamId) -> Option<HeldStream> {
        let index = self.held.iter().position(|held| held.stream.id == stream)?;
        let held = self.held.remove(index);
        self.held_calls -= held.stream.requests.len();
        Some(held)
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
            let held = calls
                .held
                .iter_mut()
                .rfind(|held| held.stream.id == self.stream)?;
            held.waker = Some(cx.waker().clone());
            Some(std::mem::take(&mut held.orders))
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
        self.last_orders = Some(held.map(|held| held.orders).unwrap_or_default());
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        if let Entry::Occupied(mut entry) = self.all.0.entry(self.session) {
            let calls = entry.get_mut();
            calls.release(self.stream);
            calls.running -= self.calls;
            calls.streams.retain(|stream| *stream != self.stream);
            if calls.running == 0 {
                entry.remove();
            }
        }
    }
}
