use super::{
    McpRouter, RegistrationError, ToolRoute, adapt,
    common::Access,
    list::{Listed, Page},
    prompt::PromptEntry,
    resource::{self, ResourceEntry},
    router::Options,
    table::{Entry, Table},
    template::Spellings,
    tool_entry::ToolEntry,
    warning::{self, Warning},
};
use crate::{
    CachePolicy, ProtocolError,
    auth::{Caller, Needs, OAuth},
    handler::Unbound,
    message::Reply,
    protocol::{
        Change, Implementation, JsonObject, ListCapability, ProtocolVersion, ResourcesCapability,
        ServerCapabilities, TASKS_EXTENSION, uri::normalize,
    },
    util::json,
};
use parking_lot::RwLock;
use percent_encoding::percent_decode_str;
use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

/// Bounds the work of matching a URI, and what a subscription keeps.
const MAX_URI_LENGTH: usize = 8192;

/// What a server offers, ready to be served.
pub(crate) struct Registry {
    options: Options,
    /// Readers take a snapshot, so no user code runs under the lock.
    tools: RwLock<Arc<Table<ToolEntry>>>,
    /// Stays set when the last tool is removed, since clients have been told of the capability.
    has_tools: AtomicBool,
    pub(super) prompts: Table<PromptEntry>,
    pub(super) resources: Table<ResourceEntry>,
    /// The same, by the normal form of their URIs.
    by_normal_uri: BTreeMap<String, Arc<ResourceEntry>>,
    pub(super) templates: Table<ResourceEntry>,
    /// The resources and templates that have a listing handler.
    pub(super) listing: Vec<Arc<ResourceEntry>>,
    /// Those that are closed to some callers.
    restricted: Vec<Arc<ResourceEntry>>,
    pub(super) has_completions: bool,
}

macro_rules! entries {
    ($($entry:ty),*) => {
        $(
            impl Entry for $entry {
                fn access(&self) -> &Access {
                    &self.access
                }

                fn listed(&self) -> &Listed {
                    &self.listed
                }
            }
        )*
    };
}

entries!(ToolEntry, PromptEntry, ResourceEntry);

fn table<R, T: Entry>(
    routes: BTreeMap<String, R>,
    entry: fn(&str, R) -> Result<T, RegistrationError>,
) -> Result<Table<T>, RegistrationError> {
    routes
        .into_iter()
        .map(|(name, route)| entry(&name, route).map(|entry| (name, Arc::new(entry))))
        .collect()
}

fn warnings(tools: &Table<ToolEntry>, options: &Options) -> Vec<Warning> {
    let of_tools = tools
        .values()
        .flat_map(|tool| tool.warnings.iter().cloned());
    let left_out = options.warnings.iter().cloned();
    of_tools
        .chain(left_out)
        .chain(list_warnings(tools))
        .collect()
}

fn list_warnings(tools: &Table<ToolEntry>) -> Vec<Warning> {
    warning::about_list(tools.values().map(|tool| tool.listed.bytes()))
}

impl Registry {
    pub(crate) fn new(router: McpRouter) -> Result<Self, RegistrationError> {
        let McpRouter {
            tools,
            prompts,
            resources,
            options,
        } = router.apply_layers();
        let tools = table(tools, ToolEntry::new)?;
        warnings(&tools, &options).iter().for_each(Warning::log);
        let prompts = table(prompts, PromptEntry::new)?;
        let all = table(resources, ResourceEntry::new)?;
        let matching = |wanted: fn(&ResourceEntry) -> bool| {
            all.iter()
                .filter(move |(_, entry)| wanted(entry))
                .map(|(uri, entry)| (uri.clone(), entry.clone()))
        };
        let resources = matching(|entry| entry.template.is_literal()).collect();
        let templates: Table<_> = matching(|entry| !entry.template.is_literal()).collect();
        Ok(Self {
            by_normal_uri: matching(|entry| entry.template.is_literal())
                .map(|(uri, entry)| (normalize(&uri), entry))
                .collect(),
            listing: matching(|entry| entry.listing.is_some())
                .map(|(_, entry)| entry)
                .collect(),
            restricted: matching(|entry| entry.access.is_restricted())
                .map(|(_, entry)| entry)
                .collect(),
            has_tools: AtomicBool::new(options.has_dynamic_tools || !tools.is_empty()),
            has_completions: prompts.values().any(|prompt| !prompt.completers.is_empty())
                || templates
                    .values()
                    .any(|template| !template.completers.is_empty()),
            tools: RwLock::new(Arc::new(tools)),
            options,
            prompts,
            resources,
            templates,
        })
    }

    pub(crate) fn add_tool(&self, name: String, tool: ToolRoute) -> Result<(), RegistrationError> {
        let tool = tool.map(|endpoint| self.options.layers.iter().fold(endpoint, Unbound::wrap));
        let entry = Arc::new(ToolEntry::new(&name, tool)?);
        let mut tools = self.tools.write();
        if tools.contains_key(&name) {
            return Err(RegistrationError::duplicate(&name));
        }
        let known = list_warnings(&tools);
        Arc::make_mut(&mut tools).insert(name, entry.clone());
        let of_list = list_warnings(&tools);
        drop(tools);
        self.has_tools.store(true, Relaxed);
        let new = of_list.iter().filter(|warning| !known.contains(warning));
        entry.warnings.iter().chain(new).for_each(Warning::log);
        Ok(())
    }

    pub(crate) fn warnings(&self) -> Vec<Warning> {
        warnings(&self.tools(), &self.options)
    }

    pub(crate) fn scope_warnings(&self, oauth: Option<&OAuth>) -> Vec<Warning> {
        let tools = self.tools();
        let resources = self.resources.values().chain(self.templates.values());
        let all = (tools.values().map(|tool| &tool.access))
            .chain(self.prompts.values().map(|prompt| &prompt.access))
            .chain(resources.map(|resource| &resource.access));
        let required = all.flat_map(|access| access.needs.scopes.clone());
        let ungrantable = oauth.map(|oauth| oauth.ungrantable(required.collect()));
        let warn = |scope| {
            let objection = format!(
                "the scope `{scope}` is required, but the authorization server does not offer it; offer it there, or correct its name"
            );
            Warning::new(None, objection)
        };
        ungrantable.into_iter().flatten().map(warn).collect()
    }

    pub(crate) fn remove_tool(&self, name: &str) -> bool {
        let removed = Arc::make_mut(&mut self.tools.write()).remove(name);
        removed.is_some()
    }

    pub(super) fn tools(&self) -> Arc<Table<ToolEntry>> {
        self.tools.read().clone()
    }

    pub(crate) fn has_durable_tools(&self) -> bool {
        self.tools().values().any(|tool| tool.is_durable)
    }

    /// Whether there is such a tool, even if a caller cannot see it.
    pub(crate) fn has_tool(&self, name: &str) -> bool {
        self.tools().contains_key(name)
    }

    pub(crate) fn has_tools(&self) -> bool {
        self.has_tools.load(Relaxed)
    }

    pub(crate) fn has_prompts(&self) -> bool {
        !self.prompts.is_empty()
    }

    pub(crate) fn has_resources(&self) -> bool {
        !(self.resources.is_empty() && self.templates.is_empty())
    }

    /// The changes to lists that this server can announce.
    pub(crate) fn lists(&self) -> impl Iterator<Item = Change> + use<> {
        let lists = [
            (self.has_tools(), Change::Tools),
            (self.has_prompts(), Change::Prompts),
            (self.has_resources(), Change::Resources),
        ];
        lists
            .into_iter()
            .filter_map(|(is_offered, change)| is_offered.then_some(change))
    }

    /// The lists that may differ from one caller to the next.
    pub(crate) fn personal_lists(&self) -> impl Iterator<Item = Change> + use<> {
        let resources = self.resources.is_personal()
            || self.templates.is_personal()
            || !self.listing.is_empty();
        let lists = [
            (self.tools().is_personal(), Change::Tools),
            (self.prompts.is_personal(), Change::Prompts),
            (resources, Change::Resources),
        ];
        lists
            .into_iter()
            .filter_map(|(is_personal, change)| is_personal.then_some(change))
    }

    pub(crate) fn info(&self, version: ProtocolVersion) -> Implementation {
        adapt::implementation(&self.options.info, version)
    }

    pub(crate) fn instructions(&self) -> Option<String> {
        self.options.instructions.clone()
    }

    pub(crate) fn cache(&self) -> CachePolicy {
        self.options.cache
    }

    /// `announces` says whether the client has a stream on which to hear of changes.
    pub(crate) fn capabilities(
        &self,
        version: ProtocolVersion,
        announces: bool,
    ) -> ServerCapabilities {
        let mut list = ListCapability::default();
        list.list_changed = announces;
        let mut resources = ResourcesCapability::default();
        resources.list_changed = announces;
        resources.subscribe = announces;

        let mut capabilities = ServerCapabilities::default();
        capabilities.tools = self.has_tools().then(|| list.clone());
        capabilities.prompts = self.has_prompts().then_some(list);
        capabilities.resources = self.has_resources().then_some(resources);
        capabilities.completions =
            (self.has_completions && adapt::declares_completions(version)).then(JsonObject::new);
        capabilities.logging = Some(JsonObject::new());
        // Any tool may call `become_task`.
        if version.is_stateless() && self.has_tools() {
            capabilities
                .extensions
                .insert(TASKS_EXTENSION.into(), JsonObject::new().into());
        }
        capabilities
    }

    /// The resource that serves a URI. If that one is hidden, no other stands in for it.
    pub(super) fn resource(
        &self,
        uri: &str,
        caller: Option<&Caller>,
    ) -> Result<Arc<ResourceEntry>, ProtocolError> {
        if uri.len() > MAX_URI_LENGTH {
            return Err(ProtocolError::invalid_params(format!(
                "the URI {} is longer than {MAX_URI_LENGTH} bytes",
                json::quote(uri)
            )));
        }
        let by_other_means = || {
            let read = Spellings::of(uri);
            let matching =
                (self.templates.values()).filter(|entry| entry.template.values(&read).is_some());
            (self.by_normal_uri.get(read.normal()))
                .or_else(|| matching.max_by_key(|entry| entry.template.specificity()))
        };
        let entry = self.resources.get(uri).or_else(by_other_means);
        entry
            .filter(|entry| entry.access.shows(caller) && !self.evades_guard(uri, entry, caller))
            .cloned()
            .ok_or_else(|| resource::not_found(uri))
    }

    /// Whether `uri` is another spelling of a resource that is closed to the caller, which the
    /// template that it matched would decode and serve.
    fn evades_guard(&self, uri: &str, matched: &ResourceEntry, caller: Option<&Caller>) -> bool {
        if matched.template.is_literal() || self.restricted.is_empty() {
            return false;
        }
        let decode = |uri: &str| percent_decode_str(uri).decode_utf8_lossy().into_owned();
        let decoded = decode(uri);
        // Decoding can make new dot segments.
        let resolved = decode(&normalize(&decoded));
        self.restricted.iter().any(|other| {
            let wins = other.template.is_literal()
                || other.template.specificity() > matched.template.specificity();
            wins && !other.access.admits(caller)
                && (other.template.covers(&decoded) || other.template.covers(&resolved))
        })
    }

    /// What a subscription to a resource needs, if the caller can see it.
    pub(crate) fn resource_needs(
        &self,
        uri: &str,
        caller: Option<&Caller>,
    ) -> Result<Needs, ProtocolError> {
        Ok(self.resource(uri, caller)?.access.needs.clone())
    }

    pub(super) fn list<T: Entry>(
        &self,
        name: &'static str,
        table: &Table<T>,
        page: &Page,
        version: ProtocolVersion,
        caller: Option<&Caller>,
    ) -> Reply {
        let visible = table
            .range::<str, _>(page.range())
            .filter(|(_, entry)| entry.access().shows(caller));
        let reply = page.reply(
            name,
            visible.map(|(key, entry)| (key, entry.listed().json(version))),
        );
        reply.cached(self.cache().private_if(table.is_personal()))
    }
}
