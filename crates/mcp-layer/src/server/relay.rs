use super::Listeners;
use crate::{protocol::Change, routing::Registry, store::Subscriber};
use std::sync::Arc;

/// Takes the changes of every replica. Catalogues are dropped before listeners are told to read them.
pub(super) struct Relay {
    pub(super) registry: Arc<Registry>,
    pub(super) listeners: Arc<Listeners>,
}

impl Subscriber for Relay {
    fn changed(&self, change: &Change) {
        if let Some((tenants, uri)) = self.registry.tenants().zip(change.uri()) {
            tenants.invalidate(uri);
        }
        self.listeners.changed(change);
    }

    fn lagged(&self) {
        if let Some(tenants) = self.registry.tenants() {
            tenants.forget_all();
        }
        self.listeners.lagged();
    }
}
