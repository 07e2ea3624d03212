use super::within;
#[cfg(feature = "oauth")]
use crate::sign_in::Authorizer;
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
use std::{
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering},
    },
    time::Duration,
};
use tower::{BoxError, ServiceExt, util::BoxCloneSyncService};

pub(crate) type HttpService = BoxCloneSyncService<Request<Body>, Response<Body>, BoxError>;
pub(crate) type Bearer = Arc<dyn Fn() -> BoxFuture<'static, Result<String, Error>> + Send + Sync>;

/// A request to the endpoint, which can be sent again with another token.
pub(crate) struct Outgoing {
    pub(super) method: Method,
    pub(super) headers: HeaderMap,
    pub(super) body: Bytes,
    pub(super) head_timeout: Option<Duration>,
    /// Whether the user waits for it, and so may be asked to sign in for it.
    #[cfg_attr(not(feature = "oauth"), allow(dead_code))]
    pub(crate) is_awaited: bool,
}

/// The way to a server, and whatever else outlasts a session.
pub(crate) struct Endpoint {
    pub(crate) settings: Settings,
    pub(crate) listeners: Listeners,
    service: HttpService,
    token: Renewable<Arc<HeaderValue>>,
    #[cfg(feature = "oauth")]
    authorizer: Option<Authorizer>,
    next_id: AtomicI64,
}

impl Endpoint {
    pub(crate) fn new(service: HttpService, settings: Settings) -> Result<Arc<Self>, Error> {
        Ok(Arc::new(Self {
            #[cfg(feature = "oauth")]
            authorizer: (settings.sign_in.clone())
                .map(|sign_in| Authorizer::new(sign_in, service.clone(), &settings))
                .transpose()?,
            settings,
            listeners: Listeners::default(),
            service,
            token: Renewable::new(None),
            next_id: AtomicI64::new(1),
        }))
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

    /// Sends a request with the user's headers and token, unless it has its own.
    pub(super) async fn send(&self, mut request: Outgoing) -> Result<Response<Body>, Error> {
        let own = std::mem::replace(&mut request.headers, self.settings.headers.clone());
        request.headers.extend(own);
        if request.headers.contains_key(AUTHORIZATION) {
            return self.send_once(&request, None).await;
        }
        let Some(bearer) = &self.settings.bearer else {
            #[cfg(feature = "oauth")]
            if let Some(authorizer) = &self.authorizer {
                return Box::pin(authorizer.send(self, &request)).await;
            }
            return self.send_once(&request, None).await;
        };

        let token = self.token.get(|_| false, self.fetch(bearer)).await?;
        let response = self.send_once(&request, Some(&token)).await?;
        if response.status() != StatusCode::UNAUTHORIZED {
            return Ok(response);
        }

        let refused = |current: &_| Arc::ptr_eq(current, &token);
        let fresh = self.token.get(refused, self.fetch(bearer)).await?;
        if fresh == token {
            return Ok(response);
        }
        self.send_once(&request, Some(&fresh)).await
    }

    async fn fetch(&self, bearer: &Bearer) -> Result<Arc<HeaderValue>, Error> {
        let token = within(self.settings.idle_timeout, bearer()).await?;
        bearer_header(&token).map(Arc::new)
    }

    pub(crate) async fn send_once(
        &self,
        outgoing: &Outgoing,
        authorization: Option<&HeaderValue>,
    ) -> Result<Response<Body>, Error> {
        let mut request = Request::new(Body::from(outgoing.body.clone()));
        *request.method_mut() = outgoing.method.clone();
        *request.uri_mut() = self.settings.uri.clone();
        *request.headers_mut() = outgoing.headers.clone();
        (request.headers_mut()).extend(authorization.map(|value| (AUTHORIZATION, value.clone())));
        let response: BoxFuture<'static, _> = Box::pin(self.service.clone().oneshot(request));
        within(outgoing.head_timeout, response.map_err(Error::transport)).await
    }
}

pub(crate) fn bearer_header(token: &str) -> Result<HeaderValue, Error> {
    let mut value = HeaderValue::try_from(format!("Bearer {token}"))
        .map_err(|_| Error::InvalidRequest("the bearer token cannot be a header".into()))?;
    value.set_sensitive(true);
    Ok(value)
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
