use axum::{
    Extension,
    body::Body,
    response::{IntoResponse, Response},
};
use bytes::Bytes;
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

/// A body that serde_json has written, in its response's extensions.
#[derive(Clone)]
pub(super) struct KnownJson(pub(super) Bytes);

impl IntoResponse for Returned {
    fn into_response(self) -> Response {
        match self {
            Self::Text(text) => text.into_response(),
            Self::Json(json) => {
                let media_type = const { HeaderValue::from_static("application/json") };
                let json = Bytes::from(json);
                let known = Extension(KnownJson(json.clone()));
                ([(CONTENT_TYPE, media_type)], known, Body::from(json)).into_response()
            }
            Self::Response(response) => response,
        }
    }
}
