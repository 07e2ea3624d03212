use super::Registry;
use parking_lot::RwLock;
use std::{
    any::Any,
    sync::{Arc, OnceLock, Weak},
};

/// Where a router is being served. The layer fills it in, and the router's handles read it.
///
/// A router hands out handles before any server exists. Servers are built on top of this module,
/// so their type is erased here.
#[derive(Default)]
pub(crate) struct Placement {
    registry: OnceLock<Weak<Registry>>,
    /// Several, if clones of a layer were given different settings.
    servers: RwLock<Vec<Weak<dyn Any + Send + Sync>>>,
}

impl Placement {
    pub(crate) fn set_registry(&self, registry: &Arc<Registry>) {
        self.registry.get_or_init(|| Arc::downgrade(registry));
    }

    pub(crate) fn registry(&self) -> Option<Arc<Registry>> {
        self.registry.get()?.upgrade()
    }

    pub(crate) fn add_server<T: Send + Sync + 'static>(&self, server: &Arc<T>) {
        let mut servers = self.servers.write();
        servers.retain(|server| server.strong_count() > 0);
        servers.push(Arc::downgrade(server) as _);
    }

    pub(crate) fn servers<T: Send + Sync + 'static>(&self) -> Vec<Arc<T>> {
        let servers = self.servers.read();
        let alive = servers.iter().filter_map(Weak::upgrade);
        alive.filter_map(|server| server.downcast().ok()).collect()
    }
}
