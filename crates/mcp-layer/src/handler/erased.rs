//! Handlers with their types erased, and layers around them.

use super::{Handler, Invocation, Output, Returned};
use crate::{RequestContext, schema::Input};
use axum::{
    body::Body,
    extract::Request,
    response::{IntoResponse, Response},
    routing::{MethodRouter, Route, any_service},
};
use futures_util::future::BoxFuture;
use http::{HeaderValue, StatusCode, header};
use http_body_util::BodyExt;
use std::{convert::Infallible, sync::Arc};
use tower::{Layer, Service, ServiceExt, service_fn};

/// A handler that has its state.
pub(crate) type Bound = Arc<dyn Fn(Invocation) -> BoxFuture<'static, Returned> + Send + Sync>;

/// Puts a layer around a handler.
pub(crate) type Wrap = Arc<dyn Fn(Bound) -> Bound + Send + Sync>;

/// A handler that may still need a state of type `S`.
pub(crate) struct Unbound<S>(Box<dyn FnOnce(S) -> Bound + Send + Sync>);

impl<S: Clone + Send + Sync + 'static> Unbound<S> {
    pub(crate) fn new<K: 'static, T: 'static, H>(handler: H) -> Self
    where
        H: Handler<T, S, Output: Output<K>>,
    {
        Self(Box::new(|state| {
            Arc::new(move |invocation| handler.clone().call::<K>(invocation, state.clone()))
        }))
    }

    pub(crate) fn from_fn(bind: impl FnOnce(S) -> Bound + Send + Sync + 'static) -> Self {
        Self(Box::new(bind))
    }

    pub(crate) fn bound(bound: Bound) -> Self {
        Self(Box::new(|_| bound))
    }

    /// Each layer is applied here, once, so that what it holds is shared between calls.
    pub(crate) fn bind(self, state: S) -> Bound {
        (self.0)(state)
    }

    pub(crate) fn with_state<S2: Clone + Send + Sync + 'static>(self, state: &S) -> Unbound<S2> {
        Unbound::bound(self.bind(state.clone()))
    }

    pub(crate) fn wrap(self, wrap: &Wrap) -> Self {
        let wrap = wrap.clone();
        Self(Box::new(move |state| wrap(self.bind(state))))
    }
}

pub(crate) fn wrap<L>(layer: L) -> Wrap
where
    L: Layer<Route> + Clone + Send + Sync + 'static,
    L::Service: Service<
            Request,
            Response: IntoResponse + 'static,
            Error: Into<Infallible> + 'static,
            Future: Send + 'static,
        > + Clone
        + Send
        + Sync
        + 'static,
{
    Arc::new(move |inner| {
        through(inner, |service| {
            service.layer::<L, Infallible>(layer.clone())
        })
    })
}

/// What an [`Invocation`] has beyond an HTTP request.
#[derive(Clone)]
struct Carried {
    input: Arc<Input>,
    convert: bool,
    context: RequestContext,
}

/// Makes each call of `inner` pass, as an HTTP request, through the service that `build` makes.
pub(crate) fn through<T>(inner: Bound, build: impl FnOnce(MethodRouter) -> T) -> Bound
where
    T: Service<Request, Response = Response, Error = Infallible, Future: Send>
        + Clone
        + Send
        + Sync
        + 'static,
{
    let service = build(any_service(service_fn(move |request| {
        let inner = inner.clone();
        async move { Ok(call_with(inner, request).await) }
    })));

    Arc::new(
        move |Invocation {
                  mut parts,
                  arguments,
                  input,
                  convert,
                  context,
              }| {
            parts.extensions.insert(Carried {
                input,
                convert,
                context,
            });
            parts
                .headers
                .insert(header::CONTENT_LENGTH, HeaderValue::from(arguments.len()));
            parts.headers.remove(header::TRANSFER_ENCODING);
            // The response is read here, not by the client.
            parts.headers.remove(header::ACCEPT_ENCODING);
            let response = service
                .clone()
                .oneshot(Request::from_parts(*parts, Body::from(arguments)));
            Box::pin(async move { Returned::Response(response.await.into_response()) })
        },
    )
}

async fn call_with(inner: Bound, request: Request) -> Response {
    let (mut parts, body) = request.into_parts();
    let Some(Carried {
        input,
        convert,
        context,
    }) = parts.extensions.remove()
    else {
        let fault = "a layer dropped the request's extensions, which carry the MCP call";
        return (StatusCode::INTERNAL_SERVER_ERROR, fault).into_response();
    };
    match body.collect().await {
        Ok(body) => inner(Invocation {
            parts: Box::new(parts),
            arguments: body.to_bytes(),
            input,
            convert,
            context,
        })
        .await
        .into_response(),
        Err(error) => super::invalid_arguments(&error.to_string()),
    }
}
