use crate::{
    protocol::JsonObject,
    util::{clock, json},
};
use axum::{
    extract::{FromRequestParts, OptionalFromRequestParts},
    response::{IntoResponse, Response},
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use http::{StatusCode, request::Parts};
use serde_json::Value;
use sha2::{Digest, Sha256};
use std::{
    convert::Infallible,
    fmt,
    sync::Arc,
    time::{Duration, SystemTime},
};

/// Who sent the current request. A handler takes `Caller` or `Option<Caller>` as an extractor.
///
/// Two callers are the same if they have the same issuer and subject, whatever their tokens.
///
/// An application with its own auth inserts the caller in its middleware. Add that middleware after
/// the MCP layer, so that it runs first.
///
/// ```
/// use axum::{extract::Request, http::StatusCode, middleware::Next, response::Response};
/// use mcp_layer::auth::Caller;
/// # fn user_of(_: &Request) -> Option<String> { None }
///
/// async fn authenticate(mut request: Request, next: Next) -> Result<Response, StatusCode> {
///     let user = user_of(&request).ok_or(StatusCode::UNAUTHORIZED)?;
///     request.extensions_mut().insert(Caller::new("my-app", user));
///     Ok(next.run(request).await)
/// }
/// ```
#[derive(Clone)]
pub struct Caller(Arc<Identity>);

#[derive(Clone)]
struct Identity {
    issuer: String,
    subject: String,
    scopes: Vec<String>,
    claims: JsonObject,
    expires_at: Option<SystemTime>,
}

impl Caller {
    /// The caller whom `issuer` knows as `subject`, with no scopes.
    pub fn new(issuer: impl Into<String>, subject: impl Into<String>) -> Self {
        Self(Arc::new(Identity {
            issuer: issuer.into(),
            subject: subject.into(),
            scopes: Vec::new(),
            claims: JsonObject::new(),
            expires_at: None,
        }))
    }

    /// Adds scopes. Scopes are compared exactly. If a broad scope implies narrower scopes, add the
    /// narrower scopes too.
    #[must_use]
    pub fn with_scopes(mut self, scopes: impl IntoIterator<Item: Into<String>>) -> Self {
        Arc::make_mut(&mut self.0)
            .scopes
            .extend(scopes.into_iter().map(Into::into));
        self
    }

    /// Adds a fact about the caller, such as a tenant or a role.
    #[must_use]
    pub fn with_claim(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        Arc::make_mut(&mut self.0)
            .claims
            .insert(name.into(), value.into());
        self
    }

    /// Says when the credential expires. Listening streams end then.
    #[must_use]
    pub fn with_expiry(mut self, expires_at: SystemTime) -> Self {
        Arc::make_mut(&mut self.0).expires_at = Some(expires_at);
        self
    }

    /// Who vouches for the caller, such as the authorization server that issued the token.
    ///
    /// ```
    /// # use mcp_layer::auth::Caller;
    /// fn is_staff(caller: &Caller) -> bool {
    ///     caller.issuer() == "https://staff.example.com"
    /// }
    /// ```
    pub fn issuer(&self) -> &str {
        &self.0.issuer
    }

    /// The caller's id at its [`issuer`](Self::issuer).
    ///
    /// ```
    /// # use mcp_layer::auth::Caller;
    /// async fn my_orders(caller: Caller) -> String {
    ///     format!("orders of {}", caller.subject())
    /// }
    /// ```
    pub fn subject(&self) -> &str {
        &self.0.subject
    }

    /// The caller's scopes.
    ///
    /// ```
    /// # use mcp_layer::auth::Caller;
    /// async fn permissions(caller: Caller) -> String {
    ///     caller.scopes().collect::<Vec<_>>().join(", ")
    /// }
    /// ```
    pub fn scopes(&self) -> impl Iterator<Item = &str> {
        self.0.scopes.iter().map(String::as_str)
    }

    /// Whether the caller has this scope.
    ///
    /// ```
    /// # use mcp_layer::auth::Caller;
    /// fn max_rows(caller: &Caller) -> usize {
    ///     if caller.has_scope("export") { 10_000 } else { 100 }
    /// }
    /// ```
    pub fn has_scope(&self, scope: &str) -> bool {
        self.scopes().any(|held| held == scope)
    }

    /// A fact about the caller, by name. `JwtVerifier` adds every claim of the token.
    ///
    /// ```
    /// # use mcp_layer::auth::Caller;
    /// fn tenant_of(caller: &Caller) -> Option<&str> {
    ///     caller.claim("tenant")?.as_str()
    /// }
    /// ```
    pub fn claim(&self, name: &str) -> Option<&Value> {
        self.0.claims.get(name)
    }

    /// When the credential expires.
    ///
    /// ```
    /// # use mcp_layer::auth::Caller;
    /// # use std::time::{Duration, SystemTime};
    /// fn time_left(caller: &Caller) -> Option<Duration> {
    ///     caller.expires_at()?.duration_since(SystemTime::now()).ok()
    /// }
    /// ```
    pub fn expires_at(&self) -> Option<SystemTime> {
        self.0.expires_at
    }

    pub(crate) fn time_left(&self) -> Option<Duration> {
        Some(
            self.0
                .expires_at?
                .duration_since(clock::now())
                .unwrap_or_default(),
        )
    }

    /// What stored things belong to, so a stored format. A digest, in case the subject is a secret.
    pub(crate) fn owner(&self) -> String {
        BASE64_URL_SAFE_NO_PAD.encode(Sha256::digest(json::to_bytes(&[
            self.issuer(),
            self.subject(),
        ])))
    }
}

impl fmt::Debug for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Caller")
            .field("issuer", &self.0.issuer)
            .field("subject", &self.0.subject)
            .field("scopes", &self.0.scopes)
            .finish_non_exhaustive()
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Caller {
    type Rejection = MissingCaller;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, MissingCaller> {
        parts.extensions.get().cloned().ok_or(MissingCaller)
    }
}

impl<S: Send + Sync> OptionalFromRequestParts<S> for Caller {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Option<Self>, Infallible> {
        Ok(parts.extensions.get().cloned())
    }
}

/// Rejects, with 401, a request that has no [`Caller`].
#[derive(Debug, thiserror::Error)]
#[error(
    "nothing has named the caller. A client must sign in; a server must set McpLayer::oauth, or insert a `Caller` in middleware that is added after the MCP layer"
)]
#[non_exhaustive]
pub struct MissingCaller;

impl IntoResponse for MissingCaller {
    fn into_response(self) -> Response {
        (StatusCode::UNAUTHORIZED, self.to_string()).into_response()
    }
}
