//! The whole public API, as a user's program has it.
//!
//! Released programs keep working, so add to this one, and never change or remove what is in it.

#![allow(deprecated, reason = "a deprecated item must go on working")]

mod auth;
mod client;
mod client_sign_in;
mod context;
mod durable;
mod endpoints;
mod extensions;
mod hosts;
mod limits;
mod protocol;
mod redis;
mod server;
mod serving;
mod settings;
mod sign_in;
mod store;
mod tokens;

use mcp_layer::{McpLayer, McpRouter};
use mcp_layer_client::{Client, ClientBuilder};

fn client_of(mcp: McpRouter) -> ClientBuilder {
    Client::in_process(axum::Router::new().layer(McpLayer::new(mcp)))
}
