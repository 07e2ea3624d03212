//! Which `once` a piece of code is inside.

use super::RequestContext;
use crate::{CallId, call::EntryId};
use std::sync::{
    Arc, OnceLock,
    atomic::{AtomicU64, Ordering::Relaxed},
};

tokio::task_local! {
    /// Tells the code inside a `once` from the other branches of a `join!`.
    static POLLED: Arc<Scope>;
}

/// One run of an effect.
pub(super) struct Scope {
    /// An effect may call another server in this process, whose handler is inside nothing.
    call: CallId,
    pub(super) id: EntryId,
    parent: Option<Arc<Self>>,
    has_value: OnceLock<()>,
    logs: AtomicU64,
    /// How many of its log messages an earlier run of a durable call has sent.
    logs_sent: u64,
}

impl Scope {
    pub(super) fn new(
        call: CallId,
        id: EntryId,
        parent: Option<Arc<Self>>,
        logs_sent: u64,
    ) -> Arc<Self> {
        Arc::new(Self {
            call,
            id,
            parent,
            has_value: OnceLock::new(),
            logs: AtomicU64::new(0),
            logs_sent,
        })
    }

    /// Counts a log message, and gives its number if no earlier run has sent it.
    pub(super) fn count_log(&self) -> Option<u64> {
        Some(self.logs.fetch_add(1, Relaxed) + 1).filter(|number| *number > self.logs_sent)
    }

    pub(super) fn enter<F: Future>(self: Arc<Self>, future: F) -> impl Future<Output = F::Output> {
        POLLED.scope(self, future)
    }

    pub(super) fn set_has_value(&self) {
        self.has_value.set(()).ok();
    }

    /// Whether it, or one around it, has its value. No replay comes to a task that it left running.
    pub(super) fn is_settled(&self) -> bool {
        self.has_value.get().is_some() || self.parent.as_ref().is_some_and(|it| it.is_settled())
    }
}

impl RequestContext {
    /// The effect that is being polled on this task.
    pub(super) fn polled_scope(&self) -> Option<Arc<Scope>> {
        let polled = POLLED.try_with(Arc::clone).ok();
        polled.filter(|scope| scope.call == self.call_id())
    }

    /// That, or else the effect in which this context was cloned for a spawned task.
    pub(super) fn scope(&self) -> Option<Arc<Scope>> {
        self.polled_scope().or_else(|| self.cloned_in.clone())
    }
}

impl Clone for RequestContext {
    fn clone(&self) -> Self {
        Self {
            shared: self.shared.clone(),
            cloned_in: self.scope(),
        }
    }
}
