use super::{
    Placement, PromptRoute, RegistrationError, ResourceRoute, ToolRoute, Warning,
    catalogue::Declared,
};
use crate::{
    CachePolicy,
    handler::{self, Unbound, Wrap},
    protocol::{Icon, Implementation},
};
use axum::{extract::Request, response::IntoResponse, routing::Route};
use std::{
    collections::{BTreeMap, btree_map::Entry},
    convert::Infallible,
    fmt,
    sync::Arc,
};
use tower::{Layer, Service};

/// The tools, prompts and resources of a server.
///
/// It works like axum's `Router`: `S` is the state that its handlers still need, and
/// [`McpLayer::new`](crate::McpLayer::new) takes one that needs none. A router that is only to be
/// merged into another needs no name, and starts as [`McpRouter::default`].
///
/// ```
/// use axum::extract::State;
/// use mcp_layer::{McpLayer, McpRouter, tool};
///
/// async fn motto(State(motto): State<&'static str>) -> &'static str {
///     motto
/// }
///
/// let about = McpRouter::default().tool("motto", tool(motto));
/// let mcp = McpRouter::new("shop", "1.0.0").nest("about_", about).with_state("Open all hours");
/// let layer = McpLayer::new(mcp);
/// ```
#[must_use]
pub struct McpRouter<S = ()> {
    pub(super) tools: BTreeMap<String, ToolRoute<S>>,
    pub(super) prompts: BTreeMap<String, PromptRoute<S>>,
    pub(super) resources: BTreeMap<String, ResourceRoute<S>>,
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
            .finish_non_exhaustive()
    }
}

#[track_caller]
fn register<T>(
    table: &mut BTreeMap<String, T>,
    name: String,
    route: T,
    check: fn(&T, &str) -> Result<(), RegistrationError>,
) {
    let outcome = check(&route, &name).and_then(|()| match table.entry(name) {
        Entry::Occupied(taken) => Err(RegistrationError::duplicate(taken.key())),
        Entry::Vacant(free) => Ok(free.insert(route)),
    });
    if let Err(error) = outcome {
        panic!("{error}");
    }
}

impl<S: Clone + Send + Sync + 'static> McpRouter<S> {
    /// An empty router for the server with this name and version.
    pub fn new(name: impl Into<String>, version: impl Into<String>) -> Self {
        let mut router = Self::default();
        router.options.info = Implementation::new(name, version);
        router
    }

    /// Adds a tool.
    ///
    /// # Panics
    ///
    /// If the name is taken or not allowed, or the arguments are not an object with a valid schema.
    // An error about the state quotes the signature, with its comment.
    #[track_caller]
    #[rustfmt::skip]
    pub fn tool(mut self, name: impl Into<String>, tool: ToolRoute<S> /* if it needs another state, call `with_state` on it */) -> Self {
        register(&mut self.tools, name.into(), tool, ToolRoute::check);
        self
    }

    /// Adds a prompt.
    ///
    /// # Panics
    ///
    /// If the name is taken, the arguments are not an object, or it completes one that it lacks.
    #[track_caller]
    pub fn prompt(mut self, name: impl Into<String>, prompt: PromptRoute<S>) -> Self {
        register(&mut self.prompts, name.into(), prompt, PromptRoute::check);
        self
    }

    /// Adds a resource, or a template of resources.
    ///
    /// In a template, `{name}` matches one path segment, `{+name}` matches anything, and a final
    /// `{?a,b}` matches a query. A plain URI wins over templates, and among those the one with the
    /// most fixed text wins.
    ///
    /// # Panics
    ///
    /// If the URI is taken or malformed, or the handler needs a variable that it lacks.
    #[track_caller]
    pub fn resource(mut self, uri: impl Into<String>, resource: ResourceRoute<S>) -> Self {
        register(
            &mut self.resources,
            uri.into(),
            resource,
            ResourceRoute::check,
        );
        self
    }

    /// Adds all that another router has. Its layers stay around its own handlers only.
    ///
    /// # Panics
    ///
    /// If a name or URI is in both.
    #[track_caller]
    pub fn merge(self, other: Self) -> Self {
        self.nest("", other)
    }

    /// Like [`merge`](Self::merge), but puts `prefix` before the names of its tools and prompts.
    ///
    /// # Panics
    ///
    /// If a name or URI is then in both, or a name is then not allowed.
    #[track_caller]
    pub fn nest(mut self, prefix: &str, other: Self) -> Self {
        let Self {
            tools,
            prompts,
            resources,
            options,
        } = other.apply_layers();
        for (name, tool) in tools {
            self = self.tool(format!("{prefix}{name}"), tool);
        }
        for (name, prompt) in prompts {
            self = self.prompt(format!("{prefix}{name}"), prompt);
        }
        for (uri, resource) in resources {
            self = self.resource(uri, resource);
        }
        self.options.declared.add(options.declared);
        self.options.warnings.extend(options.warnings);
        self.options.merged_placements.extend(
            options
                .merged_placements
                .into_iter()
                .chain([options.placement]),
        );
        self
    }

    /// Puts a layer around every handler. It takes what `MethodRouter::layer` takes.
    ///
    /// Unlike axum's, it also covers handlers that are added later, at run time too, so that a
    /// guard cannot be missed. To cover only some, put them in a router of their own and merge it.
    /// Requests that run no handler, such as `tools/list`, do not pass through it.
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

    /// Gives the handlers their state.
    pub fn with_state<S2: Clone + Send + Sync + 'static>(self, state: S) -> McpRouter<S2> {
        self.map(|endpoint| endpoint.with_state(&state))
    }

    /// Sets the server's name for people.
    pub fn title(mut self, title: impl Into<String>) -> Self {
        self.options.info.title = Some(title.into());
        self
    }

    /// Says what the server does, for people.
    pub fn description(mut self, description: impl Into<String>) -> Self {
        self.options.info.description = Some(description.into());
        self
    }

    /// Sets the server's home page.
    pub fn website_url(mut self, url: impl Into<String>) -> Self {
        self.options.info.website_url = Some(url.into());
        self
    }

    /// Adds an icon for the server.
    pub fn icon(mut self, icon: Icon) -> Self {
        self.options.info.icons.push(icon);
        self
    }

    /// Tells the model how to use the server.
    pub fn instructions(mut self, instructions: impl Into<String>) -> Self {
        self.options.instructions = Some(instructions.into());
        self
    }

    /// Lets clients reuse the lists, and the answer to `server/discover`.
    pub fn cache(mut self, policy: CachePolicy) -> Self {
        self.options.cache = policy;
        self
    }

    /// Declares the tools capability while there is no tool, for a server that adds all of its
    /// tools through [`McpHandle::add_tool`](crate::McpHandle::add_tool).
    pub fn dynamic_tools(mut self) -> Self {
        self.options.declared.tools = true;
        self
    }

    /// Declares prompts and their completions, for a server that adds them through
    /// [`McpHandle::add_prompt`](crate::McpHandle::add_prompt).
    pub fn dynamic_prompts(mut self) -> Self {
        self.options.declared.prompts = true;
        self.options.declared.completions = true;
        self
    }

    /// Declares resources and their completions, for a server that adds them through
    /// [`McpHandle::add_resource`](crate::McpHandle::add_resource).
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
        self.map(|endpoint| layers.iter().fold(endpoint, Unbound::wrap))
    }

    fn map<S2>(self, change: impl Fn(Unbound<S>) -> Unbound<S2>) -> McpRouter<S2> {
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
            options: self.options,
        }
    }
}
