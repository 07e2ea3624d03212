//! What a handler hands to the runner.

use super::EntryId;
use crate::{
    ProtocolError,
    message::Reply,
    protocol::{ErrorObject, InputRequest},
};
use axum::response::Response;
use bytes::Bytes;
use http::{HeaderValue, StatusCode};
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

/// What a call wants of its runner next.
pub(crate) enum Step {
    Notify(Notification),
    Ask(Box<Ask>),
    CloseStream,
    /// The handler goes on when the sender is used or dropped.
    BecomeTask(oneshot::Sender<()>),
    Save(Save),
    /// An ask was given up, or a `once` ended.
    Recheck,
    /// The last step.
    Done(Box<Outcome>),
}

impl Step {
    /// The size of the text that a notification carries.
    pub(super) fn bytes(&self) -> usize {
        match self {
            Self::Notify(Notification::Log(message, _)) => message.len(),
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
    /// A whole log message or notification of the application's, and its place if the call is durable.
    Log(Bytes, Option<Box<LogPlace>>),
}

/// Tells a log message from the others of its call, in every run.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct LogPlace {
    /// The `once` that it is logged in.
    pub(crate) inside: Option<EntryId>,
    /// It counts from 1 in each such place.
    pub(crate) number: u64,
}

/// A durable call waits until its journal, up to this revision, is in the store.
pub(crate) struct Save {
    pub(crate) revision: u64,
    /// If it is dropped unused, the call is no longer this process's.
    pub(crate) done: oneshot::Sender<()>,
}

/// How a layer or an extractor turned a call away.
#[derive(Clone)]
pub(crate) struct Rejection {
    pub(crate) status: StatusCode,
    pub(crate) text: String,
    pub(crate) challenge: Option<HeaderValue>,
}

/// How a call ended.
pub(crate) struct Outcome {
    pub(crate) reply: Result<Reply, ProtocolError>,
    /// A 401 or 403, to be sent in place of `reply` unless the response has begun.
    pub(crate) denial: Option<Box<Response>>,
    /// Set if it failed before its handler began.
    pub(crate) rejection: Option<Box<Rejection>>,
    /// It comes of a durable call's handover, and the next run gives the real one.
    pub(crate) is_void: bool,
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
            rejection: None,
            is_void: false,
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
    /// Its key in this round and its entry in the journal, for a stateless client or a durable call.
    pub(crate) place: Option<(String, EntryId)>,
    pub(crate) question: InputRequest,
    /// Closed once the handler stops waiting.
    pub(crate) answer: oneshot::Sender<Answer>,
}
