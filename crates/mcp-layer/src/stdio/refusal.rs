//! Reads a response that is not a stream.

use crate::{
    ProtocolError,
    protocol::ErrorObject,
    util::{header::media_type, json},
};
use axum::response::Response;
use bytes::Bytes;
use http::StatusCode;
use http_body_util::BodyExt;
use serde::{Deserialize, de::IgnoredAny};
use serde_json::json;

#[derive(Deserialize)]
struct Envelope {
    #[serde(rename = "jsonrpc")]
    _version: IgnoredAny,
    error: Option<ErrorObject>,
}

/// The JSON-RPC result or batch that it holds, or else its error.
///
/// A refusal that comes before the body is read has no id, and one from the application's own
/// middleware is not JSON-RPC at all. The caller knows which request the error is for.
pub(super) async fn read(response: Response) -> Result<Bytes, ProtocolError> {
    let (head, mut body) = response.into_parts();
    let text = if media_type(&head.headers) == Some(b"application/json") {
        body.collect().await.unwrap_or_default().to_bytes()
    } else {
        let first = body.frame().await.and_then(Result::ok);
        (first.and_then(|frame| frame.into_data().ok())).unwrap_or_default()
    };
    if json::is_object(&text) {
        if let Ok(Envelope { error, .. }) = serde_json::from_slice(&text) {
            return error.map_or(Ok(text), |error| Err(error.into()));
        }
    } else if serde_json::from_slice::<Vec<Envelope>>(&text).is_ok_and(|it| !it.is_empty()) {
        return Ok(text);
    }
    Err(foreign(head.status, &text))
}

fn foreign(status: StatusCode, body: &[u8]) -> ProtocolError {
    let mut message = format!("the application answered {status}");
    if let text @ [_, ..] = body.trim_ascii() {
        message += &format!(": {}", json::clip_to(&String::from_utf8_lossy(text), 500));
    }
    if matches!(status.as_u16(), 200 | 404 | 405) {
        message += "; the MCP endpoint may be at another path (ServeStdio::path)";
    }
    let error = if status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS {
        ProtocolError::internal(message)
    } else {
        ProtocolError::invalid_request(message)
    };
    error.with_data(json!({ "status": status.as_u16() }))
}
