use super::Tenant;
use crate::{
    RequestContext,
    handler::{Bound, HandlerResponse, Invocation},
    schema::Input,
};
use bytes::Bytes;
use http::request::Parts;
use std::sync::{Arc, LazyLock};

pub(super) const NO_ARGUMENTS: Bytes = Bytes::from_static(b"{}");
static NO_INPUT: LazyLock<Arc<Input>> = LazyLock::new(|| Arc::new(Input::none()));

/// Runs a handler, with its layers and extractors, and reads its response.
pub(super) fn run(
    handler: &Bound,
    mut parts: Box<Parts>,
    context: &RequestContext,
    input: Option<&Arc<Input>>,
    arguments: Bytes,
    convert: bool,
) -> impl Future<Output = HandlerResponse> {
    parts.extensions.insert(context.clone());
    let input = input.unwrap_or_else(|| &NO_INPUT).clone();
    let invocation = Invocation {
        parts,
        arguments,
        input,
        convert,
        context: context.clone(),
    };
    HandlerResponse::of(move || handler(invocation), context.max_answer_bytes())
}

pub(super) fn with_tenant(mut parts: Box<Parts>, tenant: Option<Tenant>) -> Box<Parts> {
    if let Some(tenant) = tenant {
        parts.extensions.insert(tenant);
    }
    parts
}
