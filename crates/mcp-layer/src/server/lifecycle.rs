use crate::util::clock;
use parking_lot::Mutex;
use std::time::Duration;
use tokio::time::{Instant, sleep_until, timeout, timeout_at};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

/// How long dropped calls get to tell their clients.
const LAST_ERRORS: Duration = Duration::from_millis(500);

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
    /// A result is ready for a client that polls at this interval.
    pub(crate) fn expect_poll(&self, interval: Duration) {
        let due = Some(clock::after(interval.saturating_mul(2)));
        let mut polls_due = self.polls_due.lock();
        *polls_due = due.max(*polls_due);
    }

    pub(crate) async fn shut_down(&self, grace: Duration) {
        let deadline = clock::after(grace);
        self.draining.cancel();
        self.calls.close();
        let finished = timeout_at(deadline, self.calls.wait()).await.is_ok();
        if !finished {
            tracing::warn!(
                calls = self.calls.len(),
                "dropping calls that outlasted McpLayer::shutdown_grace"
            );
        }
        self.aborting.cancel();
        let errors_due = clock::after(LAST_ERRORS);
        timeout(LAST_ERRORS, self.calls.wait()).await.ok();
        let polls_due = self.polls_due.lock().map(|due| due.min(deadline));
        if let Some(due) = polls_due.max((!finished).then_some(errors_due)) {
            sleep_until(due).await;
        }
        self.closed.cancel();
    }
}
