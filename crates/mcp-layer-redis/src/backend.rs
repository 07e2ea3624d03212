//! Runs operations, and decides how long to keep trying.

use crate::{
    link::{Lane, Nodes},
    operation::{Operation, Program, decode_reply, encode_limits},
    script::{KEEP_ANSWER, Script},
};
use mcp_layer::store::{Limits, StoreError};
use parking_lot::RwLock;
use redis::{Cmd, FromRedisValue, RedisError, RedisResult, Value};
use std::time::Duration;
use tokio::time::{Instant, sleep};

/// The version of the stored format, which is part of every key.
const FORMAT: u32 = 1;
const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);
/// Running work tries an operation that fails for this many times the store's timeout.
const TIMEOUTS_FOR_ERRORS: u32 = 10;

pub(crate) struct Backend {
    pub(crate) nodes: Nodes,
    pub(crate) namespace: String,
    /// The start of every channel's name.
    pub(crate) channels: String,
    /// As given, and as the scripts take them.
    limits: RwLock<(Limits, String)>,
    /// A time and the replicas alive then, or nothing. Scripts let go of what others held.
    pub(crate) roster: RwLock<String>,
}

/// Who waits for an operation.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Patience {
    /// Nobody: it is sent again anyway.
    None,
    /// A request, which gets 503 if Redis does not answer in time. It may land all the same.
    Request,
    /// Running work, which waits for as long as Redis is away.
    Work,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fault {
    /// Redis is out of reach, or says that it cannot serve just now.
    Away,
    Full,
    /// The script may have a fault, but managed services also say `ERR` while they fail over.
    Error,
}

impl Fault {
    fn of(error: &RedisError) -> Self {
        match error.code() {
            Some("OOM") => Self::Full,
            Some("ERR" | "WRONGTYPE") => Self::Error,
            _ => Self::Away,
        }
    }
}

impl Backend {
    pub(crate) fn new(nodes: Nodes, prefix: &str) -> Self {
        let namespace = format!("{prefix}:{FORMAT}:");
        let limits = Limits::default();
        Self {
            nodes,
            channels: format!("{namespace}wake:"),
            namespace,
            limits: RwLock::new((limits, encode_limits(&limits))),
            roster: RwLock::default(),
        }
    }

    pub(crate) fn configure(&self, limits: &Limits) {
        *self.limits.write() = (*limits, encode_limits(limits));
    }

    pub(crate) fn limits(&self) -> Limits {
        self.limits.read().0
    }

    pub(crate) fn timeout(&self) -> Duration {
        self.nodes.dialer.timeout
    }

    pub(crate) async fn ask<T: FromRedisValue>(
        &self,
        operation: Operation,
    ) -> Result<T, StoreError> {
        self.run(operation, Patience::Request).await
    }

    pub(crate) async fn insist<T: FromRedisValue>(
        &self,
        operation: Operation,
    ) -> Result<T, StoreError> {
        self.run(operation, Patience::Work).await
    }

    pub(crate) async fn run<T: FromRedisValue>(
        &self,
        mut operation: Operation,
        patience: Patience,
    ) -> Result<T, StoreError> {
        let (mut start, mut pause) = (Instant::now(), FIRST_PAUSE);
        let mut lasting: Option<(Fault, Instant)> = None;
        loop {
            let time_limit = match patience {
                Patience::Request => self.timeout().saturating_sub(start.elapsed()),
                Patience::None | Patience::Work => self.timeout(),
            };
            let error = match self.attempt(&operation, time_limit).await {
                Ok(reply) => match decode_reply(operation.program, reply)? {
                    Some(value) => return Ok(value),
                    None => {
                        start = Instant::now();
                        continue;
                    }
                },
                Err(error) => error,
            };
            self.nodes.doubt(operation.scope);
            let fault = Fault::of(&error);
            lasting.take_if(|(earlier, _)| *earlier != fault);
            let lasted = lasting.get_or_insert((fault, Instant::now())).1.elapsed();
            let gives_up = match (patience, fault) {
                (Patience::None, _) | (Patience::Request, Fault::Full) => true,
                (Patience::Request, _) => start.elapsed() + 2 * pause >= self.timeout(),
                (Patience::Work, Fault::Away) => false,
                (Patience::Work, Fault::Full) => lasted >= self.limits().resume_window,
                (Patience::Work, Fault::Error) => {
                    lasted >= self.timeout().saturating_mul(TIMEOUTS_FOR_ERRORS)
                }
            };
            if gives_up {
                let cause = self.nodes.dialer.describe(&error);
                return Err(StoreError::Unavailable(cause.into()));
            }
            // All running work comes back at once after an outage.
            if patience == Patience::Work {
                operation.lane = Lane::Background;
            }
            sleep(pause).await;
            pause = LONGEST_PAUSE.min(2 * pause);
        }
    }

    async fn attempt(&self, operation: &Operation, time_limit: Duration) -> RedisResult<Value> {
        let (node, start) = (self.nodes.owner(operation.scope)?, Instant::now());
        let send = |command, time_limit| node.clone().send(command, operation.lane, time_limit);
        let mut reply = send(self.command(operation, false), time_limit).await;
        // `SCRIPT LOAD` would have to be repeated after every restart and failover.
        if reply
            .as_ref()
            .is_err_and(|it| it.code() == Some("NOSCRIPT"))
        {
            let time_limit = match operation.lane {
                Lane::Front => time_limit.saturating_sub(start.elapsed()),
                Lane::Background => time_limit,
            };
            reply = send(self.command(operation, true), time_limit).await;
        }
        if reply.is_err() || operation.needs_room {
            node.set_troubled(reply.is_err());
        }
        reply
    }

    /// `lua/common.lua` explains the keys and the first arguments.
    fn command(&self, operation: &Operation, with_source: bool) -> Cmd {
        let root = format!("{}{}", self.namespace, operation.scope);
        let mut command = Cmd::new();
        let mut evaluate = |script: &Script| {
            let source = if operation.needs_room {
                &script.needing_room
            } else {
                &script.even_if_full
            };
            if with_source {
                command.arg("EVAL").arg(&source.text);
            } else {
                command.arg("EVALSHA").arg(&source.hash);
            }
            command.arg(2).arg(&root).arg(format!("{root}:absent"));
        };
        match operation.program {
            Program::Function(name) => {
                evaluate(Script::of(operation.scope));
                command.arg(name).arg(&self.channels);
                command.arg(&*self.roster.read()).arg(&self.limits.read().1);
            }
            Program::KeepAnswer => evaluate(&KEEP_ANSWER),
            Program::ReadFields => {
                command.arg("HMGET").arg(&root);
            }
        }
        for argument in &operation.arguments {
            command.arg(&argument[..]);
        }
        command
    }
}
