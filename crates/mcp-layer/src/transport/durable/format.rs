//! The keys of a durable call's journal. Their JSON is a stored format.

use crate::{
    CallId,
    call::{Answer, EntryId, LogPlace, Notification},
    protocol::ErrorObject,
    util::json,
};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use std::collections::BTreeMap;

pub(super) const VERSION: u32 = 1;

pub(super) const CALL: &str = "call";
pub(super) const RUNS: &str = "runs";
pub(super) const SENT: &str = "sent";
/// An entry's id follows.
pub(super) const ENTRY: &str = "entry:";
/// The same, for a step that was retried.
pub(super) const RETRY: &str = "retry:";
/// A question's label follows. It sorts after [`ENTRY`], so a reply goes only once its entry has it.
pub(super) const REPLY: &str = "reply:";

#[derive(Serialize, Deserialize)]
pub(super) struct Description<'a> {
    pub(super) version: u32,
    pub(super) call_id: CallId,
    /// The key of the tenant whose tool it is.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) tenant: Option<String>,
    /// The JSON-RPC message.
    #[serde(borrow)]
    pub(super) request: &'a RawValue,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Runs {
    /// How many runs have died, not counting the last.
    pub(super) deaths: u32,
    /// The last run has let go of the call by itself.
    pub(super) has_left: bool,
}

/// What the client has been told.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Sent {
    pub(super) progress: Option<f64>,
    /// The number of the last log message outside every `once`, and inside each unfinished one.
    pub(super) logs: u64,
    pub(super) logs_inside: BTreeMap<EntryId, u64>,
    pub(super) asked: u64,
    /// The label under which the client knows each question that is open.
    pub(super) questions: BTreeMap<EntryId, String>,
}

/// What one message adds to [`Sent`].
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(in crate::transport) enum Effect {
    Progress(f64),
    Log(LogPlace),
    Question(EntryId, String),
}

/// The value of [`SENT`]: what had been sent, and the effects of the messages that were about to
/// be, each with its position in the stream.
pub(super) type Sending = (Sent, Vec<(u64, Effect)>);

pub(super) fn sending(sent: &Sent, effects: &[(u64, Effect)]) -> (String, Option<Bytes>) {
    (SENT.into(), Some(json::to_bytes(&(sent, effects))))
}

impl Effect {
    pub(in crate::transport) fn of(notification: &Notification) -> Option<Self> {
        match notification {
            Notification::Progress { progress, .. } => Some(Self::Progress(*progress)),
            Notification::Log(_, place) => place.as_deref().cloned().map(Self::Log),
        }
    }
}

impl Sent {
    pub(super) fn add(&mut self, effect: Effect) {
        match effect {
            Effect::Progress(progress) => self.progress = Some(progress),
            Effect::Log(LogPlace { inside, number }) => match inside {
                Some(id) => drop(self.logs_inside.insert(id, number)),
                None => self.logs = self.logs.max(number),
            },
            Effect::Question(id, label) => {
                self.asked += 1;
                self.questions.insert(id, label);
            }
        }
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Reply<'a> {
    Result(#[serde(borrow)] &'a RawValue),
    Error(ErrorObject),
}

pub(super) fn encode_reply(answer: &Answer) -> Bytes {
    json::to_bytes(&match answer {
        Ok(json) => Reply::Result(serde_json::from_slice(json).unwrap_or(RawValue::NULL)),
        Err(error) => Reply::Error(error.clone()),
    })
}

pub(super) fn decode_reply(json: &Bytes) -> serde_json::Result<Answer> {
    Ok(match serde_json::from_slice(json)? {
        Reply::Result(result) => Ok(Bytes::copy_from_slice(result.get().as_bytes())),
        Reply::Error(error) => Err(error),
    })
}
