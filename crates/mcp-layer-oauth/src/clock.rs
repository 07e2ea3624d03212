use serde::{Deserialize, Serialize};
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use tokio::time::Instant;

/// Stands for "never" where a setting is too long to add to a time.
const LONGEST: Duration = Duration::from_secs(30 * 365 * 24 * 60 * 60);

/// Milliseconds since 1970.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Time(u64);

impl Time {
    /// The wall clock, moved on by as much as a paused tokio clock has been advanced.
    pub(crate) fn now() -> Self {
        let advanced =
            (Instant::now().into_std()).saturating_duration_since(std::time::Instant::now());
        let since_1970 = SystemTime::now().duration_since(UNIX_EPOCH);
        Self((since_1970.unwrap_or_default() + advanced).as_millis() as u64)
    }

    pub(crate) fn plus(self, duration: Duration) -> Self {
        Self(
            self.0
                .saturating_add(duration.min(LONGEST).as_millis() as u64),
        )
    }

    pub(crate) fn has_passed(self) -> bool {
        self <= Self::now()
    }

    pub(crate) fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }
}

impl From<Time> for SystemTime {
    fn from(time: Time) -> Self {
        UNIX_EPOCH + Duration::from_millis(time.0)
    }
}
