//! The client's behaviour, against a server that each test plays by hand.

mod asking;
mod calls;
mod changes;
mod connecting;
mod headers;
#[cfg(feature = "http")]
mod network;
mod polling;
mod reading;
mod resuming;
mod script;
mod servers;
mod tasks;
