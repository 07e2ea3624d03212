//! Routes of the application, as tools.

mod dispatch;
#[cfg(feature = "openapi")]
mod openapi;
mod operation;

pub(super) use self::dispatch::escape;
#[cfg(feature = "openapi")]
pub use self::openapi::OpenApi;

use self::operation::{Location, Operation};
use super::ToolRoute;
use crate::schema::{self, Generated};
use axum::Router;
use http::Method;
use schemars::JsonSchema;

/// Exposes a route of `router` as a tool.
///
/// `P`, `Q` and `B` are what the route takes as `Path`, `Query` and `Json`, with `()` for none.
/// Their fields make one flat input schema; a body that is not a struct is the argument `body`.
///
/// A call goes through `router` in process, with the caller's headers and extensions, so the
/// route's extractors, state and layers apply. A JSON answer becomes structured content, text and
/// images become content, a 401 or 403 stays an HTTP status, and other failures become `isError`.
/// No argument can change the route or add to the query.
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
/// Add route tools after `McpRouter::with_state`.
pub fn route<P, Q, B>(router: &Router, method: Method, path: &str) -> ToolRoute
where
    P: JsonSchema,
    Q: JsonSchema,
    B: JsonSchema,
{
    let given = |generated: Generated| {
        Some(generated).filter(|generated| generated.schema["type"] != "null")
    };
    let mut operation = Operation::new(method, path);
    let described = (|| {
        operation.describe_path(given(schema::for_input::<P>()))?;
        given(schema::for_input::<Q>()).map_or(Ok(()), |query| {
            operation.add_fields(Location::Query, query.schema)
        })?;
        given(schema::for_input::<B>()).map_or(Ok(()), |body| operation.add_body(body.schema, true))
    })();
    operation.into_tool(router, described)
}
