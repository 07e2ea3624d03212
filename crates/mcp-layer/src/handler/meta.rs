use crate::protocol::JsonObject;
use axum::response::{IntoResponse, IntoResponseParts, Response, ResponseParts};
use serde_json::Value;
use std::convert::Infallible;

/// Entries for the `_meta` of a result. Return it in a tuple, ahead of the result.
///
/// `_meta` is for the client's program, not for the model. The result keeps its output schema.
///
/// ```
/// use axum::Json;
/// use mcp_layer::ResultMeta;
///
/// async fn stock() -> (ResultMeta, Json<u32>) {
///     (ResultMeta::new().with("com.example/source", "warehouse"), Json(12))
/// }
/// # let _: mcp_layer::ToolRoute = mcp_layer::tool(stock);
/// ```
///
/// `ResultMeta` is one of axum's response parts, so an error, a route or a middleware can set it
/// too. If a key is set twice, the outer value wins, such as a middleware's over a handler's. A
/// JSON-RPC error has no `_meta`.
#[derive(Debug, Clone, Default, PartialEq)]
#[must_use]
pub struct ResultMeta(pub(super) JsonObject);

impl ResultMeta {
    /// Starts with no entries. Add them with [`with`](Self::with).
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an entry.
    ///
    /// ```
    /// # use mcp_layer::ResultMeta;
    /// let meta = ResultMeta::new()
    ///     .with("com.example/source", "warehouse")
    ///     .with("com.example/cached", true);
    /// ```
    pub fn with(mut self, key: impl Into<String>, value: impl Into<Value>) -> Self {
        self.0.insert(key.into(), value.into());
        self
    }
}

impl From<JsonObject> for ResultMeta {
    fn from(entries: JsonObject) -> Self {
        Self(entries)
    }
}

impl IntoResponseParts for ResultMeta {
    type Error = Infallible;

    fn into_response_parts(self, mut parts: ResponseParts) -> Result<ResponseParts, Infallible> {
        let inner = parts.extensions_mut().get_or_insert_default::<Self>();
        inner.0.extend(self.0);
        Ok(parts)
    }
}

impl IntoResponse for ResultMeta {
    fn into_response(self) -> Response {
        (self, ()).into_response()
    }
}
