//! Sends a call's request through the application's router, and reads the answer.

use super::operation::{Location, Operation, Piece};
use crate::{
    ResultMeta, ToolRoute,
    call::Phase,
    handler::{HandlerResponse, Invocation, Returned, Unbound, invalid_arguments},
    routing::warning::Objections,
    schema::Document,
};
use axum::{
    Router,
    body::{Body, HttpBody},
    extract::{MatchedPath, Request},
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use futures_util::FutureExt;
use http::{StatusCode, header};
use std::{
    convert::Infallible,
    future::ready,
    sync::{Arc, OnceLock},
};
use tower::{ServiceExt, layer::layer_fn, service_fn};

/// The router that calls go through. Tools that share one must get the same state.
pub(super) struct Destination<S> {
    router: Router<S>,
    with_state: OnceLock<Routers>,
}

struct Routers {
    real: Router,
    /// It runs none of the application's code, and says which route a path matches.
    lookup: Router,
}

impl<S: Clone + Send + Sync + 'static> Destination<S> {
    pub(super) fn new(router: &Router<S>) -> Arc<Self> {
        Arc::new(Self {
            router: router.clone(),
            with_state: OnceLock::new(),
        })
    }

    fn routers(&self, state: S) -> &Routers {
        self.with_state.get_or_init(|| {
            let real: Router = self.router.clone().with_state(state);
            let answer = |status: StatusCode| {
                let reflect = move |request: Request| {
                    ready(Ok::<_, Infallible>((
                        status,
                        request.into_parts().0.extensions,
                        (),
                    )))
                };
                layer_fn(move |_| service_fn(reflect))
            };
            let mut lookup = real.clone().layer(answer(StatusCode::NOT_FOUND));
            if lookup.has_routes() {
                lookup = lookup.route_layer(answer(StatusCode::OK));
            }
            Routers { real, lookup }
        })
    }
}

impl Operation {
    /// `described` says whether all of the operation could be described.
    pub(super) fn into_tool<S: Clone + Send + Sync + 'static>(
        mut self,
        destination: Arc<Destination<S>>,
        described: Result<(), String>,
    ) -> ToolRoute<S> {
        let input = described.and_then(|()| self.finish());
        let (operation, objections) = (Arc::new(self), Objections::default());
        let endpoint = {
            let (operation, objections) = (operation.clone(), objections.clone());
            Unbound::from_fn(move |state| {
                let Routers { real, lookup } = destination.routers(state);
                objections.extend(operation.check_route(lookup));
                let router = real.clone();
                Arc::new(move |invocation| {
                    let (operation, router) = (operation.clone(), router.clone());
                    Box::pin(
                        async move { Returned::Response(operation.call(router, invocation).await) },
                    )
                })
            })
        };

        let mut tool = ToolRoute::new(endpoint, input);
        tool.details.objections = objections;
        let headers = operation
            .arguments
            .iter()
            .filter(|it| it.is_required && matches!(it.location, Location::Header(_)));
        tool.details.listed_as_required = headers.map(|it| it.key.clone()).collect();
        if operation.is_merge_patch() {
            tool = tool.keep_nulls();
        }
        match &operation.method {
            method if method.is_safe() => tool.read_only(true),
            method if method.is_idempotent() => tool.idempotent(true),
            _ => tool,
        }
    }

    /// A fallback would answer a mistyped path, often with a page and a 200.
    fn check_route(&self, lookup: &Router) -> Option<String> {
        let example = self.pieces.iter().map(|piece| match piece {
            Piece::Text(text) => text,
            Piece::Variable { .. } => "%30",
        });
        let request = Request::get(example.collect::<String>())
            .body(Body::empty())
            .ok()?;
        let response = lookup.clone().oneshot(request).now_or_never()?.ok()?;
        let matched = response.extensions().get::<MatchedPath>();
        // A wildcard can stand in for a fallback.
        let is_catch_all =
            matched.is_some_and(|it| it.as_str().starts_with("/{*") && it.as_str() != self.pattern);
        (is_catch_all || !response.status().is_success()).then(|| {
            format!(
                "its router has no route for the path `{}`, so calls go to its fallback; correct \
                 the path, or add the prefix under which the route is nested (OpenApi::base_path)",
                self.pattern
            )
        })
    }

    async fn call(&self, router: Router, invocation: Invocation) -> Response {
        let Invocation {
            parts,
            arguments,
            input,
            convert,
            context,
        } = invocation;
        let request = async {
            let json = input.check(&self.with_keys(arguments)?, convert).await?;
            let request = self.request(*parts, Document::parse(&json)?.root())?;
            Ok::<_, String>((request, Bytes::from(json)))
        };
        let (request, arguments) = match request.await {
            Ok(built) => built,
            Err(fault) => return invalid_arguments(&fault),
        };
        context.begin(Phase::InRoute).await;
        let response = router.oneshot(request).await.into_response();
        if let Some(in_words) = self.in_words(&response) {
            let meta = response.extensions().get::<ResultMeta>().cloned();
            return (meta, in_words).into_response();
        }
        let mut answer = HandlerResponse::read(response, context.max_answer_bytes()).await;
        // Formats are left to the route, whose extractors seldom say which one they expect.
        if matches!(answer.status().as_u16(), 400 | 422)
            && let Some(fault) = input.format_fault(&arguments).await
        {
            let text = answer.failure_text();
            answer.body = format!("{text}\nBy the tool's input schema, {fault}").into();
        }
        answer.into_response()
    }

    /// What to tell the model of an answer whose meaning is in its head.
    fn in_words(&self, response: &Response) -> Option<(StatusCode, String)> {
        let (status, is_empty) = (response.status(), response.body().is_end_stream());
        // This is also how the router answers a method or path that was mistyped.
        if matches!(status.as_u16(), 404 | 405) && is_empty {
            return Some((
                status,
                format!("{status}: {} {}", self.method, self.pattern),
            ));
        }
        let location = response.headers().get(header::LOCATION)?;
        let text = format!(
            "{status}, with the location {}",
            String::from_utf8_lossy(location.as_bytes())
        );
        match status.as_u16() {
            200..=299 if is_empty => Some((StatusCode::OK, text)),
            302 | 303 => Some((StatusCode::OK, text)),
            // These ask for the request to be sent again, so nothing has been done.
            301 | 307 | 308 if self.method.is_safe() => Some((StatusCode::OK, text)),
            301 | 307 | 308 => Some((status, text)),
            _ => None,
        }
    }
}
