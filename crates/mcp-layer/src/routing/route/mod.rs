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

/// Exposes a route of `router` as a tool. [`Endpoint`] does the same and more, and names each part.
///
/// `P`, `Q` and `B` are what the route takes as `Path`, `Query` and `Json`, with `()` for none.
///
/// ```
/// use axum::{Router, extract::Path, http::Method, routing::get};
/// use mcp_layer::{McpLayer, McpRouter, route};
///
/// let api = Router::new().route("/orders/{id}", get(async |Path(id): Path<u32>| format!("order {id}")));
/// let mcp = McpRouter::new("shop", "1.0.0")
///     .tool("get_order", route::<u32, (), ()>(&api, Method::GET, "/orders/{id}").description("Look up an order"));
/// let app = api.layer(McpLayer::new(mcp));
/// ```
///
/// The tool needs no state. In an `McpRouter` that still does, add `.with_state(())` to the tool.
pub fn route<P, Q, B>(router: &Router, method: Method, path: &str) -> ToolRoute
where
    P: JsonSchema,
    Q: JsonSchema,
    B: JsonSchema,
{
    let endpoint = Endpoint::new(method, path);
    endpoint.path::<P>().query::<Q>().json::<B>().route(router)
}
