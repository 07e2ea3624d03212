//! Registering tools, prompts and resources, and finding the one that a request names.

mod adapt;
mod catalogue;
mod common;
mod complete;
mod declared;
mod invoke;
mod list;
mod listing;
mod method;
mod offer;
mod placement;
mod prompt;
mod recipient;
mod registry;
mod resource;
mod resource_table;
mod route;
mod router;
mod table;
mod target;
mod template;
mod tenant;
mod tool;
mod tool_entry;
mod unroute;
mod warning;

#[allow(deprecated)]
pub use self::route::route;
#[cfg(feature = "openapi")]
pub use self::route::{InvalidOpenApi, OpenApi, OpenApiOperation};
#[cfg(fuzzing)]
pub(crate) use self::template::Template;
pub use self::{
    common::RegistrationError,
    complete::Completing,
    method::{MethodRoute, method, notification},
    prompt::{PromptRoute, prompt},
    resource::{ResourceRoute, resource},
    route::Endpoint,
    router::McpRouter,
    tenant::{Catalogues, Tenant},
    tool::{TaskMode, ToolRoute, tool},
    warning::Warning,
};
pub(crate) use self::{
    offer::Offer,
    placement::Placement,
    recipient::Recipient,
    registry::Registry,
    target::Target,
    tenant::{Tenants, topic},
    tool_entry::invalid_arguments,
};
