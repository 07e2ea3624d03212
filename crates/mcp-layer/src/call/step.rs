//! What a handler hands to the runner.

use crate::{
    ProtocolError,
    message::Reply,
    protocol::{ErrorObject, InputRequest, LogMessage},
};
use axum::response::Response;
use bytes::Bytes;
use tokio::sync::oneshot;

/// What a call wants of its transport next.
pub(crate) enum Step {
    Notify(Notification),
    Ask(Box<Ask>),
    CloseStream,
    /// The handler goes on when the sender is used or dropped.
    BecomeTask(oneshot::Sender<()>),
    /// An ask was given up, or a `once` ended.
    Recheck,
    /// The last step.
    Done(Box<Outcome>),
}

pub(crate) enum Notification {
    Progress {
        progress: f64,
        total: Option<f64>,
        message: Option<String>,
    },
    Log(Box<LogMessage>),
}

/// How a call ended.
pub(crate) struct Outcome {
    pub(crate) answer: Result<Reply, ProtocolError>,
    /// A 401 or 403, to be sent in place of `answer` unless the response has begun.
    pub(crate) denial: Option<Box<Response>>,
}

impl From<Result<Reply, ProtocolError>> for Outcome {
    fn from(answer: Result<Reply, ProtocolError>) -> Self {
        Self {
            answer,
            denial: None,
        }
    }
}

/// The client's `result` as JSON, or its `error`.
pub(crate) type Answer = Result<Bytes, ErrorObject>;

/// A question on its way to the client.
pub(crate) struct Ask {
    /// The handler's name for it.
    pub(crate) key: Option<String>,
    pub(crate) question: InputRequest,
    /// Closed once the handler stops waiting.
    pub(crate) answer: oneshot::Sender<Answer>,
}
