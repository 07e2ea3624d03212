use super::{Caller, has_scopes, is_scope};
use axum::{
    BoxError, Json, Router,
    response::{IntoResponse, Response},
    routing::any,
};
use futures_util::future::BoxFuture;
use http::{HeaderMap, HeaderValue, Method, StatusCode, Uri, header};
use serde_json::json;
use std::{fmt, sync::Arc};

const WELL_KNOWN: &str = "/.well-known/oauth-protected-resource";

/// Checks bearer tokens of any kind.
pub trait Verifier: Send + Sync + 'static {
    /// Says whose token this is, after checking that it was issued for this server.
    fn verify(&self, token: &str) -> impl Future<Output = Result<Caller, VerifyError>> + Send;
}

trait BoxedVerifier: Send + Sync {
    fn verify<'a>(&'a self, token: &'a str) -> BoxFuture<'a, Result<Caller, VerifyError>>;
}

impl<V: Verifier> BoxedVerifier for V {
    fn verify<'a>(&'a self, token: &'a str) -> BoxFuture<'a, Result<Caller, VerifyError>> {
        Box::pin(Verifier::verify(self, token))
    }
}

/// Why a token was not accepted. Its text reaches the client or the log, so it holds no token.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum VerifyError {
    /// The token is bad, for this reason. The client gets 401.
    #[error("{0}")]
    Invalid(String),
    /// It cannot be checked just now. The client gets 503.
    #[error("tokens cannot be checked just now")]
    Unavailable(#[source] BoxError),
}

/// Makes the endpoint an OAuth 2.1 resource server. See [`McpLayer::oauth`](crate::McpLayer::oauth).
///
/// A request with no valid token gets a 401 that points to the resource's metadata (RFC 9728),
/// from which clients find the authorization server. This crate issues no tokens.
#[derive(Clone)]
#[must_use]
pub struct OAuth {
    resource: String,
    issuers: Vec<String>,
    scopes: Vec<String>,
    metadata_url: String,
    metadata_path: String,
    verifier: Arc<dyn BoxedVerifier>,
}

/// Why a request was not let in.
pub(crate) enum Denial {
    NoToken,
    Token(VerifyError),
    Scopes(Vec<String>),
}

/// What `WWW-Authenticate` says.
pub(crate) struct Challenge<'a> {
    pub(crate) oauth: Option<&'a OAuth>,
    pub(crate) error: Option<&'static str>,
    /// Beside those that every request needs.
    pub(crate) scopes: &'a [String],
}

impl OAuth {
    /// `issuer` is the authorization server's URL, and `resource` is the endpoint's, as clients
    /// know it.
    ///
    /// # Panics
    ///
    /// If `resource` is not an absolute URL with no query or fragment.
    #[track_caller]
    pub fn new(issuer: &str, resource: &str, verifier: impl Verifier) -> Self {
        let uri = resource
            .parse::<Uri>()
            .ok()
            .filter(|_| !resource.contains(['?', '#', '"', '\\', '{', '}']))
            .unwrap_or_default();
        let (Some(scheme), Some(authority)) = (uri.scheme(), uri.authority()) else {
            panic!("the resource must be a URL like `https://example.com/mcp`, not {resource:?}");
        };
        let metadata_path = format!("{WELL_KNOWN}{}", uri.path().trim_end_matches('/'));
        Self {
            resource: resource.to_owned(),
            issuers: vec![issuer.to_owned()],
            scopes: Vec::new(),
            metadata_url: format!("{scheme}://{authority}{metadata_path}"),
            metadata_path,
            verifier: Arc::new(verifier),
        }
    }

    /// The usual case of [`new`](Self::new): JWTs from `issuer` whose audience is `resource`,
    /// checked by a [`JwtVerifier`](super::JwtVerifier). Needs the feature `jwt`.
    ///
    /// # Panics
    ///
    /// Where `new` or [`JwtVerifier::new`](super::JwtVerifier::new) does.
    #[cfg(feature = "jwt")]
    #[track_caller]
    pub fn jwt(issuer: &str, resource: &str) -> Self {
        Self::new(issuer, resource, super::JwtVerifier::new(issuer, resource))
    }

    /// Names another authorization server whose tokens the verifier accepts.
    pub fn issuer(mut self, issuer: &str) -> Self {
        self.issuers.push(issuer.to_owned());
        self
    }

    /// Requires this scope of every request, and tells clients to ask for it.
    ///
    /// # Panics
    ///
    /// If it is not one OAuth scope.
    #[track_caller]
    pub fn scope(mut self, scope: &str) -> Self {
        assert!(is_scope(scope), "{scope:?} is not one OAuth scope");
        self.scopes.push(scope.to_owned());
        self
    }

    /// The metadata's route, to be merged at the host's root when the endpoint is nested.
    pub fn metadata_router<S: Clone + Send + Sync + 'static>(&self) -> Router<S> {
        let oauth = Arc::new(self.clone());
        Router::new().route(
            &self.metadata_path,
            any(async move |method: Method| oauth.metadata(&method)),
        )
    }

    pub(crate) fn metadata_path(&self) -> &str {
        &self.metadata_path
    }

    /// The metadata is public, so any page may read it.
    pub(crate) fn metadata(&self, method: &Method) -> Response {
        let mut document = json!({ "resource": self.resource, "authorization_servers": self.issuers, "bearer_methods_supported": ["header"] });
        if !self.scopes.is_empty() {
            document["scopes_supported"] = json!(self.scopes);
        }
        let cors = [
            (header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
            (header::ACCESS_CONTROL_ALLOW_HEADERS, "*, authorization"),
        ];
        match *method {
            Method::GET | Method::HEAD => (cors, Json(document)).into_response(),
            Method::OPTIONS => (cors, StatusCode::NO_CONTENT).into_response(),
            _ => (
                StatusCode::METHOD_NOT_ALLOWED,
                [(header::ALLOW, "GET, HEAD, OPTIONS")],
            )
                .into_response(),
        }
    }

    pub(crate) async fn authenticate(&self, headers: &mut HeaderMap) -> Result<Caller, Denial> {
        let invalid = |reason: &str| Denial::Token(VerifyError::Invalid(reason.into()));
        if headers
            .get_all(header::AUTHORIZATION)
            .iter()
            .nth(1)
            .is_some()
        {
            return Err(invalid("there are several Authorization headers"));
        }
        let value = headers
            .get_mut(header::AUTHORIZATION)
            .ok_or(Denial::NoToken)?;
        // Handlers see the headers, and may log them with `Debug`.
        value.set_sensitive(true);
        let (scheme, token) = value
            .to_str()
            .ok()
            .and_then(|value| value.trim().split_once(' '))
            .ok_or(Denial::NoToken)?;
        if !scheme.eq_ignore_ascii_case("bearer") {
            return Err(Denial::NoToken);
        }

        let caller = self
            .verifier
            .verify(token.trim_start())
            .await
            .map_err(Denial::Token)?;
        if caller.time_left().is_some_and(|left| left.is_zero()) {
            return Err(invalid("it has expired"));
        }
        if !has_scopes(Some(&caller), &self.scopes) {
            return Err(Denial::Scopes(self.scopes.clone()));
        }
        Ok(caller)
    }
}

impl fmt::Debug for OAuth {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OAuth")
            .field("resource", &self.resource)
            .field("issuers", &self.issuers)
            .field("scopes", &self.scopes)
            .finish_non_exhaustive()
    }
}

impl Challenge<'_> {
    pub(crate) fn header(&self) -> HeaderValue {
        let mut scopes: Vec<&str> = self
            .oauth
            .iter()
            .flat_map(|oauth| &oauth.scopes)
            .chain(self.scopes)
            .map(String::as_str)
            .collect();
        scopes.sort_unstable();
        scopes.dedup();
        let parameters = [
            self.error.map(|error| format!(r#"error="{error}""#)),
            (!scopes.is_empty()).then(|| format!(r#"scope="{}""#, scopes.join(" "))),
            self.oauth
                .map(|oauth| format!(r#"resource_metadata="{}""#, oauth.metadata_url)),
        ];
        let parameters: Vec<String> = parameters.into_iter().flatten().collect();
        HeaderValue::try_from(format!("Bearer {}", parameters.join(", ")))
            .unwrap_or(HeaderValue::from_static("Bearer"))
    }
}
