use super::{McpHandle, can_announce};
use crate::{Tenant, protocol::Change, routing::topic};

impl McpHandle {
    /// Reaches the tenant of this name. See [`Catalogues`](crate::Catalogues).
    pub fn tenant(&self, name: impl Into<String>) -> TenantHandle {
        TenantHandle {
            handle: self.clone(),
            tenant: Tenant::new(name.into()),
        }
    }

    /// Does what [`TenantHandle::invalidate`] does, for every tenant.
    pub fn invalidate_tenants(&self) {
        self.invalidate(topic::EVERY_TENANT.into());
        for list in &topic::LISTS {
            self.publish(list, |server| server.settings.change_notices);
        }
    }

    /// The next request to this process gets a new catalogue, however slow the store is. Other
    /// replicas must hear of it even if their clients hear of nothing.
    fn invalidate(&self, topic: String) {
        if let Some(tenants) = self.0.registry().as_ref().and_then(|it| it.tenants()) {
            tenants.invalidate(&topic);
        }
        self.publish(&Change::Resource(topic), |_| true);
    }
}

/// Reaches one tenant, on every replica. See [`McpHandle::tenant`].
#[derive(Debug, Clone)]
pub struct TenantHandle {
    handle: McpHandle,
    tenant: Tenant,
}

impl TenantHandle {
    /// Drops the tenant's catalogue, and tells the tenant's clients that their lists have changed.
    /// Call it once the new data can be read. It never waits, and running calls go on.
    pub fn invalidate(&self) {
        topic::LISTS
            .into_iter()
            .for_each(|list| self.announce(list));
    }

    /// Does what [`McpHandle::announce`] does, for this tenant's clients only. A change to a list
    /// also drops the tenant's catalogue.
    pub fn announce(&self, change: Change) {
        let topic = topic::of(&self.tenant, &change);
        match change.uri() {
            Some(_) => self.handle.publish(&Change::Resource(topic), can_announce),
            None => self.handle.invalidate(topic),
        }
    }
}
