//! What a router offers, ready to be served.

use super::{
    Catalogues, McpRouter, RegistrationError,
    common::Access,
    declared::Declared,
    method::MethodEntry,
    prompt::PromptEntry,
    resource::ResourceEntry,
    resource_table::ResourceTable,
    router::Options,
    table::Table,
    tool_entry::ToolEntry,
    warning::{self, Warning},
};
use crate::CachePolicy;
use std::sync::Arc;

#[derive(Clone, Default)]
pub(super) struct Catalogue {
    pub(super) tools: Table<ToolEntry>,
    pub(super) prompts: Table<PromptEntry>,
    pub(super) resources: ResourceTable,
    pub(super) methods: Table<MethodEntry>,
    pub(super) declared: Declared,
    pub(super) instructions: Option<String>,
    pub(super) cache: CachePolicy,
    /// Whether tenants have catalogues beside it.
    pub(super) has_tenants: bool,
}

fn require_free(is_taken: bool, name: &str) -> Result<(), RegistrationError> {
    if is_taken {
        return Err(RegistrationError::duplicate(name));
    }
    Ok(())
}

impl Catalogue {
    /// Also gives back what the router has beside its entries.
    pub(super) fn new(
        router: McpRouter,
    ) -> Result<(Self, Options, Option<Catalogues>), RegistrationError> {
        let McpRouter {
            tools,
            prompts,
            resources,
            methods,
            catalogues,
            options,
        } = router.apply_layers();
        let mut catalogue = Self {
            declared: options.declared.clone(),
            instructions: options.instructions.clone(),
            cache: options.cache,
            has_tenants: catalogues.is_some(),
            ..Self::default()
        };
        for (name, tool) in tools {
            catalogue.add_tool(&name, ToolEntry::new(&name, tool)?.into())?;
        }
        for (name, prompt) in prompts {
            catalogue.add_prompt(&name, PromptEntry::new(&name, prompt)?.into())?;
        }
        for (uri, resource) in resources {
            catalogue.add_resource(&uri, ResourceEntry::new(&uri, resource)?.into())?;
        }
        for (name, method) in methods {
            let entry = MethodEntry::new(&name, method)?;
            catalogue.methods.insert(name, entry.into());
        }
        catalogue.warnings(&options).iter().for_each(Warning::log);
        Ok((catalogue, options, catalogues))
    }

    pub(super) fn add_tool(
        &mut self,
        name: &str,
        tool: Arc<ToolEntry>,
    ) -> Result<(), RegistrationError> {
        require_free(self.tools.contains_key(name), name)?;
        self.declared.tools = true;
        self.tools.insert(name.to_owned(), tool);
        Ok(())
    }

    pub(super) fn add_prompt(
        &mut self,
        name: &str,
        prompt: Arc<PromptEntry>,
    ) -> Result<(), RegistrationError> {
        require_free(self.prompts.contains_key(name), name)?;
        self.declared.prompts = true;
        self.declared.completions |= !prompt.completers.is_empty();
        self.prompts.insert(name.to_owned(), prompt);
        Ok(())
    }

    pub(super) fn add_resource(
        &mut self,
        uri: &str,
        resource: Arc<ResourceEntry>,
    ) -> Result<(), RegistrationError> {
        require_free(self.resources.contains(uri), uri)?;
        self.declared.resources = true;
        self.declared.completions |= !resource.completers.is_empty();
        self.resources.insert(uri.to_owned(), resource);
        Ok(())
    }

    /// The names and URIs of `other` that this one has too.
    pub(super) fn shared_names<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a String> {
        let (resources, theirs) = (&self.resources, &other.resources);
        (self.tools.shared_names(&other.tools))
            .chain(self.prompts.shared_names(&other.prompts))
            .chain(resources.literals.shared_names(&theirs.literals))
            .chain(resources.templates.shared_names(&theirs.templates))
            .chain(self.methods.shared_names(&other.methods))
    }

    pub(super) fn accesses(&self) -> impl Iterator<Item = &Access> {
        let resources = (self.resources.literals.values()).chain(self.resources.templates.values());
        (self.tools.values().map(|tool| &tool.access))
            .chain(self.prompts.values().map(|prompt| &prompt.access))
            .chain(self.methods.values().map(|method| &method.access))
            .chain(resources.map(|resource| &resource.access))
    }

    pub(super) fn warnings(&self, options: &Options) -> Vec<Warning> {
        let of_tools = self.tools.values().flat_map(|tool| &tool.warnings);
        (of_tools.chain(&options.warnings).cloned())
            .chain(self.list_warnings())
            .collect()
    }

    pub(super) fn list_warnings(&self) -> Vec<Warning> {
        warning::about_list(self.tools.values().map(|tool| tool.listed.bytes()))
    }
}
