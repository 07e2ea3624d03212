//! The client's behaviour, against a server that each test plays by hand.

mod asking;
mod calls;
mod changes;
mod connecting;
mod headers;
#[cfg(feature = "http")]
mod network;
#[cfg(feature = "http")]
mod others;
mod polling;
mod reading;
mod resuming;
mod script;
mod servers;
#[cfg(feature = "oauth")]
mod sign_in;
mod tasks;
#[cfg(feature = "http")]
#[path = "../../../mcp-layer/tests/layer/tokens/tls.rs"]
mod tls;
