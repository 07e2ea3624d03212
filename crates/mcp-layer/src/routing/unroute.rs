use axum::{
    Router,
    body::Body,
    extract::{MatchedPath, OriginalUri, Request},
    routing::any,
};
use futures_util::FutureExt;
use http::{Extensions, request::Parts};
use std::sync::LazyLock;
use tower::ServiceExt;

/// axum's record of path variables is private, and each router adds to it. An empty one can only
/// be had from a route that has none.
static NO_VARIABLES: LazyLock<Extensions> = LazyLock::new(|| {
    let reflect = async |request: Request| (request.into_parts().0.extensions, ());
    let router: Router = Router::new().route("/", any(reflect));
    let Some(Ok(mut response)) = router.oneshot(Request::new(Body::empty())).now_or_never() else {
        return Extensions::new();
    };
    response.extensions_mut().remove::<OriginalUri>();
    response.into_parts().0.extensions
});

/// Forgets the route that the POST matched, such as `/{*path}`, before it enters another router.
pub(super) fn unroute(parts: &mut Parts) {
    parts.extensions.extend(NO_VARIABLES.clone());
    parts.extensions.remove::<MatchedPath>();
}
