//! The Lua scripts.
//!
//! Each starts with a `#!lua` line, so Redis refuses it before it has begun on a server that takes
//! no writes. So only a primary can say "not found". Each also has a second form that runs when
//! Redis is full, for operations that read, free or add very little.

use crate::scope::Scope;
use std::sync::LazyLock;

pub(crate) struct Source {
    pub(crate) text: String,
    pub(crate) hash: String,
}

pub(crate) struct Script {
    pub(crate) needing_room: Source,
    pub(crate) even_if_full: Source,
}

impl Script {
    fn new(body: &str) -> Self {
        let source = |first_line| {
            let text = format!("{first_line}\n{body}");
            let hash = redis::Script::new(&text).get_hash().to_owned();
            Source { text, hash }
        };
        Self {
            needing_room: source("#!lua"),
            even_if_full: source("#!lua flags=allow-oom"),
        }
    }

    pub(crate) fn of(scope: Scope) -> &'static Self {
        match scope {
            Scope::Hub => &HUB,
            Scope::Session(_) => &SESSION,
            Scope::Task(_) => &TASK,
            #[cfg(feature = "oauth")]
            Scope::Grants(_) => &GRANTS,
        }
    }
}

macro_rules! script {
    ($($part:literal),*) => {
        LazyLock::new(|| Script::new(concat!($(include_str!(concat!("lua/", $part, ".lua"))),*)))
    };
}

static HUB: LazyLock<Script> = script!("common", "hub");
static SESSION: LazyLock<Script> = script!(
    "common", "journal", "log", "room", "answers", "writing", "reading", "adoption", "session"
);
static TASK: LazyLock<Script> = script!("common", "journal", "task");
#[cfg(feature = "oauth")]
static GRANTS: LazyLock<Script> = script!("common", "grants");
pub(crate) static KEEP_ANSWER: LazyLock<Script> = script!("keep_answer");
