//! Async functions that serve as tools, prompts and resources.
//!
//! A handler is an axum handler. It sees a call as an HTTP request. The headers, extensions and URL
//! are those of the POST that carries the call. The body is the call's arguments, as JSON.
//!
//! ```
//! use axum::{Json, http::StatusCode};
//! use mcp_layer::{McpRouter, tool};
//!
//! #[derive(serde::Deserialize, schemars::JsonSchema)]
//! struct Order {
//!     /// The item's name in the catalogue.
//!     item: String,
//!     count: u8,
//! }
//!
//! async fn quote(Json(order): Json<Order>) -> Result<String, (StatusCode, String)> {
//!     match order.item.as_str() {
//!         "tea" => Ok(format!("{} cents", 250 * u32::from(order.count))),
//!         other => Err((StatusCode::NOT_FOUND, format!("we have no {other}"))),
//!     }
//! }
//!
//! let mcp: McpRouter = McpRouter::new("shop", "1.0.0").tool("quote", tool(quote));
//! ```
//!
//! # Arguments
//!
//! A handler takes up to 16 extractors that implement [`FromRequestParts`], such as `State`,
//! [`RequestContext`](crate::RequestContext) and [`Caller`](crate::auth::Caller). If the call has
//! arguments, the last extractor is [`Json<T>`], where `T` is `Deserialize` and [`JsonSchema`].
//!
//! `T` gives a tool's input schema, and its doc comments become descriptions for the model. If the
//! arguments are wrong, the handler does not run, and the client is told which field is wrong.
//!
//! `Path` and `Query` read the endpoint's URL, not the arguments. To make a tool of a handler that
//! takes them, or of any other axum handler, use [`Endpoint`](crate::Endpoint).
//!
//! # Results
//!
//! | a tool returns | the client gets |
//! |---|---|
//! | `String`, `&'static str` | one text block |
//! | `Json<T>` | structured content, and the same JSON as text; `T` gives the output schema |
//! | [`Content`](crate::Content), `Vec<Content>` | blocks of text, image or audio, or resources |
//! | `()` | no content |
//!
//! [`Output`] has the whole list, for prompts and resources too. [`ResultMeta`] sets `_meta`.
//!
//! # Errors
//!
//! | a tool | the client gets |
//! |---|---|
//! | returns `Err(e)` where `e: IntoResponse`, or a status that is not a success | an `isError` result for the model, with the body as its text |
//! | panics | an `isError` result; the panic's message goes only to the log |
//! | returns a [`ProtocolError`](crate::ProtocolError) | a JSON-RPC error, for the client's program |
//!
//! If an extractor or a layer answers 401 or 403 before the response has begun, the client gets
//! that HTTP status. If the tool's function itself does, the client gets an `isError` result.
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
    response::{ForTheModel, HandlerResponse, Typed, unless_it_panics},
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
/// The trait is sealed. `T` only tells its implementations apart, and `S` is the router's state.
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
