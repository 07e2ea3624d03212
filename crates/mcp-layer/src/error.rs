use crate::protocol::{ErrorCode, ErrorObject, TASKS_EXTENSION};
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use serde_json::{Value, json};
use std::fmt;

/// A JSON-RPC error that a handler can return.
///
/// A `ProtocolError` goes to the client's program. Any other error of a tool becomes an `isError`
/// result, which the model reads. To send a JSON-RPC error from an error type of your own, return
/// `ProtocolError::into_response` from that type's `into_response`.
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
    ///
    /// ```
    /// # use mcp_layer::{ProtocolError, protocol::ErrorCode};
    /// let error = ProtocolError::new(ErrorCode(4029), "the quota is used up");
    /// assert_eq!(error.code(), ErrorCode(4029));
    /// ```
    pub fn new(code: ErrorCode, message: impl Into<String>) -> Self {
        ErrorObject::new(code, message).into()
    }

    /// The parameters are wrong: -32602.
    ///
    /// ```
    /// # use mcp_layer::ProtocolError;
    /// fn parse_cursor(cursor: &str) -> Result<u64, ProtocolError> {
    ///     cursor.parse().map_err(|_| ProtocolError::invalid_params("unknown cursor"))
    /// }
    /// ```
    pub fn invalid_params(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::INVALID_PARAMS, message)
    }

    /// The server failed: -32603.
    ///
    /// ```
    /// # use mcp_layer::ProtocolError;
    /// # fn read_archive() -> std::io::Result<String> { Ok(String::new()) }
    /// async fn export() -> Result<String, ProtocolError> {
    ///     read_archive().map_err(|_| ProtocolError::internal("the archive is offline"))
    /// }
    /// ```
    pub fn internal(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::INTERNAL_ERROR, message)
    }

    /// Sets the error's `data`: details for the client's program.
    ///
    /// ```
    /// # use mcp_layer::ProtocolError;
    /// # use serde_json::json;
    /// let error = ProtocolError::invalid_params("unknown region")
    ///     .with_data(json!({ "regions": ["eu-1", "us-1"] }));
    /// ```
    #[must_use]
    pub fn with_data(mut self, data: Value) -> Self {
        self.0.data = Some(data);
        self
    }

    /// The JSON-RPC error code.
    ///
    /// ```
    /// # use mcp_layer::{ProtocolError, protocol::ErrorCode};
    /// let error = ProtocolError::internal("the archive is offline");
    /// assert_eq!(error.code(), ErrorCode::INTERNAL_ERROR);
    /// ```
    pub fn code(&self) -> ErrorCode {
        self.0.code
    }

    /// What went wrong.
    ///
    /// ```
    /// # use mcp_layer::ProtocolError;
    /// let error = ProtocolError::internal("the archive is offline");
    /// assert_eq!(error.message(), "the archive is offline");
    /// ```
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

/// In an ordinary route, an internal error is a 500 and any other error is a 400. The body is the
/// error's message.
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
