use super::{
    Catalogues, MethodRoute, Placement, PromptRoute, RegistrationError, ResourceRoute, ToolRoute,
    Warning, declared::Declared,
};
use crate::{
    CachePolicy,
    handler::{self, Unbound, Wrap},
    protocol::{Icon, Implementation},
};
use axum::{extract::Request, response::IntoResponse, routing::Route};
use serde_json::Value;
use std::{
    collections::{BTreeMap, btree_map::Entry},
    convert::Infallible,
    fmt,
    sync::Arc,
};
use tower::{Layer, Service};

/// The tools, prompts and resources of a server.
///
/// It works like axum's `Router`. `S` is the state that the handlers still need, and
/// [`McpLayer::new`](crate::McpLayer::new) takes a router that needs no more state. If a router
/// will only be merged into another, it needs no name: start it with [`McpRouter::default`].
///
/// ```
/// # use axum::extract::State;
/// # use mcp_layer::{McpLayer, McpRouter, tool};
/// async fn motto(State(motto): State<&'static str>) -> &'static str {
///     motto
/// }
///
/// let mcp = McpRouter::new("shop", "1.0.0")
///     .tool("motto", tool(motto).description("Get the shop's motto"))
///     .with_state("Open all hours");
/// let layer = McpLayer::new(mcp);
/// ```
#[must_use]
pub struct McpRouter<S = ()> {
    pub(super) tools: BTreeMap<String, ToolRoute<S>>,
    pub(super) prompts: BTreeMap<String, PromptRoute<S>>,
    pub(super) resources: BTreeMap<String, ResourceRoute<S>>,
    pub(super) methods: BTreeMap<String, MethodRoute<S>>,
    pub(super) catalogues: Option<Catalogues<S>>,
    pub(super) options: Options,
}

/// All that does not depend on the state.
pub(super) struct Options {
    pub(super) info: Implementation,
    pub(super) instructions: Option<String>,
    pub(super) cache: CachePolicy,
    pub(super) declared: Declared,
    pub(super) layers: Vec<Wrap>,
    /// About tools that it does not have, since they could not be made.
    pub(super) warnings: Vec<Warning>,
    placement: Arc<Placement>,
    merged_placements: Vec<Arc<Placement>>,
}

impl<S> Default for McpRouter<S> {
    fn default() -> Self {
        let options = Options {
            info: Implementation::new(env!("CARGO_PKG_NAME"), env!("CARGO_PKG_VERSION")),
            instructions: None,
            cache: CachePolicy::default(),
            declared: Declared::default(),
            layers: Vec::new(),
            warnings: Vec::new(),
            placement: Arc::default(),
            merged_placements: Vec::new(),
        };
        Self {
            tools: BTreeMap::new(),
            prompts: BTreeMap::new(),
            resources: BTreeMap::new(),
            methods: BTreeMap::new(),
            catalogues: None,
            options,
        }
    }
}

impl<S> fmt::Debug for McpRouter<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("McpRouter")
            .field("name", &self.options.info.name)
            .field("tools", &self.tools.keys())
            .field("prompts", &self.prompts.keys())
            .field("resources", &self.resources.keys())
            .field("methods", &self.methods.keys())
            .finish_non_exhaustive()
    }
}

fn register<T>(
    table: &mut BTreeMap<String, T>,
    name: String,
    route: T,
    check: fn(&T, &str) -> Result<(), RegistrationError>,
) -> Result<(), RegistrationError> {
    check(&route, &name)?;
    match table.entry(name) {
        Entry::Occupied(taken) => return Err(RegistrationError::duplicate(taken.key())),
        Entry::Vacant(free) => free.insert(route),
    };
    Ok(())
}

#[track_caller]
fn or_panic(registered: Result<(), RegistrationError>) {
    if let Err(error) = registered {
        panic!("{error}");
    }
}

impl<S: Clone + Send + Sync + 'static> McpRouter<S> {
    /// An empty router for the server with this name and version.
    ///
    /// ```
    /// # use mcp_layer::{McpRouter, protocol::Icon};
    /// let mcp: McpRouter = McpRouter::new("shop", env!("CARGO_PKG_VERSION"))
    ///     .title("The Tea Shop")
    ///     .description("Browse teas and place orders")
    ///     .website_url("https://shop.example.com")
    ///     .icon(Icon::new("https://shop.example.com/icon.png"));
    /// ```
    pub fn new(name: impl Into<String>, version: impl Into<String>) -> Self {
        let mut router = Self::default();
        router.options.info = Implementation::new(name, version);
        router
    }

    /// Adds a tool. Make the tool with [`tool`](crate::tool) or [`Endpoint`](crate::Endpoint).
    ///
    /// ```
    /// # use mcp_layer::{McpRouter, tool};
    /// let time = tool(async || "noon").description("Tell the time");
    /// let mcp: McpRouter = McpRouter::new("clock", "1.0.0").tool("time", time);
    /// ```
    ///
    /// # Panics
    ///
    /// If the name is taken or not allowed, or the arguments are not an object with a valid schema.
    /// A name is 1 to 128 ASCII letters, digits, `_`, `-`, `.` and `/`.
    // An error about the state quotes the signature, with its comment.
    #[track_caller]
    #[rustfmt::skip]
    pub fn tool(mut self, name: impl Into<String>, tool: ToolRoute<S> /* if it needs another state, call `with_state` on it */) -> Self {
        or_panic(self.add_tool(name, tool));
        self
    }

    /// Adds a prompt. Make the prompt with [`prompt`](crate::prompt).
    ///
    /// ```
    /// # use mcp_layer::{McpRouter, prompt};
    /// let standup = prompt(async || "Summarise what I did yesterday.");
    /// let mcp: McpRouter = McpRouter::new("diary", "1.0.0").prompt("standup", standup);
    /// ```
    ///
    /// # Panics
    ///
    /// If the name is taken, the arguments are not an object, or
    /// [`complete`](PromptRoute::complete) names an argument that the prompt does not have.
    #[track_caller]
    pub fn prompt(mut self, name: impl Into<String>, prompt: PromptRoute<S>) -> Self {
        or_panic(self.add_prompt(name, prompt));
        self
    }

    /// Adds a resource, or a template of resources. Make either with [`resource`](crate::resource).
    ///
    /// In a template, `{name}` matches one path segment, `{+name}` matches anything, and a final
    /// `{?a,b}` matches a query. If several entries match a URI, a plain URI wins over templates.
    /// Among templates, the template with the most fixed text wins.
    ///
    /// ```
    /// # use axum::extract::Path;
    /// # use mcp_layer::{McpRouter, resource};
    /// let item = resource(async |Path(id): Path<u32>| format!("Item {id}"));
    /// let mcp: McpRouter = McpRouter::new("shop", "1.0.0")
    ///     .resource("shop://about", resource(async || "We sell tea."))
    ///     .resource("shop://items/{id}", item);
    /// ```
    ///
    /// # Panics
    ///
    /// If the URI is taken or malformed, or the handler needs a variable that the URI does not
    /// have.
    #[track_caller]
    pub fn resource(mut self, uri: impl Into<String>, resource: ResourceRoute<S>) -> Self {
        or_panic(self.add_resource(uri, resource));
        self
    }

    /// Like [`tool`](Self::tool), but returns an error instead of panicking.
    ///
    /// Use it for tools that come from data, so that a bad tool can be left out.
    ///
    /// ```
    /// # use mcp_layer::{McpRouter, tool};
    /// let mut mcp: McpRouter = McpRouter::default();
    /// for report in ["sales", "not a valid name"] {
    ///     if let Err(error) = mcp.add_tool(report, tool(move || async move { report })) {
    ///         eprintln!("left out a report: {error}");
    ///     }
    /// }
    /// ```
    pub fn add_tool(
        &mut self,
        name: impl Into<String>,
        tool: ToolRoute<S>,
    ) -> Result<(), RegistrationError> {
        register(&mut self.tools, name.into(), tool, ToolRoute::check)
    }

    /// Like [`prompt`](Self::prompt), but returns an error instead of panicking.
    ///
    /// ```
    /// # use mcp_layer::{McpRouter, prompt};
    /// # let mut mcp: McpRouter = McpRouter::default();
    /// for (name, text) in [("greet", "Say hello."), ("part", "Say goodbye.")] {
    ///     mcp.add_prompt(name, prompt(move || async move { text }))?;
    /// }
    /// # Ok::<(), mcp_layer::RegistrationError>(())
    /// ```
    pub fn add_prompt(
        &mut self,
        name: impl Into<String>,
        prompt: PromptRoute<S>,
    ) -> Result<(), RegistrationError> {
        register(&mut self.prompts, name.into(), prompt, PromptRoute::check)
    }

    /// Like [`resource`](Self::resource), but returns an error instead of panicking.
    ///
    /// ```
    /// # use mcp_layer::{McpRouter, resource};
    /// # let mut mcp: McpRouter = McpRouter::default();
    /// for (name, text) in [("hours", "9 to 5"), ("returns", "Within 30 days")] {
    ///     mcp.add_resource(format!("faq://{name}"), resource(move || async move { text }))?;
    /// }
    /// # Ok::<(), mcp_layer::RegistrationError>(())
    /// ```
    pub fn add_resource(
        &mut self,
        uri: impl Into<String>,
        resource: ResourceRoute<S>,
    ) -> Result<(), RegistrationError> {
        let check = ResourceRoute::check;
        register(&mut self.resources, uri.into(), resource, check)
    }

    /// Adds a [request](crate::method()) or a [notification](crate::notification) of your own.
    ///
    /// ```
    /// # use mcp_layer::{McpRouter, method, notification};
    /// # use serde_json::json;
    /// let mcp: McpRouter = McpRouter::new("shop", "1.0.0")
    ///     .method("com.example/status", method(async || json!({ "open": true })))
    ///     .method("com.example/seen", notification(async || println!("seen")));
    /// ```
    ///
    /// # Panics
    ///
    /// If the name is taken, belongs to the protocol or is not visible ASCII, or the parameters are
    /// not an object.
    #[track_caller]
    pub fn method(mut self, name: impl Into<String>, method: MethodRoute<S>) -> Self {
        let check = MethodRoute::check;
        or_panic(register(&mut self.methods, name.into(), method, check));
        self
    }

    /// Gives each tenant its own catalogue of tools, prompts and resources.
    ///
    /// The server then declares tools, prompts and resources to every client, and sends its lists
    /// with `cacheScope: private`. This router's layers go around the handlers in the catalogues.
    /// They do not go around the two handlers of [`Catalogues::new`].
    ///
    /// ```
    /// # use mcp_layer::{Catalogues, McpRouter, Tenant, auth::Caller, tool};
    /// let identify = async |caller: Caller| Some(caller.claim("org")?.as_str()?.to_owned());
    /// async fn build(tenant: Tenant) -> McpRouter {
    ///     let queue = tool(async || "empty").description(format!("{}'s queue", tenant.name()));
    ///     McpRouter::default().tool("my_queue", queue)
    /// }
    /// let mcp: McpRouter =
    ///     McpRouter::new("desk", "1.0.0").catalogues(Catalogues::new(identify, build));
    /// ```
    ///
    /// # Panics
    ///
    /// If the router already has catalogues.
    #[track_caller]
    pub fn catalogues(mut self, catalogues: Catalogues<S>) -> Self {
        or_panic(self.set_catalogues(catalogues));
        self.dynamic_tools().dynamic_prompts().dynamic_resources()
    }

    fn set_catalogues(&mut self, catalogues: Catalogues<S>) -> Result<(), RegistrationError> {
        match self.catalogues.replace(catalogues) {
            Some(_) => Err(RegistrationError::duplicate("catalogues")),
            None => Ok(()),
        }
    }

    /// Declares an extension and its settings in the server's capabilities, in every version.
    ///
    /// ```
    /// # use mcp_layer::McpRouter;
    /// # use serde_json::json;
    /// let mcp: McpRouter = McpRouter::new("voice", "1.0.0")
    ///     .extension("com.example/shout", json!({ "maxVolume": 11 }));
    /// ```
    ///
    /// # Panics
    ///
    /// If `id` does not look like `com.example/name`, `settings` is not an object, or the extension
    /// is already declared with other settings.
    #[track_caller]
    pub fn extension(mut self, id: impl Into<String>, settings: Value) -> Self {
        or_panic(self.options.declared.add_extension(id.into(), settings));
        self
    }

    /// Declares a capability under `experimental`, as [`extension`](Self::extension) does under
    /// `extensions`. Any name is allowed.
    ///
    /// ```
    /// # use mcp_layer::McpRouter;
    /// # use serde_json::json;
    /// let mcp: McpRouter = McpRouter::new("voice", "1.0.0")
    ///     .experimental("whisper", json!({ "languages": ["en"] }));
    /// ```
    ///
    /// # Panics
    ///
    /// If `settings` is not an object, or the name is already declared with other settings.
    #[track_caller]
    pub fn experimental(mut self, name: impl Into<String>, settings: Value) -> Self {
        let declared = &mut self.options.declared;
        or_panic(declared.add_experimental(name.into(), settings));
        self
    }

    /// Adds the tools, prompts, resources, methods, catalogues and capabilities of `other`.
    ///
    /// The layers of `other` stay around its own handlers only. This router keeps its own name,
    /// instructions and cache policy.
    ///
    /// ```
    /// # use mcp_layer::{McpRouter, tool};
    /// fn billing() -> McpRouter {
    ///     McpRouter::default().tool("balance", tool(async || 120))
    /// }
    ///
    /// let mcp = McpRouter::new("shop", "1.0.0").merge(billing());
    /// ```
    ///
    /// # Panics
    ///
    /// If both routers have the same name or URI.
    #[track_caller]
    pub fn merge(self, other: Self) -> Self {
        self.nest("", other)
    }

    /// Like [`merge`](Self::merge), but puts `prefix` before the names of the tools and prompts of
    /// `other`. Resources and methods get no prefix.
    ///
    /// ```
    /// # use mcp_layer::{McpRouter, tool};
    /// let billing = McpRouter::default().tool("balance", tool(async || 120));
    /// // Clients call the tool as `billing_balance`.
    /// let mcp: McpRouter = McpRouter::new("shop", "1.0.0").nest("billing_", billing);
    /// ```
    ///
    /// # Panics
    ///
    /// If a prefixed name is taken or not allowed, or both routers have the same URI or method.
    #[track_caller]
    pub fn nest(mut self, prefix: &str, other: Self) -> Self {
        or_panic(self.try_nest(prefix, other));
        self
    }

    pub(super) fn try_nest(&mut self, prefix: &str, other: Self) -> Result<(), RegistrationError> {
        let Self {
            tools,
            prompts,
            resources,
            methods,
            catalogues,
            options,
        } = other.apply_layers();
        for (name, tool) in tools {
            self.add_tool(format!("{prefix}{name}"), tool)?;
        }
        for (name, prompt) in prompts {
            self.add_prompt(format!("{prefix}{name}"), prompt)?;
        }
        for (uri, resource) in resources {
            self.add_resource(uri, resource)?;
        }
        for (name, method) in methods {
            register(&mut self.methods, name, method, MethodRoute::check)?;
        }
        if let Some(mut catalogues) = catalogues {
            catalogues.options.prefix.insert_str(0, prefix);
            self.set_catalogues(catalogues)?;
        }
        self.options.declared.add(options.declared)?;
        self.options.warnings.extend(options.warnings);
        self.options.merged_placements.extend(
            options
                .merged_placements
                .into_iter()
                .chain([options.placement]),
        );
        Ok(())
    }

    /// Puts a tower layer around every handler. It takes the same layers as axum's
    /// `MethodRouter::layer`.
    ///
    /// Unlike in axum, the layer also covers handlers that are added later, even at run time. So a
    /// guard cannot be missed. To cover only some handlers, put them in a router of their own and
    /// merge that router. Requests that run no handler, such as `tools/list`, do not pass through
    /// the layer.
    ///
    /// ```
    /// # use axum::{extract::Request, middleware::{self, Next}, response::Response};
    /// # use mcp_layer::McpRouter;
    /// async fn timed(request: Request, next: Next) -> Response {
    ///     let start = std::time::Instant::now();
    ///     let response = next.run(request).await;
    ///     tracing::info!(elapsed = ?start.elapsed(), "a handler has returned");
    ///     response
    /// }
    ///
    /// let mcp: McpRouter = McpRouter::new("shop", "1.0.0").layer(middleware::from_fn(timed));
    /// ```
    pub fn layer<L>(mut self, layer: L) -> Self
    where
        L: Layer<Route> + Clone + Send + Sync + 'static,
        L::Service: Service<
                Request,
                Response: IntoResponse + 'static,
                Error: Into<Infallible> + 'static,
                Future: Send + 'static,
            > + Clone
            + Send
            + Sync
            + 'static,
    {
        self.options.layers.push(handler::wrap(layer));
        self
    }

    /// Gives the handlers their state, which they extract with axum's `State`.
    ///
    /// ```
    /// # use axum::extract::State;
    /// # use mcp_layer::{McpRouter, tool};
    /// # #[derive(Clone)]
    /// # struct Shop { motto: String }
    /// let mcp: McpRouter = McpRouter::new("shop", "1.0.0")
    ///     .tool("motto", tool(async |State(shop): State<Shop>| shop.motto))
    ///     .with_state(Shop { motto: "Open all hours".into() });
    /// ```
    pub fn with_state<S2: Clone + Send + Sync + 'static>(self, state: S) -> McpRouter<S2> {
        self.map(|it| it.with_state(&state), |it| it.with_state(&state))
    }

    /// Sets the server's display name. See [`new`](Self::new) for an example.
    pub fn title(mut self, title: impl Into<String>) -> Self {
        self.options.info.title = Some(title.into());
        self
    }

    /// Tells people what the server does. See [`new`](Self::new) for an example.
    pub fn description(mut self, description: impl Into<String>) -> Self {
        self.options.info.description = Some(description.into());
        self
    }

    /// Sets the server's home page. See [`new`](Self::new) for an example.
    pub fn website_url(mut self, url: impl Into<String>) -> Self {
        self.options.info.website_url = Some(url.into());
        self
    }

    /// Adds an icon for the server. See [`new`](Self::new) for an example.
    pub fn icon(mut self, icon: Icon) -> Self {
        self.options.info.icons.push(icon);
        self
    }

    /// Tells the model how to use the server.
    ///
    /// ```
    /// # use mcp_layer::McpRouter;
    /// let mcp: McpRouter = McpRouter::new("shop", "1.0.0")
    ///     .instructions("Prices are in cents. Call `quote` before `order`.");
    /// ```
    pub fn instructions(mut self, instructions: impl Into<String>) -> Self {
        self.options.instructions = Some(instructions.into());
        self
    }

    /// Lets 2026-07-28 clients cache the lists, and the result of `server/discover`.
    ///
    /// ```
    /// # use mcp_layer::{CachePolicy, McpRouter};
    /// # use std::time::Duration;
    /// let five_minutes = CachePolicy::public(Duration::from_secs(300));
    /// let mcp: McpRouter = McpRouter::new("shop", "1.0.0").cache(five_minutes);
    /// ```
    pub fn cache(mut self, policy: CachePolicy) -> Self {
        self.options.cache = policy;
        self
    }

    /// Declares the tools capability even if the router has no tool. Use it if the server adds all
    /// of its tools later, through [`McpHandle::add_tool`](crate::McpHandle::add_tool).
    ///
    /// ```
    /// # use mcp_layer::{McpLayer, McpRouter, tool};
    /// let mcp = McpRouter::new("plugins", "1.0.0").dynamic_tools();
    /// let handle = mcp.handle();
    /// let layer = McpLayer::new(mcp);
    /// handle.add_tool("time", tool(async || "noon"))?;
    /// # Ok::<(), mcp_layer::RegistrationError>(())
    /// ```
    pub fn dynamic_tools(mut self) -> Self {
        self.options.declared.tools = true;
        self
    }

    /// Declares the prompts and completions capabilities even if the router has no prompt. Use it
    /// if the server adds prompts later, through
    /// [`McpHandle::add_prompt`](crate::McpHandle::add_prompt).
    ///
    /// ```
    /// # use mcp_layer::{McpLayer, McpRouter, prompt};
    /// let mcp = McpRouter::new("plugins", "1.0.0").dynamic_prompts();
    /// let handle = mcp.handle();
    /// let layer = McpLayer::new(mcp);
    /// handle.add_prompt("greet", prompt(async || "Say hello."))?;
    /// # Ok::<(), mcp_layer::RegistrationError>(())
    /// ```
    pub fn dynamic_prompts(mut self) -> Self {
        self.options.declared.prompts = true;
        self.options.declared.completions = true;
        self
    }

    /// Declares the resources and completions capabilities even if the router has no resource. Use
    /// it if the server adds resources later, through
    /// [`McpHandle::add_resource`](crate::McpHandle::add_resource).
    ///
    /// ```
    /// # use mcp_layer::{McpLayer, McpRouter, resource};
    /// let mcp = McpRouter::new("plugins", "1.0.0").dynamic_resources();
    /// let handle = mcp.handle();
    /// let layer = McpLayer::new(mcp);
    /// handle.add_resource("news://latest", resource(async || "Quiet day"))?;
    /// # Ok::<(), mcp_layer::RegistrationError>(())
    /// ```
    pub fn dynamic_resources(mut self) -> Self {
        self.options.declared.resources = true;
        self.options.declared.completions = true;
        self
    }

    pub(crate) fn placement(&self) -> Arc<Placement> {
        self.options.placement.clone()
    }

    /// Its own, and those of the routers that were merged into it.
    pub(crate) fn placements(&self) -> Vec<Arc<Placement>> {
        let merged = self.options.merged_placements.iter().cloned();
        merged.chain([self.placement()]).collect()
    }

    pub(super) fn apply_layers(self) -> Self {
        let layers = self.options.layers.clone();
        self.map(
            |endpoint| layers.iter().fold(endpoint, Unbound::wrap),
            |mut catalogues| {
                catalogues.options.layers.extend_from_slice(&layers);
                catalogues
            },
        )
    }

    fn map<S2>(
        self,
        change: impl Fn(Unbound<S>) -> Unbound<S2>,
        change_catalogues: impl FnOnce(Catalogues<S>) -> Catalogues<S2>,
    ) -> McpRouter<S2> {
        McpRouter {
            tools: self
                .tools
                .into_iter()
                .map(|(name, tool)| (name, tool.map(&change)))
                .collect(),
            prompts: self
                .prompts
                .into_iter()
                .map(|(name, prompt)| (name, prompt.map(&change)))
                .collect(),
            resources: self
                .resources
                .into_iter()
                .map(|(uri, resource)| (uri, resource.map(&change)))
                .collect(),
            methods: self
                .methods
                .into_iter()
                .map(|(name, method)| (name, method.map(&change)))
                .collect(),
            catalogues: self.catalogues.map(change_catalogues),
            options: self.options,
        }
    }
}
