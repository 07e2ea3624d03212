//! Connections that replace themselves.

mod target;
mod tls;

pub(crate) use self::{
    target::{Subscription, Target},
    tls::Certificates,
};

use parking_lot::RwLock;
use redis::{
    Cmd, RedisError, RedisResult, Value, aio::MultiplexedConnection,
    cluster_async::ClusterConnection,
};
use std::{sync::Arc, time::Duration};
use tokio::{
    runtime::Handle,
    time::{sleep, timeout},
};
use tokio_util::sync::CancellationToken;

const REDIAL_PAUSE: Duration = Duration::from_millis(250);

/// Either kind pipelines the commands of all its clones.
#[derive(Clone)]
enum Wire {
    Node(MultiplexedConnection),
    Cluster(ClusterConnection),
}

impl Wire {
    async fn send(&mut self, command: &Cmd) -> RedisResult<Value> {
        match self {
            Self::Node(wire) => command.query_async(wire).await,
            Self::Cluster(wire) => command.query_async(wire).await,
        }
    }

    async fn subscribe(&mut self, channel: &str) -> RedisResult<()> {
        match self {
            Self::Node(wire) => wire.subscribe(channel).await,
            Self::Cluster(wire) => wire.subscribe(channel).await,
        }
    }
}

#[derive(Clone)]
struct Connection {
    wire: Wire,
    suspect: CancellationToken,
}

/// A suspect connection stays in use until its successor is ready, so one silent node of a
/// cluster does not stop the traffic to the others.
pub(crate) struct Link {
    target: Arc<Target>,
    subscription: Option<Subscription>,
    current: RwLock<Connection>,
    runtime: Handle,
}

impl Link {
    pub(crate) async fn open(
        target: Arc<Target>,
        subscription: Option<Subscription>,
    ) -> RedisResult<Self> {
        Ok(Self {
            current: RwLock::new(target.dial(subscription.as_ref()).await?),
            target,
            subscription,
            runtime: Handle::current(),
        })
    }

    /// The command runs in a task of its own. A caller that is not being polled, such as a stalled
    /// response, would otherwise keep a place in the connection's queue from everyone else.
    pub(crate) async fn send(&self, command: Cmd, time_limit: Duration) -> RedisResult<Value> {
        let Connection { mut wire, suspect } = self.current.read().clone();
        let sending = self.runtime.spawn(async move {
            let reply = timeout(time_limit, wire.send(&command)).await;
            let reply = reply.unwrap_or_else(|_| Err(target::timed_out()));
            if reply.as_ref().is_err_and(calls_for_new_connection) {
                suspect.cancel();
            }
            reply
        });
        sending.await.map_err(std::io::Error::other)?
    }

    pub(crate) fn suspect(&self) {
        self.current.read().suspect.cancel();
    }

    /// Replaces each connection that comes under suspicion, for ever.
    pub(crate) async fn maintain(&self, on_replaced: impl Fn()) {
        loop {
            let suspect = self.current.read().suspect.clone();
            suspect.cancelled().await;
            match self.target.dial(self.subscription.as_ref()).await {
                Ok(connection) => {
                    *self.current.write() = connection;
                    on_replaced();
                }
                Err(error) => {
                    let cause = self.target.describe(&error);
                    tracing::debug!(cause, "cannot reconnect to Redis");
                }
            }
            sleep(REDIAL_PAUSE).await;
        }
    }
}

/// After a failover the same name may lead to another server.
fn calls_for_new_connection(error: &RedisError) -> bool {
    matches!(
        error.code(),
        None | Some("READONLY" | "MOVED" | "CLUSTERDOWN" | "NOAUTH")
    )
}
