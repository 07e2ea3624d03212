//! The layer as users and clients see it, in process and on a paused clock.

mod app;
mod logs;
mod wire;

mod arguments;
mod auth;
mod behaviour;
mod catalogue;
mod custom_store;
mod field;
#[cfg(feature = "jwt")]
mod jwt;
mod limits;
mod listen;
mod middleware;
mod mounting;
#[cfg(feature = "openapi")]
mod openapi;
mod registration;
mod replay;
mod routes;
mod schemas;
mod shutdown;
mod standalone;
mod stateless;
mod streams;
mod tasks;
mod telemetry;
mod versions;
