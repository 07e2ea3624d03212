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
//! A handler stays on the replica where it started. Its events are read from Redis by whichever
//! replica holds the client's connection, and replies and cancellations find their way back to it.
//! The replicas also share the secret that seals `requestState`.
//!
//! # What it needs
//!
//! Redis 7.0 or later, or Valkey: one server, [sentinels](RedisStoreBuilder::sentinel) or a cluster,
//! with Lua scripts and pub/sub, and `maxmemory-policy noeviction`. Each replica holds two
//! connections to each primary. Every key expires. Redis's `maxmemory` takes the place of
//! [`max_retained_bytes`](mcp_layer::McpLayer::max_retained_bytes).
//!
//! # When something fails
//!
//! - While Redis is away, a request that needs it gets 503 after the
//!   [`timeout`](RedisStoreBuilder::timeout). Stateless calls go on. Running handlers and open
//!   streams wait, and then continue with no event lost or repeated.
//! - While Redis is full, new work gets 503, and reading and freeing go on. A running call that
//!   finds no room for a [`resume_window`](mcp_layer::McpLayer::resume_window) ends with an error.
//! - When a replica has been silent for 12 seconds, its calls and tasks end with an error.
//!
//! # Features
//!
//! `tls`, on by default, allows `rediss://` URLs through rustls. If the process has no default
//! crypto provider when it connects to one, aws-lc-rs becomes that.
//!
//! `oauth` lets the same store keep the grants of an authorization server from `mcp-layer-oauth`.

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
