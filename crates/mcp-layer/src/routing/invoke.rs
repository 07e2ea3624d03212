use super::Tenant;
use crate::{
    RequestContext,
    handler::{Bound, HandlerResponse, Invocation, Returned, unless_it_panics},
    schema::Input,
};
use axum::response::IntoResponse;
use bytes::Bytes;
use futures_util::TryFutureExt;
use http::request::Parts;
use std::sync::{Arc, LazyLock};

pub(super) const NO_ARGUMENTS: Bytes = Bytes::from_static(b"{}");
static NO_INPUT: LazyLock<Arc<Input>> = LazyLock::new(|| Arc::new(Input::none()));

/// Runs a handler, and reads its response.
pub(super) async fn run(
    handler: &Bound,
    parts: Box<Parts>,
    context: &RequestContext,
    input: Option<&Arc<Input>>,
    arguments: Bytes,
    convert: bool,
) -> HandlerResponse {
    let returned = invoke(handler, parts, context, input, arguments, convert).await;
    HandlerResponse::of(returned.into_response(), context.max_answer_bytes()).await
}

/// Runs a handler, with its layers and extractors.
pub(super) fn invoke(
    handler: &Bound,
    mut parts: Box<Parts>,
    context: &RequestContext,
    input: Option<&Arc<Input>>,
    arguments: Bytes,
    convert: bool,
) -> impl Future<Output = Returned> {
    parts.extensions.insert(context.clone());
    let input = input.unwrap_or_else(|| &NO_INPUT).clone();
    let invocation = Invocation {
        parts,
        arguments,
        input,
        convert,
        context: context.clone(),
    };
    unless_it_panics(async { handler(invocation).await })
        .unwrap_or_else(|failure| Returned::Response(failure.into_response()))
}

pub(super) fn with_tenant(mut parts: Box<Parts>, tenant: Option<Tenant>) -> Box<Parts> {
    if let Some(tenant) = tenant {
        parts.extensions.insert(tenant);
    }
    parts
}
