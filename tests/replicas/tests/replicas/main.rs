//! Replicas of the `everything` fixture, each a process of its own.
//!
//! `MCP_TEST_EVERYTHING` names its binary, or else cargo builds it. `MCP_TEST_RELEASED` names that
//! of the first release, or else `tests/released` builds it. `MCP_TEST_REDIS_SERVER` names
//! the server's, or else that is `redis-server` or `valkey-server` on the path.

#![cfg(unix)]

mod auth;
mod chaos;
mod client;
mod costs;
mod durable;
mod failures;
#[path = "../../../../crates/mcp-layer-redis/tests/store/relay.rs"]
mod relay;
mod replica;
#[path = "../../../../crates/mcp-layer-redis/tests/store/server.rs"]
mod server;
mod sessions;
mod stateless;
mod upgrade;
