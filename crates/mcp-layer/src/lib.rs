//! Makes an [axum] application a Model Context Protocol (MCP) server with one layer.
//!
//! Tools are ordinary axum handlers that share the application's state. One endpoint serves the
//! session protocol of 2025 and the stateless one of 2026-07-28 from the same handlers.
//!
//! ```no_run
//! use axum::{Json, Router, routing::get};
//! use mcp_layer::{McpLayer, McpRouter, tool};
//!
//! #[derive(serde::Deserialize, schemars::JsonSchema)]
//! struct Terms {
//!     a: i32,
//!     b: i32,
//! }
//!
//! async fn add(Json(Terms { a, b }): Json<Terms>) -> String {
//!     (i64::from(a) + i64::from(b)).to_string()
//! }
//!
//! # #[tokio::main]
//! # async fn main() -> std::io::Result<()> {
//! let add = tool(add).description("Add two integers");
//! let mcp = McpRouter::new("calculator", "1.0.0").tool("add", add);
//! let app = Router::new().route("/health", get("ok")).layer(McpLayer::new(mcp));
//! axum::serve(tokio::net::TcpListener::bind("127.0.0.1:3000").await?, app).await
//! # }
//! ```
//!
//! # Where the layer goes
//!
//! The layer serves `/mcp`. Add it after your routes, merges and fallback. Add auth, and any other
//! layer that must see MCP requests, after that: `routes.layer(mcp).layer(auth)`. **An auth layer
//! that is added earlier does not guard the endpoint**, and nor does a `route_layer`. If this order
//! is hard to keep, mount the endpoint as routes with [`McpLayer::into_router`].
//!
//! # Where to look
//!
//! | to | see |
//! |---|---|
//! | offer tools, prompts and resources | [`McpRouter`], [`tool`], [`prompt`], [`resource`], [`handler`] |
//! | make a tool of any handler, or of an existing route | [`Endpoint`] |
//! | give each tenant tools of its own | [`Catalogues`] |
//! | serve an extension of your own | [`McpRouter::extension`], [`method()`], [`notification`] |
//! | report progress, log, or ask the user or the model | [`RequestContext`] |
//! | announce changes, add tools at run time, shut down | [`McpHandle`] |
//! | mount the endpoint and set its limits | [`McpLayer`] |
//! | let only the right caller in | [`auth`] |
//! | run several replicas | [`store`] |
//!
//! # Features
//!
//! | feature | adds |
//! |---|---|
//! | `validation` (default) | enforcement of what serde does not check, such as bounds, patterns and formats, and of hand-written schemas |
//! | `serve` (default) | `serve`, which is `axum::serve` with signals and a bounded shutdown |
//! | `stdio` | `serve_stdio`, which serves the same router on standard input and output |
//! | `apps` | the module `apps`: HTML views for tools |
//! | `skills` | the module `skills`: folders of instructions for the model |
//! | `jwt` | `auth::JwtVerifier` |
//! | `introspection` | `auth::IntrospectionVerifier`, for opaque tokens |
//! | `openapi` | `OpenApi`, which makes tools of documented operations |
//! | `metrics` | counters, histograms and gauges through the `metrics` crate |
//! | `opentelemetry` | a request's `traceparent` as the parent of its span |
//! | `store-contract` | `store::contract`, the tests that every store must pass |

#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(feature = "apps")]
pub mod apps;
pub mod auth;
pub mod context;
pub mod handler;
#[cfg(feature = "skills")]
pub mod skills;
pub mod store;

#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing;

mod account;
mod cache;
mod call;
mod error;
mod handle;
mod id;
mod layer;
mod message;
mod routing;
mod schema;
#[cfg(feature = "serve")]
mod serve;
mod server;
mod service;
#[cfg(feature = "stdio")]
mod stdio;
mod telemetry;
mod transport;
mod util;

#[allow(deprecated)]
pub use self::routing::route;
#[cfg(feature = "openapi")]
pub use self::routing::{InvalidOpenApi, OpenApi, OpenApiOperation};
#[cfg(feature = "serve")]
pub use self::serve::{Serve, serve};
#[cfg(feature = "stdio")]
pub use self::stdio::{ServeStdio, serve_stdio};
pub use self::{
    cache::CachePolicy,
    context::{AskError, Elicited, NotifyError, RequestContext},
    error::ProtocolError,
    handle::{McpHandle, SessionHandle, TenantHandle},
    handler::ResultMeta,
    id::{CallId, InvalidId, SessionId, TaskId},
    layer::McpLayer,
    routing::{
        Catalogues, Completing, Endpoint, McpRouter, MethodRoute, PromptRoute, RegistrationError,
        ResourceRoute, TaskMode, Tenant, ToolRoute, Warning, method, notification, prompt,
        resource, tool,
    },
    service::{McpService, ResponseFuture},
};
pub use mcp_layer_protocol as protocol;
#[doc(no_inline)]
pub use mcp_layer_protocol::{Change, Content, Level, ProtocolVersion};
