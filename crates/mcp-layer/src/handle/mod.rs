mod session;
mod tenant;

pub use self::{session::SessionHandle, tenant::TenantHandle};

use crate::{
    McpRouter, PromptRoute, RegistrationError, ResourceRoute, SessionId, ToolRoute,
    protocol::Change,
    routing::{Placement, Registry},
    server::Server,
};
use std::{fmt, sync::Arc};

/// Reaches a server from outside a call, such as from an ordinary route.
///
/// [`McpRouter::handle`] gives one. It is cheap to clone, and does not
/// keep the server alive, so it can live in the state that the server's handlers share.
///
/// ```
/// use axum::{Router, extract::State, routing::post};
/// use mcp_layer::{Change, McpHandle, McpLayer, McpRouter, resource};
///
/// async fn publish(State(mcp): State<McpHandle>) {
///     mcp.announce(Change::Resource("news://latest".into()));
/// }
///
/// let mcp = McpRouter::new("news", "1.0.0").resource("news://latest", resource(async || "Quiet day"));
/// let app: Router = Router::new().route("/publish", post(publish)).with_state(mcp.handle()).layer(McpLayer::new(mcp));
/// ```
#[derive(Clone)]
pub struct McpHandle(Arc<Placement>);

impl<S: Clone + Send + Sync + 'static> McpRouter<S> {
    /// A handle for code outside a call. It can be put in the state that this router is then given.
    pub fn handle(&self) -> McpHandle {
        McpHandle(self.placement())
    }
}

impl McpHandle {
    fn servers(&self) -> Vec<Arc<Server>> {
        self.0.servers()
    }

    fn registry(&self) -> Result<Arc<Registry>, RegistrationError> {
        self.0.registry().ok_or(RegistrationError::NotServing)
    }

    /// Tells clients of a change, on every replica and in both eras.
    ///
    /// It never waits. A change to one resource goes to its subscribers only. Equal changes that
    /// wait for one client become one.
    pub fn announce(&self, change: Change) {
        // Clients were not told of a capability for a list that the server does not have.
        let is_offered =
            |registry: Arc<Registry>| registry.offer().lists().any(|list| list == change);
        if change.uri().is_none() && !self.0.registry().is_some_and(is_offered) {
            return;
        }
        self.publish(&change, can_announce);
    }

    /// Gives a change to the store of each server that `is_meant`.
    fn publish(&self, change: &Change, is_meant: fn(&Server) -> bool) {
        let mut servers = self.servers();
        servers.retain(|server| is_meant(server));
        servers.dedup_by(|a, b| Arc::ptr_eq(&a.store, &b.store));
        for server in servers {
            server.store.publish(change.clone());
        }
    }

    /// Adds a tool to this process, and announces it. Give it its state with
    /// [`ToolRoute::with_state`].
    ///
    /// # Errors
    ///
    /// Where [`McpRouter::tool`] would panic, and while the router is not
    /// in a layer.
    pub fn add_tool(
        &self,
        name: impl Into<String>,
        tool: ToolRoute,
    ) -> Result<(), RegistrationError> {
        self.registry()?.add_tool(&name.into(), tool)?;
        self.announce(Change::Tools);
        Ok(())
    }

    /// Does for a prompt what [`add_tool`](Self::add_tool) does for a tool.
    pub fn add_prompt(
        &self,
        name: impl Into<String>,
        prompt: PromptRoute,
    ) -> Result<(), RegistrationError> {
        self.registry()?.add_prompt(&name.into(), prompt)?;
        self.announce(Change::Prompts);
        Ok(())
    }

    /// Does for a resource or template what [`add_tool`](Self::add_tool) does for a tool. Clients
    /// that subscribe to this URI are told too.
    pub fn add_resource(
        &self,
        uri: impl Into<String>,
        resource: ResourceRoute,
    ) -> Result<(), RegistrationError> {
        let uri = uri.into();
        self.registry()?.add_resource(&uri, resource)?;
        self.announce(Change::Resources);
        self.announce(Change::Resource(uri));
        Ok(())
    }

    /// Removes a tool from this process, and announces it. Its running calls go on. Says whether
    /// there was such a tool.
    pub fn remove_tool(&self, name: &str) -> bool {
        self.remove(|registry| registry.remove_tool(name), [Change::Tools])
    }

    /// Does for a prompt what [`remove_tool`](Self::remove_tool) does for a tool.
    pub fn remove_prompt(&self, name: &str) -> bool {
        self.remove(|registry| registry.remove_prompt(name), [Change::Prompts])
    }

    /// Does for a resource or template what [`remove_tool`](Self::remove_tool) does for a tool.
    /// Clients that subscribe to this URI are told too.
    pub fn remove_resource(&self, uri: &str) -> bool {
        let changes = [Change::Resources, Change::Resource(uri.to_owned())];
        self.remove(|registry| registry.remove_resource(uri), changes)
    }

    fn remove(
        &self,
        remove: impl FnOnce(&Registry) -> bool,
        changes: impl IntoIterator<Item = Change>,
    ) -> bool {
        let is_removed = self.registry().is_ok_and(|registry| remove(&registry));
        if is_removed {
            changes.into_iter().for_each(|change| self.announce(change));
        }
        is_removed
    }

    /// Reaches the session that [`RequestContext::session_id`](crate::RequestContext::session_id)
    /// named, on whichever replica it is connected.
    pub fn session(&self, id: SessionId) -> SessionHandle {
        SessionHandle {
            handle: self.clone(),
            id,
        }
    }

    /// Stops the server gracefully.
    ///
    /// Listeners end at once and new calls get 503. Running calls and tasks get
    /// [`shutdown_grace`](crate::McpLayer::shutdown_grace), during which their clients can still
    /// answer and poll, and then end with an error. Within that time it also waits for clients to
    /// read the results that are ready.
    pub async fn shutdown(&self) {
        let servers = self.servers();
        futures_util::future::join_all(servers.iter().map(|server| server.shut_down())).await;
    }

    /// Waits for `signal`, then [shuts down](Self::shutdown). It is made for `axum::serve`:
    ///
    /// ```no_run
    /// # async fn serve(listener: tokio::net::TcpListener, app: axum::Router, mcp: mcp_layer::McpHandle) {
    /// axum::serve(listener, app).with_graceful_shutdown(mcp.shutdown_on(tokio::signal::ctrl_c())).await.unwrap();
    /// # }
    /// ```
    pub fn shutdown_on<F: Future + Send>(
        &self,
        signal: F,
    ) -> impl Future<Output = ()> + Send + use<F> {
        let handle = self.clone();
        async move {
            signal.await;
            handle.shutdown().await;
        }
    }
}

fn can_announce(server: &Server) -> bool {
    if !server.settings.change_notices {
        tracing::warn!("dropped a notice that no client can hear: McpLayer::change_notices is off");
    }
    server.settings.change_notices
}

impl fmt::Debug for McpHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("McpHandle").finish_non_exhaustive()
    }
}
