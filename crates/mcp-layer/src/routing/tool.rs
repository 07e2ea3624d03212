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

/// Makes a tool from a [handler](crate::handler), as axum's `get` makes a route.
///
/// The input schema comes from the handler's `Json<T>` argument. If the handler returns a
/// `Json<T>`, that type gives the output schema. Doc comments on the fields of both types become
/// descriptions. [`ToolRoute`] has the tool's options.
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
    /// A call is a task if the client supports tasks and the limits on tasks allow it. Otherwise it
    /// is an ordinary call.
    Preferred,
    /// Every call is a task. A client that does not support tasks gets the error -32021.
    Required,
}

/// A tool that is ready for [`McpRouter::tool`](crate::McpRouter::tool).
///
/// Make it with [`tool`] or [`Endpoint`](crate::Endpoint). `S` is the state that the tool still
/// needs.
///
/// # Examples
///
/// Describe the tool:
///
/// ```
/// # use mcp_layer::{ToolRoute, protocol::Icon, tool};
/// # async fn stock() -> u32 { 12 }
/// let mut stock: ToolRoute = tool(stock)
///     .title("Stock level")
///     .description("Count the tins of tea in the warehouse")
///     .icon(Icon::new("https://shop.example.com/tin.png"))
///     .meta("com.example/team", "logistics");
/// stock.meta_mut().entry("com.example/cost").or_insert(1.into());
/// ```
///
/// Give clients hints about what a call does:
///
/// ```
/// # use mcp_layer::{ToolRoute, tool};
/// # async fn empty_basket() {}
/// let empty_basket: ToolRoute = tool(empty_basket)
///     .read_only(false)
///     .destructive(true)
///     .idempotent(true)
///     .open_world(false);
/// ```
///
/// Say who may call it:
///
/// ```
/// # use mcp_layer::{ToolRoute, tool};
/// # async fn my_orders() {}
/// # async fn refund() {}
/// # async fn audit() {}
/// let my_orders: ToolRoute = tool(my_orders).require_caller();
/// let refund: ToolRoute = tool(refund).scope("orders:write");
/// let audit: ToolRoute =
///     tool(audit).visible_when(|caller| caller.is_some_and(|it| it.has_scope("staff")));
/// ```
///
/// Give it its own middleware and state:
///
/// ```
/// # use axum::{extract::{Request, State}, middleware::{self, Next}, response::Response};
/// # use mcp_layer::{ToolRoute, tool};
/// # async fn log_call(request: Request, next: Next) -> Response { next.run(request).await }
/// let motto: ToolRoute = tool(async |State(motto): State<&'static str>| motto)
///     .layer(middleware::from_fn(log_call))
///     .with_state("Open all hours");
/// ```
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

    /// Sets the input schema by hand. The schema is listed unchanged, and the layer enforces it.
    ///
    /// The handler can then take `Json<serde_json::Value>`.
    ///
    /// ```
    /// # use axum::Json;
    /// # use mcp_layer::{ToolRoute, tool};
    /// # use serde_json::{Value, json};
    /// let echo = async |Json(arguments): Json<Value>| arguments["text"].to_string();
    /// let echo: ToolRoute = tool(echo).input_schema(json!({
    ///     "type": "object",
    ///     "properties": { "text": { "type": "string", "maxLength": 140 } },
    ///     "required": ["text"],
    /// }));
    /// ```
    pub fn input_schema(mut self, schema: Value) -> Self {
        self.input = Input::written(schema).map(|input| input.in_place_of(self.input.ok()));
        self.details.listed_as_required.clear();
        self
    }

    /// Passes `null` arguments on to the handler, so that a PATCH can clear a field.
    ///
    /// If the type of an optional argument allows `null`, the input schema then lists `null` too.
    /// By default `null` counts as absent, because models also send it for fields that they mean to
    /// leave alone.
    ///
    /// ```
    /// # use axum::Json;
    /// # use mcp_layer::{Endpoint, ToolRoute};
    /// # #[derive(schemars::JsonSchema)]
    /// # struct IssuePatch { assignee: Option<String> }
    /// # async fn update(Json(_): Json<serde_json::Value>) {}
    /// // With `{ "id": "7", "assignee": null }`, the handler gets the `null`.
    /// let update: ToolRoute =
    ///     Endpoint::patch("/issues/{id}").json::<IssuePatch>().handler(update).keep_nulls();
    /// ```
    pub fn keep_nulls(mut self) -> Self {
        self.input = self.input.and_then(Input::keep_nulls);
        self
    }

    /// Sets the schema of the structured content by hand. Clients check results against this
    /// schema, but the layer does not.
    ///
    /// ```
    /// # use mcp_layer::{ToolRoute, tool};
    /// # use serde_json::json;
    /// let stock: ToolRoute = tool(async || json!({ "tins": 12 })).output_schema(json!({
    ///     "type": "object",
    ///     "properties": { "tins": { "type": "integer" } },
    /// }));
    /// ```
    pub fn output_schema(mut self, schema: Value) -> Self {
        self.details.output_fault = match schema {
            Value::Object(_) => check_schema(&schema).err(),
            _ => Some("must be a JSON object".into()),
        };
        self.definition.output_schema = Some(schema);
        self.details.is_output_documented = false;
        self
    }

    /// Hints whether the tool changes nothing. Without this hint, clients assume `false`. See the
    /// [examples](Self#examples).
    pub fn read_only(mut self, read_only: bool) -> Self {
        self.annotations().read_only_hint = Some(read_only);
        self
    }

    /// Hints whether the tool may delete or overwrite. Without this hint, clients assume `true`.
    /// See the [examples](Self#examples).
    pub fn destructive(mut self, destructive: bool) -> Self {
        self.annotations().destructive_hint = Some(destructive);
        self
    }

    /// Hints whether repeating a call changes nothing more. Without this hint, clients assume
    /// `false`. See the [examples](Self#examples).
    pub fn idempotent(mut self, idempotent: bool) -> Self {
        self.annotations().idempotent_hint = Some(idempotent);
        self
    }

    /// Hints whether the tool reaches outside a closed domain, as a web search does. Without this
    /// hint, clients assume `true`. See the [examples](Self#examples).
    pub fn open_world(mut self, open_world: bool) -> Self {
        self.annotations().open_world_hint = Some(open_world);
        self
    }

    /// Runs the tool's calls as tasks, which the client polls.
    ///
    /// The task begins once the tool's extractors and layers have let the call through. In a [route
    /// tool](crate::Endpoint), the task begins before the route's own extractors and layers run. If
    /// those answer 401 or 403, the client gets an `isError` result.
    ///
    /// To ask the user before the task begins, use
    /// [`RequestContext::become_task`](crate::RequestContext::become_task).
    ///
    /// ```
    /// # use mcp_layer::{TaskMode, ToolRoute, tool};
    /// # async fn export() {}
    /// let export: ToolRoute = tool(export)
    ///     .description("Export every order, which takes minutes")
    ///     .task(TaskMode::Preferred);
    /// ```
    pub fn task(mut self, mode: TaskMode) -> Self {
        self.details.task = Some(mode);
        self
    }

    /// Lets the tool's calls outlive their process. This needs a store that replicas share.
    ///
    /// The store keeps the arguments, each [`once`](crate::RequestContext::once) value and each
    /// answer to an ask. If the process is gone, the replica that gets the client's next poll runs
    /// the handler again from the top. Work pauses until that poll. Finished steps return at once,
    /// and the client sees one unbroken call.
    ///
    /// So **put every side effect in `once`**. A step runs twice only if it was running at a crash.
    /// To make that safe, use the step's
    /// [`idempotency_key`](crate::RequestContext::idempotency_key).
    ///
    /// Unless [`task`](Self::task) says otherwise, the tool is [`TaskMode::Preferred`]. If the
    /// client neither supports tasks nor polls streams, the call is not durable. Nor is it if the
    /// store keeps no journals.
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

    /// Turns off the [warnings](crate::McpLayer::warnings) about this tool. Use it if you intend
    /// what they report.
    ///
    /// ```
    /// # use axum::extract::Path;
    /// # use mcp_layer::{ToolRoute, tool};
    /// // The endpoint is nested under `/{shop}`, so `Path` is meant to read the endpoint's URL.
    /// let shop: ToolRoute = tool(async |Path(shop): Path<String>| shop).without_warnings();
    /// ```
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
