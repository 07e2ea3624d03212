use super::{ResultMeta, returned::KnownJson};
use crate::{
    ProtocolError,
    call::{Outcome, Rejection},
    message::Reply,
    protocol::JsonObject,
    util::{header::media_type, json},
};
use axum::{
    BoxError,
    body::Body,
    response::{IntoResponse, Response},
};
use bytes::{Buf, Bytes};
use futures_util::{FutureExt, TryFutureExt};
use http::{StatusCode, header::WWW_AUTHENTICATE, response::Parts};
use http_body::Body as _;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use std::{any::Any, convert::identity, panic::AssertUnwindSafe};

/// A handler's return value, in a response's extensions.
#[derive(Clone)]
pub(crate) struct Typed<T>(pub(crate) T);

/// Marks a 403 that is a failure for the model to read, and not an HTTP status for the client.
#[derive(Clone)]
pub(crate) struct ForTheModel;

/// A handler's response, read to its end.
pub(crate) struct HandlerResponse {
    parts: Parts,
    pub(crate) body: Bytes,
}

impl HandlerResponse {
    /// A body of unknown length is read up to `max_bytes`.
    pub(crate) async fn of(response: Response, max_bytes: usize) -> Self {
        let read = async {
            let length = response.body().size_hint().exact();
            let length = length.and_then(|length| usize::try_from(length).ok());
            Self::read(response, length.unwrap_or(max_bytes)).await
        };
        unless_it_panics(read).await.unwrap_or_else(identity)
    }

    pub(crate) async fn read(response: Response, max_bytes: usize) -> Self {
        let (parts, body) = response.into_parts();
        match collect(Limited::new(body, max_bytes)).await {
            Ok(body) => Self { parts, body },
            Err(error) if error.is::<LengthLimitError>() => Self::failure(format!(
                "The answer is longer than {max_bytes} bytes (McpLayer::max_response_size)."
            )),
            Err(error) => {
                tracing::error!(%error, "the body of a handler's response failed");
                Self::failure("The answer broke off. The server's log has the cause.".into())
            }
        }
    }

    fn failure(text: String) -> Self {
        let (parts, _) = StatusCode::INTERNAL_SERVER_ERROR
            .into_response()
            .into_parts();
        Self {
            parts,
            body: text.into(),
        }
    }

    pub(crate) fn status(&self) -> StatusCode {
        self.parts.status
    }

    /// The `Content-Type` without its parameters, in lower case.
    pub(crate) fn media_type(&self) -> Option<std::borrow::Cow<'_, str>> {
        let essence = str::from_utf8(media_type(&self.parts.headers)?).ok()?;
        let is_lower = !essence.bytes().any(|byte| byte.is_ascii_uppercase());
        Some(if is_lower {
            essence.into()
        } else {
            essence.to_ascii_lowercase().into()
        })
    }

    /// Whether the body is JSON that we wrote, and no layer has replaced it.
    pub(crate) fn is_known_json(&self) -> bool {
        let known = self.parts.extensions.get::<KnownJson>();
        known.is_some_and(|KnownJson(json)| std::ptr::eq(&**json, &*self.body))
    }

    pub(crate) fn take<T: Send + Sync + 'static>(&mut self) -> Option<T> {
        self.parts
            .extensions
            .remove::<Typed<T>>()
            .map(|typed| typed.0)
    }

    pub(crate) fn take_meta(&mut self) -> JsonObject {
        let meta = self.parts.extensions.remove::<ResultMeta>();
        meta.unwrap_or_default().0
    }

    /// What went wrong, for a status that is not a success.
    pub(crate) fn failure_text(&self) -> String {
        match String::from_utf8_lossy(&self.body) {
            text if text.trim().is_empty() => self.status().to_string(),
            text => text.into_owned(),
        }
    }

    /// Fails with a JSON-RPC error unless the status is a success.
    pub(crate) fn require_success(&self) -> Result<(), ProtocolError> {
        match self.status() {
            status if status.is_success() => Ok(()),
            StatusCode::BAD_REQUEST | StatusCode::NOT_FOUND | StatusCode::UNPROCESSABLE_ENTITY => {
                Err(ProtocolError::invalid_params(self.failure_text()))
            }
            _ => Err(ProtocolError::internal(self.failure_text())),
        }
    }

    /// `None` if the status is a success.
    pub(crate) fn rejection(&self) -> Option<Rejection> {
        (!self.status().is_success()).then(|| Rejection {
            status: self.status(),
            text: json::clip(&self.failure_text()),
            challenge: self.parts.headers.get(WWW_AUTHENTICATE).cloned(),
        })
    }

    fn is_unexplained(&self) -> bool {
        let names_a_cause = [
            StatusCode::UNAUTHORIZED,
            StatusCode::FORBIDDEN,
            StatusCode::NOT_FOUND,
            StatusCode::CONFLICT,
            StatusCode::GONE,
            StatusCode::TOO_MANY_REQUESTS,
        ];
        let status = self.status();
        !status.is_success() && self.body.is_empty() && !names_a_cause.contains(&status)
    }

    /// `interpret` says what the answer means, unless it is a [`ProtocolError`].
    pub(crate) fn into_outcome(
        mut self,
        interpret: impl FnOnce(&mut Self) -> Result<Reply, ProtocolError>,
    ) -> Outcome {
        let error = self.parts.extensions.remove::<ProtocolError>();
        let is_unexplained = error.is_none() && self.is_unexplained();
        let reply = match error {
            Some(error) => Err(error),
            None => interpret(&mut self).map(|reply| reply.with_meta(self.take_meta())),
        };
        let is_denied = matches!(
            self.status(),
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN
        ) && self.parts.extensions.get::<ForTheModel>().is_none();
        Outcome {
            reply,
            rejection: self.rejection().map(Box::new),
            is_void: false,
            is_unexplained,
            denial: is_denied.then(|| Box::new(self.into_response())),
        }
    }
}

/// Most bodies are one chunk, which needs no list.
async fn collect(mut body: Limited<Body>) -> Result<Bytes, BoxError> {
    let first = body.frame().await.transpose()?;
    let first = first.and_then(|frame| frame.into_data().ok());
    match first {
        Some(first) if !body.is_end_stream() => {
            let rest = body.collect().await?.aggregate();
            let mut whole = first.chain(rest);
            Ok(whole.copy_to_bytes(whole.remaining()))
        }
        first => Ok(first.unwrap_or_default()),
    }
}

impl IntoResponse for HandlerResponse {
    fn into_response(self) -> Response {
        Response::from_parts(self.parts, Body::from(self.body))
    }
}

/// Runs the application's code. After a panic it gives what the client is told.
pub(crate) fn unless_it_panics<F: Future>(
    work: F,
) -> impl Future<Output = Result<F::Output, HandlerResponse>> {
    AssertUnwindSafe(work).catch_unwind().map_err(|panic| {
        tracing::error!(panic = panic_message(&*panic), "an MCP handler panicked");
        HandlerResponse::failure(
            "The handler failed unexpectedly. The server's log has the cause.".into(),
        )
    })
}

fn panic_message(panic: &(dyn Any + Send)) -> &str {
    let owned = || panic.downcast_ref::<String>().map(String::as_str);
    panic
        .downcast_ref::<&str>()
        .copied()
        .or_else(owned)
        .unwrap_or("not text")
}
