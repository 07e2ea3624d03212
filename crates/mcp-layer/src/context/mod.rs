//! What a handler can do during its call.
//!
//! [`RequestContext`] is the way in. The other types are the builders that its methods return, and
//! what those give when they are awaited.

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

/// A handler's line to the client that called it.
///
/// It is an extractor, and middleware finds it in the request's extensions. Clones can be moved to
/// other tasks. Once the call has ended, an ask fails at once and a notification is dropped.
///
/// When a stateless client's round ends at an ask, the handler is dropped. Any task with a clone
/// ends too, in its next ask, [`once`](Self::once) or [`become_task`](Self::become_task), and its
/// `JoinHandle` reports a panic. So do not ask from a worker that serves other calls.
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
    /// It does nothing for clients that cannot poll a stream, which is all but those of version
    /// 2025-11-25. For later ones, see [`become_task`](Self::become_task).
    pub fn close_stream(&self) {
        self.shared.channel.close_stream();
    }

    /// Turns the rest of a tool's call into a task, if the client follows tasks.
    ///
    /// The client gets the task's id and polls for the result. From here on the handler is not
    /// replayed: progress becomes the task's status message, and asks wait for `tasks/update`.
    /// For other clients, and in prompts and resources, it does nothing. If the task is refused
    /// for a limit, the call ends here, unless the tool's mode is
    /// [`Preferred`](crate::TaskMode::Preferred).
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
    /// The handler itself needs no check. This is for work that it spawned. The end of a stateless
    /// client's round drops the handler too, so stop work here, and undo nothing.
    pub async fn cancelled(&self) {
        self.shared.channel.closed().await;
        if self.shared.phase() == Phase::Finished {
            std::future::pending().await
        }
    }

    /// Whether [`cancelled`](Self::cancelled) has resolved.
    pub fn is_cancelled(&self) -> bool {
        self.shared.channel.is_closed() && self.shared.phase() != Phase::Finished
    }

    /// Names this call. It is the same in every round, so it serves as an idempotency key.
    pub fn call_id(&self) -> CallId {
        self.shared.info.call_id
    }

    /// Names the [`once`](Self::once) that this is called in, or else the call. It is a UUID that is
    /// the same in every run of that step, so another service can tell that it has seen it.
    pub fn idempotency_key(&self) -> String {
        match self.scope() {
            Some(scope) => self.call_id().of_step(&scope.id.0).to_string(),
            None => self.call_id().to_string(),
        }
    }

    /// The client's session. Stateless clients have none.
    pub fn session_id(&self) -> Option<SessionId> {
        self.shared.info.session
    }

    /// The JSON-RPC id of the request. Clients reuse these. For a notification it is the empty text.
    pub fn request_id(&self) -> &RequestId {
        &self.shared.info.request_id
    }

    /// The method that is being served, such as `tools/call`.
    pub fn method(&self) -> &str {
        &self.shared.info.method
    }

    /// The name of the tool or prompt, or the URI of the resource.
    pub fn name(&self) -> Option<&str> {
        self.shared.info.name.as_deref()
    }

    /// The request's `_meta`.
    pub fn meta(&self) -> JsonObject {
        self.shared.info.meta.typed().unwrap_or_default()
    }

    /// The version that the client speaks.
    pub fn protocol_version(&self) -> ProtocolVersion {
        self.shared.info.version
    }

    /// The client's name and version, as it gives them. Nothing verifies them.
    pub fn client_info(&self) -> Option<&Implementation> {
        self.shared.info.client.profile().info.as_ref()
    }

    /// What the client has declared that it can do.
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

/// `Option<RequestContext>` lets one function be a tool that reports progress, and a route.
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
