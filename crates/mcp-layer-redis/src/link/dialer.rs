//! Makes one connection.

use super::{Certificates, sentinel, timed_out, within};
use crate::{ConnectError, credentials::Provider};
use parking_lot::Mutex;
use redis::{
    AsyncConnectionConfig, ConnectionInfo, IntoConnectionInfo, ProtocolVersion, PushInfo, PushKind,
    RedisError, RedisResult, Value, aio::MultiplexedConnection, io::tcp::TcpSettings,
};
use std::{convert::Infallible, io, sync::Arc, time::Duration};
use tokio::time::timeout;
use tokio_util::{sync::CancellationToken, task::AbortOnDropHandle};

/// Takes the channel and text of a published message.
type OnMessage = dyn Fn(&[u8], &[u8]) + Send + Sync;

pub(super) struct Subscription {
    pub(super) channels: Vec<String>,
    pub(super) on_message: Arc<OnMessage>,
    /// Messages before this may have been lost.
    pub(super) on_subscribed: Box<dyn Fn() + Send + Sync>,
}

#[derive(Clone)]
pub(super) struct Connection {
    pub(super) wire: MultiplexedConnection,
    pub(super) suspect: CancellationToken,
}

/// Where a connection leads.
#[derive(Clone)]
pub(super) enum Place {
    Server(Box<ConnectionInfo>),
    /// The server that the sentinels name just now.
    Primary,
    /// The first that answers.
    Sentinel,
}

#[derive(Clone)]
pub(crate) struct Urls {
    /// There is at least one.
    pub(crate) servers: Vec<String>,
    pub(crate) sentinels: Vec<String>,
}

pub(crate) struct Dialer {
    /// The first has the settings for every server that is found later.
    pub(super) servers: Vec<ConnectionInfo>,
    pub(super) sentinels: Vec<ConnectionInfo>,
    pub(super) certificates: Certificates,
    provider: Option<Provider>,
    provided_password: Mutex<String>,
    pub(crate) timeout: Duration,
}

impl Dialer {
    pub(crate) fn new(
        urls: &Urls,
        certificates: Certificates,
        provider: Option<Provider>,
        timeout: Duration,
    ) -> Result<Self, ConnectError> {
        let parse = |urls: &[String]| {
            let parsed = urls.iter().map(|url| url.as_str().into_connection_info());
            parsed.collect::<Result<Vec<_>, _>>().map_err(|error| {
                let hint = "a URL looks like `redis://user:password@host:6379/0`";
                ConnectError::Settings(format!("{error}; {hint}"))
            })
        };
        let (servers, sentinels) = (parse(&urls.servers)?, parse(&urls.sentinels)?);
        for server in &servers {
            (certificates.client(server.clone()))
                .map_err(|error| ConnectError::Settings(error.to_string()))?;
        }
        Ok(Self {
            servers,
            sentinels,
            certificates,
            provider,
            provided_password: Mutex::default(),
            timeout,
        })
    }

    /// An error's text, with no password. A server quotes the arguments of a command it lacks.
    pub(crate) fn describe(&self, error: &RedisError) -> String {
        let provided = self.provided_password.lock();
        (self.servers.iter().chain(&self.sentinels))
            .filter_map(|server| server.redis_settings().password())
            .chain([provided.as_str()])
            .filter(|password| !password.is_empty())
            .fold(error.to_string(), |text, password| {
                text.replace(password, "<password>")
            })
    }

    pub(super) async fn dial(
        &self,
        place: &Place,
        subscription: Option<&Subscription>,
    ) -> RedisResult<Connection> {
        let server = match place {
            Place::Server(server) => self.logging_in(server).await?,
            Place::Primary => {
                let settings = self.logging_in(&self.servers[0]).await?;
                // Each sentinel that is silent takes a second or so to be passed over.
                let time_limit = self.timeout.saturating_mul(2);
                within(time_limit, sentinel::find_primary(self, settings)).await?
            }
            Place::Sentinel => return self.dial_any_sentinel(subscription).await,
        };
        self.open(server, &self.certificates, subscription).await
    }

    async fn dial_any_sentinel(&self, wanted: Option<&Subscription>) -> RedisResult<Connection> {
        let mut dialed = Err(timed_out());
        for sentinel in &self.sentinels {
            let certificates = self.certificates.if_needed_for(sentinel);
            dialed = self.open(sentinel.clone(), &certificates, wanted).await;
            if dialed.is_ok() {
                break;
            }
        }
        dialed
    }

    /// The server's settings, with the credentials of this moment.
    async fn logging_in(&self, server: &ConnectionInfo) -> RedisResult<ConnectionInfo> {
        let Some(provider) = &self.provider else {
            return Ok(server.clone());
        };
        // In a task of its own, a callback that panics fails only this dial.
        let fetch = provider.clone();
        let fetching = AbortOnDropHandle::new(tokio::spawn(async move { (fetch.0)().await }));
        let fetched = match timeout(self.timeout, fetching).await {
            Ok(joined) => joined.unwrap_or_else(|panic| Err(panic.into())),
            Err(late) => Err(late.into()),
        };
        let credentials = fetched.map_err(|error| {
            io::Error::other(format!("the credentials callback failed: {error}"))
        })?;
        credentials
            .password
            .clone_into(&mut self.provided_password.lock());
        let settings = (server.redis_settings().clone())
            .set_username(credentials.user)
            .set_password(credentials.password);
        Ok(server.clone().set_redis_settings(settings))
    }

    async fn open(
        &self,
        server: ConnectionInfo,
        certificates: &Certificates,
        subscription: Option<&Subscription>,
    ) -> RedisResult<Connection> {
        let suspect = CancellationToken::new();
        let mut config = AsyncConnectionConfig::new()
            .set_connection_timeout(None)
            .set_response_timeout(None);
        // The client can subscribe on a pipelined connection only in RESP3.
        let mut protocol = ProtocolVersion::RESP2;
        if let Some(Subscription { on_message, .. }) = subscription {
            let (on_message, suspect) = (on_message.clone(), suspect.clone());
            config = config.set_push_sender(move |push| hear(push, &*on_message, &suspect));
            protocol = ProtocolVersion::RESP3;
        }
        let settings = server.redis_settings().clone().set_protocol(protocol);
        let server = (server.set_redis_settings(settings))
            .set_tcp_settings(TcpSettings::default().set_nodelay(true));
        let client = certificates.client(server)?;
        within(self.timeout, async {
            let mut wire = (client.get_multiplexed_async_connection_with_config(&config)).await?;
            for channel in subscription.iter().flat_map(|wanted| &wanted.channels) {
                wire.subscribe(channel).await?;
            }
            Ok(Connection { wire, suspect })
        })
        .await
    }
}

fn hear(
    push: PushInfo,
    on_message: &OnMessage,
    suspect: &CancellationToken,
) -> Result<(), Infallible> {
    match (push.kind, &push.data[..]) {
        (PushKind::Message, [Value::BulkString(channel), Value::BulkString(text)]) => {
            on_message(channel, text)
        }
        (PushKind::Disconnection, _) => suspect.cancel(),
        _ => {}
    }
    Ok(())
}
