//! Requests to an issuer.

use super::is_loopback;
use axum::BoxError;
use reqwest::{Certificate, Client, RequestBuilder, Url, header, redirect};
use serde_json::Value;
use std::{error::Error, time::Duration};

pub(super) const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_DOCUMENT_BYTES: usize = 1 << 20;
/// Firewalls in front of some issuers refuse a request with none.
const USER_AGENT: &str = concat!("mcp-layer/", env!("CARGO_PKG_VERSION"));

pub(super) fn trusted_url(text: &str) -> Result<Url, String> {
    let is_trusted = |url: &Url| {
        url.scheme() == "https"
            || (url.scheme() == "http" && url.host_str().is_some_and(is_loopback))
    };
    Url::parse(text).ok().filter(is_trusted).ok_or_else(|| {
        format!("an issuer must be reached by an https URL, or on loopback, not by {text:?}")
    })
}

/// For a URL that the program gives at start-up.
#[track_caller]
pub(super) fn configured_url(text: &str) -> Url {
    match trusted_url(text) {
        Ok(url) => url,
        Err(fault) => panic!("{fault}"),
    }
}

#[track_caller]
pub(super) fn certificates(pem: &[u8]) -> Vec<Certificate> {
    let certificates = Certificate::from_pem_bundle(pem).unwrap_or_default();
    assert!(
        !certificates.is_empty(),
        "`root_certificates` takes certificates in PEM, and found none in {} bytes",
        pem.len()
    );
    certificates
}

pub(super) fn client(
    roots: &[Certificate],
    redirects: redirect::Policy,
) -> reqwest::Result<Client> {
    Client::builder()
        .user_agent(USER_AGENT)
        .timeout(REQUEST_TIMEOUT)
        .tls_certs_merge(roots.iter().cloned())
        .redirect(redirects)
        .build()
}

pub(super) async fn json(request: RequestBuilder) -> Result<Value, BoxError> {
    let request = request.header(header::ACCEPT, "application/json");
    let mut response = request.send().await?;
    if !response.status().is_success() {
        return Err(format!("{} answered {}", response.url(), response.status()).into());
    }
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        body.extend_from_slice(&chunk);
        if body.len() > MAX_DOCUMENT_BYTES {
            return Err("the document is longer than 1 MiB".into());
        }
    }
    Ok(serde_json::from_slice(&body)?)
}

/// reqwest's own text leaves out the cause, such as an unknown certificate.
pub(super) fn with_causes(error: &(dyn Error + 'static)) -> String {
    let chain = std::iter::successors(Some(error), |&error| error.source());
    chain
        .map(ToString::to_string)
        .collect::<Vec<_>>()
        .join(": ")
}
