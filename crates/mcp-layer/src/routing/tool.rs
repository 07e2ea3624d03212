use super::{
    RegistrationError,
    common::{Access, common_methods},
    warning::Objections,
};
use crate::{
    handler::{Handler, Output, Unbound, kind, url_extractor_fix},
    protocol::{Tool, ToolAnnotations, headers::ParamHeader},
    schema::{Input, check_schema},
};
use serde_json::Value;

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
    let signature = H::signature();
    let mut route = ToolRoute::new(Unbound::new(handler), signature.input);
    (route.details.objections).extend(signature.url_extractor.map(url_extractor_fix));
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
/// [`tool`] and [`Endpoint`](crate::Endpoint) make one. `S` is the state that it still needs.
#[must_use]
pub struct ToolRoute<S = ()> {
    pub(super) endpoint: Unbound<S>,
    pub(super) input: Result<Input, String>,
    pub(super) definition: Tool,
    pub(super) access: Access,
    pub(super) details: Details,
}

#[derive(Default)]
pub(super) struct Details {
    pub(super) task: Option<TaskMode>,
    pub(super) is_durable: bool,
    output_fault: Option<String>,
    pub(super) is_quiet: bool,
    pub(super) objections: Objections,
    /// Arguments that a model must give, though a call may do without them.
    pub(super) listed_as_required: Vec<String>,
    /// Whether the output schema is only what a document says of a route.
    pub(super) is_output_documented: bool,
}

common_methods!(ToolRoute);

impl<S: Clone + Send + Sync + 'static> ToolRoute<S> {
    pub(super) fn new(endpoint: Unbound<S>, input: Result<Input, String>) -> Self {
        Self {
            endpoint,
            input,
            definition: Tool::new("", Value::Null),
            access: Access::default(),
            details: Details::default(),
        }
    }

    /// Describes the arguments by hand. The schema is sent unchanged, and enforced.
    ///
    /// The handler can then take `Json<serde_json::Value>`.
    pub fn input_schema(mut self, schema: Value) -> Self {
        self.input = Input::written(schema).map(|input| input.in_place_of(self.input.ok()));
        self.details.listed_as_required.clear();
        self
    }

    /// Lists `null` for the optional arguments whose type has it, and passes it on. That is how a
    /// PATCH clears a field.
    ///
    /// Models also send `null` for what they mean to leave alone, so by default it means absent.
    pub fn keep_nulls(mut self) -> Self {
        self.input = self.input.and_then(Input::keep_nulls);
        self
    }

    /// Describes the structured content by hand. Clients hold results to it; the layer does not.
    pub fn output_schema(mut self, schema: Value) -> Self {
        self.details.output_fault = match schema {
            Value::Object(_) => check_schema(&schema).err(),
            _ => Some("must be a JSON object".into()),
        };
        self.definition.output_schema = Some(schema);
        self.details.is_output_documented = false;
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
    /// [route tool](crate::Endpoint) that is before the route's own, whose 401 or 403 is then `isError`.
    /// To ask first, see [`RequestContext::become_task`](crate::RequestContext::become_task).
    pub fn task(mut self, mode: TaskMode) -> Self {
        self.details.task = Some(mode);
        self
    }

    /// Lets the tool's calls outlive their process, given a store that replicas share.
    ///
    /// The arguments, each [`once`](crate::RequestContext::once) value and each answer are kept in
    /// the store. When the process is gone, the replica that gets the client's next poll runs the
    /// handler again from the top. Finished steps return at once, and the client sees one unbroken
    /// call. So **put every side effect in `once`**. Only a step that was running at a crash runs
    /// twice: give it its [`idempotency_key`](crate::RequestContext::idempotency_key).
    ///
    /// Work pauses until that poll. Unless [`task`](Self::task) says otherwise, the tool is
    /// [`TaskMode::Preferred`]. For a client that neither follows tasks nor polls streams, and with
    /// a store that keeps no journals, a call is an ordinary one.
    ///
    /// ```
    /// use mcp_layer::{RequestContext, tool};
    /// # async fn copy_table(_: &str, _: String) -> Result<u64, String> { Ok(1) }
    ///
    /// async fn migrate(ctx: RequestContext) -> Result<String, String> {
    ///     let mut rows = 0;
    ///     for (table, done) in ["users", "orders"].into_iter().zip(1..) {
    ///         rows += ctx.once(table, || copy_table(table, ctx.idempotency_key())).await?;
    ///         ctx.progress(done).total(2).await;
    ///     }
    ///     Ok(format!("copied {rows} rows"))
    /// }
    /// # let _: mcp_layer::ToolRoute =
    /// tool(migrate).durable();
    /// ```
    pub fn durable(mut self) -> Self {
        self.details.is_durable = true;
        self.details.task.get_or_insert(TaskMode::Preferred);
        self
    }

    /// Gives no [warnings](crate::McpLayer::warnings) about this tool, where what they say is
    /// known and meant.
    pub fn without_warnings(mut self) -> Self {
        self.details.is_quiet = true;
        self
    }

    fn annotations(&mut self) -> &mut ToolAnnotations {
        self.definition.annotations.get_or_insert_default()
    }

    pub(super) fn map<S2>(self, change: impl Fn(Unbound<S>) -> Unbound<S2>) -> ToolRoute<S2> {
        ToolRoute {
            endpoint: change(self.endpoint),
            input: self.input,
            definition: self.definition,
            access: self.access,
            details: self.details,
        }
    }

    /// Why it cannot be registered under this name, if it cannot.
    #[cfg(feature = "openapi")]
    pub(super) fn fault(&self, name: &str) -> Option<String> {
        self.check(name).err().map(|error| match error {
            RegistrationError::Invalid { reason, .. } => reason,
            other => other.to_string(),
        })
    }

    pub(super) fn check(&self, name: &str) -> Result<(), RegistrationError> {
        if !is_tool_name(name) {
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
        if let Some(fault) = &self.details.output_fault {
            return Err(RegistrationError::invalid(
                name,
                format!("the output schema {fault}"),
            ));
        }
        self.access.check(name)
    }
}

pub(super) fn is_tool_name(name: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"_-./".contains(&byte);
    (1..=MAX_NAME_LENGTH).contains(&name.len()) && name.bytes().all(is_allowed)
}
