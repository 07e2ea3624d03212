use super::{
    RegistrationError, adapt,
    common::{Access, common_methods},
    list::Listed,
    warning::{self, Warning},
};
use crate::{
    handler::{Bound, Handler, HandlerResponse, Output, Unbound, kind},
    message::Reply,
    protocol::{
        CallToolResult, Content, ProtocolVersion, ResourceContents, Tool, ToolAnnotations,
        headers::ParamHeader,
    },
    schema::{Input, OutputSchema, check_schema},
    util::json,
};
use serde_json::{Value, value::RawValue};
use std::sync::Arc;

const MAX_NAME_LENGTH: usize = 128;

/// Makes a [handler](crate::handler) a tool, as `get` makes one a route.
///
/// The input schema comes from its `Json<T>` argument, and the output schema from a `Json<T>` that
/// it returns. Doc comments on their fields become descriptions.
///
/// ```
/// use axum::Json;
/// use mcp_layer::{McpRouter, tool};
///
/// #[derive(serde::Deserialize, schemars::JsonSchema)]
/// struct Shout {
///     /// What to say.
///     text: String,
/// }
///
/// async fn shout(Json(Shout { text }): Json<Shout>) -> String {
///     text.to_uppercase()
/// }
///
/// let mcp: McpRouter = McpRouter::new("voice", "1.0.0")
///     .tool("shout", tool(shout).description("Say it louder").read_only(true));
/// ```
pub fn tool<H, T, S>(handler: H) -> ToolRoute<S>
where
    H: Handler<T, S>,
    H::Output: Output<kind::Tool>,
    T: 'static,
    S: Clone + Send + Sync + 'static,
{
    let mut route = ToolRoute::new(Unbound::new(handler), H::signature().input);
    route.definition.output_schema = H::Output::output_schema();
    route
}

/// When the calls of a tool run as tasks. See [`ToolRoute::task`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum TaskMode {
    /// For clients that follow tasks, while the limits on tasks allow. Otherwise the call is an
    /// ordinary one.
    Preferred,
    /// Always. Other clients get the error -32021.
    Required,
}

/// A tool that is ready for [`McpRouter::tool`](crate::McpRouter::tool).
///
/// [`tool`] and [`route`](crate::route) make one. `S` is the state that it still needs.
#[must_use]
pub struct ToolRoute<S = ()> {
    endpoint: Unbound<S>,
    input: Result<Input, String>,
    output_fault: Option<String>,
    pub(super) definition: Tool,
    pub(super) access: Access,
    task: Option<TaskMode>,
    warns: bool,
}

common_methods!(ToolRoute);

impl<S: Clone + Send + Sync + 'static> ToolRoute<S> {
    pub(super) fn new(endpoint: Unbound<S>, input: Result<Input, String>) -> Self {
        Self {
            endpoint,
            input,
            output_fault: None,
            definition: Tool::new("", Value::Null),
            access: Access::default(),
            task: None,
            warns: true,
        }
    }

    /// Describes the arguments by hand. The schema is sent unchanged, and enforced.
    ///
    /// The handler can then take `Json<serde_json::Value>`.
    pub fn input_schema(mut self, schema: Value) -> Self {
        self.input = Input::written(schema).map(|input| input.in_place_of(self.input.ok()));
        self
    }

    /// Describes the structured content by hand. Clients hold results to it; the layer does not.
    pub fn output_schema(mut self, schema: Value) -> Self {
        self.output_fault = match schema {
            Value::Object(_) => check_schema(&schema).err(),
            _ => Some("must be a JSON object".into()),
        };
        self.definition.output_schema = Some(schema);
        self
    }

    /// Hints whether the tool changes nothing. Clients assume that it may change something.
    pub fn read_only(mut self, read_only: bool) -> Self {
        self.annotations().read_only_hint = Some(read_only);
        self
    }

    /// Hints whether the tool may delete or overwrite. Clients assume that it may.
    pub fn destructive(mut self, destructive: bool) -> Self {
        self.annotations().destructive_hint = Some(destructive);
        self
    }

    /// Hints whether repeating a call changes nothing more. Clients assume that it may.
    pub fn idempotent(mut self, idempotent: bool) -> Self {
        self.annotations().idempotent_hint = Some(idempotent);
        self
    }

    /// Hints whether the tool reaches outside a closed domain. Clients assume that it does.
    pub fn open_world(mut self, open_world: bool) -> Self {
        self.annotations().open_world_hint = Some(open_world);
        self
    }

    /// Runs the tool's calls as tasks, which the client polls.
    ///
    /// The task begins once the tool's extractors and layers have let the call through. For a
    /// [`route`](crate::route) that is before the route's own, whose 401 or 403 is then `isError`.
    /// To ask first, see [`RequestContext::become_task`](crate::RequestContext::become_task).
    pub fn task(mut self, mode: TaskMode) -> Self {
        self.task = Some(mode);
        self
    }

    /// Gives no [warnings](crate::McpLayer::warnings) about this tool, for a server whose hosts are
    /// known to take it.
    pub fn without_warnings(mut self) -> Self {
        self.warns = false;
        self
    }

    fn annotations(&mut self) -> &mut ToolAnnotations {
        self.definition.annotations.get_or_insert_default()
    }

    pub(super) fn map<S2>(self, change: impl Fn(Unbound<S>) -> Unbound<S2>) -> ToolRoute<S2> {
        let Self {
            endpoint,
            input,
            output_fault,
            definition,
            access,
            task,
            warns,
        } = self;
        ToolRoute {
            endpoint: change(endpoint),
            input,
            output_fault,
            definition,
            access,
            task,
            warns,
        }
    }

    pub(super) fn check(&self, name: &str) -> Result<(), RegistrationError> {
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"_-./".contains(&byte);
        if !(1..=MAX_NAME_LENGTH).contains(&name.len()) || !name.bytes().all(is_allowed) {
            return Err(RegistrationError::invalid(
                name,
                "a tool's name is 1 to 128 ASCII letters, digits, `_`, `-`, `.` and `/`",
            ));
        }
        let input = self
            .input
            .as_ref()
            .map_err(|fault| RegistrationError::invalid(name, fault))?;
        ParamHeader::all_in(input.schema())
            .map_err(|fault| RegistrationError::invalid(name, fault))?;
        if let Some(fault) = &self.output_fault {
            return Err(RegistrationError::invalid(
                name,
                format!("the output schema {fault}"),
            ));
        }
        self.access.check(name)
    }
}

/// A tool that is being served.
pub(super) struct ToolEntry {
    pub(super) name: Arc<str>,
    pub(super) handler: Bound,
    pub(super) input: Arc<Input>,
    pub(super) param_headers: Vec<ParamHeader>,
    pub(super) access: Access,
    pub(super) task: Option<TaskMode>,
    pub(super) listed: Listed,
    pub(super) warnings: Vec<Warning>,
    output: Option<OutputSchema>,
}

impl ToolEntry {
    pub(super) fn new(name: &str, route: ToolRoute) -> Result<Self, RegistrationError> {
        route.check(name)?;
        let ToolRoute {
            endpoint,
            input,
            mut definition,
            access,
            task,
            warns,
            ..
        } = route;
        let input = input.map_err(|fault| RegistrationError::invalid(name, fault))?;
        definition.name = name.to_owned();
        definition.input_schema = input.listed();
        let listed = Listed::new(&definition);
        let warnings = warns.then(|| warning::about_tool(&definition, listed.bytes()));
        Ok(Self {
            name: name.into(),
            handler: endpoint.bind(()),
            param_headers: ParamHeader::all_in(input.schema()).unwrap_or_default(),
            input: Arc::new(input),
            access,
            task,
            listed,
            warnings: warnings.unwrap_or_default(),
            output: definition.output_schema.map(OutputSchema::new),
        })
    }

    pub(super) fn reply(&self, answer: &mut HandlerResponse, version: ProtocolVersion) -> Reply {
        let failed = !answer.status().is_success();
        if let Some(mut result) = answer.take::<CallToolResult>() {
            result.is_error |= failed;
            return self.typed_reply(result, version);
        }
        if failed {
            return self.typed_reply(CallToolResult::error(answer.failure_text()), version);
        }

        let body = &answer.body;
        let media_type = answer.media_type();
        let block = match (media_type.as_deref(), str::from_utf8(body)) {
            (None, Ok("")) => None,
            (Some(media_type), _) if media_type.starts_with("image/") => {
                Some(Content::image(body, media_type))
            }
            (Some(media_type), _) if media_type.starts_with("audio/") => {
                Some(Content::audio(body, media_type))
            }
            (media_type, Ok(text)) => {
                let is_json = media_type.is_some_and(|media_type| {
                    media_type == "application/json" || media_type.ends_with("+json")
                });
                let data = is_json.then(|| serde_json::from_str(text).ok()).flatten();
                return self.with_data(text_reply(text), data, version);
            }
            (media_type, Err(_)) => {
                let contents = ResourceContents::blob(format!("tool:{}", self.name), body);
                Some(Content::resource(contents.with_mime_type(
                    media_type.unwrap_or("application/octet-stream"),
                )))
            }
        };
        self.typed_reply(CallToolResult::new(block), version)
    }

    fn typed_reply(&self, mut result: CallToolResult, version: ProtocolVersion) -> Reply {
        let data = result.structured_content.as_ref();
        let mut data = data.and_then(|data| serde_json::value::to_raw_value(data).ok());
        if let Some(data) = data.as_deref().map(RawValue::get) {
            // Hosts show the model only the text of an error.
            let says_it =
                |block: &Content| matches!(block, Content::Text(text) if text.text == data);
            if result.content.is_empty() || (result.is_error && !result.content.iter().any(says_it))
            {
                result.content.push(Content::text(data));
            }
        }
        // Some clients hold an error's data to the output schema too.
        if let Some(output) = self.output.as_ref().filter(|_| result.is_error) {
            data = data.filter(|data| output.accepts(data.get()));
        }
        result
            .content
            .iter_mut()
            .for_each(|block| adapt::content(block, version));

        let mut reply = self.with_data(
            Reply::default().member("content", &result.content),
            data.as_deref(),
            version,
        );
        if result.is_error {
            reply = reply.member("isError", &true);
        }
        reply.is_error = result.is_error;
        reply.meta = result.meta;
        reply
    }

    fn with_data(&self, reply: Reply, data: Option<&RawValue>, version: ProtocolVersion) -> Reply {
        let Some(data) = data.filter(|_| adapt::has_structured_content(version)) else {
            return reply;
        };
        let data = data.get().as_bytes();
        let allows_more_than_objects = self.output.as_ref().is_some_and(|it| !it.is_of_objects());
        let wraps = adapt::wraps_structured_content(version)
            && (allows_more_than_objects || !json::is_object(data));
        let (open, close): (&[u8], &[u8]) = if wraps {
            (br#"{"result":"#, b"}")
        } else {
            (b"", b"")
        };
        reply.member_with("structuredContent", |buffer| {
            [open, data, close]
                .iter()
                .for_each(|part| buffer.extend_from_slice(part))
        })
    }
}

/// The result of a call that is refused before its handler runs.
pub(crate) fn invalid_arguments(fault: &str) -> Reply {
    let mut reply = text_reply(&format!("Invalid arguments: {fault}")).member("isError", &true);
    reply.is_error = true;
    reply
}

fn text_reply(text: &str) -> Reply {
    Reply::with_capacity(text.len() + 192).member_with("content", |buffer| {
        buffer.extend_from_slice(br#"[{"type":"text","text":"#);
        json::write(buffer, text);
        buffer.extend_from_slice(b"}]");
    })
}
