//! Streamable HTTP: from a tower service up to JSON-RPC messages.

mod endpoint;
mod events;
mod in_process;
mod link;
mod message;
#[cfg(feature = "http")]
mod network;
mod response;
mod strays;

pub(crate) use self::{
    endpoint::{Bearer, Endpoint, HttpService, sensitive_header},
    events::{Events, Item},
    in_process::in_process,
    link::Link,
    message::{Ask, Message, decode},
    response::{Answer, is_http_with_sse},
    strays::StrayProgress,
};
#[cfg(feature = "oauth")]
pub(crate) use self::{
    endpoint::{Outgoing, bearer_header},
    response::{error_text, says_session_not_found},
};

use crate::Error;
use std::time::Duration;

/// What will carry a client's requests.
#[derive(Clone)]
pub(crate) enum Transport {
    Given(HttpService),
    /// With the certificate authorities to trust beside the system's.
    #[cfg(feature = "http")]
    Network(Vec<reqwest::Certificate>),
}

impl Transport {
    #[cfg(feature = "http")]
    pub(crate) fn trusting(self, pem: &[u8]) -> Result<Self, Error> {
        let invalid = |fault| Error::InvalidRequest(format!("`root_certificates` {fault}"));
        let more = reqwest::Certificate::from_pem_bundle(pem).unwrap_or_default();
        match self {
            Self::Given(_) => Err(invalid("is only for `Client::http`")),
            Self::Network(_) if more.is_empty() => Err(invalid("found no certificate in PEM")),
            Self::Network(roots) => Ok(Self::Network([roots, more].concat())),
        }
    }

    pub(crate) fn into_service(self) -> Result<HttpService, Error> {
        match self {
            Self::Given(service) => Ok(service),
            #[cfg(feature = "http")]
            Self::Network(roots) => network::network(roots),
        }
    }
}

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
