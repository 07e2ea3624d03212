use axum::BoxError;
use std::fmt;

/// Why a store did not do what it was asked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StoreError {
    /// The session or task does not exist, or no longer does.
    ///
    /// This error makes a client drop its session, so never return it for an outage.
    #[error("no such session or task")]
    NotFound,
    /// The store cannot give every event after the client's cursor.
    #[error("the stream is unknown or has expired, or events after this one are no longer kept")]
    BadCursor,
    /// A call waited for room in its log for the whole resume window, and nothing was read.
    #[error("no client came to read the stream within the resume window")]
    Abandoned,
    /// A limit has been reached.
    #[error("{0}")]
    Full(Limit),
    /// The backend cannot be reached just now. The cause is logged, so the cause must hold no
    /// secret.
    #[error("the store is unavailable")]
    Unavailable(#[source] BoxError),
}

/// Which of the [`Limits`](super::Limits) has been reached. Its text names the setting.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Limit {
    /// `max_sessions`, and no session is idle.
    Sessions,
    /// `max_calls_per_session`.
    Calls,
    /// `max_subscriptions`.
    Subscriptions,
    /// `max_session_bytes`.
    SessionBytes,
    /// `max_retained_bytes`.
    RetainedBytes,
    /// `max_task_bytes`.
    TaskBytes,
    /// `max_session_bytes`, as the limit on all the journals of a session, or on the journal of a
    /// task.
    JournalBytes,
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (what, setting) = match self {
            Self::Sessions => ("too many sessions are active", "max_sessions"),
            Self::Calls => (
                "too many calls are running in this session",
                "max_calls_per_session",
            ),
            Self::Subscriptions => ("too many subscriptions", "max_subscriptions"),
            Self::SessionBytes => (
                "too many messages of this session wait to be read",
                "max_session_bytes",
            ),
            Self::RetainedBytes => (
                "the server holds too much for its sessions, or for this client's share of them",
                "max_retained_bytes",
            ),
            Self::TaskBytes => (
                "the server holds too much for its tasks, or for this caller's share of them",
                "max_task_bytes",
            ),
            Self::JournalBytes => (
                "the arguments and saved steps of durable calls take too much room",
                "max_session_bytes",
            ),
        };
        write!(f, "{what} (McpLayer::{setting})")
    }
}
