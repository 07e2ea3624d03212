//! Requests and notifications that the application defines.

use super::{
    RegistrationError,
    common::{Access, access_methods},
};
use crate::{
    CachePolicy, ProtocolError,
    handler::{Bound, Handler, HandlerResponse, Output, Unbound, kind},
    message::{self, Reply},
    schema::Input,
};
use serde_json::value::RawValue;
use std::{collections::BTreeMap, fmt, sync::Arc};

/// Makes a [handler](crate::handler) serve a request of your own.
///
/// The handler's `Json<T>` is the request's `params` without `_meta`. The handler's return value is
/// the result, and must be a JSON object. If the handler fails with 400, 404 or 422, the client
/// gets the error -32602. Any other failure becomes -32603.
///
/// The handler can report progress, log and notify. The specification does not let it ask the user
/// or the model.
///
/// ```
/// use axum::Json;
/// use mcp_layer::{McpRouter, method};
/// use serde_json::json;
///
/// #[derive(serde::Deserialize, serde::Serialize, schemars::JsonSchema)]
/// struct Text {
///     text: String,
/// }
///
/// async fn shout(Json(Text { text }): Json<Text>) -> Json<Text> {
///     Json(Text { text: text.to_uppercase() })
/// }
///
/// let mcp: McpRouter = McpRouter::new("voice", "1.0.0")
///     .extension("com.example/shout", json!({}))
///     .method("com.example/shout", method(shout));
/// ```
pub fn method<H, T, S>(handler: H) -> MethodRoute<S>
where
    H: Handler<T, S>,
    H::Output: Output<kind::Method>,
    T: 'static,
    S: Clone + Send + Sync + 'static,
{
    MethodRoute::new(Unbound::new(handler), H::signature().input, false)
}

/// Makes a [handler](crate::handler) take a notification of your own.
///
/// The handler's `Json<T>` is the notification's `params` without `_meta`. The client's POST waits
/// until the handler has returned, so spawn any long work. The POST then gets 202, or an HTTP error
/// if the handler failed. A notification has no stream, so nothing that the handler emits is sent.
///
/// ```
/// use axum::Json;
/// use mcp_layer::{McpRouter, notification};
///
/// #[derive(serde::Deserialize, schemars::JsonSchema)]
/// struct Rating {
///     stars: u8,
/// }
///
/// async fn rated(Json(Rating { stars }): Json<Rating>) {
///     println!("{stars} stars");
/// }
///
/// let mcp: McpRouter = McpRouter::new("shop", "1.0.0")
///     .method("com.example/rated", notification(rated));
/// ```
pub fn notification<H, T, S>(handler: H) -> MethodRoute<S>
where
    H: Handler<T, S>,
    H::Output: Output<kind::Notification>,
    T: 'static,
    S: Clone + Send + Sync + 'static,
{
    MethodRoute::new(Unbound::new(handler), H::signature().input, true)
}

/// A request or notification that is ready for [`McpRouter::method`](crate::McpRouter::method).
///
/// Make it with [`method`] or [`notification`]. `S` is the state that the handler still needs.
///
/// # Examples
///
/// Say who may send it:
///
/// ```
/// # use mcp_layer::{MethodRoute, method};
/// # async fn quota() {}
/// # async fn reindex() {}
/// # async fn debug() {}
/// let quota: MethodRoute = method(quota).require_caller();
/// let reindex: MethodRoute = method(reindex).scope("search:admin");
/// let debug: MethodRoute =
///     method(debug).visible_when(|caller| caller.is_some_and(|it| it.has_scope("staff")));
/// ```
///
/// Give it its own middleware and state:
///
/// ```
/// # use axum::{extract::{Request, State}, middleware::{self, Next}, response::Response};
/// # use mcp_layer::{MethodRoute, method};
/// # use serde_json::json;
/// # async fn log_call(request: Request, next: Next) -> Response { next.run(request).await }
/// let region = async |State(region): State<&'static str>| json!({ "region": region });
/// let region: MethodRoute = method(region)
///     .layer(middleware::from_fn(log_call))
///     .with_state("eu-west");
/// ```
#[must_use]
pub struct MethodRoute<S = ()> {
    endpoint: Unbound<S>,
    input: Result<Input, String>,
    access: Access,
    cache: Option<CachePolicy>,
    is_notification: bool,
}

access_methods!(MethodRoute);

impl<S: Clone + Send + Sync + 'static> MethodRoute<S> {
    fn new(endpoint: Unbound<S>, input: Result<Input, String>, is_notification: bool) -> Self {
        Self {
            endpoint,
            // Programs send these, and mean the `null` that they send.
            input: input.and_then(Input::keep_nulls),
            access: Access::default(),
            cache: None,
            is_notification,
        }
    }

    /// Lets 2026-07-28 clients cache the results, by sending `ttlMs` and `cacheScope` with each.
    ///
    /// ```
    /// # use mcp_layer::{CachePolicy, MethodRoute, method};
    /// # use serde_json::json;
    /// # use std::time::Duration;
    /// let a_minute = CachePolicy::private(Duration::from_secs(60));
    /// let quota: MethodRoute = method(async || json!({ "left": 40 })).cache(a_minute);
    /// ```
    pub fn cache(mut self, policy: CachePolicy) -> Self {
        self.cache = Some(policy);
        self
    }

    pub(super) fn map<S2>(self, change: impl Fn(Unbound<S>) -> Unbound<S2>) -> MethodRoute<S2> {
        MethodRoute {
            endpoint: change(self.endpoint),
            input: self.input,
            access: self.access,
            cache: self.cache,
            is_notification: self.is_notification,
        }
    }

    pub(super) fn check(&self, name: &str) -> Result<(), RegistrationError> {
        let invalid = |fault: &str| RegistrationError::invalid(name, fault);
        message::check_own_method(name).map_err(invalid)?;
        self.input.as_ref().map_err(|fault| invalid(fault))?;
        self.access.check(name)
    }
}

impl<S> fmt::Debug for MethodRoute<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MethodRoute")
            .field("is_notification", &self.is_notification)
            .finish_non_exhaustive()
    }
}

/// A request or notification that is being served.
pub(super) struct MethodEntry {
    pub(super) name: Arc<str>,
    pub(super) handler: Bound,
    pub(super) input: Arc<Input>,
    pub(super) access: Access,
    pub(super) is_notification: bool,
    cache: Option<CachePolicy>,
}

impl MethodEntry {
    pub(super) fn new(name: &str, route: MethodRoute) -> Result<Self, RegistrationError> {
        let input = (route.input).map_err(|fault| RegistrationError::invalid(name, fault))?;
        Ok(Self {
            name: name.into(),
            handler: route.endpoint.bind(()),
            input: Arc::new(input),
            cache: (route.cache).map(|cache| cache.private_if(route.access.is_restricted())),
            access: route.access,
            is_notification: route.is_notification,
        })
    }

    pub(super) fn reply(&self, answer: &mut HandlerResponse) -> Result<Reply, ProtocolError> {
        answer.require_success()?;
        let fault = |fault| {
            let message = format!("the result of `{}` {fault}", self.name);
            tracing::error!("{message}");
            ProtocolError::internal(message)
        };
        let mut members: BTreeMap<String, &RawValue> = match &answer.body[..] {
            [] => BTreeMap::new(),
            json => serde_json::from_slice(json).map_err(|_| fault("is not a JSON object"))?,
        };
        // The transport writes these members, and none may stand twice.
        if (members.remove("resultType")).is_some_and(|it| it.get() != r#""complete""#) {
            return Err(fault("has a `resultType` other than \"complete\""));
        }
        if self.cache.is_some() {
            members.retain(|name, _| name != "ttlMs" && name != "cacheScope");
        }
        let meta = members.remove("_meta").unwrap_or(RawValue::NULL);
        let mut reply = Reply::from_object(&members);
        reply.meta = serde_json::from_str(meta.get())
            .map_err(|_| fault("has a `_meta` that is not an object"))?;
        reply.cache = self.cache;
        Ok(reply)
    }
}
