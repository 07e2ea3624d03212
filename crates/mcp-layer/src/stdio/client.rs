//! What each kind of message does, in each era.

use super::{
    mirrors::{self, Mirrors},
    relay::{Relay, no_result},
    session::Session,
};
use crate::{
    ProtocolError,
    message::{self, Incoming, Reply, Request},
    protocol::{ProtocolVersion, RequestId, headers, meta, method},
};
use bytes::Bytes;
use futures_util::future::{BoxFuture, Either, FutureExt, Shared, join_all, select};
use http::HeaderMap;
use parking_lot::Mutex;
use serde_json::json;
use std::{collections::HashMap, pin::pin, sync::Arc};
use tokio::sync::oneshot;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

/// The outcome of the latest `initialize`, which lines that follow it wait for.
pub(super) type Agreement = Shared<BoxFuture<'static, Option<Session>>>;

/// What the tasks of one connection share.
pub(super) struct Client {
    pub(super) relay: Relay,
    mirrors: Mirrors,
    /// If open requests share an id, a cancellation means the newest.
    open: Mutex<HashMap<RequestId, Arc<CancellationToken>>>,
    /// The tasks that end by themselves.
    pub(super) calls: TaskTracker,
    /// The tasks that go on until `ending` is cancelled.
    pub(super) listeners: TaskTracker,
    pub(super) ending: CancellationToken,
    pub(super) session_lost: CancellationToken,
}

fn no_session() -> ProtocolError {
    ProtocolError::invalid_params(format!(
        "send `initialize` first, or name a stateless version in `_meta`, as `{}`",
        meta::PROTOCOL_VERSION
    ))
}

fn cancellation(id: &RequestId) -> Bytes {
    message::notification(method::CANCELLED, &json!({ "requestId": id }))
}

/// An entry of `Client::open`.
struct OpenRequest {
    client: Arc<Client>,
    id: RequestId,
    cancelled: Arc<CancellationToken>,
}

impl Drop for OpenRequest {
    fn drop(&mut self) {
        let mut open = self.client.open.lock();
        if (open.get(&self.id)).is_some_and(|newest| Arc::ptr_eq(newest, &self.cancelled)) {
            open.remove(&self.id);
        }
    }
}

impl Client {
    pub(super) fn new(relay: Relay) -> Self {
        Self {
            relay,
            mirrors: Mirrors::default(),
            open: Mutex::default(),
            calls: TaskTracker::new(),
            listeners: TaskTracker::new(),
            ending: CancellationToken::new(),
            session_lost: CancellationToken::new(),
        }
    }

    /// Gives the work, and the agreement that it leads to. A new session takes the place of the
    /// `last`. If none is agreed, that one goes on.
    pub(super) fn initialize(
        self: Arc<Self>,
        last: Agreement,
        id: RequestId,
        line: Bytes,
    ) -> (impl Future<Output = ()>, Agreement) {
        let (agreed, agreement) = oneshot::channel();
        let fallback = last.clone();
        let agreement = agreement
            .map(Result::ok)
            .then(async |agreed| agreed.or(fallback.await));
        let work = async move {
            let (relay, none) = (&self.relay, HeaderMap::new());
            let last = last.await;
            let response = relay.post(&none, line).await;
            let session_id = response.headers().get(headers::SESSION_ID).cloned();
            let answer = relay.follow(&none, response).await;
            let session = (answer.as_ref().ok())
                .and_then(|answer| Session::agreed(session_id, answer, self.ending.child_token()));
            // No notice may come ahead of the result.
            relay.answer(&id, answer).await;
            if let Some(session) = session {
                last.inspect(|last| last.ending.cancel());
                agreed.send(session.clone()).ok();
                self.listeners.spawn(self.clone().keep(session));
            }
        };
        (work, agreement.boxed().shared())
    }

    async fn keep(self: Arc<Self>, session: Session) {
        if session.has_id() && session.keep(&self.relay).await {
            self.session_lost.cancel();
        }
    }

    fn open(self: &Arc<Self>, id: &RequestId) -> OpenRequest {
        let cancelled = Arc::<CancellationToken>::default();
        self.open.lock().insert(id.clone(), cancelled.clone());
        OpenRequest {
            client: self.clone(),
            id: id.clone(),
            cancelled,
        }
    }

    /// The request can be cancelled before its task is first polled.
    pub(super) fn request(
        self: Arc<Self>,
        agreement: Agreement,
        request: Request,
        stateless_version: Option<String>,
        line: Bytes,
    ) -> impl Future<Output = ()> {
        let open = self.open(&request.id);
        async move {
            let OpenRequest {
                client,
                id,
                cancelled,
            } = &open;
            match stateless_version {
                // Dropping the response is how a stateless request is cancelled.
                Some(version) => {
                    (cancelled.run_until_cancelled(client.stateless(request, &version, line)))
                        .await;
                }
                None => {
                    client
                        .in_session(
                            agreement,
                            id,
                            request.method == method::PING,
                            line,
                            cancelled,
                        )
                        .await
                }
            }
        }
    }

    async fn stateless(&self, request: Request, version: &str, line: Bytes) {
        let answer = self
            .mirrors
            .post(&self.relay, &request, version, line)
            .await;
        let has_listened = request.method == method::LISTEN && answer.is_ok();
        self.relay.answer(&request.id, answer).await;
        if has_listened {
            let params =
                json!({ "requestId": request.id, "_meta": { meta::SUBSCRIPTION_ID: request.id } });
            let ended = message::notification(method::CANCELLED, &params);
            self.relay.output.send(&ended).await;
        }
    }

    async fn in_session(
        &self,
        agreement: Agreement,
        id: &RequestId,
        is_ping: bool,
        line: Bytes,
        cancelled: &CancellationToken,
    ) {
        let relay = &self.relay;
        let Some(Session { headers, .. }) = agreement.await else {
            let pong = is_ping.then(|| message::result(id, Reply::default()));
            return relay.answer(id, pong.ok_or_else(no_session)).await;
        };
        let served = cancelled.run_until_cancelled(async {
            let answer = relay.follow(&headers, relay.post(&headers, line).await);
            relay.answer(id, answer.await).await;
        });
        // Its POST has been dropped, so the layer either knows of the call or never will.
        if served.await.is_none() {
            relay.deliver(&headers, cancellation(id)).await;
        }
    }

    /// Says whether the message was the cancellation of an open request.
    pub(super) fn cancel(&self, message: &Incoming) -> bool {
        let open = (message.cancelled_id()).and_then(|id| self.open.lock().remove(&id));
        open.inspect(|request| request.cancel()).is_some()
    }

    /// Passes on a notification or a response.
    pub(super) async fn deliver(
        self: Arc<Self>,
        agreement: Agreement,
        message: Incoming,
        line: Bytes,
    ) {
        let (method, version) = match &message {
            Incoming::Notification { method, params } => {
                (Some(method), params.meta.stateless_version())
            }
            _ => (None, None),
        };
        let headers = match (agreement.await, version, method) {
            (Some(session), None, _) => Ok(session.headers),
            (_, version, Some(method)) => {
                let newest = ProtocolVersion::V2026_07_28.as_str();
                mirrors::standard(version.as_deref().unwrap_or(newest), method, None)
            }
            (_, _, None) => Err(no_session()),
        };
        let headers = match headers {
            Ok(headers) => headers,
            Err(error) => {
                return tracing::warn!(%error, "ignored a notification or response from stdio");
            }
        };
        // The ask would otherwise wait out its timeout.
        if let (Some(refusal), Incoming::Response { id: Some(id), .. }) =
            (self.relay.deliver(&headers, line).await, message)
        {
            let failure = message::error(Some(&id), &refusal);
            self.relay.deliver(&headers, failure).await;
        }
    }

    /// `ids` are those of its requests, which can be cancelled before its task is first polled.
    pub(super) fn batch(
        self: Arc<Self>,
        agreement: Agreement,
        ids: Vec<RequestId>,
        line: Bytes,
    ) -> impl Future<Output = ()> {
        let open: Vec<_> = ids.iter().map(|id| self.open(id)).collect();
        async move {
            let relay = &self.relay;
            let Some(Session { headers, .. }) = agreement.await else {
                return relay.refuse_batch(&ids, &no_session()).await;
            };
            let response = relay.post(&headers, line).await;
            // Only now is the layer sure to know of the calls.
            let cancellations = join_all(open.iter().map(async |request| {
                request.cancelled.cancelled().await;
                relay.deliver(&headers, cancellation(&request.id)).await;
            }));
            let mut unanswered =
                match select(pin!(relay.follow_batch(response, ids)), cancellations).await {
                    Either::Left((unanswered, _)) => unanswered,
                    Either::Right((_, following)) => following.await,
                };
            unanswered
                .retain(|id| !(open.iter()).any(|it| it.id == *id && it.cancelled.is_cancelled()));
            for id in unanswered {
                relay.answer(&id, Err(no_result())).await;
            }
        }
    }
}
