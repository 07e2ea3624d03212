//! The store against real servers. `MCP_TEST_REDIS_SERVER` names the server's binary, or else it
//! is `redis-server` or `valkey-server` on the path.

#![cfg(unix)]

mod access;
mod answers;
mod broadcasts;
mod cluster;
mod contract;
mod deaths;
mod failover;
mod faults;
mod full;
mod records;
mod relay;
mod server;
mod support;
