use axum::{
    body::Body,
    response::{IntoResponse, Response},
};
use http::{HeaderValue, header::CONTENT_TYPE};
use std::borrow::Cow;

/// What a handler has returned.
///
/// Most tools return text or JSON. That becomes a response only if a layer is to see it, since
/// making one and reading it again is a good part of a small call's cost.
#[allow(missing_debug_implementations, reason = "users cannot name it")]
pub enum Returned {
    Text(Cow<'static, str>),
    /// serde_json has written it, so it needs no check.
    Json(String),
    Response(Response),
}

impl IntoResponse for Returned {
    fn into_response(self) -> Response {
        match self {
            Self::Text(text) => text.into_response(),
            Self::Json(json) => {
                let media_type = const { HeaderValue::from_static("application/json") };
                ([(CONTENT_TYPE, media_type)], Body::from(json)).into_response()
            }
            Self::Response(response) => response,
        }
    }
}
