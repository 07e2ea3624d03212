//! This process as a member of the group: what it shares, and how it joins.

use crate::{
    ConnectError,
    backend::Backend,
    broadcast::{Feed, Outbox},
    heartbeat::{self, UsedSessions},
    link::{Link, Subscription, Target},
    operation::Scope,
    secrets::{self, Secrets},
    wake::{Token, Waiters},
};
use mcp_layer::store::StoreError;
use std::sync::Arc;
use tokio::runtime::Handle;

pub(crate) struct Replica {
    pub(crate) name: String,
    pub(crate) backend: Backend,
    /// Apart from the commands, since Redis cuts off a subscriber that has large replies waiting.
    pub(crate) wake_link: Link,
    pub(crate) waiters: Arc<Waiters>,
    pub(crate) feed: Arc<Feed>,
    pub(crate) outbox: Outbox,
    pub(crate) secrets: Secrets,
    pub(crate) used_sessions: UsedSessions,
    pub(crate) runtime: Handle,
}

impl Replica {
    pub(crate) async fn join(target: Target, prefix: &str) -> Result<Self, ConnectError> {
        let target = Arc::new(target);
        let unreachable = |error| ConnectError::Connection(target.describe(&error));
        let backend = (Backend::open(target.clone(), prefix).await).map_err(unreachable)?;
        let nonce = u64::from_be_bytes(secrets::random().map_err(refused)?);
        let join = Scope::Hub.operation("join").text(format!("{nonce:016x}"));
        let name: String = backend.ask(join).await.map_err(refused)?;

        let (waiters, feed) = (Arc::default(), Arc::default());
        let subscription = subscription(&backend.channels, &name, &waiters, &feed);
        let wake_link = Link::open(target.clone(), Some(subscription)).await;
        let replica = Self {
            name,
            backend,
            wake_link: wake_link.map_err(unreachable)?,
            waiters,
            feed,
            outbox: Outbox::default(),
            secrets: Secrets::default(),
            used_sessions: UsedSessions::default(),
            runtime: Handle::current(),
        };
        let backend = &replica.backend;
        replica.secrets.exchange(backend).await.map_err(refused)?;
        replica.feed.catch_up(backend).await.map_err(refused)?;
        Ok(replica)
    }

    /// The background work. It never ends by itself.
    pub(crate) async fn run(self: Arc<Self>) {
        tokio::join!(
            heartbeat::run(&self),
            self.feed.follow(&self.backend),
            self.outbox.send(&self.backend, &self.name),
            self.backend.link.maintain(|| ()),
            self.wake_link.maintain(|| self.waiters.wake_all()),
        );
    }

    pub(crate) fn token(&self) -> Token {
        self.waiters.add(&self.name)
    }
}

fn subscription(start: &str, name: &str, waiters: &Arc<Waiters>, feed: &Arc<Feed>) -> Subscription {
    let (waiters, feed) = (waiters.clone(), feed.clone());
    let everyone = format!("{start}all");
    Subscription {
        channels: vec![format!("{start}{name}"), everyone.clone()],
        on_message: Arc::new(move |channel, message| {
            if channel == everyone.as_bytes() {
                feed.wake();
            } else {
                waiters.wake(message);
            }
        }),
    }
}

fn refused(error: StoreError) -> ConnectError {
    ConnectError::Connection(cause(&error))
}

pub(crate) fn cause(error: &StoreError) -> String {
    match error {
        StoreError::Unavailable(cause) => cause.to_string(),
        other => other.to_string(),
    }
}
