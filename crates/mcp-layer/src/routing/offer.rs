//! What one request can reach.

use super::{
    Tenant, adapt,
    catalogue::Catalogue,
    list::Page,
    resource::{self, ResourceEntry},
    table::{Entry, ListEntry, Table},
    template::Spellings,
    topic,
};
use crate::{
    CachePolicy, ProtocolError,
    auth::{Caller, Needs},
    message::{Reply, Request},
    protocol::{
        Change, JsonObject, ListCapability, ProtocolVersion, ResourcesCapability,
        ServerCapabilities, TASKS_EXTENSION, method, uri::normalize,
    },
    util::json,
};
use std::sync::Arc;

/// Bounds the work of matching a URI, and what a subscription keeps.
const MAX_URI_LENGTH: usize = 8192;

/// Picks one table of a catalogue.
pub(super) type Pick<T> = fn(&Catalogue) -> &Table<T>;

/// The fixed catalogue, and that of the request's tenant. Where both have a name, the fixed one has it.
#[derive(Clone)]
pub(crate) struct Offer {
    pub(super) fixed: Arc<Catalogue>,
    own: Option<(Tenant, Arc<Catalogue>)>,
}

impl Offer {
    pub(super) fn new(fixed: Arc<Catalogue>) -> Self {
        Self { fixed, own: None }
    }

    pub(super) fn with(&self, tenant: Tenant, catalogue: Arc<Catalogue>) -> Self {
        Self {
            fixed: self.fixed.clone(),
            own: Some((tenant, catalogue)),
        }
    }

    pub(crate) fn tenant(&self) -> Option<&Tenant> {
        self.own.as_ref().map(|(tenant, _)| tenant)
    }

    /// Whether a tenant's catalogue could change the answer to a request or notification.
    pub(crate) fn depends_on_tenant(&self, request: &Request) -> bool {
        let (fixed, name) = (&self.fixed, request.params.name.as_deref());
        match &*request.method {
            method::CALL_TOOL => name.is_some_and(|name| !fixed.tools.contains_key(name)),
            method::GET_PROMPT => name.is_some_and(|name| !fixed.prompts.contains_key(name)),
            method::READ_RESOURCE => {
                name.is_some_and(|uri| !fixed.resources.literals.contains_key(uri))
            }
            method::PING
            | method::SET_LEVEL
            | method::UNSUBSCRIBE
            | method::GET_TASK
            | method::UPDATE_TASK
            | method::CANCEL_TASK => false,
            method => !fixed.methods.contains_key(method),
        }
    }

    pub(super) fn catalogues(&self) -> impl DoubleEndedIterator<Item = &Catalogue> + Clone {
        let own = self.own.iter().map(|(_, catalogue)| &**catalogue);
        std::iter::once(&*self.fixed).chain(own)
    }

    /// The entry of this name, even if a caller cannot see it.
    pub(super) fn get<T>(&self, pick: Pick<T>, name: &str) -> Option<&Arc<T>> {
        self.catalogues().find_map(|it| pick(it).get(name))
    }

    /// Finds an entry. One that is hidden from the caller is not there.
    pub(super) fn find<T: Entry>(
        &self,
        pick: Pick<T>,
        name: &str,
        caller: Option<&Caller>,
    ) -> Option<Arc<T>> {
        let entry = self.get(pick, name);
        entry.filter(|entry| entry.access().shows(caller)).cloned()
    }

    /// Whether there is such a tool, even if a caller cannot see it.
    pub(crate) fn has_tool(&self, name: &str) -> bool {
        self.get(|it| &it.tools, name).is_some()
    }

    pub(crate) fn has_resources(&self) -> bool {
        self.fixed.declared.resources
    }

    /// The changes to lists that this server can announce.
    pub(crate) fn lists(&self) -> impl Iterator<Item = Change> + use<> {
        let declared = &self.fixed.declared;
        lists_where([declared.tools, declared.prompts, declared.resources])
    }

    /// The lists that may differ from one caller to the next.
    pub(crate) fn personal_lists(&self) -> impl Iterator<Item = Change> + use<> {
        let resources = self.is_personal(|it| &it.resources.literals)
            || self.is_personal(|it| &it.resources.templates)
            || !self.fixed.resources.listing.is_empty();
        lists_where([
            self.is_personal(|it| &it.tools),
            self.is_personal(|it| &it.prompts),
            resources,
        ])
    }

    pub(super) fn is_personal<T: Entry>(&self, pick: Pick<T>) -> bool {
        self.fixed.has_tenants || pick(&self.fixed).is_personal()
    }

    pub(crate) fn instructions(&self) -> Option<String> {
        let parts = self.catalogues().filter_map(|it| it.instructions.clone());
        parts.reduce(|fixed, own| format!("{fixed}\n\n{own}"))
    }

    pub(crate) fn cache(&self) -> CachePolicy {
        self.fixed.cache.private_if(self.fixed.has_tenants)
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

        let declared = &self.fixed.declared;
        let mut capabilities = ServerCapabilities::default();
        capabilities.tools = declared.tools.then(|| list.clone());
        capabilities.prompts = declared.prompts.then_some(list);
        capabilities.resources = declared.resources.then_some(resources);
        capabilities.completions =
            (declared.completions && adapt::declares_completions(version)).then(JsonObject::new);
        capabilities.logging = Some(JsonObject::new());
        for Catalogue { declared, .. } in self.catalogues().rev() {
            (capabilities.extensions).extend(declared.extensions.clone());
            (capabilities.experimental).extend(declared.experimental.clone());
        }
        // Any tool may call `become_task`.
        if version.is_stateless() && declared.tools {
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
        let tables = || self.catalogues().map(|it| &it.resources);
        let by_other_means = || {
            let read = Spellings::of(uri);
            // Of equals, the last is the greatest.
            let matching = tables().rev().flat_map(|table| table.matching(&read));
            (tables().find_map(|table| Some(table.literal(read.normal())?.1)))
                .or_else(|| matching.max_by_key(|entry| entry.template.specificity()))
        };
        (self.get(|it| &it.resources.literals, uri))
            .or_else(by_other_means)
            .filter(|entry| entry.access.shows(caller))
            .filter(|entry| !tables().any(|table| table.is_guard_evaded(uri, entry, caller)))
            .cloned()
            .ok_or_else(|| resource::not_found(uri))
    }

    /// What a subscription to a resource needs, if the caller can see it.
    pub(crate) fn resource_needs(
        &self,
        uri: &str,
        caller: Option<&Caller>,
    ) -> Result<Needs, ProtocolError> {
        // A template could match a topic, and so let a client hear of another tenant.
        if normalize(uri).starts_with(topic::PREFIX) {
            return Err(resource::not_found(uri));
        }
        Ok(self.resource(uri, caller)?.access.needs.clone())
    }

    /// What the caller sees from the start of a page on, in order.
    pub(super) fn visible<'a, T: Entry + 'a>(
        &'a self,
        pick: Pick<T>,
        page: &'a Page,
        caller: Option<&'a Caller>,
    ) -> impl Iterator<Item = (&'a String, &'a Arc<T>)> {
        let fixed = pick(&self.fixed);
        let own = (self.own.iter())
            .flat_map(move |(_, own)| pick(own).range::<str, _>(page.range()))
            .filter(|(name, _)| !fixed.contains_key(*name));
        let (mut fixed, mut own) = (
            fixed.range::<str, _>(page.range()).peekable(),
            own.peekable(),
        );
        let merged = std::iter::from_fn(move || match own.peek() {
            Some((next, _)) => (fixed.next_if(|(name, _)| name < next)).or_else(|| own.next()),
            None => fixed.next(),
        });
        merged.filter(move |(_, entry)| entry.access().shows(caller))
    }

    pub(super) fn list<T: ListEntry>(
        &self,
        name: &'static str,
        pick: Pick<T>,
        page: &Page,
        version: ProtocolVersion,
        caller: Option<&Caller>,
    ) -> Reply {
        let fixed = pick(&self.fixed);
        let reply = if self.own.is_none() && !fixed.is_personal() && page.holds_all(fixed.len()) {
            let json = fixed.whole().json(version);
            Reply::with_capacity(json.len())
                .member_with(name, |buffer| buffer.extend_from_slice(json))
        } else {
            let visible = self.visible(pick, page, caller);
            page.reply(
                name,
                visible.map(|(key, entry)| (key, entry.listed().json(version))),
            )
        };
        reply.cached(self.cache().private_if(self.is_personal(pick)))
    }
}

fn lists_where(is_meant: [bool; 3]) -> impl Iterator<Item = Change> {
    (topic::LISTS.into_iter().zip(is_meant)).filter_map(|(list, is_meant)| is_meant.then_some(list))
}
