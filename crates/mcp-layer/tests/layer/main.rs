//! The layer as users and clients see it, in process and on a paused clock.

mod app;
mod logs;
mod ways;
mod wire;

mod anonymous;
#[cfg(feature = "apps")]
mod apps;
mod arguments;
mod ask_faults;
mod auth;
mod catalogue;
mod checking;
mod custom_store;
mod endpoints;
mod enforcing;
mod every_version;
mod forms;
mod holds;
mod hosts;
mod journal;
mod limits;
mod listen;
mod listing;
mod messages;
mod meta;
mod methods;
mod middleware;
mod mounting;
mod negotiation;
mod notifications;
#[cfg(feature = "openapi")]
mod openapi;
mod origins;
mod proxies;
mod registration;
mod replay;
mod routes;
mod run_time;
mod schemas;
mod sessions;
mod shares;
mod shortcuts;
mod shutdown;
#[cfg(feature = "skills")]
mod skills;
mod stalls;
mod standalone;
mod stateless;
#[cfg(feature = "stdio")]
mod stdio;
mod streams;
mod tasks;
mod telemetry;
mod tenants;
#[cfg(all(feature = "jwt", feature = "introspection"))]
mod tokens;
mod uris;
mod versions;
mod warnings;
