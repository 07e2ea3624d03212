//! Posts a line to the router, and writes out what comes back.

use super::{events::Events, output::Output, refusal};
use crate::{ProtocolError, protocol::RequestId, util::json};
use axum::{
    Router,
    body::Body,
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use futures_util::{FutureExt, future::OptionFuture};
use http::{HeaderMap, HeaderValue, Method, Request, StatusCode, header};
use serde::{Deserialize, de::IgnoredAny};
use std::{panic::AssertUnwindSafe, time::Duration};
use tokio::time::{Instant, sleep, sleep_until};
use tower::ServiceExt;

/// The pause before a stream is resumed whose last connection brought nothing.
pub(super) const QUIET_PAUSE: Duration = Duration::from_millis(20);

/// The TypeScript SDK drops progress that it reads together with its call's result. So a result
/// is written this long after the call's last message at the earliest.
const RESULT_GAP: Duration = Duration::from_millis(10);

pub(super) struct Relay {
    app: Router,
    head: Request<()>,
    pub(super) output: Output,
}

#[derive(Deserialize)]
struct Head {
    id: Option<RequestId>,
    method: Option<IgnoredAny>,
}

fn response_head(message: &str) -> Option<Head> {
    (serde_json::from_str(message).ok()).filter(|head: &Head| head.method.is_none())
}

pub(super) fn no_result() -> ProtocolError {
    ProtocolError::cut_short("the stream ended with no result")
}

impl Relay {
    pub(super) fn new(app: Router, mut head: Request<()>, output: Output) -> Self {
        let headers = head.headers_mut();
        (headers.entry(header::HOST)).or_insert(HeaderValue::from_static("localhost"));
        let accepted = HeaderValue::from_static("application/json, text/event-stream");
        headers.insert(header::ACCEPT, accepted);
        // A compression layer would make the response unreadable.
        headers.remove(header::ACCEPT_ENCODING);
        let app = app.with_state(());
        Self { app, head, output }
    }

    pub(super) async fn send(&self, method: Method, headers: HeaderMap, body: Bytes) -> Response {
        let mut request = self.head.clone();
        request.headers_mut().extend(headers);
        if method == Method::POST {
            let json = HeaderValue::from_static("application/json");
            request.headers_mut().insert(header::CONTENT_TYPE, json);
            (request.headers_mut()).insert(header::CONTENT_LENGTH, body.len().into());
        }
        *request.method_mut() = method;
        let response = self.app.clone().oneshot(request.map(|()| Body::from(body)));
        // Over HTTP, a panic in a middleware would close the request's connection.
        match AssertUnwindSafe(response).catch_unwind().await {
            Ok(Ok(response)) => response,
            Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
        }
    }

    pub(super) async fn post(&self, headers: &HeaderMap, line: Bytes) -> Response {
        self.send(Method::POST, headers.clone(), line).await
    }

    /// Posts what gets no answer. A refusal is logged, and given.
    pub(super) async fn deliver(&self, headers: &HeaderMap, line: Bytes) -> Option<ProtocolError> {
        let response = self.post(headers, line).await;
        if response.status() == StatusCode::ACCEPTED {
            return None;
        }
        let error = refusal::read(response).await.err()?;
        tracing::warn!(%error, "a notification or response from stdio was refused");
        Some(error)
    }

    /// Writes out what comes ahead of a request's response, and gives that response. `headers` are
    /// those of its POST.
    pub(super) async fn follow(
        &self,
        headers: &HeaderMap,
        mut response: Response,
    ) -> Result<Bytes, ProtocolError> {
        let (mut events, mut result_due) = (Events::new(), None);
        while Events::is_stream(&response) {
            events.attach(response);
            let mut was_quiet = true;
            while let Some(message) = events.next().await {
                if response_head(&message).is_some() {
                    OptionFuture::from(result_due.map(sleep_until)).await;
                    return Ok(message.into());
                }
                self.output.send(message.as_bytes()).await;
                (was_quiet, result_due) = (false, Some(Instant::now() + RESULT_GAP));
            }
            if !events.can_resume() {
                return Err(no_result());
            }
            if was_quiet {
                sleep(QUIET_PAUSE).await;
            }
            response = (self.send(Method::GET, events.resuming(headers), Bytes::new())).await;
        }
        refusal::read(response).await
    }

    pub(super) async fn answer(&self, id: &RequestId, answer: Result<Bytes, ProtocolError>) {
        match answer {
            Ok(response) => self.output.send(&response).await,
            Err(error) => self.output.send_error(Some(id), &error).await,
        }
    }

    /// The responses to a batch are one line. Its version never closes a stream early. Gives those
    /// of `ids` that its stream has ended without.
    pub(super) async fn follow_batch(
        &self,
        response: Response,
        mut ids: Vec<RequestId>,
    ) -> Vec<RequestId> {
        if response.status() == StatusCode::ACCEPTED {
            return ids;
        }
        if !Events::is_stream(&response) {
            match refusal::read(response).await {
                Ok(responses) => self.output.send(&responses).await,
                Err(error) => self.refuse_batch(&ids, &error).await,
            }
            return Vec::new();
        }
        let (mut events, mut responses) = (Events::new(), Vec::new());
        events.attach(response);
        while let Some(message) = events.next().await {
            if let Some(head) = response_head(&message) {
                ids.retain(|id| Some(id) != head.id.as_ref());
                responses.push(message.into());
            } else {
                self.output.send(message.as_bytes()).await;
            }
        }
        self.send_list(responses).await;
        ids
    }

    /// Each request gets a line of its own, since the client's version may have no batches.
    pub(super) async fn refuse_batch(&self, ids: &[RequestId], error: &ProtocolError) {
        if ids.is_empty() {
            self.output.send_error(None, error).await;
        }
        for id in ids {
            self.output.send_error(Some(id), error).await;
        }
    }

    async fn send_list(&self, responses: Vec<Bytes>) {
        if !responses.is_empty() {
            self.output.send(&json::array(responses)).await;
        }
    }
}
