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
        or_panic(self.add_tool(name, tool));
        self
    }

    /// Adds a prompt.
    ///
    /// # Panics
    ///
    /// If the name is taken, the arguments are not an object, or it completes one that it lacks.
    #[track_caller]
    pub fn prompt(mut self, name: impl Into<String>, prompt: PromptRoute<S>) -> Self {
        or_panic(self.add_prompt(name, prompt));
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
        or_panic(self.add_resource(uri, resource));
        self
    }

    /// Does what [`tool`](Self::tool) does, and fails where that would panic. It is for tools that
    /// come from data, so that one bad tool can be left out.
    pub fn add_tool(
        &mut self,
        name: impl Into<String>,
        tool: ToolRoute<S>,
    ) -> Result<(), RegistrationError> {
        register(&mut self.tools, name.into(), tool, ToolRoute::check)
    }

    /// Does what [`prompt`](Self::prompt) does, and fails where that would panic.
    pub fn add_prompt(
        &mut self,
        name: impl Into<String>,
        prompt: PromptRoute<S>,
    ) -> Result<(), RegistrationError> {
        register(&mut self.prompts, name.into(), prompt, PromptRoute::check)
    }

    /// Does what [`resource`](Self::resource) does, and fails where that would panic.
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

    /// Adds a catalogue for each tenant. The server then declares tools, prompts and resources to
    /// every client, and its lists are private.
    ///
    /// This router's layers go around the handlers in those catalogues, but not around the two
    /// handlers that choose and build them.
    ///
    /// # Panics
    ///
    /// If it already has catalogues.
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
    /// # Panics
    ///
    /// If `settings` is not an object, or the name is already declared with other settings.
    #[track_caller]
    pub fn experimental(mut self, name: impl Into<String>, settings: Value) -> Self {
        let declared = &mut self.options.declared;
        or_panic(declared.add_experimental(name.into(), settings));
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
        self.map(|it| it.with_state(&state), |it| it.with_state(&state))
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
