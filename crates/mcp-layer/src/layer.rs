use crate::{
    McpRouter, McpService, Warning,
    auth::OAuth,
    protocol::{Implementation, ProtocolVersion},
    routing::{Placement, Registry},
    server::{ClientFilter, Server, Settings, StateKey},
    store::{MemoryStore, Store},
    transport,
};
use axum::{Router, extract::Request, routing::any};
use sha2::{Digest, Sha256};
use std::{
    any::Any,
    fmt,
    sync::{Arc, OnceLock},
    time::Duration,
};
use tower::Layer;

const MIN_SECRET_LENGTH: usize = 32;

/// Serves an [`McpRouter`] at `/mcp`. Requests for other paths pass through untouched.
///
/// ```
/// use axum::{Router, routing::get};
/// use mcp_layer::{McpLayer, McpRouter, tool};
///
/// let mcp = McpRouter::new("clock", "1.0.0").tool("time", tool(async || "noon"));
/// let app: Router = Router::new().route("/health", get("ok")).layer(McpLayer::new(mcp));
/// ```
///
/// # Order
///
/// The endpoint is not a route, so axum passes its requests to the router's fallback. This layer
/// sees them only if it wraps that fallback. So add this layer after `fallback` and `merge`.
///
/// Add it **before any layer that must guard it**. An auth layer that was added earlier never sees
/// MCP requests, and nor does any `route_layer`.
///
/// | arrangement | the endpoint |
/// |---|---|
/// | `routes.fallback(f).layer(mcp)` | works |
/// | `routes.layer(mcp).fallback(f)` | is swallowed by the fallback |
/// | `routes.layer(mcp).merge(other)` | is 404 |
/// | `other.nest("/api", routes.layer(mcp))` | is 404 |
/// | `routes.layer(mcp).layer(auth)` | works, guarded |
/// | `routes.layer(auth).layer(mcp)` | works, but **unguarded** |
///
/// If this order is hard to keep, use [`into_router`](Self::into_router).
///
/// # Limits
///
/// If a request goes past a limit, it is refused quickly. The refusal names the method of
/// `McpLayer` that sets the limit.
#[derive(Clone)]
#[must_use]
pub struct McpLayer {
    registry: Arc<Registry>,
    placements: Arc<[Arc<Placement>]>,
    settings: Arc<Settings>,
    store: Arc<dyn Store>,
    /// The same store, if it is a `MemoryStore`.
    memory: Option<MemoryStore>,
    /// axum applies a clone of the layer to each route, and they must all be one server.
    server: Arc<OnceLock<Arc<Server>>>,
}

/// Methods that set one field of [`Settings`] each.
macro_rules! settings {
    ($($(#[$doc:meta])* $name:ident($argument:ident: $kind:ty) => $($field:ident).+ = $value:expr;)*) => {
        $(
            $(#[$doc])*
            pub fn $name(mut self, $argument: $kind) -> Self {
                self.settings().$($field).+ = $value;
                self
            }
        )*
    };
}

impl McpLayer {
    /// A layer with default settings. It needs no running runtime.
    ///
    /// If the compiler expects `McpRouter<()>` here, the router still needs
    /// [`with_state`](McpRouter::with_state).
    // That error quotes the signature, with its comment.
    #[track_caller]
    pub fn new(router: McpRouter /* call `with_state` on it first */) -> Self {
        let placements: Arc<[_]> = router.placements().into();
        let registry = match Registry::new(router) {
            Ok(registry) => Arc::new(registry),
            Err(error) => panic!("{error}"),
        };
        placements
            .iter()
            .for_each(|placement| placement.set_registry(&registry));
        let memory = MemoryStore::new();
        Self {
            registry,
            placements,
            settings: Arc::default(),
            store: Arc::new(memory.clone()),
            memory: Some(memory),
            server: Arc::default(),
        }
    }

    /// Likely mistakes in the tools that are served now, and what known hosts would refuse in them.
    /// Each warning is also logged once, by [`new`](Self::new) or when its tool is added.
    ///
    /// ```
    /// use mcp_layer::{McpLayer, McpRouter, tool};
    ///
    /// let time = tool(async || "noon").description("Tell the time");
    /// let layer = McpLayer::new(McpRouter::new("clock", "1.0.0").tool("time", time));
    /// assert_eq!(layer.warnings(), []);
    /// ```
    pub fn warnings(&self) -> Vec<Warning> {
        let of_scopes = self.registry.scope_warnings(self.settings.oauth.as_ref());
        [self.registry.warnings(), of_scopes].concat()
    }

    /// The endpoint as real routes, which compose with `merge`, `nest` and `route_layer`.
    ///
    /// With [`oauth`](Self::oauth), the router also has the route of the OAuth metadata. The
    /// metadata belongs at the host's root. So if you `nest` this router, also merge
    /// [`OAuth::metadata_router`] at the root.
    ///
    /// ```
    /// # use axum::Router;
    /// # use mcp_layer::{McpLayer, McpRouter};
    /// let mcp = McpLayer::new(McpRouter::new("shop", "1.0.0"));
    /// // The endpoint is `/api/mcp`.
    /// let app: Router = Router::new().nest("/api", mcp.into_router());
    /// ```
    pub fn into_router<S: Clone + Send + Sync + 'static>(self) -> Router<S> {
        let server = self.server();
        let endpoint = any(move |request: Request| transport::serve(server.clone(), request));
        let path = &self.settings.path;
        let mut router = Router::new().route(&format!("{path}/"), endpoint.clone());
        if !path.is_empty() {
            router = router.route(path, endpoint);
        }
        self.settings
            .oauth
            .iter()
            .map(OAuth::metadata_router)
            .fold(router, Router::merge)
    }

    /// Sets the endpoint's path. It is served with or without a trailing slash. Default: `/mcp`.
    ///
    /// # Panics
    ///
    /// If the path does not start with `/`, or has a variable or a query.
    #[track_caller]
    pub fn path(mut self, path: &str) -> Self {
        assert!(
            path.starts_with('/') && !path.contains(['{', '}', '?', '#']),
            "the endpoint's path must look like `/mcp`, not {path:?}"
        );
        self.settings().path = path.trim_end_matches('/').to_owned();
        self
    }

    /// Serves only these versions. Naming either 2024-11-05 or 2025-03-26 serves both. Default:
    /// all.
    ///
    /// # Panics
    ///
    /// If `versions` is empty.
    #[track_caller]
    pub fn versions(mut self, versions: impl IntoIterator<Item = ProtocolVersion>) -> Self {
        let wanted: Vec<_> = versions.into_iter().collect();
        assert!(
            !wanted.is_empty(),
            "at least one protocol version must be served"
        );
        self.settings().set_versions(&wanted);
        self
    }

    /// Keeps sessions, streams and tasks in this store. Default: a [`MemoryStore`].
    pub fn store(mut self, store: impl Store) -> Self {
        self.memory = (&store as &dyn Any).downcast_ref().cloned();
        self.store = Arc::new(store);
        self.server = Arc::default();
        self
    }

    /// Makes the endpoint an OAuth 2.1 resource server. Other routes are untouched.
    pub fn oauth(mut self, oauth: OAuth) -> Self {
        self.settings().oauth = Some(oauth);
        self
    }

    /// Accepts requests from web pages of this origin, such as `https://app.example.com`, with CORS
    /// and cookies.
    ///
    /// By default a request is served only if it has no `Origin`, or a loopback origin.
    ///
    /// # Panics
    ///
    /// If `origin` is not a scheme and a host.
    #[track_caller]
    pub fn allow_origin(mut self, origin: &str) -> Self {
        let Some(origin) = transport::normalise_origin(origin) else {
            panic!("an origin looks like `https://app.example.com`, not {origin:?}");
        };
        self.settings().origins.push(origin);
        self
    }

    /// Accepts requests from web pages of every origin. Without auth, any web page can then call
    /// the tools.
    pub fn dangerously_allow_any_origin(mut self) -> Self {
        self.settings().any_origin = true;
        self
    }

    /// Allows requests for this host: `example.com` for any port, or `example.com:8443`.
    ///
    /// By default any host is served. Once this method has been called, only the allowed hosts are
    /// served.
    pub fn allow_host(mut self, host: &str) -> Self {
        self.settings().hosts.push(host.to_ascii_lowercase());
        self
    }

    /// Seals `requestState` with this secret. Any replica with the same secret can then take the
    /// next round of a stateless call.
    ///
    /// By default a shared store's secret is used. If the store has none, each process makes a
    /// random secret. To rotate secrets, call this method with the new secret, and then with each
    /// older secret. The first secret seals new states, and every secret can open a state.
    ///
    /// # Panics
    ///
    /// If the secret is shorter than 32 bytes.
    #[track_caller]
    pub fn state_key(mut self, secret: impl AsRef<[u8]>) -> Self {
        let secret = secret.as_ref();
        assert!(
            secret.len() >= MIN_SECRET_LENGTH,
            "a state key needs {MIN_SECRET_LENGTH} bytes or more, not {}",
            secret.len()
        );
        self.settings()
            .state_keys
            .push(StateKey(Sha256::digest(secret).into()));
        self
    }

    /// Never closes a stream for polling if the predicate holds for its client.
    ///
    /// Use it for clients that agree to 2025-11-25 but do not resume a closed stream.
    /// [`close_stream`](crate::RequestContext::close_stream) and
    /// [`max_connection_age`](Self::max_connection_age) then leave their connections open.
    ///
    /// ```
    /// # let layer = mcp_layer::McpLayer::new(mcp_layer::McpRouter::default());
    /// let layer = layer.keep_streams_open_for(|client| client.name == "ai-sdk-mcp-client");
    /// ```
    pub fn keep_streams_open_for(
        mut self,
        is_meant: impl Fn(&Implementation) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.settings().keep_streams_open_for = Some(ClientFilter(Arc::new(is_meant)));
        self
    }

    settings! {
        /// With `false`, clients of 2025 versions are served request by request: GET is 405, and
        /// asks fail at once. Default: `true`.
        sessions(enabled: bool) => sessions = enabled;
        /// With `false`, clients are told that nothing will change, and no client can hold a stream
        /// open to listen for changes. That lets a serverless invocation end. Default: `true`.
        change_notices(enabled: bool) => change_notices = enabled;
        /// Whether an argument of the wrong type, such as `"5"` for an integer, is converted if the
        /// conversion loses nothing. Default: `true`.
        convert_arguments(enabled: bool) => convert_arguments = enabled;
        /// Entries in one page of a list. Default: 1,000, since some clients read only the first
        /// page.
        page_size(entries: usize) => page_size = entries.max(1);
        /// Bytes in a request's body. Default: 4 MiB.
        max_body_size(bytes: usize) => max_body_size = bytes;
        /// How deep a request's JSON may nest. Default: 128, which is the most that serde_json
        /// reads.
        max_json_depth(levels: usize) => messages.max_json_depth = levels;
        /// Messages in a batch, which only version 2025-03-26 has. Default: 100.
        max_batch_size(messages: usize) => messages.max_batch_size = messages;
        /// Bytes in a request's id or progress token. Default: 4 KiB.
        max_id_length(bytes: usize) => messages.max_id_length = bytes;
        /// Bytes in the answer of a [route tool](crate::Endpoint), or in a body that a handler streams.
        /// Default: 4 MiB.
        max_response_size(bytes: usize) => max_response_size = bytes;
        /// Bytes in a sealed `requestState`. Default: 1 MiB.
        max_state_size(bytes: usize) => max_state_size = bytes;
        /// Bytes of a client's name and capabilities, not counting icons. Default: 8 KiB.
        max_client_info_size(bytes: usize) => max_client_info_size = bytes;
        /// Sessions kept. At the limit, the session that has been idle longest is ended to make
        /// room. Default: 100,000.
        max_sessions(sessions: usize) => limits.max_sessions = sessions;
        /// Requests running at once in one session. Default: 1,024.
        max_calls_per_session(calls: usize) => limits.max_calls_per_session = calls;
        /// Calls running at once in this process, tasks included. Default: the largest of 32,768,
        /// twice `max_running_tasks` and four times `max_calls_per_session`.
        max_running_calls(calls: usize) => max_running_calls = Some(calls);
        /// Bytes that running calls keep in this process: their requests, and output that waits to
        /// be sent. Unread responses may take the same amount on top. Default: the larger of 256
        /// MiB and 64 times `max_body_size`.
        max_call_bytes(bytes: usize) => max_call_bytes = Some(bytes);
        /// Resources and tasks that one session or listener subscribes to. Default: 1,024.
        max_subscriptions(subscriptions: usize) => limits.max_subscriptions = subscriptions;
        /// Open `subscriptions/listen` streams in this process. Default: 65,536.
        max_listeners(listeners: usize) => max_listeners = listeners;
        /// Bytes of events kept for one session, overheads counted. Default: 4 MiB.
        max_session_bytes(bytes: usize) => limits.max_session_bytes = bytes;
        /// Bytes of events kept in memory for all sessions. Subscriptions may take a quarter of
        /// this amount on top. Default: 256 MiB.
        max_retained_bytes(bytes: usize) => limits.max_retained_bytes = bytes;
        /// Tasks running at once in this process. Default: 10,000.
        max_running_tasks(tasks: usize) => max_running_tasks = tasks;
        /// Bytes of tasks and their results kept. Default: 256 MiB.
        max_task_bytes(bytes: usize) => limits.max_task_bytes = bytes;
        /// Bytes in a task's result. If the result is longer, the task fails. Default: 16 MiB.
        max_task_result_size(bytes: usize) => max_task_result_size = bytes;
        /// How many times a [durable](crate::ToolRoute::durable) call goes on after its process has
        /// died. If its process dies once more, the call fails. A handover at shutdown does not
        /// count. Default: 5.
        max_adoptions(adoptions: u32) => max_adoptions = adoptions;
        /// The percentage of each process-wide limit that one caller may hold. If there is no
        /// caller, the share applies to each session. Use 100 if all requests come from one caller.
        /// Default: 25.
        max_share_percent(percent: u8) => limits.max_share_percent = percent.clamp(1, 100);
        /// In a session, how long the start of a response waits for the result, so that both go out
        /// in one write. Give every replica the same value. Default: 50 milliseconds.
        session_response_hold(hold: Duration) => session_response_hold = hold;
        /// With no session, how long a response waits for the result. A result that is ready in
        /// time is sent as plain JSON. Otherwise the response begins as a stream. Default: 1
        /// second.
        stateless_response_hold(hold: Duration) => stateless_response_hold = hold;
        /// How long a client waits before it resumes a closed stream. Default: 1 second.
        retry_interval(interval: Duration) => retry_interval = interval;
        /// How often a quiet stream gets a comment, so that proxies keep it open. Default: 15 seconds.
        heartbeat_interval(interval: Duration) => heartbeat_interval = interval.max(Duration::from_millis(1));
        /// Closes a connection after this long, if its client polls (version 2025-11-25). Use it behind
        /// a proxy with a hard time limit. Default: never.
        max_connection_age(age: Duration) => max_connection_age = Some(age);
        /// How long a finished stream can be resumed. It is also how long a call waits for a client
        /// that has stopped reading. Default: 5 minutes.
        resume_window(window: Duration) => limits.resume_window = window;
        /// How long a session with no request, running call or open stream lives. Default: 24 hours.
        session_idle_timeout(timeout: Duration) => limits.session_idle_timeout = timeout;
        /// How long an ask waits for its answer, and how long a `requestState` is valid. Default:
        /// 10 minutes.
        ask_timeout(timeout: Duration) => ask_timeout = timeout;
        /// How long a task runs and is kept, from its start. Default: 1 hour.
        task_lifetime(lifetime: Duration) => task_lifetime = lifetime;
        /// How often clients are told to poll a task. Default: 1 second.
        task_poll_interval(interval: Duration) => task_poll_interval = interval;
        /// How long running calls get to finish in
        /// [`McpHandle::shutdown`](crate::McpHandle::shutdown). Default: 10 seconds.
        shutdown_grace(grace: Duration) => shutdown_grace = grace;
    }

    fn settings(&mut self) -> &mut Settings {
        self.server = Arc::default();
        Arc::make_mut(&mut self.settings)
    }

    fn server(&self) -> Arc<Server> {
        let build = || {
            let server = Server::new(
                self.registry.clone(),
                Settings::clone(&self.settings),
                self.store.clone(),
                self.memory.clone(),
            );
            self.placements
                .iter()
                .for_each(|placement| placement.add_server(&server));
            server
        };
        self.server.get_or_init(build).clone()
    }
}

impl<S> Layer<S> for McpLayer {
    type Service = McpService<S>;

    fn layer(&self, inner: S) -> McpService<S> {
        McpService {
            inner,
            server: self.server(),
        }
    }
}

impl fmt::Debug for McpLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("McpLayer")
            .field("settings", &self.settings)
            .finish_non_exhaustive()
    }
}
