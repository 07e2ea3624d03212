use super::{McpHandle, can_announce};
use crate::{Tenant, protocol::Change, routing::topic};

impl McpHandle {
    /// A handle to the tenant with this name. See [`Catalogues`](crate::Catalogues).
    ///
    /// ```
    /// # fn example(mcp: mcp_layer::McpHandle) {
    /// let acme = mcp.tenant("acme");
    /// acme.invalidate();
    /// # }
    /// ```
    pub fn tenant(&self, name: impl Into<String>) -> TenantHandle {
        TenantHandle {
            handle: self.clone(),
            tenant: Tenant::new(name.into()),
        }
    }

    /// [Invalidates](TenantHandle::invalidate) the catalogue of every tenant.
    ///
    /// ```
    /// # fn example(mcp: mcp_layer::McpHandle) {
    /// # fn save_plans() {}
    /// save_plans();
    /// mcp.invalidate_tenants();
    /// # }
    /// ```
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
    ///
    /// Call this after the new data can be read. It never waits, and running calls go on.
    ///
    /// ```
    /// # fn example(mcp: mcp_layer::McpHandle) {
    /// # fn enable_plugin(_: &str, _: &str) {}
    /// enable_plugin("acme", "billing");
    /// mcp.tenant("acme").invalidate();
    /// # }
    /// ```
    pub fn invalidate(&self) {
        topic::LISTS
            .into_iter()
            .for_each(|list| self.announce(list));
    }

    /// Tells only this tenant's clients of a change, as [`McpHandle::announce`] tells all clients.
    /// A change to a list also drops the tenant's catalogue.
    ///
    /// ```
    /// # fn example(mcp: mcp_layer::McpHandle) {
    /// # use mcp_layer::Change;
    /// mcp.tenant("acme").announce(Change::Resource("reports://daily".into()));
    /// # }
    /// ```
    pub fn announce(&self, change: Change) {
        let topic = topic::of(&self.tenant, &change);
        match change.uri() {
            Some(_) => self.handle.publish(&Change::Resource(topic), can_announce),
            None => self.handle.invalidate(topic),
        }
    }
}
