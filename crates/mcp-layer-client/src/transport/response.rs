//! Tells what kind of answer an HTTP response is.

use super::{Message, within};
use crate::{Error, HttpError, builder::Settings};
use axum_core::body::Body;
use bytes::Bytes;
use http::{Response, StatusCode, header::CONTENT_TYPE};
use http_body_util::BodyExt;
use std::time::Duration;

const JSON: &str = "application/json";
const EVENT_STREAM: &str = "text/event-stream";

const ERROR_BODY_SIZE: usize = 64 << 10;
const ERROR_BODY_WAIT: Duration = Duration::from_secs(5);

/// The successful response to the POST of a request.
pub(crate) enum Answer {
    Json(Vec<Message>),
    Stream(Body),
}

impl Answer {
    pub(crate) async fn read(response: Response<Body>, settings: &Settings) -> Result<Self, Error> {
        if !is(&response, JSON) {
            return event_stream(response).await.map(Self::Stream);
        }
        let limit = settings.max_message_size;
        let mut body = response.into_body();
        let mut text = Vec::new();
        while let Some(chunk) = next_chunk(&mut body, settings.idle_timeout).await? {
            if chunk.len() > limit - text.len() {
                return Err(Error::TooLarge { limit });
            }
            text.extend_from_slice(&chunk);
        }
        Message::parse(&text).map(Self::Json)
    }
}

pub(super) async fn event_stream(response: Response<Body>) -> Result<Body, Error> {
    if is(&response, EVENT_STREAM) {
        Ok(response.into_body())
    } else {
        Err(refusal(response).await)
    }
}

/// Whether a GET's stream begins as that of the HTTP+SSE transport does.
pub(crate) async fn is_http_with_sse(mut body: Body) -> bool {
    let mut start = Vec::new();
    while start.len() < ERROR_BODY_SIZE
        && let Ok(Some(chunk)) = next_chunk(&mut body, None).await
    {
        start.extend(chunk.iter().filter(|byte| **byte != b' '));
        if String::from_utf8_lossy(&start).contains("event:endpoint") {
            return true;
        }
    }
    false
}

fn is(response: &Response<Body>, media_type: &str) -> bool {
    let header = response.headers().get(CONTENT_TYPE);
    let essence = header.and_then(|value| value.to_str().ok()?.split(';').next());
    response.status() == StatusCode::OK
        && essence.is_some_and(|essence| essence.trim().eq_ignore_ascii_case(media_type))
}

/// Some servers answer a session that they have lost with 401 and these words.
pub(crate) fn says_session_not_found(text: &str) -> bool {
    text.to_ascii_lowercase().contains("session not found")
}

/// The start of an unwanted response's body.
pub(crate) async fn error_text(mut body: Body) -> Vec<u8> {
    let mut text = Vec::new();
    // The status is the news, so a body that is slow or breaks is cut short.
    let _ = tokio::time::timeout(ERROR_BODY_WAIT, async {
        while text.len() < ERROR_BODY_SIZE
            && let Ok(Some(chunk)) = next_chunk(&mut body, None).await
        {
            text.extend(chunk.iter().take(ERROR_BODY_SIZE - text.len()));
        }
    })
    .await;
    text
}

/// The error that an unwanted response stands for.
pub(super) async fn refusal(response: Response<Body>) -> Error {
    let (parts, body) = response.into_parts();
    let text = error_text(body).await;
    // With any other status, such as 401 or 429, the caller needs the status and the headers.
    if matches!(parts.status.as_u16(), 400 | 404 | 500)
        && let Ok(mut messages) = Message::parse(&text)
        && let Some(Message::Response(response)) = messages.pop()
        && let Some(error) = response.into_error()
    {
        return Error::Protocol(error);
    }
    Error::Http(HttpError::new(parts, &text))
}

pub(super) async fn next_chunk(
    body: &mut Body,
    idle_timeout: Option<Duration>,
) -> Result<Option<Bytes>, Error> {
    within(idle_timeout, async {
        let frame = body.frame().await.transpose();
        let frame = frame.map_err(|error| Error::transport(error.into_inner()))?;
        Ok(frame.map(|frame| frame.into_data().unwrap_or_default()))
    })
    .await
}
