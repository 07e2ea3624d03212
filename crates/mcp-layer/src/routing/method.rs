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
/// Its `Json<T>` is the request's `params` without `_meta`, and what it returns is the result, which
/// must be a JSON object. A 400, 404 or 422 becomes the error -32602, and any other failure -32603.
/// It can report progress, log and notify, but the specification does not let it ask.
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
/// Its `Json<T>` is the notification's `params` without `_meta`. The client's POST gets its 202 when
/// the handler has returned, or an HTTP error if that fails, so spawn any long work. Nothing that the
/// handler emits is sent, since a notification has no stream.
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
/// let mcp: McpRouter = McpRouter::new("shop", "1.0.0").method("com.example/rated", notification(rated));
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
/// [`method`] and [`notification`] make one. `S` is the state that it still needs.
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

    /// Sends `ttlMs` and `cacheScope` with each result, from version 2026-07-28.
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
