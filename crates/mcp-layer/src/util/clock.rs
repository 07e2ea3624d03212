use std::time::{Duration, SystemTime, UNIX_EPOCH};
use tokio::time::Instant;

/// Stands for "never" where a setting is too long to add to an instant.
const THIRTY_YEARS: Duration = Duration::from_secs(30 * 365 * 24 * 60 * 60);

/// The wall clock, moved on by as much as a paused tokio clock has been advanced.
pub(crate) fn now() -> SystemTime {
    let advanced = Instant::now()
        .into_std()
        .saturating_duration_since(std::time::Instant::now());
    SystemTime::now() + advanced
}

pub(crate) fn unix_millis() -> u64 {
    now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default()
        .as_millis() as u64
}

pub(crate) fn timestamp() -> String {
    humantime::format_rfc3339_millis(now()).to_string()
}

/// The duration, or less if it is too long to add to an instant.
pub(crate) fn bounded(duration: Duration) -> Duration {
    duration.min(THIRTY_YEARS)
}

pub(crate) fn after(duration: Duration) -> Instant {
    Instant::now() + bounded(duration)
}

pub(crate) fn millis(duration: Duration) -> u64 {
    bounded(duration).as_millis() as u64
}
