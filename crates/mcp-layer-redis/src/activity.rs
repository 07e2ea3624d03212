//! When sessions were used. A quick call writes that only now and then.

use crate::{backend::Backend, heartbeat, operation::BATCH, scope::Scope};
use mcp_layer::SessionId;
use parking_lot::Mutex;
use std::collections::HashSet;
use tokio::time::{Instant, sleep};

const MAX_UNREPORTED: usize = 65_536;

#[derive(Default)]
pub(crate) struct Activity {
    /// These only order the search for the longest idle session, which checks each candidate, so
    /// some may be left out.
    unreported: Mutex<HashSet<SessionId>>,
    /// Redis's clock in milliseconds, and when it was read.
    clock: Mutex<Option<(u64, Instant)>>,
}

impl Activity {
    pub(crate) fn add(&self, id: SessionId) {
        let mut unreported = self.unreported.lock();
        if unreported.len() < MAX_UNREPORTED {
            unreported.insert(id);
        }
    }

    pub(crate) fn set_time(&self, time: u64) {
        *self.clock.lock() = Some((time, Instant::now()));
    }

    /// About how many milliseconds ago this time was, on Redis's clock.
    pub(crate) fn age_of(&self, time: u64) -> Option<u64> {
        let (then, read_at) = (*self.clock.lock())?;
        Some((then + read_at.elapsed().as_millis() as u64).saturating_sub(time))
    }

    /// Tells the hub, for ever.
    pub(crate) async fn report(&self, backend: &Backend) {
        loop {
            sleep(heartbeat::INTERVAL).await;
            let used = Vec::from_iter(std::mem::take(&mut *self.unreported.lock()));
            for batch in used.chunks(BATCH) {
                let report =
                    (Scope::Hub.operation("use")).each(batch.iter().map(|id| id.to_string()));
                if backend.ask::<()>(report).await.is_err() {
                    break;
                }
            }
        }
    }
}
