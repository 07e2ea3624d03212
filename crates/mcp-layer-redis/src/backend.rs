//! Runs operations, and decides how long to keep trying.

use crate::{
    link::{Link, Target},
    operation::{Operation, decode_reply, encode_limits},
};
use mcp_layer::store::{Limits, StoreError};
use parking_lot::RwLock;
use redis::{Cmd, FromRedisValue, RedisError, RedisResult, Value};
use std::{sync::Arc, time::Duration};
use tokio::time::{Instant, sleep};

/// The version of the stored format, which is part of every key.
const FORMAT: u32 = 1;
const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

pub(crate) struct Backend {
    pub(crate) link: Link,
    target: Arc<Target>,
    pub(crate) namespace: String,
    /// The start of every channel's name.
    pub(crate) channels: String,
    /// As given, and as the scripts take them.
    limits: RwLock<(Limits, String)>,
    /// A time and the replicas alive then, or nothing. Scripts let go of what others held.
    pub(crate) roster: RwLock<String>,
}

impl Backend {
    pub(crate) async fn open(target: Arc<Target>, prefix: &str) -> RedisResult<Self> {
        let namespace = format!("{prefix}:{FORMAT}:");
        let limits = Limits::default();
        Ok(Self {
            link: Link::open(target.clone(), None).await?,
            target,
            channels: format!("{namespace}wake:"),
            namespace,
            limits: RwLock::new((limits, encode_limits(&limits))),
            roster: RwLock::default(),
        })
    }

    pub(crate) fn configure(&self, limits: &Limits) {
        *self.limits.write() = (*limits, encode_limits(limits));
    }

    pub(crate) fn limits(&self) -> Limits {
        self.limits.read().0
    }

    /// For a request, which gets 503 if Redis does not answer in time. It may land all the same.
    pub(crate) async fn ask<T: FromRedisValue>(
        &self,
        operation: Operation,
    ) -> Result<T, StoreError> {
        self.run(&operation, self.target.timeout).await
    }

    /// For running work, which waits for as long as Redis is away.
    pub(crate) async fn insist<T: FromRedisValue>(
        &self,
        operation: Operation,
    ) -> Result<T, StoreError> {
        self.run(&operation, Duration::MAX).await
    }

    async fn run<T: FromRedisValue>(
        &self,
        operation: &Operation,
        time_limit: Duration,
    ) -> Result<T, StoreError> {
        let start = Instant::now();
        let time_left = || time_limit.saturating_sub(start.elapsed());
        let mut pause = FIRST_PAUSE;
        loop {
            let error = match self.attempt(operation, &time_left).await {
                Ok(reply) => return decode_reply(reply),
                Err(error) => error,
            };
            if is_lasting(&error) || time_left() <= 2 * pause {
                return Err(StoreError::Unavailable(self.target.describe(&error).into()));
            }
            sleep(pause).await;
            pause = LONGEST_PAUSE.min(2 * pause);
        }
    }

    async fn attempt(
        &self,
        operation: &Operation,
        time_left: &(impl Fn() -> Duration + Sync),
    ) -> RedisResult<Value> {
        let script = operation.scope.script();
        let send = |verb, script| {
            let time_limit = time_left().min(self.target.timeout);
            self.link
                .send(self.command(verb, script, operation), time_limit)
        };
        match send("EVALSHA", &script.hash).await {
            // `SCRIPT LOAD` would need every node of a cluster to be up.
            Err(error) if error.code() == Some("NOSCRIPT") => send("EVAL", script.source).await,
            reply => reply,
        }
    }

    /// `lua/common.lua` explains the keys and the first arguments.
    fn command(&self, verb: &str, script: &str, operation: &Operation) -> Cmd {
        let root = operation.scope.root(&self.namespace);
        let mut command = redis::cmd(verb);
        command.arg(script).arg(2).arg(&root).arg(root + ":absent");
        command.arg(operation.name).arg(&self.channels);
        command.arg(&*self.roster.read());
        command.arg(&self.limits.read().1);
        for argument in &operation.arguments {
            command.arg(&argument[..]);
        }
        command
    }
}

/// The script itself failed, and would fail again.
fn is_lasting(error: &RedisError) -> bool {
    matches!(error.code(), Some("ERR" | "WRONGTYPE"))
}
