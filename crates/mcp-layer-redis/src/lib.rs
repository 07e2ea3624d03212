//! A Redis and Valkey store for [`mcp_layer`], so that any replica takes any request.
//!
//! ```no_run
//! use axum::Router;
//! use mcp_layer::{McpLayer, McpRouter, tool};
//! use mcp_layer_redis::RedisStore;
//!
//! # async fn app() -> Result<Router, mcp_layer_redis::ConnectError> {
//! let mcp = McpRouter::new("clock", "1.0.0").tool("time", tool(async || "noon"));
//! let store = RedisStore::connect("redis://127.0.0.1:6379").await?;
//! let app = Router::new().layer(McpLayer::new(mcp).store(store));
//! # Ok(app)
//! # }
//! ```
//!
//! A handler stays on the replica where it started. The replica that holds the client's connection
//! reads the handler's events from Redis. The client's replies and cancellations go through Redis
//! to the handler's replica. The replicas also share the secret that seals `requestState`.
//!
//! Use [`RedisStore::builder`] to set a key prefix, a timeout, sentinels, credentials or
//! certificates. If several MCP servers use one Redis, give each its own
//! [`prefix`](RedisStoreBuilder::prefix).
//!
//! # What it needs
//!
//! - Redis 7.0 or later, or Valkey: one server, [sentinels](RedisStoreBuilder::sentinel) or a
//!   cluster.
//! - Lua scripts and pub/sub.
//! - `maxmemory-policy noeviction`. Every key has an expiry, so another policy may evict live keys.
//!
//! Each replica holds two connections to each primary. Redis's `maxmemory` takes the place of
//! [`max_retained_bytes`](mcp_layer::McpLayer::max_retained_bytes). [`RedisStore::warnings`]
//! reports settings of Redis that look wrong.
//!
//! # When something fails
//!
//! - While Redis cannot be reached, a request that needs Redis gets 503 after the
//!   [`timeout`](RedisStoreBuilder::timeout). Stateless calls go on. Running handlers and open
//!   streams wait, and then continue with no event lost or repeated.
//! - While Redis is full, new work gets 503. Requests that only read or free data still work. If a
//!   running call finds no room for a whole [`resume_window`](mcp_layer::McpLayer::resume_window),
//!   it ends with an error.
//! - When a replica has been silent for 12 seconds, its calls and tasks end with an error.
//!   [Durable](mcp_layer::ToolRoute::durable) calls go on instead.
//!
//! # Features
//!
//! | feature | adds |
//! |---|---|
//! | `tls` (default) | `rediss://` URLs, through rustls |
//! | `oauth` | storage for the grants of an authorization server from `mcp-layer-oauth` |
//!
//! If the process has no default crypto provider when the store connects to a `rediss://` URL, the
//! store makes aws-lc-rs the default.

mod activity;
mod backend;
mod broadcast;
mod builder;
mod checkup;
mod claim;
mod credentials;
mod error;
#[cfg(feature = "oauth")]
mod grants;
mod heartbeat;
mod holdings;
mod journal;
mod link;
mod operation;
mod orphans;
mod replica;
mod scope;
mod script;
mod secrets;
mod session;
mod signals;
mod store;
mod stream;
mod task;
mod wake;

pub use self::{
    builder::RedisStoreBuilder, credentials::Credentials, error::ConnectError, store::RedisStore,
};
