//! Async functions that serve as tools, prompts and resources.
//!
//! A handler is what axum calls one. To it, a call is an HTTP request with the headers and
//! extensions of the POST that carries the call, and the arguments as its JSON body. So it takes
//! up to 16 extractors: any that implement [`FromRequestParts`], and last, if it has arguments,
//! [`Json<T>`] where `T` is `Deserialize` and [`JsonSchema`]. [`Output`] lists what it can return.
//! Any other axum handler becomes a tool through [`Endpoint`](crate::Endpoint).
//!
//! [`FromRequestParts`]: axum::extract::FromRequestParts
//! [`Json<T>`]: axum::Json
//! [`JsonSchema`]: schemars::JsonSchema

mod arguments;
mod erased;
mod meta;
mod output;
mod response;
mod returned;

pub(crate) use self::{
    arguments::{names_extractor, url_extractor_fix},
    erased::{Bound, Unbound, Wrap, through, wrap},
    private::Invocation,
    response::{HandlerResponse, Typed, unless_it_panics},
    returned::Returned,
};
pub use self::{
    meta::ResultMeta,
    output::{Output, kind},
};

use self::arguments::{Arguments, Async, Function};
use crate::call::Phase;
use axum::response::{IntoResponse, Response};
use futures_util::future::BoxFuture;
use http::StatusCode;

/// An async function that can serve MCP calls. See the [module's docs](self).
///
/// It is sealed. `T` only tells its implementations apart.
pub trait Handler<T, S>: Clone + Send + Sync + Sized + 'static {
    /// What the function returns.
    type Output;

    #[doc(hidden)]
    fn signature() -> private::Signature;

    #[doc(hidden)]
    fn call<K>(self, invocation: Invocation, state: S) -> BoxFuture<'static, Returned>
    where
        Self::Output: Output<K>;
}

#[allow(missing_debug_implementations, reason = "users cannot name these")]
mod private {
    use crate::{RequestContext, schema::Input};
    use bytes::Bytes;
    use http::request::Parts;
    use std::sync::Arc;

    pub struct Signature {
        pub(crate) input: Result<Input, String>,
        /// The name of an extractor of its that reads the URL.
        pub(crate) url_extractor: Option<&'static str>,
    }

    impl Signature {
        pub(super) fn of(input: Result<Input, String>) -> Self {
            Self {
                input,
                url_extractor: None,
            }
        }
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

impl<F, A, M, S> Handler<(A, M), S> for F
where
    F: Function<A, Future: Async + Send> + Clone + Send + Sync + 'static,
    A: Arguments<S, M> + Send + 'static,
    S: Send + Sync + 'static,
{
    type Output = <F::Future as Future>::Output;

    fn signature() -> private::Signature {
        A::signature()
    }

    fn call<K>(self, mut invocation: Invocation, state: S) -> BoxFuture<'static, Returned>
    where
        Self::Output: Output<K>,
    {
        Box::pin(async move {
            let arguments = match A::take(&mut invocation, &state).await {
                Ok(arguments) => arguments,
                Err(rejection) => return Returned::Response(rejection),
            };
            drop((invocation.parts, invocation.arguments));
            invocation.context.begin(Phase::InHandler).await;
            self.call_with(arguments).await.into_returned()
        })
    }
}
