//! A reader, writer or watcher that Redis knows of, and must be told when it is dropped.

use crate::{
    RedisStore,
    backend::{Backend, Patience},
    holdings::Holding,
    link::Lane,
    operation::Operation,
    replica::cause,
    scope::Scope,
    wake::Token,
};
use bytes::Bytes;
use mcp_layer::store::{StoreError, StreamId};
use parking_lot::Mutex;
use std::{
    fmt,
    sync::{
        OnceLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};
use tokio_util::task::task_tracker::TaskTrackerToken;

/// How far a reader has got, and how much of that it has yet to tell Redis.
#[derive(Clone, Copy, Default)]
pub(crate) struct Receipt {
    pub(crate) cursor: u64,
    events: usize,
    pub(crate) bytes: usize,
}

impl Receipt {
    /// Redis counts all up to `cursor` as sent.
    pub(crate) fn settled(cursor: u64) -> Self {
        Self {
            cursor,
            ..Self::default()
        }
    }

    /// Redis has taken this receipt, and has answered with `events`.
    pub(crate) fn followed_by(self, events: &[Bytes]) -> Self {
        Self {
            cursor: self.cursor + events.len() as u64,
            events: events.len(),
            bytes: events.iter().map(Bytes::len).sum(),
        }
    }
}

impl fmt::Display for Receipt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {}", self.cursor, self.events, self.bytes)
    }
}

/// It is made before the operation that tells Redis of it, since that can land after its caller
/// has given up.
pub(crate) struct Claim {
    pub(crate) store: RedisStore,
    scope: Scope,
    /// `None` for a task.
    stream: Option<StreamId>,
    pub(crate) token: Token,
    /// `None` unless it is a reader.
    pub(crate) receipt: Mutex<Option<Receipt>>,
    release_lane: Lane,
    /// Set once Redis has confirmed the claim.
    holding: OnceLock<Holding>,
    is_over: AtomicBool,
    _unfinished: TaskTrackerToken,
}

impl Claim {
    pub(crate) fn new(store: &RedisStore, scope: Scope, stream: Option<StreamId>) -> Self {
        Self {
            store: store.clone(),
            scope,
            stream,
            token: store.replica.token(scope),
            receipt: Mutex::default(),
            release_lane: Lane::Front,
            holding: OnceLock::new(),
            is_over: AtomicBool::new(false),
            _unfinished: store.replica.unfinished.token(),
        }
    }

    /// Thousands of listeners can go at once.
    pub(crate) fn of_listener(mut self) -> Self {
        self.release_lane = Lane::Background;
        self
    }

    pub(crate) fn backend(&self) -> &Backend {
        &self.store.replica.backend
    }

    /// An operation whose first arguments say who asks.
    pub(crate) fn operation(&self, name: &'static str) -> Operation {
        let stream = self.stream.map(|stream| stream.to_string());
        self.scope.operation(name).each(stream).text(&self.token)
    }

    /// Takes the outcome of the operation that makes the claim.
    pub(crate) fn settle<T>(&self, outcome: &Result<T, StoreError>) {
        match outcome {
            Ok(_) => drop(
                self.holding
                    .set(self.store.replica.holdings.add(self.scope)),
            ),
            Err(StoreError::Unavailable(_)) => {}
            Err(_) => self.end(),
        }
    }

    /// Redis has let go of it, so dropping it needs no round trip.
    pub(crate) fn end(&self) {
        self.is_over.store(true, Relaxed);
    }

    /// If this fails, dropping the claim goes on trying.
    pub(crate) async fn release_now(&self) {
        let released = self.backend().run::<()>(self.release(), Patience::None);
        if released.await.is_ok() {
            self.end();
        }
    }

    fn release(&self) -> Operation {
        let receipt = self.receipt.lock().map(|receipt| receipt.to_string());
        (self.operation("release").flag(self.holding.get().is_some())).each(receipt)
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if *self.is_over.get_mut() {
            return;
        }
        let release = self.release().in_lane(self.release_lane);
        let (store, holding) = (self.store.clone(), self.holding.take());
        // These cannot pile up in an outage: a claim follows an operation that Redis answered.
        let releasing = async move {
            match store.replica.backend.insist(release).await {
                Ok(()) | Err(StoreError::NotFound) => drop(holding),
                Err(error) => tracing::error!(cause = cause(&error), "cannot release a stream"),
            }
        };
        let replica = &self.store.replica;
        replica.unfinished.spawn_on(releasing, &replica.runtime);
    }
}
