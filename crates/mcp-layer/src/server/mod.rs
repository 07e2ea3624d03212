//! What a running endpoint holds.

mod lifecycle;
mod listeners;
mod settings;

pub(crate) use self::{
    lifecycle::Lifecycle,
    listeners::{Listener, Listeners, Load},
    settings::{Settings, StateKey},
};

use crate::{
    auth::OAuth,
    protocol::{ProtocolVersion, meta},
    routing::Registry,
    store::Store,
    util::json,
};
use bytes::Bytes;
use serde_json::json;
use std::{
    sync::{Arc, Once},
    time::Duration,
};
use tokio::sync::Semaphore;

const SWEEP_INTERVAL: Duration = Duration::from_secs(10);

/// All that the clones of a layer share.
///
/// Services and responses keep it alive. Background work does not, and ends when it is dropped.
pub(crate) struct Server {
    pub(crate) registry: Arc<Registry>,
    pub(crate) settings: Settings,
    pub(crate) store: Arc<dyn Store>,
    pub(crate) lifecycle: Arc<Lifecycle>,
    pub(crate) listeners: Arc<Listeners>,
    pub(crate) task_slots: Arc<Semaphore>,
    /// The `_meta` of most stateless results.
    pub(crate) result_meta: Bytes,
    sweeper: Once,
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
    ) -> Arc<Self> {
        let listeners = Arc::new(Listeners::default());
        store.configure(&settings.limits);
        store.subscribe(Arc::downgrade(&listeners) as _);
        // The description and icons are too long to repeat. `server/discover` has them.
        let info = registry.info(ProtocolVersion::V2025_06_18);
        Arc::new(Self {
            task_slots: Arc::new(Semaphore::new(
                settings.max_running_tasks.min(Semaphore::MAX_PERMITS),
            )),
            result_meta: json::to_bytes(&json!({ meta::SERVER_INFO: info })),
            registry,
            settings,
            store,
            lifecycle: Arc::default(),
            listeners,
            sweeper: Once::new(),
        })
    }

    pub(crate) fn own_path(&self, path: &str) -> Option<OwnPath<'_>> {
        let path = path.strip_suffix('/').unwrap_or(path);
        if path == self.settings.path {
            return Some(OwnPath::Endpoint);
        }
        self.settings
            .oauth
            .as_ref()
            .filter(|oauth| oauth.metadata_path() == path)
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
