//! What a server offers, and changes to that while it runs.

use super::{
    McpRouter, Offer, PromptRoute, RegistrationError, ResourceRoute, Tenants, ToolRoute, adapt,
    catalogue::Catalogue, prompt::PromptEntry, resource::ResourceEntry, router::Options,
    tool_entry::ToolEntry, warning::Warning,
};
use crate::{
    auth::OAuth,
    handler::Unbound,
    protocol::{Implementation, ProtocolVersion},
};
use parking_lot::RwLock;
use std::sync::Arc;

pub(crate) struct Registry {
    options: Options,
    /// Readers take a snapshot, so no user code runs under the lock.
    fixed: RwLock<Arc<Catalogue>>,
    tenants: Option<Arc<Tenants>>,
}

impl Registry {
    pub(crate) fn new(router: McpRouter) -> Result<Self, RegistrationError> {
        let (fixed, options, catalogues) = Catalogue::new(router)?;
        Ok(Self {
            options,
            fixed: RwLock::new(Arc::new(fixed)),
            tenants: catalogues.map(Tenants::new).map(Arc::new),
        })
    }

    /// What every caller is offered just now.
    pub(crate) fn offer(&self) -> Offer {
        Offer::new(self.fixed())
    }

    pub(crate) fn tenants(&self) -> Option<&Arc<Tenants>> {
        self.tenants.as_ref()
    }

    fn fixed(&self) -> Arc<Catalogue> {
        self.fixed.read().clone()
    }

    fn change<T>(&self, change: impl FnOnce(&mut Catalogue) -> T) -> T {
        change(Arc::make_mut(&mut self.fixed.write()))
    }

    fn with_layers(&self, handler: Unbound<()>) -> Unbound<()> {
        self.options.layers.iter().fold(handler, Unbound::wrap)
    }

    pub(crate) fn add_tool(&self, name: &str, tool: ToolRoute) -> Result<(), RegistrationError> {
        let tool = tool.map(|handler| self.with_layers(handler));
        let entry = Arc::new(ToolEntry::new(name, tool)?);
        let (known, of_list) = self.change(|fixed| {
            let known = fixed.list_warnings();
            fixed.add_tool(name, entry.clone())?;
            Ok((known, fixed.list_warnings()))
        })?;
        let new = of_list.iter().filter(|warning| !known.contains(warning));
        entry.warnings.iter().chain(new).for_each(Warning::log);
        Ok(())
    }

    pub(crate) fn add_prompt(
        &self,
        name: &str,
        prompt: PromptRoute,
    ) -> Result<(), RegistrationError> {
        let prompt = prompt.map(|handler| self.with_layers(handler));
        let entry = Arc::new(PromptEntry::new(name, prompt)?);
        self.change(|fixed| fixed.add_prompt(name, entry.clone()))
    }

    pub(crate) fn add_resource(
        &self,
        uri: &str,
        resource: ResourceRoute,
    ) -> Result<(), RegistrationError> {
        let resource = resource.map(|handler| self.with_layers(handler));
        let entry = Arc::new(ResourceEntry::new(uri, resource)?);
        self.change(|fixed| match fixed.resources.spelling(uri) {
            Some(taken) => Err(RegistrationError::duplicate(&taken)),
            None => fixed.add_resource(uri, entry.clone()),
        })
    }

    pub(crate) fn remove_tool(&self, name: &str) -> bool {
        self.change(|fixed| fixed.tools.remove(name)).is_some()
    }

    pub(crate) fn remove_prompt(&self, name: &str) -> bool {
        self.change(|fixed| fixed.prompts.remove(name)).is_some()
    }

    pub(crate) fn remove_resource(&self, uri: &str) -> bool {
        let remove =
            |fixed: &mut Catalogue| fixed.resources.remove(&fixed.resources.spelling(uri)?);
        self.change(remove).is_some()
    }

    pub(crate) fn warnings(&self) -> Vec<Warning> {
        self.fixed().warnings(&self.options)
    }

    pub(crate) fn scope_warnings(&self, oauth: Option<&OAuth>) -> Vec<Warning> {
        let fixed = self.fixed();
        let required = (fixed.accesses()).flat_map(|access| access.needs.scopes.clone());
        let ungrantable = oauth.map(|oauth| oauth.ungrantable(required.collect()));
        let warn = |scope| {
            let objection = format!(
                "the scope `{scope}` is required, but the authorization server does not offer it; offer it there, or correct its name"
            );
            Warning::new(None, objection)
        };
        ungrantable.into_iter().flatten().map(warn).collect()
    }

    pub(crate) fn has_durable_tools(&self) -> bool {
        self.fixed().tools.values().any(|tool| tool.is_durable)
    }

    pub(crate) fn info(&self, version: ProtocolVersion) -> Implementation {
        adapt::implementation(&self.options.info, version)
    }
}
