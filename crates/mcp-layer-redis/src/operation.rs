//! Every change and every read is one command, and so one atomic round trip.

use crate::{link::Lane, scope::Scope};
use bytes::Bytes;
use mcp_layer::store::{Limit, Limits, StoreError};
use redis::{FromRedisValue, Value};
use serde_json::json;
use std::{fmt::Display, time::Duration};

/// Keeps the sum of a time and a lifetime exact in Lua.
const LONGEST_LIFETIME: Duration = Duration::from_secs(10 * 365 * 24 * 60 * 60);
/// How far the keys of something in use outlast the lifetimes that the layer sets.
const HOLD_MARGIN: Duration = Duration::from_secs(60 * 60);
/// The most ids or changes that one operation is given.
pub(crate) const BATCH: usize = 1000;
/// A full Redis still takes a message of up to this size that may end a call.
const SMALL_MESSAGE: usize = 4 << 10;

#[derive(Clone, Copy)]
pub(crate) enum Program {
    /// A function in the `ops` table of the scope's script.
    Function(&'static str),
    /// The script `keep_answer`.
    KeepAnswer,
    /// `HMGET` on the scope's own key.
    ReadFields,
}

impl Scope {
    pub(crate) fn operation(self, name: &'static str) -> Operation {
        self.run(Program::Function(name))
    }

    pub(crate) fn run(self, program: Program) -> Operation {
        Operation {
            scope: self,
            program,
            arguments: Vec::new(),
            needs_room: false,
            lane: Lane::Front,
        }
    }
}

#[must_use]
pub(crate) struct Operation {
    pub(crate) scope: Scope,
    pub(crate) program: Program,
    pub(crate) arguments: Vec<Bytes>,
    /// A full Redis refuses it.
    pub(crate) needs_room: bool,
    pub(crate) lane: Lane,
}

impl Operation {
    pub(crate) fn needing_room(self) -> Self {
        self.needing_room_if(true)
    }

    pub(crate) fn needing_room_if(self, needs_room: bool) -> Self {
        Self { needs_room, ..self }
    }

    /// For what can end a call, and so free more than it takes.
    pub(crate) fn needing_room_if_large(self) -> Self {
        let bytes: usize = self.arguments.iter().map(Bytes::len).sum();
        self.needing_room_if(bytes > SMALL_MESSAGE)
    }

    pub(crate) fn in_lane(self, lane: Lane) -> Self {
        Self { lane, ..self }
    }

    pub(crate) fn text(self, argument: impl Display) -> Self {
        self.bytes(argument.to_string())
    }

    pub(crate) fn flag(self, argument: bool) -> Self {
        self.bytes(if argument { "1" } else { "0" })
    }

    pub(crate) fn bytes(self, argument: impl Into<Bytes>) -> Self {
        self.each([argument])
    }

    pub(crate) fn each(mut self, arguments: impl IntoIterator<Item: Into<Bytes>>) -> Self {
        self.arguments.extend(arguments.into_iter().map(Into::into));
        self
    }
}

pub(crate) fn millis(lifetime: Duration) -> u64 {
    lifetime.min(LONGEST_LIFETIME).as_millis() as u64
}

/// How far a session's record of its last activity may fall behind.
pub(crate) fn activity_step(limits: &Limits) -> u64 {
    millis((limits.session_idle_timeout / 64).min(limits.resume_window))
}

/// The scripts' `limits`.
pub(crate) fn encode_limits(limits: &Limits) -> String {
    let longest = limits.session_idle_timeout.max(limits.resume_window);
    json!({
        "resume_window": millis(limits.resume_window),
        "idle_timeout": millis(limits.session_idle_timeout),
        "activity_step": activity_step(limits),
        "hold": millis(longest) + activity_step(limits) + millis(HOLD_MARGIN),
        "sessions": limits.max_sessions,
        "calls": limits.max_calls_per_session,
        "subscriptions": limits.max_subscriptions,
        "session_bytes": limits.max_session_bytes,
        "unsent_bytes": limits.max_session_bytes.saturating_mul(Limits::UNSENT_FACTOR),
        "task_bytes": limits.max_task_bytes,
    })
    .to_string()
}

/// What a program gave. `None` if it must be run again.
pub(crate) fn decode_reply<T: FromRedisValue>(
    program: Program,
    reply: Value,
) -> Result<Option<T>, StoreError> {
    // The parser's error would quote the reply, which may hold a client's data or a secret.
    let (status, value): (String, Value) = match program {
        Program::ReadFields => ("ok".into(), reply),
        _ => redis::from_redis_value(reply).map_err(|_| unreadable("reply"))?,
    };
    Err(match &*status {
        "ok" => return (redis::from_redis_value(value).map(Some)).map_err(|_| unreadable("reply")),
        "again" => return Ok(None),
        "not_found" => StoreError::NotFound,
        "bad_cursor" => StoreError::BadCursor,
        "sessions" => StoreError::Full(Limit::Sessions),
        "calls" => StoreError::Full(Limit::Calls),
        "subscriptions" => StoreError::Full(Limit::Subscriptions),
        "session_bytes" => StoreError::Full(Limit::SessionBytes),
        "journal_bytes" => StoreError::Full(Limit::JournalBytes),
        "task_bytes" => StoreError::Full(Limit::TaskBytes),
        _ => unreadable("status"),
    })
}

pub(crate) fn unreadable(what: &str) -> StoreError {
    StoreError::Unavailable(format!("this version cannot read a {what} from Redis").into())
}

pub(crate) fn to_json(value: &impl serde::Serialize) -> Result<Bytes, StoreError> {
    let json = serde_json::to_vec(value).map_err(|error| StoreError::Unavailable(error.into()))?;
    Ok(json.into())
}
