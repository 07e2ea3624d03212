//! Routes of the application, as tools.

mod body;
mod dispatch;
mod endpoint;
#[cfg(feature = "openapi")]
mod openapi;
mod operation;
mod request;
mod style;

pub use self::endpoint::Endpoint;
#[cfg(feature = "openapi")]
pub use self::openapi::{InvalidOpenApi, OpenApi, OpenApiOperation};
pub(super) use self::style::escape;

use super::ToolRoute;
use axum::Router;
use http::Method;
use schemars::JsonSchema;

/// Makes a tool of a route of `router`.
///
/// `P`, `Q` and `B` are what the route takes as `Path`, `Query` and `Json`, with `()` for none.
#[deprecated = "use `Endpoint::new(method, path).path::<P>().query::<Q>().json::<B>().route(router)`, and leave out the parts that are `()`"]
pub fn route<P, Q, B>(router: &Router, method: Method, path: &str) -> ToolRoute
where
    P: JsonSchema,
    Q: JsonSchema,
    B: JsonSchema,
{
    let endpoint = Endpoint::new(method, path);
    endpoint.path::<P>().query::<Q>().json::<B>().route(router)
}
