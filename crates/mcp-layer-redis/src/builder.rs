use crate::{
    ConnectError, RedisStore,
    link::{Certificates, Target},
};
use std::{fmt, time::Duration};

/// The options of a [`RedisStore`]. [`RedisStore::builder`] gives one.
#[derive(Clone)]
#[must_use]
pub struct RedisStoreBuilder {
    urls: Vec<String>,
    prefix: String,
    timeout: Duration,
    certificates: Certificates,
}

impl RedisStoreBuilder {
    pub(crate) fn new(url: String) -> Self {
        Self {
            urls: vec![url],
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
        self.urls.push(url.into());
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
        let target = Target::find(&self.urls, self.certificates, self.timeout).await?;
        RedisStore::start(target, &self.prefix).await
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
