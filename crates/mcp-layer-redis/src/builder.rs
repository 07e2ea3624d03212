use crate::{
    ConnectError, Credentials, RedisStore,
    credentials::{BoxError, Provider},
    link::{Certificates, Dialer, Nodes, Urls},
};
use futures_util::FutureExt;
use std::{fmt, panic::AssertUnwindSafe, sync::Arc, time::Duration};

/// The options of a [`RedisStore`]. Start with [`RedisStore::builder`].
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
    /// Stores with the same prefix are replicas of one MCP server. So give each MCP server its own
    /// prefix.
    pub fn prefix(mut self, prefix: impl Into<String>) -> Self {
        self.prefix = prefix.into();
        self
    }

    /// Names another node of the same cluster. If the first node is down, the store starts from
    /// this node.
    pub fn cluster_node(mut self, url: impl Into<String>) -> Self {
        self.urls.servers.push(url.into());
        self
    }

    /// Finds the primary through this sentinel, and follows failovers. Call this method once for
    /// each sentinel.
    ///
    /// In the store's own URL, replace the host with the name that the sentinels know the primary
    /// by. All sentinels must take the same user and password. Either all sentinels use TLS, or
    /// none does.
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

    /// Logs in with the credentials that `fetch` returns, instead of the URL's user and password.
    ///
    /// The store calls `fetch` for each new connection, so a password can change while the store
    /// runs. `fetch` must finish within the [`timeout`](Self::timeout). If `fetch` fails, its error
    /// is logged, so the error must hold no secret.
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

    /// Trusts the certificate authorities in this PEM text, instead of the system's authorities.
    #[cfg(feature = "tls")]
    pub fn root_certificates(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.certificates.roots = Some(pem.into());
        self
    }

    /// Presents this certificate chain to the server. The chain and its private key are PEM text.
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
