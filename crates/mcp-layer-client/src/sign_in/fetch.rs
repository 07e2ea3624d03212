//! Requests to addresses that a server has named. They carry none of the user's headers.

use super::addresses::{Addresses, PublicOnly};
use crate::{Error, error::excerpt, transport::HttpService};
use axum_core::body::Body;
use futures_util::future::BoxFuture;
use http::{HeaderValue, Request, Response, StatusCode, header};
use http_body_util::{BodyExt, Limited};
use serde_json::Value;
use std::time::Duration;
use tower::{BoxError, ServiceExt};

const TIMEOUT: Duration = Duration::from_secs(30);
const MAX_BODY_BYTES: usize = 1 << 20;
const MAX_REDIRECTS: usize = 3;

#[derive(Clone)]
pub(super) struct Fetcher {
    pub(super) service: HttpService,
    pub(super) addresses: Addresses,
    /// What its requests carry that no error may show.
    pub(super) secrets: Vec<String>,
}

/// Some servers quote the token that they refuse.
pub(super) fn redacted<'a>(text: &str, secrets: impl IntoIterator<Item = &'a str>) -> String {
    let secrets = secrets.into_iter().filter(|secret| !secret.is_empty());
    secrets.fold(text.to_owned(), |text, secret| {
        text.replace(secret, "[redacted]")
    })
}

impl Fetcher {
    /// The body is `Null` unless it is JSON. An outage is an error that may pass.
    async fn send(&self, mut request: Request<Vec<u8>>) -> Result<Response<Value>, Error> {
        let url = self.addresses.check(&request.uri().to_string())?;
        if self.addresses.must_be_public(&url) {
            request.extensions_mut().insert(PublicOnly);
        }
        (request.headers_mut())
            .insert(header::ACCEPT, HeaderValue::from_static("application/json"));
        let sending: BoxFuture<'static, _> =
            Box::pin(self.service.clone().oneshot(request.map(Body::from)));
        let read = async {
            let (parts, body) = sending.await?.into_parts();
            let body = Limited::new(body, MAX_BODY_BYTES)
                .collect()
                .await?
                .to_bytes();
            let json = serde_json::from_slice(&body).unwrap_or_default();
            Ok::<_, BoxError>(Response::from_parts(parts, json))
        };
        let response = tokio::time::timeout(TIMEOUT, read)
            .await
            .unwrap_or_else(|late| Err(late.into()));
        let cause = match response {
            Ok(response) if matches!(response.status().as_u16(), 408 | 429 | 500..) => {
                format!("it answered {}", response.status()).into()
            }
            Ok(response) => return Ok(response),
            Err(cause) => cause,
        };
        Err(Error::sign_in_outage(
            format!("{} cannot be reached", excerpt(url.as_str())),
            cause,
        ))
    }

    /// `None` if no JSON object is there. Each redirect is checked as a new address.
    pub(super) async fn document(&self, url: &str) -> Result<Option<Value>, Error> {
        let mut url = self.addresses.check(url)?;
        for _ in 0..=MAX_REDIRECTS {
            let request = Request::get(url.as_str()).body(Vec::new());
            let (head, json) = self
                .send(request.map_err(Error::sign_in)?)
                .await?
                .into_parts();
            let location = head
                .headers
                .get(header::LOCATION)
                .and_then(|it| it.to_str().ok());
            match location.and_then(|location| url.join(location).ok()) {
                Some(next) if head.status.is_redirection() => url = next,
                _ => {
                    return Ok(
                        Some(json).filter(|it| head.status == StatusCode::OK && it.is_object())
                    );
                }
            }
        }
        Ok(None)
    }

    /// Fails with the server's own words, after `what`.
    pub(super) async fn post(&self, what: &str, request: Request<Vec<u8>>) -> Result<Value, Error> {
        let (head, json) = self.send(request).await?.into_parts();
        // Some servers give an error with 200.
        match json["error"].as_str() {
            Some(code) => {
                let clean = |text| redacted(text, self.secrets.iter().map(String::as_str));
                let description = json["error_description"].as_str().map(clean);
                Err(Error::sign_in_refusal(
                    what,
                    &clean(code),
                    description.as_deref(),
                ))
            }
            None if head.status.is_success() && json.is_object() => Ok(json),
            None => Err(Error::sign_in(format!(
                "{what} was answered with {} and no OAuth response",
                head.status
            ))),
        }
    }
}
