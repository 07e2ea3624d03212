//! What a handler can do during its call: report progress, log, and ask the user or the model.
//!
//! Take [`RequestContext`] as an extractor. Its methods for reports and asks return builders. Set
//! options on the builder, then await it.
//!
//! ```
//! use mcp_layer::{AskError, Level, RequestContext};
//! # async fn count_drafts() -> u32 { 3 }
//! # async fn delete_drafts() {}
//!
//! async fn clear(ctx: RequestContext) -> Result<&'static str, AskError> {
//!     let count = count_drafts().await; // May run twice, so it only reads.
//!     ctx.confirm(format!("Delete {count} drafts?")).await?.required()?;
//!     delete_drafts().await; // Comes after the last ask.
//!     ctx.log(Level::Info, "deleted the drafts").await;
//!     Ok("deleted")
//! }
//! # let _: mcp_layer::ToolRoute = mcp_layer::tool(clear);
//! ```
//!
//! # Rounds
//!
//! An *ask* is a question that a handler puts to the client. A client of a 2025 version has a
//! session. It gets the question on the call's stream, and the handler waits for the answer.
//!
//! A client of 2026-07-28 is *stateless*, and the server cannot send it requests. So an ask works
//! like this:
//!
//! 1. The layer drops the handler, and answers `input_required` with the question.
//! 2. The client calls again, with the answer.
//! 3. **The handler runs again from the top.** An ask that has its answer returns at once.
//!
//! Each run is a *round*, and running again is *replay*. `clear` asks once, so it has two rounds.
//! Progress and log messages that an earlier round has sent are not sent again.
//!
//! # Ask first, act last
//!
//! Code before an ask runs in several rounds. Code after the last ask runs in only one. So:
//!
//! - Put side effects after the last ask. If a side effect must come earlier, put it in
//!   [`once`](RequestContext::once).
//! - Do not hold a transaction, a lock or a timeout across an ask. It is dropped with the round.
//! - If a question changes between rounds, the user is asked again. To prevent that,
//!   [`remember`](RequestContext::remember) what the question depends on, such as a price.
//!
//! # Where to look
//!
//! | to | see |
//! |---|---|
//! | report progress, or log | [`RequestContext::progress`], [`RequestContext::log`] |
//! | ask the user | [`RequestContext::confirm`], [`RequestContext::elicit`], [`RequestContext::elicit_url`] |
//! | ask the client's model, or for its folders | [`RequestContext::sample`], [`RequestContext::roots`] |
//! | handle a refusal or a failed ask | [`Elicited`], [`AskError`] |
//! | free the connection during a long call | [`RequestContext::close_stream`], [`RequestContext::become_task`] |
//! | stop work that the handler has spawned | [`RequestContext::cancelled`] |

mod answer;
mod ask;
mod attempt;
mod durable;
mod elicit;
mod elicited;
mod emit;
mod notify;
mod once;
mod sample;
mod scope;

pub use self::{
    ask::{AskError, Roots},
    elicit::{Confirm, Elicit, ElicitUrl},
    elicited::Elicited,
    emit::{Amount, Log, Progress},
    notify::NotifyError,
    sample::Sample,
};
pub use crate::schema::Choice;

pub(crate) use self::notify::own_notification;

use self::scope::Scope;
use crate::{
    CallId, SessionId,
    call::{Phase, Shared, Step},
    protocol::{ClientCapabilities, Implementation, JsonObject, ProtocolVersion, RequestId},
};
use axum::{
    extract::{FromRequestParts, OptionalFromRequestParts},
    response::{IntoResponse, Response},
};
use http::{StatusCode, request::Parts};
use std::{convert::Infallible, fmt, sync::Arc};
use tokio::sync::oneshot;

/// Lets a handler report to its client, ask it questions, and read the details of the call.
///
/// The context is an extractor, and middleware finds it in the request's extensions. Clones can be
/// moved to other tasks. Once the call has ended, an ask fails at once and a notification is
/// dropped.
///
/// When a stateless client's [round](crate::context#rounds) ends at an ask, the handler is dropped.
/// A spawned task that holds a clone of the context ends too, in its next ask, [`once`](Self::once)
/// or [`become_task`](Self::become_task). That task's `JoinHandle` reports a panic. So do not ask
/// from a worker that serves other calls.
///
/// ```
/// use mcp_layer::{AskError, Level, RequestContext};
///
/// async fn haiku(ctx: RequestContext) -> Result<String, AskError> {
///     ctx.progress(1).total(2).message("thinking").await;
///     let reply = ctx.sample("Write a haiku about rain").max_tokens(60).await?;
///     ctx.log(Level::Info, "written").await;
///     Ok(reply.text())
/// }
/// # let _: mcp_layer::ToolRoute = mcp_layer::tool(haiku);
/// ```
pub struct RequestContext {
    shared: Arc<Shared>,
    cloned_in: Option<Arc<Scope>>,
}

impl RequestContext {
    pub(crate) fn new(shared: Arc<Shared>) -> Self {
        Self {
            shared,
            cloned_in: None,
        }
    }

    /// Closes the connection while the call goes on. The client polls, and misses nothing.
    ///
    /// Only clients of version 2025-11-25 can poll a stream. For other clients, this method does
    /// nothing. For later versions, see [`become_task`](Self::become_task).
    ///
    /// ```
    /// # use mcp_layer::RequestContext;
    /// # async fn copy_disks() {}
    /// async fn backup(ctx: RequestContext) -> &'static str {
    ///     ctx.close_stream();
    ///     copy_disks().await;
    ///     "backed up"
    /// }
    /// ```
    pub fn close_stream(&self) {
        self.shared.channel.close_stream();
    }

    /// Turns the rest of a tool's call into a task, if the client supports the Tasks extension.
    ///
    /// The client gets the task's id and polls for the result. From here on, the handler is not
    /// replayed. Progress becomes the task's status message, and asks wait for `tasks/update`.
    ///
    /// For other clients, and in prompts and resources, this method does nothing. If a limit
    /// refuses the task, the call ends here, unless the tool's mode is
    /// [`Preferred`](crate::TaskMode::Preferred).
    ///
    /// ```
    /// # async fn handler(ctx: mcp_layer::RequestContext) -> Result<(), mcp_layer::AskError> {
    /// # async fn rebuild_index() {}
    /// ctx.confirm("Rebuild the index? It takes ten minutes.").await?.required()?;
    /// ctx.become_task().await;
    /// rebuild_index().await;
    /// # Ok(())
    /// # }
    /// ```
    pub async fn become_task(&self) {
        let (proceed, proceeding) = oneshot::channel();
        if self.shared.channel.send(Step::BecomeTask(proceed)).await {
            proceeding.await.ok();
        }
        if self.shared.state.lock().journal.has_round_ended() {
            attempt::stop_task().await
        }
    }

    /// Resolves if the handler's future is dropped before it finishes.
    ///
    /// Use this in work that the handler has spawned. The handler itself needs no check. The end of
    /// a stateless client's round also drops the handler, though the call goes on. So when this
    /// resolves, stop the work but do not undo it.
    ///
    /// ```
    /// # async fn handler(ctx: mcp_layer::RequestContext) {
    /// # async fn warm_cache() {}
    /// tokio::spawn(async move {
    ///     tokio::select! {
    ///         () = ctx.cancelled() => {}
    ///         () = warm_cache() => {}
    ///     }
    /// });
    /// # }
    /// ```
    pub async fn cancelled(&self) {
        self.shared.channel.closed().await;
        if self.shared.phase() == Phase::Finished {
            std::future::pending().await
        }
    }

    /// Whether [`cancelled`](Self::cancelled) would resolve now. Use this in blocking code.
    ///
    /// ```
    /// # async fn handler(ctx: mcp_layer::RequestContext) {
    /// # fn render(_: u32) {}
    /// tokio::task::spawn_blocking(move || {
    ///     for frame in (0..600).take_while(|_| !ctx.is_cancelled()) {
    ///         render(frame);
    ///     }
    /// });
    /// # }
    /// ```
    pub fn is_cancelled(&self) -> bool {
        self.shared.channel.is_closed() && self.shared.phase() != Phase::Finished
    }

    /// The id of this call. The id is the same in every round, so it can be an idempotency key.
    ///
    /// ```
    /// # async fn handler(ctx: mcp_layer::RequestContext) {
    /// let export_file = format!("export-{}.csv", ctx.call_id());
    /// # }
    /// ```
    pub fn call_id(&self) -> CallId {
        self.shared.info.call_id
    }

    /// A UUID with which another service can recognise a repeated request.
    ///
    /// Inside a [`once`](Self::once), the key identifies that step, and is the same in every run of
    /// the step. Outside a `once`, the key identifies the call.
    ///
    /// ```
    /// # async fn handler(ctx: mcp_layer::RequestContext) -> Result<(), mcp_layer::AskError> {
    /// # async fn charge(_: u32, _: String) -> Result<String, mcp_layer::AskError> { todo!() }
    /// # let cents = 250;
    /// let receipt = ctx.once("charge", || charge(cents, ctx.idempotency_key())).await?;
    /// # Ok(())
    /// # }
    /// ```
    pub fn idempotency_key(&self) -> String {
        match self.scope() {
            Some(scope) => self.call_id().of_step(&scope.id.0).to_string(),
            None => self.call_id().to_string(),
        }
    }

    /// The id of the client's session. Stateless clients have no session.
    ///
    /// Give the id to [`McpHandle::session`](crate::McpHandle::session) to reach the client after
    /// the call.
    ///
    /// ```
    /// # async fn handler(ctx: mcp_layer::RequestContext) {
    /// # let mut watchers = Vec::new();
    /// if let Some(session) = ctx.session_id() {
    ///     watchers.push(session);
    /// }
    /// # }
    /// ```
    pub fn session_id(&self) -> Option<SessionId> {
        self.shared.info.session
    }

    /// The JSON-RPC id of the request. For a notification, the id is the empty string.
    ///
    /// Clients reuse request ids. For a unique id, see [`call_id`](Self::call_id).
    ///
    /// ```
    /// # async fn handler(ctx: mcp_layer::RequestContext) {
    /// tracing::info!(request = %ctx.request_id(), "export started");
    /// # }
    /// ```
    pub fn request_id(&self) -> &RequestId {
        &self.shared.info.request_id
    }

    /// The method that is being served, such as `tools/call`.
    ///
    /// ```
    /// # async fn handler(ctx: mcp_layer::RequestContext) {
    /// let is_tool_call = ctx.method() == "tools/call";
    /// # }
    /// ```
    pub fn method(&self) -> &str {
        &self.shared.info.method
    }

    /// The name of the tool or prompt, or the URI of the resource.
    ///
    /// ```
    /// # async fn handler(ctx: mcp_layer::RequestContext) {
    /// tracing::info!(tool = ctx.name(), "called");
    /// # }
    /// ```
    pub fn name(&self) -> Option<&str> {
        self.shared.info.name.as_deref()
    }

    /// The request's `_meta`.
    ///
    /// ```
    /// # async fn handler(ctx: mcp_layer::RequestContext) {
    /// let meta = ctx.meta();
    /// let locale = meta.get("com.example/locale").and_then(|locale| locale.as_str());
    /// # }
    /// ```
    pub fn meta(&self) -> JsonObject {
        self.shared.info.meta.typed().unwrap_or_default()
    }

    /// The protocol version that the client speaks.
    ///
    /// ```
    /// # async fn handler(ctx: mcp_layer::RequestContext) {
    /// # use mcp_layer::ProtocolVersion;
    /// let is_recent = ctx.protocol_version() >= ProtocolVersion::V2025_11_25;
    /// # }
    /// ```
    pub fn protocol_version(&self) -> ProtocolVersion {
        self.shared.info.version
    }

    /// The client's name and version, as it gives them. Nothing verifies them.
    ///
    /// ```
    /// # async fn handler(ctx: mcp_layer::RequestContext) {
    /// if let Some(client) = ctx.client_info() {
    ///     tracing::info!("called by {} {}", client.name, client.version);
    /// }
    /// # }
    /// ```
    pub fn client_info(&self) -> Option<&Implementation> {
        self.shared.info.client.profile().info.as_ref()
    }

    /// What the client has declared that it can do.
    ///
    /// ```
    /// # async fn handler(ctx: mcp_layer::RequestContext) -> Result<(), mcp_layer::AskError> {
    /// if ctx.client_capabilities().supports_sampling() {
    ///     let title = ctx.sample("Suggest a title for a report on tea").await?.text();
    /// }
    /// # Ok(())
    /// # }
    /// ```
    pub fn client_capabilities(&self) -> &ClientCapabilities {
        &self.shared.info.client.profile().capabilities
    }

    /// Says that the extractors and layers have let the call through.
    pub(crate) async fn begin(&self, phase: Phase) {
        if self.shared.begins_as_task {
            self.become_task().await;
        }
        self.shared.set_phase(phase);
    }

    pub(crate) fn converts_arguments(&self) -> bool {
        self.shared.info.converts_arguments
    }

    pub(crate) fn max_answer_bytes(&self) -> usize {
        self.shared.info.max_answer_bytes
    }
}

impl fmt::Debug for RequestContext {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RequestContext")
            .field("method", &self.method())
            .field("name", &self.name())
            .field("call_id", &self.call_id())
            .finish_non_exhaustive()
    }
}

impl<S: Send + Sync> FromRequestParts<S> for RequestContext {
    type Rejection = NotAnMcpCall;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, NotAnMcpCall> {
        let place =
            "tool, prompt or resource (a function that is a route too takes an `Option` of it)";
        parts
            .extensions
            .get()
            .cloned()
            .ok_or(NotAnMcpCall::lacking("RequestContext", place))
    }
}

/// A function that is both a tool and a route takes `Option<RequestContext>`. A plain HTTP request
/// gives `None`.
impl<S: Send + Sync> OptionalFromRequestParts<S> for RequestContext {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Option<Self>, Infallible> {
        Ok(parts.extensions.get().cloned())
    }
}

/// Rejects a request that is not the kind of MCP call that an extractor needs.
#[derive(Debug, thiserror::Error)]
#[error("this handler takes `{extractor}`, which needs a {place}")]
pub struct NotAnMcpCall {
    extractor: &'static str,
    place: &'static str,
}

impl NotAnMcpCall {
    pub(crate) fn lacking(extractor: &'static str, place: &'static str) -> Self {
        Self { extractor, place }
    }
}

impl IntoResponse for NotAnMcpCall {
    fn into_response(self) -> Response {
        (StatusCode::INTERNAL_SERVER_ERROR, self.to_string()).into_response()
    }
}
