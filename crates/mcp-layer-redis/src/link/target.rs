//! Finds out what the URLs name, and makes connections to it.

use super::{Certificates, Connection, Wire};
use crate::ConnectError;
use redis::{
    AsyncConnectionConfig, ConnectionInfo, IntoConnectionInfo, ProtocolVersion, PushInfo, PushKind,
    RedisError, RedisResult, Value, cluster::ClusterClient, io::tcp::TcpSettings,
};
use std::{collections::HashMap, convert::Infallible, io, sync::Arc, time::Duration};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

const OLDEST_VERSION: u32 = 7;

/// Takes the channel and text of a published message.
type OnMessage = dyn Fn(&[u8], &[u8]) + Send + Sync;

pub(crate) struct Subscription {
    pub(crate) channels: Vec<String>,
    pub(crate) on_message: Arc<OnMessage>,
}

/// One server, or a cluster.
pub(crate) struct Target {
    nodes: Vec<ConnectionInfo>,
    is_cluster: bool,
    certificates: Certificates,
    pub(crate) timeout: Duration,
}

pub(super) fn timed_out() -> RedisError {
    io::Error::new(io::ErrorKind::TimedOut, "no answer came in time").into()
}

fn tcp_settings() -> TcpSettings {
    TcpSettings::default().set_nodelay(true)
}

fn speaking(node: &ConnectionInfo, protocol: ProtocolVersion) -> ConnectionInfo {
    let settings = node.redis_settings().clone().set_protocol(protocol);
    (node.clone().set_redis_settings(settings)).set_tcp_settings(tcp_settings())
}

impl Target {
    pub(crate) async fn find(
        urls: &[String],
        certificates: Certificates,
        timeout: Duration,
    ) -> Result<Self, ConnectError> {
        let parse = |url: &String| {
            let node = url.as_str().into_connection_info().map_err(|error| {
                format!("{error}; a URL looks like `redis://user:password@host:6379/0`")
            })?;
            let client = certificates.client(node.clone());
            client.map(|_| node).map_err(|error| error.to_string())
        };
        let nodes: Result<_, _> = urls.iter().map(parse).collect();
        let mut target = Self {
            nodes: nodes.map_err(ConnectError::Settings)?,
            is_cluster: false,
            certificates,
            timeout,
        };

        let greeted = target.greet_any().await;
        let (version, mode) =
            greeted.map_err(|error| ConnectError::Connection(target.describe(&error)))?;
        let major = version.split('.').next().and_then(|text| text.parse().ok());
        if major.is_some_and(|major: u32| major < OLDEST_VERSION) {
            return Err(ConnectError::Version(version));
        }
        target.is_cluster = mode == "cluster";
        if !target.is_cluster && urls.len() > 1 {
            let cause = "`cluster_node` is set, but the server is not part of a cluster";
            return Err(ConnectError::Settings(cause.into()));
        }
        Ok(target)
    }

    /// The version and mode of the first node that answers.
    async fn greet_any(&self) -> RedisResult<(String, String)> {
        let mut greeted = Err(timed_out());
        for node in &self.nodes {
            let greeting = timeout(self.timeout, self.greet(node)).await;
            greeted = greeting.unwrap_or_else(|_| Err(timed_out()));
            if greeted.is_ok() {
                break;
            }
        }
        greeted
    }

    /// Unlike `INFO`, `HELLO` is open to every user.
    async fn greet(&self, node: &ConnectionInfo) -> RedisResult<(String, String)> {
        let mut wire = self.dial_node(node, None).await?;
        let mut hello: HashMap<String, Value> = redis::cmd("HELLO").query_async(&mut wire).await?;
        let mut field = |name| redis::from_redis_value(hello.remove(name).unwrap_or(Value::Nil));
        Ok((field("version")?, field("mode")?))
    }

    /// An error's text, with no password. A server quotes the arguments of a command it lacks.
    pub(crate) fn describe(&self, error: &RedisError) -> String {
        (self.nodes.iter())
            .filter_map(|node| node.redis_settings().password())
            .filter(|password| !password.is_empty())
            .fold(error.to_string(), |text, password| {
                text.replace(password, "<password>")
            })
    }

    pub(super) async fn dial(
        &self,
        subscription: Option<&Subscription>,
    ) -> RedisResult<Connection> {
        let suspect = CancellationToken::new();
        let listener = subscription.map(|subscription| Listener {
            on_message: subscription.on_message.clone(),
            suspect: suspect.clone(),
        });
        let dialing = async {
            let mut wire = match &self.nodes[..] {
                [node] if !self.is_cluster => Wire::Node(self.dial_node(node, listener).await?),
                _ => self.dial_cluster(listener).await?,
            };
            for channel in subscription.iter().flat_map(|wanted| &wanted.channels) {
                wire.subscribe(channel).await?;
            }
            Ok(Connection { wire, suspect })
        };
        // A cluster's client waits out a silent node more than once before it goes on without it.
        let dialed = timeout(self.timeout.saturating_mul(4), dialing).await;
        dialed.unwrap_or_else(|_| Err(timed_out()))
    }

    async fn dial_node(
        &self,
        node: &ConnectionInfo,
        listener: Option<Listener>,
    ) -> RedisResult<redis::aio::MultiplexedConnection> {
        let node = speaking(node, Listener::protocol(&listener));
        let mut config = AsyncConnectionConfig::new()
            .set_connection_timeout(Some(self.timeout))
            .set_response_timeout(None);
        if let Some(listener) = listener {
            config = config.set_push_sender(move |push| listener.hear(push));
        }
        (self.certificates.client(node)?)
            .get_multiplexed_async_connection_with_config(&config)
            .await
    }

    async fn dial_cluster(&self, listener: Option<Listener>) -> RedisResult<Wire> {
        let protocol = Listener::protocol(&listener);
        let nodes = self.nodes.iter().map(|node| speaking(node, protocol));
        let mut cluster = (self.certificates.add_to(ClusterClient::builder(nodes)))
            .tcp_settings(tcp_settings())
            .connection_timeout(self.timeout / 2)
            .response_timeout(self.timeout)
            // Enough to follow redirects. Waiting out a fault is the store's own job.
            .retries(3)
            .min_retry_wait(10)
            .max_retry_wait(100);
        if let Some(listener) = listener {
            cluster = cluster.push_sender(move |push| listener.hear(push));
        }
        Ok(Wire::Cluster(
            cluster.build()?.get_async_connection().await?,
        ))
    }
}

struct Listener {
    on_message: Arc<OnMessage>,
    suspect: CancellationToken,
}

impl Listener {
    /// The cluster client can subscribe only in RESP3.
    fn protocol(listener: &Option<Self>) -> ProtocolVersion {
        match listener {
            Some(_) => ProtocolVersion::RESP3,
            None => ProtocolVersion::RESP2,
        }
    }

    fn hear(&self, push: PushInfo) -> Result<(), Infallible> {
        match (push.kind, &push.data[..]) {
            (PushKind::Message, [Value::BulkString(channel), Value::BulkString(text)]) => {
                (self.on_message)(channel, text)
            }
            (PushKind::Disconnection, _) => self.suspect.cancel(),
            _ => {}
        }
        Ok(())
    }
}
