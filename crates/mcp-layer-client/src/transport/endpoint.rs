use super::within;
use crate::{Error, builder::Settings, changes::Listeners, renewable::Renewable};
use axum_core::body::Body;
use bytes::Bytes;
use futures_util::{TryFutureExt, future::BoxFuture};
use http::{
    HeaderMap, HeaderName, HeaderValue, Method, Request, Response, StatusCode,
    header::AUTHORIZATION,
};
use mcp_layer_protocol::{Change, RequestId};
use serde_json::Value;
use std::sync::{
    Arc,
    atomic::{AtomicI64, Ordering},
};
use tower::{BoxError, ServiceExt, util::BoxCloneSyncService};

pub(crate) type HttpService = BoxCloneSyncService<Request<Body>, Response<Body>, BoxError>;
pub(crate) type Bearer = Arc<dyn Fn() -> BoxFuture<'static, Result<String, Error>> + Send + Sync>;

/// The way to a server, and whatever else outlasts a session.
pub(crate) struct Endpoint {
    pub(crate) settings: Settings,
    pub(crate) listeners: Listeners,
    service: HttpService,
    token: Renewable<Arc<HeaderValue>>,
    next_id: AtomicI64,
}

impl Endpoint {
    pub(crate) fn new(service: HttpService, settings: Settings) -> Arc<Self> {
        Arc::new(Self {
            settings,
            listeners: Listeners::default(),
            service,
            token: Renewable::new(None),
            next_id: AtomicI64::new(1),
        })
    }

    pub(crate) fn next_id(&self) -> RequestId {
        self.next_id.fetch_add(1, Ordering::Relaxed).into()
    }

    /// Takes a notification that is not an event of the call on whose stream it came.
    pub(crate) fn notified(&self, method: &str, params: Value) {
        if let Some(change) = Change::from_notification(method, params["uri"].as_str()) {
            self.listeners.announce(&change);
        } else if let Some(observer) = &self.settings.callbacks.notification {
            observer(method, params);
        }
    }

    /// Sends a request with the user's headers and token, unless `own` has its own.
    pub(super) async fn send(
        &self,
        method: Method,
        own: HeaderMap,
        body: Bytes,
    ) -> Result<Response<Body>, Error> {
        let mut headers = self.settings.headers.clone();
        headers.extend(own);
        let bearer = self.settings.bearer.as_ref();
        let Some(bearer) = bearer.filter(|_| !headers.contains_key(AUTHORIZATION)) else {
            return self.send_once(method, headers, body).await;
        };

        let token = self.token.get(|_| false, self.fetch(bearer)).await?;
        headers.insert(AUTHORIZATION, HeaderValue::clone(&token));
        let response = self
            .send_once(method.clone(), headers.clone(), body.clone())
            .await?;
        if response.status() != StatusCode::UNAUTHORIZED {
            return Ok(response);
        }

        let refused = |current: &_| Arc::ptr_eq(current, &token);
        let fresh = self.token.get(refused, self.fetch(bearer)).await?;
        if fresh == token {
            return Ok(response);
        }
        headers.insert(AUTHORIZATION, HeaderValue::clone(&fresh));
        self.send_once(method, headers, body).await
    }

    async fn fetch(&self, bearer: &Bearer) -> Result<Arc<HeaderValue>, Error> {
        let token = within(self.settings.idle_timeout, bearer()).await?;
        let mut value = HeaderValue::try_from(format!("Bearer {token}"))
            .map_err(|_| Error::InvalidRequest("the bearer token cannot be a header".into()))?;
        value.set_sensitive(true);
        Ok(Arc::new(value))
    }

    async fn send_once(
        &self,
        method: Method,
        headers: HeaderMap,
        body: Bytes,
    ) -> Result<Response<Body>, Error> {
        let mut request = Request::new(Body::from(body));
        *request.method_mut() = method;
        *request.uri_mut() = self.settings.uri.clone();
        *request.headers_mut() = headers;
        let response: BoxFuture<'static, _> = Box::pin(self.service.clone().oneshot(request));
        within(
            self.settings.idle_timeout,
            response.map_err(Error::transport),
        )
        .await
    }
}

/// Sets a header of the user's. Any of them may be a secret, so no error or log shows its value.
pub(crate) fn sensitive_header(
    headers: &mut HeaderMap,
    name: impl TryInto<HeaderName>,
    value: impl TryInto<HeaderValue>,
) -> Result<(), Error> {
    let name: HeaderName = name
        .try_into()
        .map_err(|_| Error::InvalidRequest("bad header name".into()))?;
    let mut value: HeaderValue = value
        .try_into()
        .map_err(|_| Error::InvalidRequest(format!("bad value for the header `{name}`")))?;
    value.set_sensitive(true);
    headers.insert(name, value);
    Ok(())
}
