//! This process as a member of the group: what it shares, and how it joins.

use crate::{
    ConnectError,
    backend::Backend,
    broadcast::{Feed, Outbox},
    heartbeat::{self, UsedSessions},
    link::{Link, Subscription, Target},
    operation::Scope,
    orphans::{self, Orphan},
    secrets::{self, Secrets},
    wake::{Token, Waiters},
};
use mcp_layer::store::StoreError;
use std::sync::Arc;
use tokio::{runtime::Handle, sync::mpsc};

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
    /// Also gives the background work, which never ends by itself.
    pub(crate) async fn join(
        target: Target,
        prefix: &str,
    ) -> Result<(Arc<Self>, impl Future<Output = ()> + use<>), ConnectError> {
        let target = Arc::new(target);
        let unreachable = |error| ConnectError::Connection(target.describe(&error));
        let backend = (Backend::open(target.clone(), prefix).await).map_err(unreachable)?;
        let nonce = u64::from_be_bytes(secrets::random().map_err(refused)?);
        let join = Scope::Hub.operation("join").text(format!("{nonce:016x}"));
        let name: String = backend.ask(join).await.map_err(refused)?;

        let (waiters, feed) = (Arc::default(), Arc::default());
        let (report, orphans) = orphans::channel();
        let subscription = subscription(&backend.channels, &name, &waiters, &feed, report);
        let wake_link = Link::open(target.clone(), Some(subscription)).await;
        let replica = Arc::new(Self {
            name,
            backend,
            wake_link: wake_link.map_err(unreachable)?,
            waiters,
            feed,
            outbox: Outbox::default(),
            secrets: Secrets::default(),
            used_sessions: UsedSessions::default(),
            runtime: Handle::current(),
        });
        let backend = &replica.backend;
        replica.secrets.exchange(backend).await.map_err(refused)?;
        replica.feed.catch_up(backend).await.map_err(refused)?;
        Ok((replica.clone(), replica.run(orphans)))
    }

    async fn run(self: Arc<Self>, orphans: mpsc::Receiver<Orphan>) {
        tokio::join!(
            heartbeat::run(&self),
            orphans::release(&self, orphans),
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

fn subscription(
    start: &str,
    name: &str,
    waiters: &Arc<Waiters>,
    feed: &Arc<Feed>,
    report: mpsc::Sender<Orphan>,
) -> Subscription {
    let (waiters, feed) = (waiters.clone(), feed.clone());
    let everyone = format!("{start}all");
    Subscription {
        channels: vec![format!("{start}{name}"), everyone.clone()],
        on_message: Arc::new(move |channel, message| {
            let message = str::from_utf8(message).unwrap_or_default();
            if channel == everyone.as_bytes() {
                feed.wake();
            } else if let Ok(number) = message.parse() {
                waiters.wake(number);
            } else if let Some(orphan) = Orphan::parse(message)
                && !waiters.has(orphan.number)
            {
                report.try_send(orphan).ok();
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
