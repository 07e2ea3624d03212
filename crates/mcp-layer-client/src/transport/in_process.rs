use super::HttpService;
use axum_core::body::Body;
use bytes::Bytes;
use http::{HeaderValue, Request, Response, header::HOST};
use tower::{BoxError, Service, ServiceExt};

pub(crate) fn in_process<S, B>(service: S) -> HttpService
where
    S: Service<Request<Body>, Response = Response<B>> + Clone + Send + Sync + 'static,
    S::Future: Send + 'static,
    S::Error: Into<BoxError>,
    B: http_body::Body<Data = Bytes> + Send + 'static,
    B::Error: Into<BoxError>,
{
    let service = service
        .map_request(with_host)
        .map_response(|response: Response<B>| response.map(Body::new))
        .map_err(Into::into);
    HttpService::new(service)
}

/// Servers count on `Host`, and here no HTTP library adds it.
fn with_host(mut request: Request<Body>) -> Request<Body> {
    let authority = request.uri().authority();
    let host = authority
        .and_then(|authority| authority.as_str().rsplit('@').next()?.parse().ok())
        .unwrap_or(HeaderValue::from_static("localhost"));
    request.headers_mut().entry(HOST).or_insert(host);
    request
}
