use super::HttpService;
use crate::Error;
#[cfg(feature = "oauth")]
use crate::sign_in::{Peer, PublicOnly, Reach};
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

fn builder(roots: &[Certificate]) -> reqwest::ClientBuilder {
    reqwest::Client::builder()
        .user_agent(concat!("mcp-layer-client/", env!("CARGO_PKG_VERSION")))
        .connect_timeout(CONNECT_TIMEOUT)
        .redirect(Policy::custom(redirect))
        .referer(false)
        .tls_certs_merge(roots.iter().cloned())
}

pub(crate) fn network(roots: Vec<Certificate>) -> Result<HttpService, Error> {
    let client = builder(&roots).build().map_err(Error::transport)?;
    let service = service_fn(move |request: Request<Body>| {
        let client = reqwest::Result::Ok(client.clone());
        // Such requests are rare, and must not reuse a connection that nobody has checked.
        #[cfg(feature = "oauth")]
        let client = match request.extensions().get() {
            Some(PublicOnly) => builder(&roots).dns_resolver(PublicOnly).build(),
            None => client,
        };
        async { send(client?, request).await }
    });
    Ok(HttpService::new(service))
}

/// The connection goes to the very addresses that are checked here.
#[cfg(feature = "oauth")]
impl reqwest::dns::Resolve for PublicOnly {
    fn resolve(&self, name: reqwest::dns::Name) -> reqwest::dns::Resolving {
        Box::pin(async move {
            let found: Vec<_> = tokio::net::lookup_host((name.as_str(), 0)).await?.collect();
            if found.iter().any(|it| Reach::of(it.ip()) != Reach::Public) {
                return Err("a public server has named a host with a private address (`SignIn::trust_origin`)".into());
            }
            Ok(Box::new(found.into_iter()) as reqwest::dns::Addrs)
        })
    }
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
    #[cfg(feature = "oauth")]
    let response = with_peer(response);
    Ok(Response::from(response).map(Body::new))
}

#[cfg(feature = "oauth")]
fn with_peer(mut response: reqwest::Response) -> reqwest::Response {
    if let Some(address) = response.remote_addr() {
        response.extensions_mut().insert(Peer(address.ip()));
    }
    response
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

#[cfg(all(test, feature = "oauth"))]
mod tests {
    use super::*;
    use tower::ServiceExt;

    #[tokio::test]
    async fn a_name_with_an_inner_address_is_refused_where_only_public_ones_will_do() {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!(
            "http://localhost:{}/",
            listener.local_addr().unwrap().port()
        );
        tokio::spawn(axum::serve(listener, axum::Router::new()).into_future());
        let send = |request: http::request::Builder| {
            network(Vec::new())
                .unwrap()
                .oneshot(request.body(Body::empty()).unwrap())
        };

        let response = send(Request::get(&url)).await.unwrap();
        assert!(response.extensions().get::<Peer>().unwrap().0.is_loopback());
        let refused = send(Request::get(&url).extension(PublicOnly)).await;
        assert!(format!("{:?}", refused.unwrap_err()).contains("private address"));
    }
}
