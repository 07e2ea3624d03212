//! A handler's arguments, taken one bound at a time so that the compiler names the one that fails.
#![allow(missing_debug_implementations, reason = "users cannot name these")]

use super::{Invocation, invalid_arguments, private::Signature};
use crate::schema::Input;
use axum::{
    Json,
    extract::FromRequestParts,
    response::{IntoResponse, Response},
};
use http::request::Parts;
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use std::{any::type_name, marker::PhantomData};

/// A function of these arguments.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be an MCP handler",
    label = "not a function of up to 16 arguments",
    note = "it must be an `async fn`, or a closure that returns a future, and must not borrow its arguments"
)]
pub trait Function<Arguments> {
    type Future;

    fn call_with(self, arguments: Arguments) -> Self::Future;
}

#[diagnostic::on_unimplemented(
    message = "an MCP handler must return a future, but this one returns `{Self}`",
    label = "not async",
    note = "it must be an `async fn`"
)]
pub trait Async: Future {}

#[diagnostic::do_not_recommend]
impl<T: Future> Async for T {}

/// Any argument but the last.
#[diagnostic::on_unimplemented(
    message = "an MCP handler cannot take `{Self}` here, with the state `{S}`",
    label = "each argument but the last must implement `FromRequestParts`",
    note = "arguments from the client come as one `Json<T>`, which must be last",
    note = "a `State<T>` must be what the router gets in `with_state`, or be `FromRef` of that: call `.with_state(..)` on the `McpRouter`"
)]
pub trait Extractor<S>: FromRequestParts<S> + Send + 'static {}

#[diagnostic::do_not_recommend]
impl<S, T: FromRequestParts<S> + Send + 'static> Extractor<S> for T {}

/// The last argument. `M` says where it comes from.
#[diagnostic::on_unimplemented(
    message = "an MCP handler cannot take `{Self}`, with the state `{S}`",
    label = "the last argument must be `Json<T>`, or implement `FromRequestParts`",
    note = "a `State<T>` must be what the router gets in `with_state`, or be `FromRef` of that: call `.with_state(..)` on the `McpRouter`",
    note = "for `Form`, `Multipart`, `Bytes` or a wrapper of `Json`, describe the request: `Endpoint::post(\"/\").json::<T>().handler(handler)`"
)]
pub trait Last<S, M> {}

#[diagnostic::do_not_recommend]
impl<S, T: Extractor<S>> Last<S, FromParts<T>> for T {}

#[diagnostic::do_not_recommend]
impl<S, T> Last<S, FromCall<T>> for Json<T> {}

pub struct FromParts<T>(PhantomData<T>);

pub struct FromCall<T>(PhantomData<T>);

#[diagnostic::on_unimplemented(
    message = "the arguments of type `{Self}` have no JSON Schema",
    label = "the type in this handler's `Json<T>`",
    note = "add `#[derive(schemars::JsonSchema)]` to `{Self}` (of schemars 1, not 0.8)",
    note = "or take `Json<serde_json::Value>`, and describe the arguments with `.input_schema(..)`"
)]
pub trait HasSchema: JsonSchema {}

#[diagnostic::do_not_recommend]
impl<T: JsonSchema> HasSchema for T {}

/// Gives the last argument, of type `T`.
pub trait Source<S, T> {
    fn signature() -> Signature;

    fn take(
        invocation: &mut Invocation,
        state: &S,
    ) -> impl Future<Output = Result<T, Response>> + Send;
}

impl<S: Sync, T: Extractor<S>> Source<S, T> for FromParts<T> {
    fn signature() -> Signature {
        Signature::of(Ok(Input::none()))
    }

    async fn take(invocation: &mut Invocation, state: &S) -> Result<T, Response> {
        let value = extract(&mut invocation.parts, state).await?;
        check(invocation).await.map(|()| value)
    }
}

impl<S: Sync, T: DeserializeOwned + HasSchema + Send + 'static> Source<S, Json<T>> for FromCall<T> {
    fn signature() -> Signature {
        Signature::of(Input::of::<T>())
    }

    async fn take(invocation: &mut Invocation, _: &S) -> Result<Json<T>, Response> {
        let parsed = invocation
            .input
            .parse(&invocation.arguments, invocation.convert)
            .await;
        parsed.map(Json).map_err(|fault| invalid_arguments(&fault))
    }
}

/// All of a handler's arguments, as a tuple.
pub trait Arguments<S, M>: Sized {
    fn signature() -> Signature;

    fn take(
        invocation: &mut Invocation,
        state: &S,
    ) -> impl Future<Output = Result<Self, Response>> + Send;
}

impl<S: Sync> Arguments<S, ()> for () {
    fn signature() -> Signature {
        Signature::of(Ok(Input::none()))
    }

    async fn take(invocation: &mut Invocation, _: &S) -> Result<(), Response> {
        check(invocation).await
    }
}

impl<F: FnOnce() -> R, R> Function<()> for F {
    type Future = R;

    fn call_with(self, (): ()) -> R {
        self()
    }
}

macro_rules! impl_for_tails {
    () => {};
    ($first:ident $($rest:ident)*) => {
        impl_for_tails!(@ $($rest)*);
        impl_for_tails!($($rest)*);
    };
    (@ $($extractor:ident)*) => {
        #[diagnostic::do_not_recommend]
        #[allow(non_snake_case)]
        impl<F: FnOnce($($extractor,)* L) -> R, R, $($extractor,)* L> Function<($($extractor,)* L,)> for F {
            type Future = R;

            fn call_with(self, ($($extractor,)* last,): ($($extractor,)* L,)) -> R {
                self($($extractor,)* last)
            }
        }

        impl<S, M, $($extractor,)* L> Arguments<S, M> for ($($extractor,)* L,)
        where
            S: Sync,
            $($extractor: Extractor<S>,)*
            L: Last<S, M>,
            M: Source<S, L>,
        {
            fn signature() -> Signature {
                let is_taken = |name: &&str| names_extractor(type_name::<Self>(), name);
                Signature { url_extractor: ["Query", "Path"].into_iter().find(is_taken), ..M::signature() }
            }

            async fn take(invocation: &mut Invocation, state: &S) -> Result<Self, Response> {
                Ok(($(extract::<S, $extractor>(&mut invocation.parts, state).await?,)* M::take(invocation, state).await?,))
            }
        }
    };
}

impl_for_tails!(T0 T1 T2 T3 T4 T5 T6 T7 T8 T9 T10 T11 T12 T13 T14 T15);

/// Whether the name of a type holds this extractor of axum or axum-extra, wrapped or not. Nothing
/// else can tell, and it only ever decides a warning.
pub(crate) fn names_extractor(type_name: &str, extractor: &str) -> bool {
    let mut paths = type_name.split(['<', '(', ' ', '>', ',']);
    paths.any(|path| path.starts_with("axum") && path.rsplit("::").next() == Some(extractor))
}

/// Holds the arguments of a handler that reads none to a schema that was written for it.
async fn check(invocation: &mut Invocation) -> Result<(), Response> {
    let Invocation {
        input,
        arguments,
        convert,
        ..
    } = invocation;
    if !input.has_validator() {
        return Ok(());
    }
    let checked = input.check(arguments, *convert).await;
    checked.map(drop).map_err(|fault| invalid_arguments(&fault))
}

async fn extract<S, T: Extractor<S>>(parts: &mut Parts, state: &S) -> Result<T, Response> {
    T::from_request_parts(parts, state).await.map_err(reject)
}

/// What to do about a `Path` or `Query` in a tool.
pub(crate) fn url_extractor_fix(extractor: &str) -> String {
    format!(
        "its handler takes `{extractor}`, which reads the endpoint's URL, not the call's arguments: \
         take `Json<T>` instead, or make the tool with `mcp_layer::Endpoint`"
    )
}

/// axum's words for a missing path variable or query parameter would mislead here.
fn reject<R: IntoResponse>(rejection: R) -> Response {
    let response = rejection.into_response();
    let extractor = match type_name::<R>()
        .strip_prefix("axum::")
        .and_then(|path| path.rsplit("::").next())
    {
        Some("PathRejection") if response.status().is_server_error() => "Path",
        Some("QueryRejection") => "Query",
        _ => return response,
    };
    let fix = url_extractor_fix(extractor);
    tracing::warn!("{fix}");
    (response.status(), fix).into_response()
}
