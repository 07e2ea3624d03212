//! Streamable HTTP: from a tower service up to JSON-RPC messages.

mod endpoint;
mod events;
mod in_process;
mod link;
mod message;
#[cfg(feature = "http")]
mod network;
mod response;

#[cfg(feature = "http")]
pub(crate) use self::network::network;
pub(crate) use self::{
    endpoint::{Bearer, Endpoint, HttpService, sensitive_header},
    events::{Events, Item},
    in_process::in_process,
    link::Link,
    message::{Ask, Message, decode},
    response::Answer,
};

use crate::Error;
use std::time::Duration;

pub(crate) async fn within<T>(
    limit: Option<Duration>,
    work: impl Future<Output = Result<T, Error>>,
) -> Result<T, Error> {
    match limit {
        Some(limit) => tokio::time::timeout(limit, work)
            .await
            .unwrap_or(Err(Error::Timeout)),
        None => work.await,
    }
}
