use crate::{ConnectError, RedisStoreBuilder, link::Nodes, replica::Replica};
use mcp_layer::store::{JournalStore, Limits, Store, async_trait};
use std::{fmt, sync::Arc};
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;

/// Keeps sessions, streams and tasks in Redis or Valkey, so that any replica takes any request.
///
/// Clones share their connections and count as one replica. The store does its background work on
/// the runtime that it was connected in, until the last clone and the last stream are dropped.
#[derive(Clone)]
pub struct RedisStore {
    pub(crate) replica: Arc<Replica>,
    _background: Arc<AbortOnDropHandle<()>>,
}

impl RedisStore {
    /// Connects to one server, or to the cluster that this node is part of.
    ///
    /// The URL is `redis://[[user]:password@]host[:port][/database]`, with the password
    /// percent-encoded. `rediss://` means TLS. From then on the store reconnects by itself.
    ///
    /// # Errors
    ///
    /// If the URL is wrong, or the server is out of reach, refuses this client or is too old.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub async fn connect(url: impl Into<String>) -> Result<Self, ConnectError> {
        Self::builder(url).connect().await
    }

    /// Starts a store with options. The URL is the same as for [`connect`](Self::connect).
    pub fn builder(url: impl Into<String>) -> RedisStoreBuilder {
        RedisStoreBuilder::new(url.into())
    }

    /// The problems that [`connect`](Self::connect) found in Redis's own settings, each with its
    /// fix.
    ///
    /// The warnings have already been logged. Check them if your program should refuse to start
    /// with such a problem.
    pub fn warnings(&self) -> impl Iterator<Item = &str> {
        self.replica.warnings.iter().map(String::as_str)
    }

    pub(crate) async fn start(nodes: Nodes, prefix: &str) -> Result<Self, ConnectError> {
        let (replica, work) = Replica::join(nodes, prefix).await?;
        let background = AbortOnDropHandle::new(tokio::spawn(work));
        Ok(Self {
            replica,
            _background: Arc::new(background),
        })
    }
}

#[async_trait]
impl Store for RedisStore {
    fn configure(&self, limits: &Limits) {
        self.replica.backend.configure(limits);
    }

    fn shared_secrets(&self) -> Vec<[u8; 32]> {
        self.replica.secrets.get()
    }

    fn journals(&self) -> Option<&dyn JournalStore> {
        Some(self)
    }

    /// What is still held after the timeout is cleared by the other replicas.
    async fn flush(&self) {
        let Replica {
            backend,
            unfinished,
            ..
        } = &*self.replica;
        timeout(backend.timeout(), unfinished.wait()).await.ok();
    }
}

impl fmt::Debug for RedisStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RedisStore")
            .field("namespace", &self.replica.backend.namespace)
            .field("replica", &self.replica.name)
            .finish_non_exhaustive()
    }
}
