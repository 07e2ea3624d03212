//! Async functions that serve as tools, prompts and resources.
//!
//! A handler is what axum calls one. To it, a call is an HTTP request with the headers and
//! extensions of the POST that carries the call, and the arguments as its JSON body. So it takes
//! up to 16 extractors: any that implement [`FromRequestParts`], and last, if it has arguments,
//! [`Json<T>`] where `T` is `Deserialize` and [`JsonSchema`]. [`Output`] lists what it can return.

mod erased;
mod output;
mod response;

pub use self::output::{Output, kind};
pub(crate) use self::{
    erased::{Bound, Unbound, Wrap, through, wrap},
    private::Invocation,
    response::{HandlerResponse, Typed},
};

use crate::{call::Phase, schema::Input};
use axum::{
    Json,
    extract::FromRequestParts,
    response::{IntoResponse, Response},
};
use futures_util::future::BoxFuture;
use http::StatusCode;
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use std::any::type_name;

/// An async function that can serve MCP calls. See the [module's docs](self).
///
/// It is sealed. `T` only tells its implementations apart.
#[diagnostic::on_unimplemented(
    message = "this function cannot be an MCP handler",
    label = "not a handler",
    note = "it must be an `async fn` of up to 16 arguments, each an extractor that implements `FromRequestParts`",
    note = "arguments from the client come as one `Json<T>`, which must be last, where `T` derives `serde::Deserialize` and `schemars::JsonSchema` (of schemars 1, not 0.8)",
    note = "a `State<T>` must be what the router gets in `with_state`, or be `FromRef` of that",
    note = "its future must be `Send`: hold no `Rc`, `RefCell` borrow or `std::sync::MutexGuard` across an `.await`"
)]
pub trait Handler<T, S>: Clone + Send + Sync + Sized + 'static {
    /// What the function returns.
    type Output;

    #[doc(hidden)]
    fn signature() -> private::Signature;

    #[doc(hidden)]
    fn call<K>(self, invocation: Invocation, state: S) -> BoxFuture<'static, Response>
    where
        Self::Output: Output<K>;
}

#[allow(missing_debug_implementations, reason = "users cannot name these")]
mod private {
    use crate::{RequestContext, schema::Input};
    use bytes::Bytes;
    use http::request::Parts;
    use std::sync::Arc;

    pub enum NoArguments {}

    pub enum Arguments {}

    pub struct Signature {
        pub(crate) input: Result<Input, String>,
    }

    /// One call of a handler.
    pub struct Invocation {
        pub(crate) parts: Box<Parts>,
        /// A JSON object.
        pub(crate) arguments: Bytes,
        pub(crate) input: Arc<Input>,
        /// Whether arguments of the wrong type may be converted.
        pub(crate) convert: bool,
        pub(crate) context: RequestContext,
    }
}

pub(crate) fn invalid_arguments(fault: &str) -> Response {
    (
        StatusCode::UNPROCESSABLE_ENTITY,
        format!("Invalid arguments: {fault}"),
    )
        .into_response()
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
    let fix = format!(
        "this handler takes `{extractor}`, which reads the endpoint's URL, not the call's arguments: \
         take `Json<T>` instead, or expose the handler's route with `mcp_layer::route`"
    );
    tracing::warn!("{fix}");
    (response.status(), fix).into_response()
}

macro_rules! extract {
    ($parts:ident, $state:ident, $($extractor:ident)*) => {
        $(
            let $extractor = match $extractor::from_request_parts(&mut $parts, &$state).await {
                Ok(value) => value,
                Err(rejection) => return reject(rejection),
            };
        )*
    };
}

macro_rules! impl_without_arguments {
    ($($extractor:ident)*) => {
        #[diagnostic::do_not_recommend]
        #[allow(non_snake_case, unused_mut, unused_variables)]
        impl<F, Fut, S, $($extractor,)*> Handler<(private::NoArguments, $($extractor,)*), S> for F
        where
            F: FnOnce($($extractor,)*) -> Fut + Clone + Send + Sync + 'static,
            Fut: Future + Send,
            S: Send + Sync + 'static,
            $($extractor: FromRequestParts<S> + Send,)*
        {
            type Output = Fut::Output;

            fn signature() -> private::Signature {
                private::Signature { input: Ok(Input::none()) }
            }

            fn call<K>(self, invocation: Invocation, state: S) -> BoxFuture<'static, Response>
            where
                Self::Output: Output<K>,
            {
                let Invocation { mut parts, arguments, input, convert, context } = invocation;
                Box::pin(async move {
                    extract!(parts, state, $($extractor)*);
                    if input.has_validator() && let Err(fault) = input.check(&arguments, convert).await {
                        return invalid_arguments(&fault);
                    }
                    drop((parts, arguments));
                    context.begin(Phase::InHandler).await;
                    self($($extractor,)*).await.into_output()
                })
            }
        }
    };
}

macro_rules! impl_with_arguments {
    ($($extractor:ident)*) => {
        #[diagnostic::do_not_recommend]
        #[allow(non_snake_case, unused_mut, unused_variables)]
        impl<F, Fut, S, A, $($extractor,)*> Handler<(private::Arguments, A, $($extractor,)*), S> for F
        where
            F: FnOnce($($extractor,)* Json<A>) -> Fut + Clone + Send + Sync + 'static,
            Fut: Future + Send,
            S: Send + Sync + 'static,
            A: DeserializeOwned + JsonSchema + Send + 'static,
            $($extractor: FromRequestParts<S> + Send,)*
        {
            type Output = Fut::Output;

            fn signature() -> private::Signature {
                private::Signature { input: Input::of::<A>() }
            }

            fn call<K>(self, invocation: Invocation, state: S) -> BoxFuture<'static, Response>
            where
                Self::Output: Output<K>,
            {
                let Invocation { mut parts, arguments, input, convert, context } = invocation;
                Box::pin(async move {
                    extract!(parts, state, $($extractor)*);
                    let parsed = match input.parse(&arguments, convert).await {
                        Ok(parsed) => Json(parsed),
                        Err(fault) => return invalid_arguments(&fault),
                    };
                    drop((parts, arguments));
                    context.begin(Phase::InHandler).await;
                    self($($extractor,)* parsed).await.into_output()
                })
            }
        }
    };
}

/// Invokes a macro with every tail of the list.
macro_rules! for_each_tail {
    ($implement:ident:) => {
        $implement!();
    };
    ($implement:ident: $head:ident $($tail:ident)*) => {
        $implement!($head $($tail)*);
        for_each_tail!($implement: $($tail)*);
    };
}

for_each_tail!(impl_without_arguments: T1 T2 T3 T4 T5 T6 T7 T8 T9 T10 T11 T12 T13 T14 T15 T16);
for_each_tail!(impl_with_arguments: T1 T2 T3 T4 T5 T6 T7 T8 T9 T10 T11 T12 T13 T14 T15);
