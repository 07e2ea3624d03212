//! A reader, writer or watcher that Redis knows of, and must be told when it is dropped.

use crate::{
    RedisStore,
    backend::Backend,
    operation::{Operation, Scope},
    replica::cause,
    wake::Token,
};
use mcp_layer::store::{StoreError, StreamId};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// It is made before the operation that tells Redis of it, since that can land after its caller
/// has given up.
pub(crate) struct Claim {
    pub(crate) store: RedisStore,
    scope: Scope,
    /// `None` for a task.
    stream: Option<StreamId>,
    pub(crate) token: Token,
    is_confirmed: AtomicBool,
    is_over: AtomicBool,
}

impl Claim {
    pub(crate) fn new(store: &RedisStore, scope: Scope, stream: Option<StreamId>) -> Self {
        Self {
            store: store.clone(),
            scope,
            stream,
            token: store.replica.token(),
            is_confirmed: AtomicBool::new(false),
            is_over: AtomicBool::new(false),
        }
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
            Ok(_) => self.is_confirmed.store(true, Relaxed),
            Err(StoreError::Unavailable(_)) => {}
            Err(_) => self.end(),
        }
    }

    /// Redis has let go of it, so dropping it needs no round trip.
    pub(crate) fn end(&self) {
        self.is_over.store(true, Relaxed);
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if *self.is_over.get_mut() {
            return;
        }
        let is_confirmed = *self.is_confirmed.get_mut();
        let release = self.operation("release").flag(is_confirmed);
        let store = self.store.clone();
        // These cannot pile up in an outage: a claim follows an operation that Redis answered.
        self.store.replica.runtime.spawn(async move {
            match store.replica.backend.insist(release).await {
                Ok(()) | Err(StoreError::NotFound) => {}
                Err(error) => tracing::error!(cause = cause(&error), "cannot release a stream"),
            }
        });
    }
}
