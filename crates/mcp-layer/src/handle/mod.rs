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
/// Get a handle from [`McpRouter::handle`]. A handle is cheap to clone. It does not keep the server
/// alive, so it can live in the state that the server's handlers share.
///
/// ```
/// use axum::{Router, extract::State, routing::post};
/// use mcp_layer::{Change, McpHandle, McpLayer, McpRouter, resource};
///
/// async fn publish(State(mcp): State<McpHandle>) {
///     mcp.announce(Change::Resource("news://latest".into()));
/// }
///
/// let latest = resource(async || "Quiet day");
/// let mcp = McpRouter::new("news", "1.0.0").resource("news://latest", latest);
/// let app: Router = Router::new()
///     .route("/publish", post(publish))
///     .with_state(mcp.handle())
///     .layer(McpLayer::new(mcp));
/// ```
#[derive(Clone)]
pub struct McpHandle(Arc<Placement>);

impl<S: Clone + Send + Sync + 'static> McpRouter<S> {
    /// A handle for code outside a call. The handle can be a part of this router's own state.
    ///
    /// ```
    /// # use mcp_layer::{McpLayer, McpRouter};
    /// let mcp = McpRouter::new("plugins", "1.0.0").dynamic_tools();
    /// let handle = mcp.handle();
    /// let layer = McpLayer::new(mcp);
    /// ```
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

    /// Tells clients of a change. The notice reaches session and stateless clients, on every
    /// replica.
    ///
    /// This method never waits. A change to one resource goes only to its subscribers. If equal
    /// notices are waiting for a client, the client gets only one of them.
    ///
    /// ```
    /// # fn example(mcp: mcp_layer::McpHandle) {
    /// # use mcp_layer::Change;
    /// mcp.announce(Change::Resource("news://latest".into()));
    /// # }
    /// ```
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

    /// Adds a tool to this process, and tells clients that the list has changed.
    ///
    /// If the tool needs state, call [`ToolRoute::with_state`] first.
    ///
    /// ```
    /// # fn example(mcp: mcp_layer::McpHandle) -> Result<(), mcp_layer::RegistrationError> {
    /// # use mcp_layer::tool;
    /// let hours = tool(async || "9 to 5").description("Get the opening hours");
    /// mcp.add_tool("opening_hours", hours)?;
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// Fails where [`McpRouter::tool`] would panic. Also fails while the router is not in an
    /// [`McpLayer`](crate::McpLayer).
    pub fn add_tool(
        &self,
        name: impl Into<String>,
        tool: ToolRoute,
    ) -> Result<(), RegistrationError> {
        self.registry()?.add_tool(&name.into(), tool)?;
        self.announce(Change::Tools);
        Ok(())
    }

    /// Adds a prompt to this process, and tells clients that the list has changed. Fails as
    /// [`add_tool`](Self::add_tool) does.
    ///
    /// ```
    /// # fn example(mcp: mcp_layer::McpHandle) -> Result<(), mcp_layer::RegistrationError> {
    /// # use mcp_layer::prompt;
    /// mcp.add_prompt("review", prompt(async || "Review my latest change."))?;
    /// # Ok(())
    /// # }
    /// ```
    pub fn add_prompt(
        &self,
        name: impl Into<String>,
        prompt: PromptRoute,
    ) -> Result<(), RegistrationError> {
        self.registry()?.add_prompt(&name.into(), prompt)?;
        self.announce(Change::Prompts);
        Ok(())
    }

    /// Adds a resource or template to this process, and tells clients that the list has changed.
    /// Subscribers to this URI are told too. Fails as [`add_tool`](Self::add_tool) does.
    ///
    /// ```
    /// # fn example(mcp: mcp_layer::McpHandle) -> Result<(), mcp_layer::RegistrationError> {
    /// # use mcp_layer::resource;
    /// mcp.add_resource("docs://about", resource(async || "We sell tea."))?;
    /// # Ok(())
    /// # }
    /// ```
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

    /// Removes a tool from this process, and tells clients that the list has changed. The tool's
    /// running calls go on. Returns whether the tool existed.
    ///
    /// ```
    /// # fn example(mcp: mcp_layer::McpHandle) {
    /// if !mcp.remove_tool("opening_hours") {
    ///     tracing::warn!("there was no such tool");
    /// }
    /// # }
    /// ```
    pub fn remove_tool(&self, name: &str) -> bool {
        self.remove(|registry| registry.remove_tool(name), [Change::Tools])
    }

    /// Removes a prompt, as [`remove_tool`](Self::remove_tool) removes a tool.
    ///
    /// ```
    /// # fn example(mcp: mcp_layer::McpHandle) {
    /// let existed = mcp.remove_prompt("review");
    /// # }
    /// ```
    pub fn remove_prompt(&self, name: &str) -> bool {
        self.remove(|registry| registry.remove_prompt(name), [Change::Prompts])
    }

    /// Removes a resource or template, as [`remove_tool`](Self::remove_tool) removes a tool.
    /// Subscribers to this URI are told too.
    ///
    /// ```
    /// # fn example(mcp: mcp_layer::McpHandle) {
    /// let existed = mcp.remove_resource("docs://about");
    /// # }
    /// ```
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

    /// A handle to one session, on whichever replica its client is connected. Get the id from
    /// [`RequestContext::session_id`](crate::RequestContext::session_id).
    ///
    /// ```
    /// # use mcp_layer::{Level, McpHandle, SessionId};
    /// # async fn example(mcp: McpHandle, id: SessionId) -> Result<(), axum::BoxError> {
    /// let session = mcp.session(id);
    /// session.log(Level::Info, "your export is ready").await?;
    /// # Ok(())
    /// # }
    /// ```
    pub fn session(&self, id: SessionId) -> SessionHandle {
        SessionHandle {
            handle: self.clone(),
            id,
        }
    }

    /// Stops the server gracefully.
    ///
    /// Listening streams end at once, and new calls get 503. Running calls and tasks get
    /// [`shutdown_grace`](crate::McpLayer::shutdown_grace) to finish. During that time, their
    /// clients can still answer and poll. After it, the calls and tasks that remain end with an
    /// error.
    ///
    /// Within the same time, this method also waits for clients to read the results that are ready.
    ///
    /// ```
    /// # async fn example(mcp: mcp_layer::McpHandle) -> std::io::Result<()> {
    /// tokio::signal::ctrl_c().await?;
    /// mcp.shutdown().await;
    /// # Ok(())
    /// # }
    /// ```
    pub async fn shutdown(&self) {
        let servers = self.servers();
        futures_util::future::join_all(servers.iter().map(|server| server.shut_down())).await;
    }

    /// Waits for `signal`, then [shuts down](Self::shutdown). Use this with `axum::serve`:
    ///
    /// ```no_run
    /// # use {axum::Router, mcp_layer::McpHandle, tokio::net::TcpListener};
    /// # async fn serve(listener: TcpListener, app: Router, mcp: McpHandle) -> std::io::Result<()> {
    /// let shutdown = mcp.shutdown_on(tokio::signal::ctrl_c());
    /// axum::serve(listener, app).with_graceful_shutdown(shutdown).await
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
