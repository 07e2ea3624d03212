//! The routes.

mod authorize;
mod credentials;
mod decide;
mod metadata;
mod params;
mod register;
mod revoke;
mod token;

pub(crate) use self::authorize::approve;

use crate::{login::Login, server::Server, urls};
use axum::{
    Router,
    extract::{Request, State},
    handler::Handler,
    http::{HeaderValue, Method, header},
    middleware::map_response,
    response::Response,
    routing::{get, post},
};
use std::{sync::Arc, time::Duration};
use tower_http::cors::{AllowHeaders, Any, CorsLayer};

pub(crate) fn router<H, T, S>(server: &Arc<Server>, logged_in: H) -> Router<S>
where
    H: Handler<T, S>,
    T: 'static,
    S: Clone + Send + Sync + 'static,
{
    let path = |endpoint| server.urls.path_of(endpoint);
    let mut for_clients = Router::new()
        .route(&server.urls.metadata_path(), get(metadata::serve))
        .route(&path(urls::TOKEN), post(token::serve))
        .route(&path(urls::REVOKE), post(revoke::serve));
    if server.clients.may_register {
        for_clients = for_clients.route(&path(urls::REGISTER), post(register::serve));
    }
    // These use no cookies, so a client in any page may call them.
    let cors = CorsLayer::new()
        .allow_origin(Any)
        .allow_methods([Method::GET, Method::POST])
        .allow_headers(AllowHeaders::mirror_request())
        .max_age(Duration::from_secs(60 * 60));
    let for_clients = for_clients.route_layer(cors).with_state(server.clone());

    let authorize_path = path(urls::AUTHORIZE);
    let server = server.clone();
    let for_browsers = async move |State(state): State<S>, request: Request| {
        let login = Login::new(logged_in, state);
        match *request.method() {
            Method::POST => decide::serve(&server, &login, request).await,
            _ => authorize::serve(&server, &login, request).await,
        }
    };
    for_clients
        .route(
            &authorize_path,
            get(for_browsers.clone()).post(for_browsers),
        )
        .route_layer(map_response(never_stored))
}

async fn never_stored(mut response: Response) -> Response {
    let headers = response.headers_mut();
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(header::PRAGMA, HeaderValue::from_static("no-cache"));
    response
}

/// Adds parameters to a URI, and leaves the rest of it as it is written.
pub(crate) fn with_parameters<'a>(
    uri: &str,
    parameters: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> String {
    let mut query = form_urlencoded::Serializer::new(String::new());
    // Not every client reads `+` as a space.
    let query = query.extend_pairs(parameters).finish().replace('+', "%20");
    let separator = if uri.contains('?') { '&' } else { '?' };
    format!("{uri}{separator}{query}")
}
