use super::{
    Endpoint, StrayProgress,
    endpoint::Outgoing,
    response::{event_stream, refusal, says_session_not_found},
};
use crate::{Error, builder::Settings};
use axum_core::body::Body;
use bytes::Bytes;
use http::{
    HeaderMap, HeaderValue, Method, Response, StatusCode,
    header::{ACCEPT, CONTENT_TYPE},
};
use mcp_layer_protocol::{
    ErrorObject, JsonObject, ProtocolVersion, RequestId, TASKS_EXTENSION, headers, meta, method,
};
use serde_json::{Value, json};
use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};
use tokio::sync::watch;

/// Sends messages in one version and, in the session era, one session.
#[derive(Clone)]
pub(crate) struct Link {
    pub(crate) endpoint: Arc<Endpoint>,
    pub(crate) version: ProtocolVersion,
    /// The extra headers of one call.
    pub(crate) headers: HeaderMap,
    /// The longest wait for a response to begin.
    pub(crate) head_timeout: Option<Duration>,
    session: Option<HeaderValue>,
    life: Arc<Life>,
}

#[derive(Default)]
struct Life {
    ended: watch::Sender<bool>,
    kept: AtomicBool,
    /// Whether the last POST was refused as that of an unknown session might be.
    is_doubted: AtomicBool,
    strays: StrayProgress,
}

impl Link {
    pub(crate) fn new(
        endpoint: &Arc<Endpoint>,
        version: ProtocolVersion,
        mut session: Option<HeaderValue>,
    ) -> Self {
        if let Some(session) = &mut session {
            session.set_sensitive(true);
        }
        Self {
            endpoint: Arc::clone(endpoint),
            version,
            headers: HeaderMap::new(),
            head_timeout: endpoint.settings.idle_timeout,
            session,
            life: Arc::default(),
        }
    }

    pub(crate) fn with_headers(&self, headers: HeaderMap) -> Self {
        let mut link = self.clone();
        link.headers.extend(headers);
        link
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.endpoint.settings
    }

    pub(crate) fn session_id(&self) -> Option<&str> {
        self.session.as_ref()?.to_str().ok()
    }

    pub(crate) fn strays(&self) -> &StrayProgress {
        &self.life.strays
    }

    /// Notes that the session is over. `true` if that is news.
    pub(crate) fn end(&self) -> bool {
        !self.life.ended.send_replace(true)
    }

    pub(crate) fn has_ended(&self) -> bool {
        *self.life.ended.borrow()
    }

    pub(crate) async fn ended(&self) {
        let _ = self.life.ended.subscribe().wait_for(|ended| *ended).await;
    }

    /// Notes that a resume token names the session, which must therefore outlive the client.
    pub(crate) fn keep(&self) {
        self.life.kept.store(true, Ordering::Relaxed);
    }

    pub(crate) fn is_kept(&self) -> bool {
        self.life.kept.load(Ordering::Relaxed)
    }

    pub(crate) async fn request(
        &self,
        id: &RequestId,
        name: &str,
        mut params: JsonObject,
    ) -> Result<Response<Body>, Error> {
        let own = self.describe(name, &mut params)?;
        let message = json!({"jsonrpc": "2.0", "id": id, "method": name, "params": params});
        self.post(own, &message).await
    }

    /// Gives a message's headers, and adds to its `_meta` what the era wants there.
    fn describe(&self, name: &str, params: &mut JsonObject) -> Result<HeaderMap, Error> {
        let mut own = HeaderMap::new();
        if name != method::INITIALIZE {
            own = self.common_headers();
        }
        if self.version.is_stateless() {
            own.insert(headers::METHOD, header_value(name)?);
            let target = headers::name_parameter(name).and_then(|key| params.get(key)?.as_str());
            if let Some(target) = target {
                own.insert(headers::NAME, header_value(&headers::encode_value(target))?);
            }
            self.describe_client(params);
        }
        Ok(own)
    }

    fn describe_client(&self, params: &mut JsonObject) {
        let settings = self.settings();
        let mut capabilities = settings.capabilities.clone();
        if settings.tasks {
            let extensions = &mut capabilities.extensions;
            extensions.insert(TASKS_EXTENSION.into(), json!({}));
        }
        let Value::Object(fields) = params.entry("_meta").or_insert(json!({})) else {
            return;
        };
        let mut offer = |key: &str, value| {
            fields.entry(key).or_insert(value);
        };
        offer(meta::PROTOCOL_VERSION, json!(self.version));
        offer(meta::CLIENT_INFO, json!(settings.info));
        offer(meta::CLIENT_CAPABILITIES, json!(capabilities));
        if let Some(level) = settings.log_level {
            offer(meta::LOG_LEVEL, json!(level));
        }
    }

    pub(crate) async fn notify(&self, name: &str, mut params: JsonObject) -> Result<(), Error> {
        let own = self.describe(name, &mut params)?;
        let message = json!({"jsonrpc": "2.0", "method": name, "params": params});
        self.post(own, &message).await.map(drop)
    }

    pub(crate) async fn reply(
        &self,
        id: &RequestId,
        outcome: &Result<Value, ErrorObject>,
    ) -> Result<(), Error> {
        let message = match outcome {
            Ok(result) => json!({"jsonrpc": "2.0", "id": id, "result": result}),
            Err(error) => json!({"jsonrpc": "2.0", "id": id, "error": error}),
        };
        self.post(self.common_headers(), &message).await.map(drop)
    }

    /// Resumes the stream that `cursor` belongs to, or without one opens a standalone stream.
    pub(crate) async fn get(&self, cursor: Option<&str>) -> Result<Body, Error> {
        let mut own = self.common_headers();
        own.insert(ACCEPT, HeaderValue::from_static("text/event-stream"));
        if let Some(cursor) = cursor {
            let cursor = HeaderValue::from_str(cursor)
                .map_err(|_| Error::InvalidResponse("an event id cannot be a header".into()))?;
            own.insert(headers::LAST_EVENT_ID, cursor);
        }
        event_stream(self.send(Method::GET, own, Bytes::new(), false).await?).await
    }

    pub(crate) async fn delete(&self) -> Result<(), Error> {
        if self.session.is_none() {
            return Ok(());
        }
        let sent = self.send(Method::DELETE, self.common_headers(), Bytes::new(), false);
        match sent.await {
            Ok(_) | Err(Error::SessionExpired) => Ok(()),
            Err(error) if error.has_status(StatusCode::METHOD_NOT_ALLOWED) => Ok(()),
            Err(error) => Err(error),
        }
    }

    fn common_headers(&self) -> HeaderMap {
        let mut own = self.headers.clone();
        let version = HeaderValue::from_static(self.version.as_str());
        own.insert(headers::PROTOCOL_VERSION, version);
        if let Some(session) = &self.session {
            own.insert(headers::SESSION_ID, session.clone());
        }
        own
    }

    async fn post(&self, mut own: HeaderMap, message: &Value) -> Result<Response<Body>, Error> {
        let accept = HeaderValue::from_static("application/json, text/event-stream");
        own.insert(ACCEPT, accept);
        own.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
        let sent_on_drop = [method::CANCELLED, method::CANCEL_TASK, method::UNSUBSCRIBE];
        let is_awaited =
            (message["method"].as_str()).is_some_and(|name| !sent_on_drop.contains(&name));
        self.send(Method::POST, own, message.to_string().into(), is_awaited)
            .await
    }

    async fn send(
        &self,
        method: Method,
        own: HeaderMap,
        body: Bytes,
        is_awaited: bool,
    ) -> Result<Response<Body>, Error> {
        // A server with no route for GET answers 404 too, though its sessions are sound.
        let conclusive = method != Method::GET || own.contains_key(headers::LAST_EVENT_ID);
        let is_post = method == Method::POST;
        let outgoing = Outgoing {
            method,
            headers: own,
            body,
            head_timeout: self.head_timeout,
            is_awaited,
        };
        let response = self.endpoint.send(outgoing).await?;
        let status = response.status();
        if status.is_success() {
            self.life.is_doubted.store(false, Ordering::Relaxed);
            return Ok(response);
        }
        if self.session.is_none() {
            return Err(refusal(response).await);
        }
        if status != StatusCode::NOT_FOUND {
            let error = refusal(response).await;
            if !is_post || !self.shows_lost_session(status, &error) {
                return Err(error);
            }
            tracing::debug!(%error, "the server has lost the session");
        }
        if conclusive {
            self.end();
        }
        Err(Error::SessionExpired)
    }

    /// Many servers answer an unknown session with another status than 404. They say so in words,
    /// or refuse one request after another.
    fn shows_lost_session(&self, status: StatusCode, error: &Error) -> bool {
        let text = match error {
            Error::Http(error) => error.body(),
            Error::Protocol(error) if matches!(error.code.0, -32600 | -32002..=-32000) => {
                &error.message
            }
            _ => return false,
        };
        let lower = text.to_ascii_lowercase();
        let mut words = lower.split(|it: char| !it.is_alphanumeric() && it != '_');
        let names_the_session = words.any(|word| {
            matches!(word, "session" | "sessionid" | "session_id") || word.starts_with("initializ")
        });
        match status.as_u16() {
            400 | 410 | 422 => {
                // This refusal may have a cause of its own, so the caller still gets it.
                if self.life.is_doubted.swap(true, Ordering::Relaxed) {
                    self.end();
                }
                names_the_session
            }
            401 => says_session_not_found(text),
            _ => false,
        }
    }
}

fn header_value(text: &str) -> Result<HeaderValue, Error> {
    HeaderValue::from_str(text)
        .map_err(|_| Error::InvalidRequest(format!("{text:?} cannot be a header")))
}
