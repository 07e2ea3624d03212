//! This process as a member of the group: what it shares, and how it joins.

use crate::{
    ConnectError,
    activity::Activity,
    backend::Backend,
    broadcast::{Feed, Outbox},
    checkup, heartbeat,
    holdings::{self, Holdings},
    link::{Nodes, Slots, Subscriber},
    orphans::{self, Orphan},
    scope::Scope,
    secrets::{self, Secrets},
    stream::Seats,
    wake::{Token, Waiters},
};
use mcp_layer::store::StoreError;
use std::sync::Arc;
use tokio::{
    runtime::Handle,
    sync::{mpsc, watch},
};
use tokio_util::task::TaskTracker;

pub(crate) struct Replica {
    pub(crate) name: String,
    pub(crate) backend: Backend,
    pub(crate) warnings: Vec<String>,
    pub(crate) waiters: Arc<Waiters>,
    pub(crate) seats: Seats,
    pub(crate) holdings: Arc<Holdings>,
    pub(crate) feed: Arc<Feed>,
    pub(crate) outbox: Outbox,
    pub(crate) secrets: Secrets,
    pub(crate) activity: Activity,
    /// Counts all that Redis has yet to be told of before the process may end.
    pub(crate) unfinished: TaskTracker,
    pub(crate) runtime: Handle,
}

impl Replica {
    /// Also gives the background work, which never ends by itself.
    pub(crate) async fn join(
        nodes: Nodes,
        prefix: &str,
    ) -> Result<(Arc<Self>, impl Future<Output = ()> + use<>), ConnectError> {
        let backend = Backend::new(nodes, prefix);
        let nonce = u64::from_be_bytes(secrets::random().map_err(refused)?);
        let join = Scope::Hub.operation("join").text(format!("{nonce:016x}"));
        let name: String = backend.ask(join).await.map_err(refused)?;
        let warnings = checkup::run(&backend).await.map_err(refused)?;
        warnings.iter().for_each(|it| tracing::warn!("{it}"));

        // Closing it only lets it be waited for.
        let unfinished = TaskTracker::new();
        unfinished.close();
        let replica = Arc::new(Self {
            name,
            backend,
            warnings,
            waiters: Arc::default(),
            seats: Seats::default(),
            holdings: Arc::new(Holdings::new(unfinished.clone())),
            feed: Arc::default(),
            outbox: Outbox::default(),
            secrets: Secrets::default(),
            activity: Activity::default(),
            unfinished,
            runtime: Handle::current(),
        });
        let (backend, (report, orphans)) = (&replica.backend, orphans::channel());
        let inbox = Inbox {
            own_channel: format!("{}{}", backend.channels, replica.name),
            shared_channel: format!("{}all", backend.channels),
            waiters: replica.waiters.clone(),
            feed: replica.feed.clone(),
            orphans: report,
        };
        (backend.nodes.subscribe(Arc::new(inbox)).await)
            .map_err(|error| ConnectError::Connection(backend.nodes.dialer.describe(&error)))?;
        replica.secrets.exchange(backend).await.map_err(refused)?;
        replica.feed.catch_up(backend).await.map_err(refused)?;
        Ok((replica.clone(), replica.run(orphans)))
    }

    async fn run(self: Arc<Self>, orphans: mpsc::Receiver<Orphan>) {
        let (backend, (tell_of_death, deaths)) = (&self.backend, watch::channel(None));
        tokio::join!(
            heartbeat::run(&self, tell_of_death),
            holdings::clear_the_dead(backend, deaths),
            orphans::release(&self, orphans),
            self.holdings.report(backend, &self.name),
            self.activity.report(backend),
            self.feed.follow(backend),
            self.outbox.send(backend, &self.name),
            backend.nodes.follow(),
        );
    }

    pub(crate) fn token(&self, scope: Scope) -> Token {
        self.waiters.add(&self.name, scope)
    }
}

/// Acts on a message only when it comes from the node that published it.
struct Inbox {
    own_channel: String,
    shared_channel: String,
    waiters: Arc<Waiters>,
    feed: Arc<Feed>,
    orphans: mpsc::Sender<Orphan>,
}

impl Subscriber for Inbox {
    fn channels(&self) -> Vec<String> {
        vec![self.own_channel.clone(), self.shared_channel.clone()]
    }

    fn receive(&self, from: &Slots, channel: &[u8], message: &[u8]) {
        let message = str::from_utf8(message).unwrap_or_default();
        if channel == self.shared_channel.as_bytes() {
            if from.contain(Scope::Hub) {
                self.feed.wake();
            }
        } else if let Ok(number) = message.parse() {
            self.waiters.wake(number, from);
        } else if let Some(orphan) = Orphan::parse(message)
            && from.contain(orphan.scope)
            && !self.waiters.has(orphan.number)
        {
            self.orphans.try_send(orphan).ok();
        }
    }

    fn missed(&self, slots: &Slots) {
        self.waiters.wake_all(slots);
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
