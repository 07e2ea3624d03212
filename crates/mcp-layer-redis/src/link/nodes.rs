//! Finds out what the URLs name, and follows a cluster as it changes.

use super::{
    Dialer, Link, Node, Subscriber,
    cluster::{self, Layout},
    dialer::Place,
    sentinel, within,
};
use crate::{ConnectError, scope::Scope};
use futures_util::future::{join_all, select_ok};
use parking_lot::RwLock;
use redis::{ConnectionAddr, ErrorKind, RedisResult, Value};
use std::{
    collections::HashMap,
    sync::{Arc, OnceLock, atomic::Ordering::Relaxed},
    time::Duration,
};
use tokio::{sync::Notify, time::sleep};

const OLDEST_VERSION: u32 = 7;
/// The least time between two looks at a cluster's slots.
const SURVEY_PAUSE: Duration = Duration::from_millis(100);

/// One server, or the primaries of a cluster.
pub(crate) struct Nodes {
    pub(crate) dialer: Arc<Dialer>,
    nodes: RwLock<Vec<Arc<Node>>>,
    /// Where else to ask for the slots.
    standbys: RwLock<Vec<ConnectionAddr>>,
    is_cluster: bool,
    doubt: Notify,
    subscriber: OnceLock<Arc<dyn Subscriber>>,
    _sentinel: Option<Link>,
}

impl Nodes {
    pub(crate) async fn find(dialer: Dialer) -> Result<Self, ConnectError> {
        let dialer = Arc::new(dialer);
        let wrong = |cause: &str| Err(ConnectError::Settings(cause.into()));
        let unreachable = |error| ConnectError::Connection(dialer.describe(&error));
        let has_sentinels = !dialer.sentinels.is_empty();
        if has_sentinels && dialer.servers.len() > 1 {
            return wrong("`sentinel` and `cluster_node` are both set");
        }
        let (first, version, mode) = greet_any(&dialer).await.map_err(unreachable)?;
        let major = version.split('.').next().and_then(|text| text.parse().ok());
        if major.is_some_and(|major: u32| major < OLDEST_VERSION) {
            return Err(ConnectError::Version(version));
        }
        if mode == "sentinel" {
            return wrong(
                "the URL names a sentinel: give it to `sentinel`, and put the primary's name in the URL",
            );
        }
        if mode != "cluster" && dialer.servers.len() > 1 {
            return wrong("`cluster_node` is set, but the server is not part of a cluster");
        }
        let nodes = Self {
            _sentinel: has_sentinels.then(|| sentinel::follow_failovers(&dialer, first.clone())),
            dialer: dialer.clone(),
            nodes: RwLock::new(vec![first]),
            standbys: RwLock::default(),
            is_cluster: mode == "cluster",
            doubt: Notify::new(),
            subscriber: OnceLock::new(),
        };
        if nodes.is_cluster {
            nodes.survey().await.map_err(unreachable)?;
        }
        Ok(nodes)
    }

    pub(crate) fn all(&self) -> Vec<Arc<Node>> {
        self.nodes.read().clone()
    }

    pub(crate) fn owner(&self, scope: Scope) -> RedisResult<Arc<Node>> {
        let nodes = self.nodes.read();
        let owner = nodes.iter().find(|node| node.slots.contain(scope));
        (owner.cloned()).ok_or_else(|| (ErrorKind::Client, "no node has this hash slot").into())
    }

    /// Fails if no node takes the subscription. A cluster goes on without those that are down.
    pub(crate) async fn subscribe(&self, subscriber: Arc<dyn Subscriber>) -> RedisResult<()> {
        let (subscriber, nodes) = (self.subscriber.get_or_init(|| subscriber), self.all());
        let links = nodes
            .iter()
            .map(|it| it.subscribe(&self.dialer, subscriber));
        let outcomes = join_all(links.map(Link::connection)).await;
        (outcomes.into_iter().reduce(Result::or).transpose()).map(drop)
    }

    /// A command has failed, so its slot may have moved.
    pub(crate) fn doubt(&self, scope: Scope) {
        (self.owner(scope).iter()).for_each(|node| node.is_doubted.store(true, Relaxed));
        self.doubt.notify_one();
    }

    /// Follows a cluster for ever.
    pub(crate) async fn follow(&self) {
        if !self.is_cluster {
            return;
        }
        loop {
            self.doubt.notified().await;
            if let Err(error) = self.survey().await {
                let cause = self.dialer.describe(&error);
                tracing::debug!(cause, "cannot read the slots of the Redis cluster");
            }
            sleep(SURVEY_PAUSE).await;
        }
    }

    /// Commands go on meanwhile, and a node that stays keeps its connections.
    async fn survey(&self) -> RedisResult<()> {
        let known = self.all();
        // One that is cut off from the others would answer with what it last knew.
        let trusted = known
            .iter()
            .filter(|it| !it.is_doubted.swap(false, Relaxed));
        let layout = match self.ask_any(trusted.cloned().collect()).await {
            Ok(layout) => layout,
            Err(_) => {
                let standbys = self.standbys.read().clone();
                let seeds = self.dialer.servers.iter().map(|seed| seed.addr().clone());
                let others = seeds.chain(standbys).map(|address| self.node_at(address));
                self.ask_any(others.chain(known.clone()).collect()).await?
            }
        };
        *self.standbys.write() = layout.standbys;
        let (mut nodes, mut changed) = (Vec::new(), Vec::new());
        for (address, slots) in layout.primaries {
            let node = (known.iter().find(|node| address_of(node) == Some(&address)))
                .cloned()
                .unwrap_or_else(|| self.node_at(address));
            changed.extend(node.slots.set(slots).then(|| node.clone()));
            nodes.push(node);
        }
        *self.nodes.write() = nodes;
        if let Some(subscriber) = self.subscriber.get() {
            for node in changed {
                node.subscribe(&self.dialer, subscriber);
                subscriber.missed(&node.slots);
            }
        }
        Ok(())
    }

    fn node_at(&self, address: ConnectionAddr) -> Arc<Node> {
        let server = self.dialer.servers[0].clone().set_addr(address);
        Node::new(&self.dialer, Place::Server(server.into()))
    }

    async fn ask_any(&self, nodes: Vec<Arc<Node>>) -> RedisResult<Layout> {
        if nodes.is_empty() {
            return Err((ErrorKind::Client, "there is no node to ask").into());
        }
        let asked = nodes.iter().map(|node| Box::pin(self.ask(node)));
        Ok(select_ok(asked).await?.0)
    }

    async fn ask(&self, node: &Node) -> RedisResult<Layout> {
        let mut command = redis::cmd("CLUSTER");
        let reply = node
            .commands
            .send(command.arg("SLOTS"), self.dialer.timeout);
        let asked = address_of(node).unwrap_or(self.dialer.servers[0].addr());
        cluster::layout(reply.await?, asked)
    }
}

fn address_of(node: &Node) -> Option<&ConnectionAddr> {
    match &node.place {
        Place::Server(server) => Some(server.addr()),
        Place::Primary | Place::Sentinel => None,
    }
}

/// The first server that answers, with its version and mode.
async fn greet_any(dialer: &Arc<Dialer>) -> RedisResult<(Arc<Node>, String, String)> {
    if !dialer.sentinels.is_empty() {
        return greet(dialer, Place::Primary).await;
    }
    let servers = dialer.servers.iter().cloned();
    let greetings = servers.map(|server| Box::pin(greet(dialer, Place::Server(server.into()))));
    Ok(select_ok(greetings).await?.0)
}

/// Unlike `INFO`, `HELLO` is open to every user.
async fn greet(dialer: &Arc<Dialer>, place: Place) -> RedisResult<(Arc<Node>, String, String)> {
    let node = Node::new(dialer, place);
    let (mut wire, hello) = (node.commands.connection().await?.wire, redis::cmd("HELLO"));
    let mut hello: HashMap<String, Value> =
        within(dialer.timeout, hello.query_async(&mut wire)).await?;
    let mut field = |name| redis::from_redis_value(hello.remove(name).unwrap_or(Value::Nil));
    Ok((node, field("version")?, field("mode")?))
}
