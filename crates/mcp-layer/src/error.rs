use crate::protocol::{ErrorCode, ErrorObject, TASKS_EXTENSION};
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use serde_json::{Value, json};
use std::fmt;

/// A JSON-RPC error, for a handler that wants one.
///
/// Any other error of a tool becomes a result with `isError`, which the model reads. This one goes
/// to the client's program instead. An application's own error type gets the same effect by
/// returning this type's `into_response()`.
///
/// ```
/// use mcp_layer::ProtocolError;
///
/// async fn export() -> Result<String, ProtocolError> {
///     Err(ProtocolError::internal("the archive is offline"))
/// }
/// # let _: mcp_layer::ToolRoute = mcp_layer::tool(export);
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct ProtocolError(Box<ErrorObject>);

impl ProtocolError {
    /// An error with any code.
    pub fn new(code: ErrorCode, message: impl Into<String>) -> Self {
        ErrorObject::new(code, message).into()
    }

    /// The parameters are wrong: -32602.
    pub fn invalid_params(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::INVALID_PARAMS, message)
    }

    /// The server failed: -32603.
    pub fn internal(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::INTERNAL_ERROR, message)
    }

    /// Adds details for programs.
    #[must_use]
    pub fn with_data(mut self, data: Value) -> Self {
        self.0.data = Some(data);
        self
    }

    /// The kind of error.
    pub fn code(&self) -> ErrorCode {
        self.0.code
    }

    /// What went wrong.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    pub(crate) fn invalid_request(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::INVALID_REQUEST, message)
    }

    pub(crate) fn missing_capability(message: impl Into<String>, required: Value) -> Self {
        Self::new(ErrorCode::MISSING_CAPABILITY, message)
            .with_data(json!({ "requiredCapabilities": required }))
    }

    pub(crate) fn needs_tasks() -> Self {
        let message = format!(
            "this needs a client that declares the extension {TASKS_EXTENSION}, from version 2026-07-28"
        );
        Self::missing_capability(message, json!({ "extensions": { TASKS_EXTENSION: {} } }))
    }

    /// For a call that ends before its handler does.
    pub(crate) fn cut_short(cause: impl std::fmt::Display) -> Self {
        Self::internal(format!("{cause}; it may have been partly carried out"))
    }

    pub(crate) fn interrupted() -> Self {
        Self::cut_short("the server stopped before this call finished")
    }

    pub(crate) fn object(&self) -> &ErrorObject {
        &self.0
    }

    pub(crate) fn into_object(self) -> ErrorObject {
        *self.0
    }
}

impl From<ErrorObject> for ProtocolError {
    fn from(error: ErrorObject) -> Self {
        Self(Box::new(error))
    }
}

impl fmt::Display for ProtocolError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl std::error::Error for ProtocolError {}

/// In an ordinary route it is a 400 or a 500 with the message as its body.
impl IntoResponse for ProtocolError {
    fn into_response(self) -> Response {
        let status = match self.code() {
            ErrorCode::INTERNAL_ERROR => StatusCode::INTERNAL_SERVER_ERROR,
            _ => StatusCode::BAD_REQUEST,
        };
        let mut response = (status, self.message().to_owned()).into_response();
        response.extensions_mut().insert(self);
        response
    }
}
