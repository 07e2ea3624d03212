//! Every change and every read is one run of a script, and so one atomic round trip.

use bytes::Bytes;
use mcp_layer::{
    SessionId, TaskId,
    store::{Limit, Limits, StoreError},
};
use redis::{FromRedisValue, Value};
use serde_json::json;
use std::{fmt::Display, sync::LazyLock, time::Duration};

/// Keeps the sum of a time and a lifetime exact in Lua.
const LONGEST_LIFETIME: Duration = Duration::from_secs(10 * 365 * 24 * 60 * 60);
/// How far the keys of something in use outlast the lifetimes that the layer sets.
const HOLD_MARGIN: Duration = Duration::from_secs(60 * 60);

pub(crate) struct Script {
    pub(crate) source: &'static str,
    pub(crate) hash: String,
}

macro_rules! script {
    ($($part:literal),*) => {
        LazyLock::new(|| {
            let source = concat!($(include_str!(concat!("lua/", $part, ".lua"))),*);
            Script { source, hash: redis::Script::new(source).get_hash().to_owned() }
        })
    };
}

static HUB: LazyLock<Script> = script!("common", "hub");
static SESSION: LazyLock<Script> = script!("common", "log", "writing", "reading", "session");
static TASK: LazyLock<Script> = script!("common", "task");

/// Keys that share a hash slot, and the script that keeps them.
#[derive(Clone, Copy)]
pub(crate) enum Scope {
    Hub,
    Session(SessionId),
    Task(TaskId),
}

impl Scope {
    pub(crate) fn operation(self, name: &'static str) -> Operation {
        Operation {
            scope: self,
            name,
            arguments: Vec::new(),
        }
    }

    pub(crate) fn script(self) -> &'static Script {
        match self {
            Self::Hub => &HUB,
            Self::Session(_) => &SESSION,
            Self::Task(_) => &TASK,
        }
    }

    pub(crate) fn root(self, namespace: &str) -> String {
        match self {
            Self::Hub => format!("{namespace}{{hub}}"),
            Self::Session(id) => format!("{namespace}session:{{{id}}}"),
            Self::Task(id) => format!("{namespace}task:{{{id}}}"),
        }
    }
}

/// A function of a script's `ops` table, and its arguments.
#[must_use]
pub(crate) struct Operation {
    pub(crate) scope: Scope,
    pub(crate) name: &'static str,
    pub(crate) arguments: Vec<Bytes>,
}

impl Operation {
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

/// The scripts' `limits`.
pub(crate) fn encode_limits(limits: &Limits) -> String {
    let longest = limits.session_idle_timeout.max(limits.resume_window);
    json!({
        "resume_window": millis(limits.resume_window),
        "idle_timeout": millis(limits.session_idle_timeout),
        "hold": millis(longest) + millis(HOLD_MARGIN),
        "sessions": limits.max_sessions,
        "calls": limits.max_calls_per_session,
        "subscriptions": limits.max_subscriptions,
        "session_bytes": limits.max_session_bytes,
        "unsent_bytes": limits.max_session_bytes.saturating_mul(Limits::UNSENT_FACTOR),
        "task_bytes": limits.max_task_bytes,
    })
    .to_string()
}

/// A script gives a status and a value.
pub(crate) fn decode_reply<T: FromRedisValue>(reply: Value) -> Result<T, StoreError> {
    // The parser's error would quote the reply, which may hold a client's data or a secret.
    let (status, value): (String, Value) =
        redis::from_redis_value(reply).map_err(|_| unreadable("reply"))?;
    Err(match &*status {
        "ok" => return redis::from_redis_value(value).map_err(|_| unreadable("reply")),
        "not_found" => StoreError::NotFound,
        "bad_cursor" => StoreError::BadCursor,
        "sessions" => StoreError::Full(Limit::Sessions),
        "calls" => StoreError::Full(Limit::Calls),
        "subscriptions" => StoreError::Full(Limit::Subscriptions),
        "session_bytes" => StoreError::Full(Limit::SessionBytes),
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
