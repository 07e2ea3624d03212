//! One use of the journal by a `once` or an ask.

use crate::call::{Ending, Found, Journal, Shared, Turn, Use};
use std::{
    future::poll_fn,
    pin::pin,
    sync::Arc,
    task::{Context, Wake, Waker},
};
use tokio::{
    task::yield_now,
    time::{Instant, timeout_at},
};

/// While it lives the round does not end, so no side effect is cut short.
pub(super) struct Attempt<'a> {
    shared: &'a Arc<Shared>,
    pub(super) used: Use,
    /// What the journal is told when this is dropped.
    pub(super) ending: Option<Ending>,
    /// It has a saved value that the handler has not got yet.
    holds_value: bool,
    is_saving: bool,
}

/// Ends the task that awaits it, as the end of a round ends the handler.
///
/// A task that waited for ever would never be freed. So it unwinds, which runs no panic hook.
pub(super) async fn stop_task<T>() -> T {
    tracing::info!("stopped a task that used the context of an MCP call whose round has ended");
    if cfg!(panic = "unwind") {
        std::panic::resume_unwind(Box::new("the round of its MCP call has ended"));
    }
    std::future::pending().await
}

impl<'a> Attempt<'a> {
    /// Stops the task if the round has ended.
    pub(super) async fn start(
        shared: &'a Arc<Shared>,
        start: impl FnOnce(&mut Journal) -> (Use, Found),
    ) -> (Self, Found) {
        let started = {
            let journal = &mut shared.state.lock().journal;
            (!journal.has_round_ended()).then(|| (start(journal), journal.is_saving()))
        };
        let Some(((used, found), is_saving)) = started else {
            return stop_task().await;
        };
        let attempt = Self {
            shared,
            used,
            ending: None,
            holds_value: matches!(found, Found::Value(_)),
            is_saving,
        };
        (attempt, found)
    }

    pub(super) fn is_saving(&self) -> bool {
        self.is_saving
    }

    /// Runs `future` so that an ask can tell whether anything still polls it.
    pub(super) async fn watch<F: Future>(&self, future: F) -> F::Output {
        let (state, id) = (&self.shared.state, &self.used.id);
        let mut future = pin!(future);
        poll_fn(|cx| {
            if !self.is_saving {
                return future.as_mut().poll(cx);
            }
            state.lock().journal.busy.note_poll(id);
            let poll = future.as_mut().poll(cx);
            if poll.is_pending() {
                state.lock().journal.busy.note_wait(id, cx.waker());
            }
            poll
        })
        .await
    }

    /// Waits until its saved value is the next to be handed over.
    pub(super) async fn wait_for_turn(mut self) {
        let since = Instant::now();
        loop {
            let turn = self.shared.state.lock().journal.turn(&self.used.id, since);
            match turn {
                Turn::Now => break,
                Turn::OutOfOrder => {
                    tracing::warn!(
                        "a branch of the handler did not do what it did in an earlier round; compute what its path depends on inside `RequestContext::once`"
                    );
                    break;
                }
                Turn::Later(woken, limit) => {
                    self.watch(timeout_at(limit, woken)).await.ok();
                }
            }
        }
        self.holds_value = false;
        self.shared.state.lock().faults.note_wait();
        UntilYield::start(self.shared.clone());
    }
}

/// Tells the journal when the current task has yielded or ended.
struct UntilYield(Arc<Shared>);

impl UntilYield {
    /// tokio keeps the waker of a `yield_now` until the task's poll has returned.
    fn start(shared: Arc<Shared>) {
        let waker = Waker::from(Arc::new(Self(shared)));
        let _pending = pin!(yield_now()).poll(&mut Context::from_waker(&waker));
    }
}

impl Wake for UntilYield {
    fn wake(self: Arc<Self>) {
        drop(self);
    }
}

impl Drop for UntilYield {
    fn drop(&mut self) {
        self.0.state.lock().journal.note_yield();
    }
}

impl Drop for Attempt<'_> {
    fn drop(&mut self) {
        let mut state = self.shared.state.lock();
        state.journal.finish(&self.used, self.ending.take());
        if self.holds_value {
            state.journal.give_back(&self.used);
        }
        drop(state);
        if self.holds_value && self.shared.goes_on() {
            tracing::warn!(
                "a saved value was dropped while it waited for another branch, as by a timeout; put the timeout inside the `once`"
            );
        }
        if self.is_saving {
            self.shared.channel.recheck();
        }
    }
}
