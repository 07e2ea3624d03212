use super::RequestContext;
use crate::{
    call::CallState,
    message,
    store::StoreError,
    util::{finite, json},
};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http::StatusCode;
use serde::Serialize;

impl RequestContext {
    /// Sends the client a notification of your own, on this call's stream. `params` must serialise
    /// as an object, or be `()` for none.
    ///
    /// Like a log message, the notification is not sent again when the handler is replayed. If the
    /// call has no stream, the notification is dropped. A task has no stream, and neither does the
    /// call of a client that accepts only JSON.
    ///
    /// ```
    /// use mcp_layer::{NotifyError, RequestContext};
    /// use serde_json::json;
    ///
    /// async fn search(ctx: RequestContext) -> Result<&'static str, NotifyError> {
    ///     ctx.notify("com.example/found", json!({ "title": "Tea" })).await?;
    ///     Ok("one match")
    /// }
    /// # let _: mcp_layer::ToolRoute = mcp_layer::tool(search);
    /// ```
    pub async fn notify(&self, method: &str, params: impl Serialize) -> Result<(), NotifyError> {
        let message = own_notification(method, params)?;
        let is_wanted = |state: &CallState| self.shared.info.has_stream && !state.is_task;
        self.emit(self.count_message(is_wanted, || message)).await;
        Ok(())
    }
}

pub(crate) fn own_notification(method: &str, params: impl Serialize) -> Result<Bytes, NotifyError> {
    let invalid = |reason: &str| NotifyError::Invalid {
        method: method.to_owned(),
        reason: reason.to_owned(),
    };
    message::check_own_method(method).map_err(invalid)?;
    match finite::to_json(&params)
        .map_err(|fault| invalid(&fault))?
        .as_bytes()
    {
        b"null" => Ok(message::own_notification(method, b"{}")),
        params if json::is_object(params) => Ok(message::own_notification(method, params)),
        _ => Err(invalid("its params must be a JSON object")),
    }
}

/// A notification of your own was not sent.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum NotifyError {
    /// The notification's method name or parameters are not allowed.
    #[error("the notification {} cannot be sent: {reason}", json::quote(method))]
    #[non_exhaustive]
    Invalid {
        /// The notification's method name.
        method: String,
        /// What is wrong.
        reason: String,
    },
    /// The session has ended or is full, or its store cannot be reached.
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl IntoResponse for NotifyError {
    fn into_response(self) -> Response {
        (StatusCode::INTERNAL_SERVER_ERROR, self.to_string()).into_response()
    }
}
