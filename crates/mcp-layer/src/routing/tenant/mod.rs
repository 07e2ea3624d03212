//! A catalogue for each tenant.

mod cache;
pub(crate) mod topic;

pub(crate) use self::cache::Tenants;

use super::McpRouter;
use crate::{
    context::NotAnMcpCall,
    handler::{Handler, Output, Typed, Unbound, Wrap, kind},
    util::json,
};
use axum::{
    Extension,
    extract::FromRequestParts,
    response::{IntoResponse, Response},
};
use http::request::Parts;
use parking_lot::Mutex;
use std::{fmt, sync::Arc, time::Duration};

/// Gives each tenant its own tools, prompts and resources, beside the router's fixed entries.
///
/// A catalogue is a tenant's own [`McpRouter`]. `Catalogues` has two [handlers](crate::handler):
///
/// - `identify` returns the name of the request's tenant, or `None`. It runs for each request that
///   the fixed entries cannot answer alone. **Check access there.**
/// - `build` returns that tenant's router. The router is cached, and every caller of the tenant
///   shares it. So `build` must depend on nothing in the request but the [`Tenant`].
///
/// ```
/// use mcp_layer::{Catalogues, McpRouter, Tenant, auth::Caller, tool};
///
/// async fn organisation(caller: Caller) -> Option<String> {
///     Some(caller.claim("org")?.as_str()?.to_owned())
/// }
///
/// async fn catalogue(tenant: Tenant) -> McpRouter {
///     let description = format!("The open tickets of {}", tenant.name());
///     McpRouter::default().tool("my_queue", tool(async || "none").description(description))
/// }
///
/// let mcp: McpRouter = McpRouter::new("desk", "1.0.0")
///     .catalogues(Catalogues::new(organisation, catalogue));
/// ```
///
/// If either handler fails, the request gets that handler's HTTP status and text. A redirect, 404
/// or 405 becomes 403. When a tenant's data changes, call
/// [`TenantHandle::invalidate`](crate::TenantHandle::invalidate).
#[must_use]
pub struct Catalogues<S = ()> {
    identify: Unbound<S>,
    build: Unbound<S>,
    pub(super) options: CatalogueOptions,
}

/// All that does not depend on the state.
pub(super) struct CatalogueOptions {
    cache_capacity: usize,
    cache_lifetime: Duration,
    build_timeout: Duration,
    /// What the routers around it put on their entries.
    pub(super) prefix: String,
    pub(super) layers: Vec<Wrap>,
}

impl<S: Clone + Send + Sync + 'static> Catalogues<S> {
    /// `identify` names a request's tenant, and `build` makes that tenant's catalogue.
    ///
    /// ```
    /// # use mcp_layer::{Catalogues, McpRouter, auth::Caller};
    /// # use std::time::Duration;
    /// # async fn identify(caller: Caller) -> Option<String> { Some(caller.subject().into()) }
    /// # async fn build() -> McpRouter { McpRouter::default() }
    /// let catalogues: Catalogues = Catalogues::new(identify, build)
    ///     .cache_capacity(500)
    ///     .cache_lifetime(Duration::from_secs(60))
    ///     .build_timeout(Duration::from_secs(5));
    /// ```
    pub fn new<I, T, B, U>(identify: I, build: B) -> Self
    where
        I: Handler<T, S>,
        I::Output: Output<kind::Tenant>,
        B: Handler<U, S>,
        B::Output: Output<kind::Catalogue>,
        T: 'static,
        U: 'static,
    {
        Self {
            identify: Unbound::new(identify),
            build: Unbound::new(build),
            options: CatalogueOptions {
                cache_capacity: 10_000,
                cache_lifetime: Duration::from_secs(600),
                build_timeout: Duration::from_secs(30),
                prefix: String::new(),
                layers: Vec::new(),
            },
        }
    }

    /// How many catalogues this process keeps. If the cache is full, a little-used catalogue is
    /// dropped, and is built again when it is next needed. Default: 10,000.
    pub fn cache_capacity(mut self, catalogues: usize) -> Self {
        self.options.cache_capacity = catalogues.max(1);
        self
    }

    /// How long a catalogue is served before it is built again. Default: 10 minutes.
    pub fn cache_lifetime(mut self, lifetime: Duration) -> Self {
        self.options.cache_lifetime = lifetime;
        self
    }

    /// How long a build may take. A build goes on even if its client disconnects. Default: 30
    /// seconds.
    pub fn build_timeout(mut self, timeout: Duration) -> Self {
        self.options.build_timeout = timeout;
        self
    }

    pub(super) fn with_state<S2: Clone + Send + Sync + 'static>(self, state: &S) -> Catalogues<S2> {
        Catalogues {
            identify: self.identify.with_state(state),
            build: self.build.with_state(state),
            options: self.options,
        }
    }
}

impl<S> fmt::Debug for Catalogues<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Catalogues")
            .field("cache_capacity", &self.options.cache_capacity)
            .field("cache_lifetime", &self.options.cache_lifetime)
            .finish_non_exhaustive()
    }
}

/// Extracts the tenant, in the handler that builds a catalogue and in the handlers of that
/// catalogue. See [`Catalogues`].
#[derive(Clone)]
pub struct Tenant(Arc<(String, Arc<str>)>);

impl Tenant {
    pub(crate) fn new(name: String) -> Self {
        let key = json::digest(&name.as_str().into());
        Self(Arc::new((name, key.into())))
    }

    /// The tenant's name, as the `identify` handler of [`Catalogues::new`] returned it.
    ///
    /// ```
    /// # use mcp_layer::Tenant;
    /// async fn my_queue(tenant: Tenant) -> String {
    ///     format!("{} has no open tickets", tenant.name())
    /// }
    /// ```
    pub fn name(&self) -> &str {
        &self.0.0
    }

    /// Stands for the name wherever that is kept or stored. It is short, and safe in a URI.
    pub(crate) fn key(&self) -> &Arc<str> {
        &self.0.1
    }
}

impl fmt::Debug for Tenant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Tenant").field(&self.name()).finish()
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Tenant {
    type Rejection = NotAnMcpCall;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, NotAnMcpCall> {
        let tenant = parts.extensions.get().cloned();
        tenant.ok_or(NotAnMcpCall::lacking(
            "Tenant",
            "place in a tenant's catalogue",
        ))
    }
}

/// A router in a response's extensions, which hold only what can be cloned.
type Built = Arc<Mutex<McpRouter>>;

#[diagnostic::do_not_recommend]
impl Output<kind::Catalogue> for McpRouter {
    fn into_output(self) -> Response {
        Extension(Typed(Built::new(self.into()))).into_response()
    }
}
