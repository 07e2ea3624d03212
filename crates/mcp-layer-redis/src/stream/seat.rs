//! A reader's place on a stream.
//!
//! A writer in the same replica borrows the seat of a reader that is waiting. Its append then also
//! counts the events as sent, and it hands them over itself. That saves a message and a read.

use crate::{
    RedisStore,
    claim::{Claim, Receipt},
    scope::Scope,
};
use mcp_layer::{
    SessionId,
    store::{Delivery, Next, StreamId},
};
use parking_lot::Mutex;
use std::{
    collections::HashMap,
    sync::{Arc, Weak},
};
use tokio::sync::Notify;

pub(crate) type StreamKey = (SessionId, StreamId);

/// The newest reader of each call's stream in this replica.
#[derive(Default)]
pub(crate) struct Seats(Mutex<HashMap<StreamKey, Weak<Seat>>>);

impl Seats {
    pub(super) fn add(&self, seat: &Arc<Seat>) {
        self.0.lock().insert(seat.key, Arc::downgrade(seat));
    }

    pub(super) fn find(&self, key: StreamKey) -> Option<Arc<Seat>> {
        self.0.lock().get(&key)?.upgrade()
    }
}

pub(super) struct Seat {
    pub(super) claim: Claim,
    pub(super) key: StreamKey,
    state: Mutex<State>,
    returned: Notify,
}

#[derive(Default)]
enum State {
    /// The reader is fetching, or its connection has yet to ask for more.
    #[default]
    Busy,
    Waiting,
    Lent,
    Handed(Delivery),
}

impl Seat {
    pub(super) fn of_call(store: &RedisStore, session: SessionId, stream: StreamId) -> Arc<Self> {
        let claim = Claim::new(store, Scope::Session(session), Some(stream));
        Self::new(claim, (session, stream))
    }

    pub(super) fn of_listener(
        store: &RedisStore,
        session: SessionId,
        stream: StreamId,
    ) -> Arc<Self> {
        let claim = Claim::new(store, Scope::Session(session), Some(stream));
        Self::new(claim.of_listener(), (session, stream))
    }

    fn new(claim: Claim, key: StreamKey) -> Arc<Self> {
        Arc::new(Self {
            claim,
            key,
            state: Mutex::default(),
            returned: Notify::new(),
        })
    }

    pub(super) fn receipt(&self) -> Receipt {
        self.claim.receipt.lock().unwrap_or_default()
    }

    pub(super) fn set_receipt(&self, receipt: Receipt) {
        *self.claim.receipt.lock() = Some(receipt);
    }

    /// Waits for `wake` or for a writer. Gives the outcome of `wake` if it came, and what a writer
    /// has handed over.
    pub(super) async fn wait<T>(
        &self,
        wake: impl Future<Output = T>,
    ) -> (Option<T>, Option<Delivery>) {
        *self.state.lock() = State::Waiting;
        let woken = tokio::select! {
            biased;
            () = self.returned.notified() => None,
            woken = wake => Some(woken),
        };
        loop {
            {
                let mut state = self.state.lock();
                match std::mem::take(&mut *state) {
                    State::Lent => *state = State::Lent,
                    State::Handed(delivery) => return (woken, Some(delivery)),
                    State::Busy | State::Waiting => return (woken, None),
                }
            }
            self.returned.notified().await;
        }
    }

    /// Keeps the reader from fetching, if it is waiting at this position.
    pub(super) fn borrow_at(self: Arc<Self>, position: u64) -> Option<Loan> {
        let mut state = self.state.lock();
        if !matches!(*state, State::Waiting) || self.receipt().cursor != position {
            return None;
        }
        *state = State::Lent;
        drop(state);
        Some(Loan {
            seat: self,
            delivery: None,
        })
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let mut seats = self.claim.store.replica.seats.0.lock();
        if (seats.get(&self.key)).is_some_and(|seat| seat.strong_count() == 0) {
            seats.remove(&self.key);
        }
    }
}

/// If it is dropped with nothing handed over, the reader looks for itself.
pub(super) struct Loan {
    pub(super) seat: Arc<Seat>,
    delivery: Option<Delivery>,
}

impl Loan {
    pub(super) fn hand_over(mut self, delivery: Delivery) {
        let cursor = self.seat.receipt().cursor + delivery.events.len() as u64;
        self.seat.set_receipt(Receipt::settled(cursor));
        if delivery.next != Next::More {
            self.seat.claim.end();
        }
        self.delivery = Some(delivery);
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        *self.seat.state.lock() = self.delivery.take().map_or(State::Busy, State::Handed);
        self.seat.returned.notify_one();
    }
}
