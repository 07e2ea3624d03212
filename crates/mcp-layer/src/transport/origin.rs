//! Which pages and hosts are served. Browsers send `Origin` on every POST, so checking it is what
//! stops DNS rebinding.

use super::Refusal;
use crate::{auth::is_loopback, protocol::headers, server::Settings, util::json};
use axum::{
    extract::Request,
    response::{IntoResponse, Response},
};
use futures_util::{FutureExt, future::BoxFuture};
use http::{HeaderName, Method, StatusCode, Uri, header, uri::Authority};
use std::{convert::Infallible, time::Duration};
use tower::{Layer, ServiceExt, service_fn};
use tower_http::cors::{AllowHeaders, AllowOrigin, CorsLayer};

const PREFLIGHT_LIFETIME: Duration = Duration::from_secs(60 * 60);

/// A page that may call the endpoint.
pub(super) struct WebPage {
    /// Only a page that the user named may send cookies.
    is_named: bool,
}

/// An origin as browsers write it: in lower case, with no default port or path.
pub(crate) fn normalise_origin(origin: &str) -> Option<String> {
    let uri: Uri = origin.trim().to_ascii_lowercase().parse().ok()?;
    let (scheme, authority) = (uri.scheme_str()?, uri.authority()?.as_str());
    let is_bare = uri.path() == "/" && uri.query().is_none() && !origin.contains(['@', '#', '*']);
    let default_port = match scheme {
        "http" => ":80",
        "https" => ":443",
        _ => "",
    };
    is_bare.then(|| {
        format!(
            "{scheme}://{}",
            authority.strip_suffix(default_port).unwrap_or(authority)
        )
    })
}

/// `None` for a request that does not come from a page.
pub(super) fn check(settings: &Settings, request: &Request) -> Result<Option<WebPage>, Refusal> {
    if !settings.hosts.is_empty() {
        check_host(&settings.hosts, request)?;
    }
    let mut page = None;
    for value in request.headers().get_all(header::ORIGIN) {
        let sent = String::from_utf8_lossy(value.as_bytes());
        let origin = normalise_origin(&sent).unwrap_or_default();
        let is_named = settings.origins.contains(&origin);
        let is_local = origin
            .parse::<Uri>()
            .is_ok_and(|uri| uri.host().is_some_and(is_loopback));
        if !(is_named || is_local || settings.any_origin) {
            let message = format!(
                "pages from the origin {} are not served (McpLayer::allow_origin)",
                json::quote(&sent)
            );
            return Err(Refusal::new(StatusCode::FORBIDDEN, message));
        }
        page.get_or_insert(WebPage { is_named });
    }
    Ok(page)
}

fn check_host(allowed: &[String], request: &Request) -> Result<(), Refusal> {
    // HTTP/2 has no `Host` header.
    let from_header = || request.headers().get(header::HOST)?.to_str().ok();
    let sent = request
        .uri()
        .authority()
        .map(Authority::as_str)
        .or_else(from_header)
        .unwrap_or_default()
        .to_ascii_lowercase();
    let authority = sent
        .parse::<Authority>()
        .ok()
        .filter(|_| !sent.contains('@'));
    if authority.is_some_and(|authority| {
        allowed
            .iter()
            .any(|host| *host == sent || host == authority.host().trim_end_matches('.'))
    }) {
        return Ok(());
    }
    Err(Refusal::new(
        StatusCode::FORBIDDEN,
        format!(
            "the host {} is not served (McpLayer::allow_host)",
            json::quote(&sent)
        ),
    ))
}

/// Answers a preflight itself, before any auth, and adds CORS headers to other answers.
pub(super) fn with_cors(
    page: WebPage,
    request: Request,
    serve: impl Fn(Request) -> BoxFuture<'static, Response> + Send + 'static,
) -> BoxFuture<'static, Response> {
    let cors = CorsLayer::new()
        .allow_origin(AllowOrigin::mirror_request())
        .allow_credentials(page.is_named)
        .allow_methods([Method::GET, Method::POST, Method::DELETE])
        // `Mcp-Param-*` headers have no fixed names.
        .allow_headers(AllowHeaders::mirror_request())
        .expose_headers([
            HeaderName::from_static(headers::SESSION_ID),
            header::WWW_AUTHENTICATE,
            header::RETRY_AFTER,
        ])
        .max_age(PREFLIGHT_LIFETIME);
    let service = cors.layer(service_fn(move |request| {
        serve(request).map(Ok::<_, Infallible>)
    }));
    Box::pin(service.oneshot(request).map(IntoResponse::into_response))
}
