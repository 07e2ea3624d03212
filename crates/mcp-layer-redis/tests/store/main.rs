//! The store against real servers. `MCP_TEST_REDIS_SERVER` names the server's binary, or else it
//! is `redis-server` or `valkey-server` on the path.

#![cfg(unix)]

mod access;
mod broadcasts;
mod cluster;
mod contract;
mod faults;
mod records;
mod server;
mod support;
