//! Wire types of the Model Context Protocol (MCP), versions 2025-03-26 to 2026-07-28.
//!
//! `mcp-layer` re-exports this crate as `mcp_layer::protocol`.
//!
//! The types describe the newest version, and can read every older version. Unknown fields are
//! ignored, except in capabilities, which keep them. Structs have public fields and may gain more,
//! so start from a constructor or from `Default`:
//!
//! ```
//! use mcp_layer_protocol::Resource;
//!
//! let mut readme = Resource::new("docs://readme", "readme");
//! readme.mime_type = Some("text/markdown".into());
//! ```
//!
//! # Where to look
//!
//! | for | see |
//! |---|---|
//! | tools and their results | [`Tool`], [`CallToolResult`], [`Content`] |
//! | prompts | [`Prompt`], [`PromptMessage`], [`Completion`] |
//! | resources | [`Resource`], [`ResourceContents`], [`uri`] |
//! | asking the user or the model | [`ElicitParams`], [`SampleParams`], [`InputRequired`] |
//! | notifications and tasks | [`Progress`], [`LogMessage`], [`Change`], [`Task`] |
//! | versions, capabilities | [`ProtocolVersion`], [`ClientCapabilities`], [`ServerCapabilities`] |
//! | JSON-RPC ids and errors | [`RequestId`], [`ErrorObject`], [`ErrorCode`] |
//! | names on the wire | [`method`], [`headers`], [`meta`] |
//!
//! # Features
//!
//! `skills` adds the module `skills`, with the types of the Skills extension.

pub mod headers;
pub mod meta;
pub mod method;
#[cfg(feature = "skills")]
pub mod skills;
pub mod uri;

mod completion;
mod content;
mod elicitation;
mod input;
mod jsonrpc;
mod lifecycle;
mod notification;
mod number;
mod prompt;
mod resource;
mod sampling;
mod task;
mod tool;
mod version;

pub use self::{
    completion::{CompleteParams, Completion, CompletionArgument, CompletionContext, Reference},
    content::{Annotations, Content, EmbeddedResource, Icon, Media, Role, Text},
    elicitation::{ElicitAction, ElicitParams, ElicitResult},
    input::{InputRequest, InputRequired, ListRootsResult, Root},
    jsonrpc::{ErrorCode, ErrorObject, RequestId},
    lifecycle::{
        ClientCapabilities, DiscoverResult, ElicitationCapability, Implementation,
        InitializeParams, InitializeResult, ListCapability, ResourcesCapability,
        SamplingCapability, ServerCapabilities,
    },
    notification::{Change, Level, LogMessage, Progress, SubscriptionFilter},
    prompt::{GetPromptResult, Prompt, PromptArgument, PromptMessage},
    resource::{ReadResourceResult, Resource, ResourceContents, ResourceTemplate},
    sampling::{
        ModelHint, ModelPreferences, SampleParams, SampleResult, SamplingContent, SamplingMessage,
        ToolChoice, ToolResult, ToolUse,
    },
    task::{TASKS_EXTENSION, Task, TaskStatus},
    tool::{CallToolResult, Tool, ToolAnnotations},
    version::{ProtocolVersion, UnknownVersion},
};

/// A JSON object.
pub type JsonObject = serde_json::Map<String, serde_json::Value>;

/// Some serialisers write `null` for every field that is not set.
fn null_as_default<'de, T, D>(input: D) -> Result<T, D::Error>
where
    T: serde::Deserialize<'de> + Default,
    D: serde::Deserializer<'de>,
{
    <Option<T> as serde::Deserialize>::deserialize(input).map(Option::unwrap_or_default)
}
