use super::HttpService;
use crate::Error;
use axum_core::body::Body;
use http::{Request, Response, StatusCode};
use http_body_util::BodyExt;
use reqwest::{
    Certificate,
    redirect::{Action, Attempt, Policy},
};
use std::time::Duration;
use tower::{BoxError, service_fn};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_REDIRECTS: usize = 5;

pub(crate) fn network(roots: Vec<Certificate>) -> Result<HttpService, Error> {
    let client = reqwest::Client::builder()
        .user_agent(concat!("mcp-layer-client/", env!("CARGO_PKG_VERSION")))
        .connect_timeout(CONNECT_TIMEOUT)
        .redirect(Policy::custom(redirect))
        .referer(false)
        .tls_certs_merge(roots)
        .build()
        .map_err(Error::transport)?;
    let service = service_fn(move |request| send(client.clone(), request));
    Ok(HttpService::new(service))
}

async fn send(client: reqwest::Client, request: Request<Body>) -> Result<Response<Body>, BoxError> {
    let (parts, body) = request.into_parts();
    let response = client
        .request(parts.method, parts.uri.to_string())
        .headers(parts.headers)
        .body(body.collect().await?.to_bytes())
        .send()
        .await
        // The URL may hold a secret.
        .map_err(reqwest::Error::without_url)?;
    Ok(Response::from(response).map(Body::new))
}

/// Another origin must not see the session id or the user's headers, and the other redirects turn
/// a POST into a GET.
fn redirect(attempt: Attempt<'_>) -> Action {
    let keeps_method = matches!(
        attempt.status(),
        StatusCode::TEMPORARY_REDIRECT | StatusCode::PERMANENT_REDIRECT
    );
    let origin = attempt.url().origin();
    let same_origin = attempt.previous().iter().all(|url| url.origin() == origin);
    if keeps_method && same_origin && attempt.previous().len() <= MAX_REDIRECTS {
        attempt.follow()
    } else {
        attempt.stop()
    }
}
