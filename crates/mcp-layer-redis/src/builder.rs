use crate::{
    ConnectError, Credentials, RedisStore,
    credentials::{BoxError, Provider},
    link::{Certificates, Dialer, Nodes, Urls},
};
use futures_util::FutureExt;
use std::{fmt, panic::AssertUnwindSafe, sync::Arc, time::Duration};

/// The options of a [`RedisStore`]. [`RedisStore::builder`] gives one.
#[derive(Clone)]
#[must_use]
pub struct RedisStoreBuilder {
    urls: Urls,
    credentials: Option<Provider>,
    prefix: String,
    timeout: Duration,
    certificates: Certificates,
}

impl RedisStoreBuilder {
    pub(crate) fn new(url: String) -> Self {
        Self {
            urls: Urls {
                servers: vec![url],
                sentinels: Vec::new(),
            },
            credentials: None,
            prefix: "mcp".into(),
            timeout: Duration::from_secs(3),
            certificates: Certificates::default(),
        }
    }

    /// Starts every key and channel with this text, which must have no `{` or `}`. Default: `mcp`.
    ///
    /// Stores with the same prefix are replicas of one server, so give each server its own.
    pub fn prefix(mut self, prefix: impl Into<String>) -> Self {
        self.prefix = prefix.into();
        self
    }

    /// Names another node of the same cluster, to start from when the first is down.
    pub fn cluster_node(mut self, url: impl Into<String>) -> Self {
        self.urls.servers.push(url.into());
        self
    }

    /// Finds the primary through this sentinel, and follows its failovers. Name each sentinel.
    ///
    /// The host in the store's own URL is then the name that the sentinels know the primary by.
    /// All sentinels must take the same user and password, and must all have TLS or none.
    ///
    /// ```no_run
    /// # use mcp_layer_redis::{ConnectError, RedisStore};
    /// # async fn store() -> Result<RedisStore, ConnectError> {
    /// RedisStore::builder("redis://:password@mymaster")
    ///     .sentinel("redis://sentinel-1:26379")
    ///     .sentinel("redis://sentinel-2:26379")
    ///     .connect()
    ///     .await
    /// # }
    /// ```
    pub fn sentinel(mut self, url: impl Into<String>) -> Self {
        self.urls.sentinels.push(url.into());
        self
    }

    /// Logs in with what `fetch` gives instead of with the URL's user and password.
    ///
    /// It is called for each new connection, so a password can change while the store runs. It has
    /// the [`timeout`](Self::timeout) to answer. Its error is logged, and must hold no secret.
    ///
    /// ```no_run
    /// # use mcp_layer_redis::{ConnectError, Credentials, RedisStore};
    /// # async fn store() -> Result<RedisStore, ConnectError> {
    /// RedisStore::builder("redis://127.0.0.1")
    ///     .credentials(|| async {
    ///         let password = tokio::fs::read_to_string("/run/secrets/redis").await?;
    ///         Ok(Credentials::new("shop", password.trim()))
    ///     })
    ///     .connect()
    ///     .await
    /// # }
    /// ```
    pub fn credentials<F>(mut self, fetch: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<Credentials, BoxError>> + Send + 'static,
    {
        self.credentials = Some(Arc::new(AssertUnwindSafe(Box::new(move || {
            fetch().boxed()
        }))));
        self
    }

    /// How long a request waits for Redis before it gets 503. Default: 3 seconds.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// Trusts the authorities in this PEM text instead of the system's.
    #[cfg(feature = "tls")]
    pub fn root_certificates(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.certificates.roots = Some(pem.into());
        self
    }

    /// Shows the server this certificate chain. It and its private key are PEM text.
    #[cfg(feature = "tls")]
    pub fn client_certificate(
        mut self,
        chain: impl Into<Vec<u8>>,
        key: impl Into<Vec<u8>>,
    ) -> Self {
        self.certificates.client = Some((chain.into(), key.into()));
        self
    }

    /// Connects, as [`RedisStore::connect`] does.
    pub async fn connect(self) -> Result<RedisStore, ConnectError> {
        // Braces would choose the hash slot of every key.
        if self.prefix.contains(['{', '}']) {
            let cause = format!("the prefix {:?} must have no braces", self.prefix);
            return Err(ConnectError::Settings(cause));
        }
        if self.timeout.is_zero() {
            let cause = "the timeout must be above zero".into();
            return Err(ConnectError::Settings(cause));
        }
        let dialer = Dialer::new(
            &self.urls,
            self.certificates,
            self.credentials,
            self.timeout,
        )?;
        RedisStore::start(Nodes::find(dialer).await?, &self.prefix).await
    }
}

/// A URL may hold a password.
impl fmt::Debug for RedisStoreBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RedisStoreBuilder")
            .field("prefix", &self.prefix)
            .field("timeout", &self.timeout)
            .finish_non_exhaustive()
    }
}
