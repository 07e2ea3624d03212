use crate::{
    server::{OwnPath, Server},
    transport,
};
use axum::{
    BoxError,
    body::{Body, HttpBody},
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::Request;
use pin_project_lite::pin_project;
use std::{
    fmt,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
};
use tower::Service;

/// Serves the MCP endpoint, and passes every other request to `S`.
///
/// [`McpLayer`](crate::McpLayer) makes it.
#[derive(Clone)]
pub struct McpService<S> {
    pub(crate) inner: S,
    pub(crate) server: Arc<Server>,
}

impl<S: fmt::Debug> fmt::Debug for McpService<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("McpService")
            .field("inner", &self.inner)
            .finish_non_exhaustive()
    }
}

impl<S, B> Service<Request<B>> for McpService<S>
where
    S: Service<Request<B>, Response: IntoResponse>,
    B: HttpBody<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    type Response = Response;
    type Error = S::Error;
    type Future = ResponseFuture<S::Future>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        let responder = match self.server.own_path(request.uri().path()) {
            None => Responder::Inner {
                future: self.inner.call(request),
            },
            Some(OwnPath::Endpoint) => Responder::Ours {
                future: transport::serve(self.server.clone(), request.map(Body::new)),
            },
            Some(OwnPath::Metadata(oauth)) => Responder::Ours {
                future: Box::pin(std::future::ready(oauth.metadata(request.method()))),
            },
        };
        ResponseFuture { responder }
    }
}

pin_project! {
    /// The response future of an [`McpService`].
    pub struct ResponseFuture<F> {
        #[pin]
        responder: Responder<F>,
    }
}

pin_project! {
    #[project = ResponderProjection]
    enum Responder<F> {
        Inner { #[pin] future: F },
        Ours { future: BoxFuture<'static, Response> },
    }
}

impl<F> fmt::Debug for ResponseFuture<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseFuture").finish_non_exhaustive()
    }
}

impl<F, R, E> Future for ResponseFuture<F>
where
    F: Future<Output = Result<R, E>>,
    R: IntoResponse,
{
    type Output = Result<Response, E>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        match self.project().responder.project() {
            ResponderProjection::Inner { future } => future.poll(cx).map_ok(R::into_response),
            ResponderProjection::Ours { future } => future.as_mut().poll(cx).map(Ok),
        }
    }
}
