use parking_lot::Mutex;
use std::time::Duration;
use tokio::time::Instant;

/// Allows one thing in each `interval`, and saves up for a `burst`.
pub(super) struct Pace {
    interval: Duration,
    burst: u32,
    /// When all that was allowed so far will have been earned.
    paid_until: Mutex<Option<Instant>>,
}

impl Pace {
    pub(super) fn new(interval: Duration, burst: u32) -> Self {
        Self {
            interval,
            burst,
            paid_until: Mutex::new(None),
        }
    }

    pub(super) fn allows_one_more(&self) -> bool {
        let (now, mut paid_until) = (Instant::now(), self.paid_until.lock());
        let later = paid_until.map_or(now, |until| until.max(now)) + self.interval;
        let is_allowed = later - now <= self.interval * self.burst;
        if is_allowed {
            *paid_until = Some(later);
        }
        is_allowed
    }
}
