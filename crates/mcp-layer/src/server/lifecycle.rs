use crate::{store::MemoryStore, util::clock};
use futures_util::future::{Either, select};
use parking_lot::Mutex;
use std::{pin::pin, time::Duration};
use tokio::time::{Instant, sleep, sleep_until, timeout_at};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

/// How long dropped calls get to tell their clients.
const LAST_ERRORS: Duration = Duration::from_millis(500);
/// How often a server that is stopping looks whether its results have been read.
const UNREAD_CHECK_INTERVAL: Duration = Duration::from_millis(100);

/// The stages in which a server stops.
#[derive(Default)]
pub(crate) struct Lifecycle {
    /// New work is refused, and listeners end.
    pub(crate) draining: CancellationToken,
    /// Calls and background work are dropped.
    pub(crate) aborting: CancellationToken,
    /// Every connection ends.
    pub(crate) closed: CancellationToken,
    pub(crate) calls: TaskTracker,
    /// By when polling clients should have come for results that are ready.
    polls_due: Mutex<Option<Instant>>,
}

impl Lifecycle {
    /// Runs `work` until calls are dropped. What is ready at once, such as a `ping`, always ends.
    pub(crate) async fn unless_aborted<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        match select(pin!(work), pin!(self.aborting.cancelled())).await {
            Either::Left((output, _)) => Some(output),
            Either::Right(_) => None,
        }
    }

    /// A result is ready for a client that may be polling at this interval.
    pub(crate) fn expect_poll(&self, interval: Duration) {
        let due = Some(clock::after(interval.saturating_mul(2)));
        let mut polls_due = self.polls_due.lock();
        *polls_due = due.max(*polls_due);
    }

    /// Results in `memory` end with the process, so it waits until they are read. Any other store
    /// cannot say what is unread, and it waits for the polls that are due.
    pub(crate) async fn shut_down(&self, grace: Duration, memory: Option<&MemoryStore>) {
        let deadline = clock::after(grace);
        self.draining.cancel();
        self.calls.close();
        let finished = timeout_at(deadline, self.calls.wait()).await.is_ok();
        let calls = self.calls.len();
        self.aborting.cancel();
        if !finished {
            tracing::warn!(
                calls,
                "dropping calls that outlasted McpLayer::shutdown_grace"
            );
            sleep(LAST_ERRORS).await;
        }
        let polls_due = *self.polls_due.lock();
        match (memory, polls_due) {
            (Some(memory), _) => {
                while Instant::now() < deadline && memory.has_unread_results() {
                    sleep_until(deadline.min(clock::after(UNREAD_CHECK_INTERVAL))).await;
                }
            }
            (None, Some(due)) => sleep_until(due.min(deadline)).await,
            (None, None) => {}
        }
        self.closed.cancel();
    }
}
