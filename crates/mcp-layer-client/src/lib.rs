//! A Model Context Protocol (MCP) client that polls and resumes, over HTTP or straight into an
//! axum `Router`.
//!
//! It speaks every version from 2024-11-05 to 2026-07-28 through one interface. It tries the
//! stateless era first and falls back to a session, unless it is
//! [pinned to a version](ClientBuilder::version).
//!
//! # Calling a tool
//!
//! [`Client::in_process`] needs no socket, which suits tests. `Client::http` takes a URL.
//!
//! ```
//! use mcp_layer_client::Client;
//! use serde_json::json;
//!
//! # async fn test(app: axum::Router) -> Result<(), mcp_layer_client::Error> {
//! let client = Client::in_process(app).await?;
//! let sum = client.call_tool("add", json!({"a": 2, "b": 3})).await?;
//! assert_eq!(sum.text(), "5");
//! # Ok(())
//! # }
//! ```
//!
//! # Long calls
//!
//! A server may close a call's connection before the result is ready. In a session, it closes the
//! stream. In the stateless era, it makes the call a task. In both cases the client polls until it
//! has the result, and never sends the call a second time.
//!
//! To watch a call's progress, read the [`Call`] as a stream. To finish a call in another process,
//! take its [`ResumeToken`].
//!
//! # Questions and changes
//!
//! [`on_elicit`](ClientBuilder::on_elicit), [`on_sample`](ClientBuilder::on_sample) and
//! [`on_roots`](ClientBuilder::on_roots) answer a server's questions, in every protocol version.
//! [`Client::listen`] tells when the server's tools, prompts or resources change.
//!
//! # Features
//!
//! - `http`: `Client::http`, through reqwest and rustls.
//! - `oauth`: the module `sign_in`, for servers that want the user or the program to sign in.
//! - `skills`: `Client::list_skills`, and methods that read and verify a skill's files.
//!
//! The client runs on tokio and needs its timer.

#[cfg(feature = "oauth")]
pub mod sign_in;

mod backoff;
mod builder;
mod call;
mod callbacks;
mod changes;
mod client;
mod error;
mod renewable;
mod session;
#[cfg(feature = "skills")]
mod skills;
mod transport;

pub use self::{
    builder::ClientBuilder,
    call::{Call, Event, ResumeToken, Status},
    changes::Changes,
    client::Client,
    error::{Error, HttpError, SignInError},
    session::Server,
};
pub use mcp_layer_protocol as protocol;

use std::sync::{Mutex, MutexGuard, PoisonError};

/// No lock here guards a state that a panic could leave half changed.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs a courtesy that nobody waits for, such as from `Drop`, where there may be no runtime.
fn in_background<T>(work: impl Future<Output = Result<T, Error>> + Send + 'static) {
    if let Ok(runtime) = tokio::runtime::Handle::try_current() {
        runtime.spawn(async {
            if let Err(error) = work.await {
                tracing::debug!(%error, "a background request failed");
            }
        });
    }
}
