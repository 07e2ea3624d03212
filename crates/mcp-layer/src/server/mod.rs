//! What a running endpoint holds.

mod held;
mod lifecycle;
mod listeners;
#[cfg(feature = "serve")]
mod reached;
mod relay;
mod settings;

#[cfg(feature = "serve")]
pub(crate) use self::reached::ReachedServers;
pub(crate) use self::{
    held::{Hold, Order},
    lifecycle::Lifecycle,
    listeners::{Listener, Listeners},
    settings::{ClientFilter, Settings, StateKey},
};

use self::{held::HeldCalls, relay::Relay};
use crate::{
    SessionId,
    account::Account,
    auth::OAuth,
    protocol::{ProtocolVersion, RequestId, meta},
    routing::Registry,
    store::{MemoryStore, Store, StoreError, StreamId},
    util::json,
};
use bytes::Bytes;
use serde_json::json;
use std::{
    sync::{Arc, Once},
    time::Duration,
};

const SWEEP_INTERVAL: Duration = Duration::from_secs(10);
/// How long a replica usually takes at most to open a stream whose hold has ended.
const OPENING_TIME: Duration = Duration::from_millis(25);
/// How long a request waits at most for the hold of another replica to end.
const LONGEST_WAIT: Duration = Duration::from_secs(5);

/// All that the clones of a layer share.
///
/// Services and responses keep it alive. Background work does not, and ends when it is dropped.
pub(crate) struct Server {
    pub(crate) registry: Arc<Registry>,
    pub(crate) settings: Settings,
    pub(crate) store: Arc<dyn Store>,
    /// The same store, if it is a `MemoryStore`.
    memory: Option<MemoryStore>,
    pub(crate) lifecycle: Arc<Lifecycle>,
    pub(crate) listeners: Arc<Listeners>,
    /// The store holds it weakly.
    _relay: Arc<Relay>,
    pub(crate) held: Arc<HeldCalls>,
    /// A memory store charges the same one.
    pub(crate) account: Arc<Account>,
    /// The `_meta` of most stateless results.
    pub(crate) result_meta: Bytes,
    sweeper: Once,
    not_durable: Once,
    unowned: Once,
}

/// A path that is ours to answer.
pub(crate) enum OwnPath<'a> {
    Endpoint,
    Metadata(&'a OAuth),
}

impl Server {
    pub(crate) fn new(
        registry: Arc<Registry>,
        settings: Settings,
        store: Arc<dyn Store>,
        memory: Option<MemoryStore>,
    ) -> Arc<Self> {
        let listeners = Arc::new(Listeners::default());
        store.configure(&settings.limits);
        let relay = Arc::new(Relay {
            registry: registry.clone(),
            listeners: listeners.clone(),
        });
        store.subscribe(Arc::downgrade(&relay) as _);
        for warning in registry.scope_warnings(settings.oauth.as_ref()) {
            warning.log();
        }
        // The description and icons are too long to repeat. `server/discover` has them.
        let info = registry.info(ProtocolVersion::V2025_06_18);
        let server = Arc::new(Self {
            held: Arc::default(),
            account: memory
                .as_ref()
                .map(MemoryStore::account)
                .cloned()
                .unwrap_or_default(),
            result_meta: json::to_bytes(&json!({ meta::SERVER_INFO: info })),
            registry,
            settings,
            store,
            memory,
            lifecycle: Arc::default(),
            listeners,
            _relay: relay,
            sweeper: Once::new(),
            not_durable: Once::new(),
            unowned: Once::new(),
        });
        if server.registry.has_durable_tools() {
            server.can_keep_journals();
        }
        server
    }

    /// For a tool that is durable. If the store cannot, that is logged once.
    pub(crate) fn can_keep_journals(&self) -> bool {
        let can = self.store.journals().is_some();
        if !can {
            self.not_durable.call_once(|| {
                tracing::warn!(
                    "durable tools run as ordinary ones, since this store keeps no journals; give McpLayer::store one that replicas share, such as RedisStore"
                );
            });
        }
        can
    }

    /// For when a request with credentials but no caller has started a task or a session.
    pub(crate) fn warn_of_no_owner(&self) {
        self.unowned.call_once(|| {
            tracing::warn!(
                "a request seems to carry credentials, but nothing has named its caller, so its task or session has no owner: any client that has the id can read the results. Insert a `Caller` in middleware that is added after the MCP layer, or set McpLayer::oauth"
            );
        });
    }

    pub(crate) fn allows_anonymous(&self) -> bool {
        (self.settings.oauth.as_ref()).is_some_and(OAuth::allows_anonymous)
    }

    pub(crate) fn own_path(&self, path: &str) -> Option<OwnPath<'_>> {
        let path = path.strip_suffix('/').unwrap_or(path);
        if path == self.settings.path {
            return Some(OwnPath::Endpoint);
        }
        self.settings
            .oauth
            .as_ref()
            .filter(|oauth| oauth.is_metadata_path(path))
            .map(OwnPath::Metadata)
    }

    pub(crate) fn has_sessions(&self) -> bool {
        self.settings.sessions && self.settings.newest_session_version().is_some()
    }

    pub(crate) fn allowed_methods(&self) -> &'static str {
        if self.has_sessions() {
            "GET, POST, DELETE, OPTIONS"
        } else {
            "POST, OPTIONS"
        }
    }

    pub(crate) async fn shut_down(&self) {
        self.lifecycle
            .shut_down(self.settings.shutdown_grace, self.memory.as_ref())
            .await;
        self.store.flush().await;
    }

    pub(crate) async fn end_session(&self, id: SessionId) -> Result<(), StoreError> {
        self.store.delete_session(id).await?;
        self.held.order_all(id, &Order::EndSession);
        Ok(())
    }

    /// Finds the newest running stream that `is_meant`. If it is held in this process, it is given
    /// `order`. If it is open in the store, its id is returned.
    ///
    /// A stream that another replica holds is in neither place, so this looks again after the hold.
    pub(crate) async fn order_or_find(
        &self,
        session: SessionId,
        order: Order,
        is_meant: impl Fn(StreamId, &[RequestId]) -> bool,
    ) -> Result<Option<StreamId>, StoreError> {
        if self.held.order_newest(session, &is_meant, order) {
            return Ok(None);
        }
        let after_hold = self.settings.session_response_hold.min(LONGEST_WAIT) + OPENING_TIME;
        for wait in [None, Some(after_hold), Some(4 * OPENING_TIME)] {
            if let Some(wait) = wait {
                tokio::time::sleep(wait).await;
            }
            let running = self.store.running(session).await?;
            // One of this process that the first look missed began later, and only shares the id.
            let is_later = |id| wait.is_some() && self.held.runs_here(session, id);
            if let Some(stream) =
                (running.iter()).rfind(|it| is_meant(it.id, &it.requests) && !is_later(it.id))
            {
                return Ok(Some(stream.id));
            }
        }
        Ok(None)
    }

    /// Called when something is first stored, which is sure to be inside a runtime.
    pub(crate) fn start_sweeping(&self) {
        self.sweeper.call_once(|| {
            let store = self.store.clone();
            tokio::spawn(
                self.lifecycle
                    .aborting
                    .clone()
                    .run_until_cancelled_owned(async move {
                        loop {
                            tokio::time::sleep(SWEEP_INTERVAL).await;
                            store.sweep();
                        }
                    }),
            );
        });
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.lifecycle.aborting.cancel();
    }
}
