//! What a handler hands to the runner.

use super::EntryId;
use crate::{
    ProtocolError,
    message::Reply,
    protocol::{ErrorObject, InputRequest},
};
use axum::response::Response;
use bytes::Bytes;
use tokio::sync::oneshot;

/// What a call wants of its runner next.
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

impl Step {
    /// The size of the text that a notification carries.
    pub(super) fn bytes(&self) -> usize {
        match self {
            Self::Notify(Notification::Log(message)) => message.len(),
            Self::Notify(Notification::Progress {
                message: Some(message),
                ..
            }) => message.len(),
            _ => 0,
        }
    }
}

pub(crate) enum Notification {
    Progress {
        progress: f64,
        total: Option<f64>,
        message: Option<String>,
    },
    /// The whole message.
    Log(Bytes),
}

/// How a call ended.
pub(crate) struct Outcome {
    pub(crate) reply: Result<Reply, ProtocolError>,
    /// A 401 or 403, to be sent in place of `reply` unless the response has begun.
    pub(crate) denial: Option<Box<Response>>,
    /// It is a failure with no words, and with a status that names no cause of its own.
    pub(crate) is_unexplained: bool,
}

impl Outcome {
    pub(super) fn bytes(&self) -> usize {
        self.reply.as_ref().map_or(0, Reply::bytes)
    }
}

impl From<Result<Reply, ProtocolError>> for Outcome {
    fn from(reply: Result<Reply, ProtocolError>) -> Self {
        Self {
            reply,
            denial: None,
            is_unexplained: false,
        }
    }
}

/// The client's `result` as JSON, or its `error`.
pub(crate) type Answer = Result<Bytes, ErrorObject>;

/// A question on its way to the client.
pub(crate) struct Ask {
    /// The handler's name for it.
    pub(crate) name: Option<String>,
    /// Its key in this round and its entry in the journal, for a stateless client.
    pub(crate) place: Option<(String, EntryId)>,
    pub(crate) question: InputRequest,
    /// Closed once the handler stops waiting.
    pub(crate) answer: oneshot::Sender<Answer>,
}
