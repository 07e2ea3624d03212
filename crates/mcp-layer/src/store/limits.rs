use crate::account::Quota;
use std::time::Duration;

/// The settings of [`McpLayer`](crate::McpLayer) that a store enforces, under the same names.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// How long a finished stream is kept, and how long a full stream waits for a connection.
    pub resume_window: Duration,
    /// How long a session with no request, running call or open stream is kept.
    pub session_idle_timeout: Duration,
    /// How many sessions are kept. At the limit, the session that has been idle longest is deleted
    /// to make room.
    pub max_sessions: usize,
    /// How many requests run at once in one session.
    pub max_calls_per_session: usize,
    /// How many resources one session subscribes to.
    pub max_subscriptions: usize,
    /// Bytes of events kept for one session, overheads counted.
    pub max_session_bytes: usize,
    /// Bytes of events kept for all sessions. A store outside the process may leave this to its
    /// backend's own memory limit.
    pub max_retained_bytes: usize,
    /// Bytes of tasks kept.
    pub max_task_bytes: usize,
    /// The percentage that one owner may hold of each limit on all sessions and tasks. A store
    /// outside the process may ignore this setting.
    pub max_share_percent: u8,
}

impl Limits {
    /// How many standalone streams a session may have. Opening another stream closes the oldest.
    pub const STANDALONE_STREAMS: usize = 8;

    /// A session takes no new call while its unsent events are this many times `max_session_bytes`.
    pub const UNSENT_FACTOR: usize = 4;

    pub(crate) fn quota(&self, limit: usize) -> Quota {
        Quota::new(limit, self.max_share_percent)
    }

    pub(crate) fn event_quota(&self) -> Quota {
        self.quota(self.max_retained_bytes)
    }

    /// Subscriptions cannot be evicted, so they have room of their own and never crowd events out.
    pub(crate) fn subscription_quota(&self) -> Quota {
        self.quota(self.max_retained_bytes / 4)
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            resume_window: Duration::from_secs(5 * 60),
            session_idle_timeout: Duration::from_secs(24 * 60 * 60),
            max_sessions: 100_000,
            max_calls_per_session: 1024,
            max_subscriptions: 1024,
            max_session_bytes: 4 << 20,
            max_retained_bytes: 256 << 20,
            max_task_bytes: 256 << 20,
            max_share_percent: 25,
        }
    }
}
