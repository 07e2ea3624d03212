use super::{Caller, is_scope};
use axum::{
    BoxError, Json, Router,
    response::{IntoResponse, Response},
    routing::any,
};
use futures_util::future::BoxFuture;
use http::{HeaderMap, HeaderValue, Method, StatusCode, Uri, header};
use serde_json::json;
use std::{collections::BTreeSet, fmt, sync::Arc};

const WELL_KNOWN: &str = "/.well-known/oauth-protected-resource";

/// Checks bearer tokens of any kind.
pub trait Verifier: Send + Sync + 'static {
    /// Returns the caller whose token this is. An implementation must check that the token was
    /// issued for this server.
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

/// Why a token was not accepted. The error's text reaches the client or the log, so it must not
/// contain the token.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum VerifyError {
    /// The token is bad, for this reason. The client gets 401.
    #[error("{0}")]
    Invalid(String),
    /// The token cannot be checked just now. The client gets 503.
    #[error("tokens cannot be checked just now")]
    Unavailable(#[source] BoxError),
}

/// Makes the endpoint an OAuth 2.1 resource server. See [`McpLayer::oauth`](crate::McpLayer::oauth).
///
/// A request with no valid token gets a 401 that points to the resource's metadata (RFC 9728),
/// from which clients find the authorization server. This crate issues no tokens;
/// `mcp-layer-oauth` does.
#[derive(Clone)]
#[must_use]
pub struct OAuth {
    resource: String,
    issuers: Vec<String>,
    scopes: Vec<String>,
    advertised_scopes: Vec<String>,
    /// Those of `scopes` that clients are not told to ask for.
    unadvertised_scopes: Vec<String>,
    /// Each broad scope, with a narrower one.
    implications: Vec<(String, String)>,
    /// All that the authorization server grants, if that is known.
    grantable_scopes: Option<Vec<String>>,
    scope_prefix: String,
    allows_anonymous: bool,
    metadata_url: String,
    /// The first is the one that a challenge points to.
    metadata_paths: Vec<String>,
    verifier: Arc<dyn BoxedVerifier>,
}

/// Why a request was not let in.
pub(crate) enum Denial {
    /// With the scopes that the request needs.
    NoToken(Vec<String>),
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
    /// Accepts the tokens that `verifier` accepts. `issuer` is the authorization server's URL.
    /// `resource` is the MCP endpoint's public URL.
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
            advertised_scopes: Vec::new(),
            unadvertised_scopes: Vec::new(),
            implications: Vec::new(),
            grantable_scopes: None,
            scope_prefix: String::new(),
            allows_anonymous: false,
            metadata_url: format!("{scheme}://{authority}{metadata_path}"),
            metadata_paths: vec![metadata_path],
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

    /// Requires this scope of every token, and tells clients to ask for it.
    ///
    /// # Panics
    ///
    /// If `scope` is not a single valid OAuth scope.
    #[track_caller]
    pub fn scope(mut self, scope: &str) -> Self {
        self.scopes.push(checked_scope(scope));
        self
    }

    /// Tells clients to ask for these scopes when they sign in, in place of the scopes from earlier
    /// calls of [`scope`](Self::scope). A token need not have the advertised scopes.
    ///
    /// # Panics
    ///
    /// If an item of `scopes` is not a single valid OAuth scope.
    #[track_caller]
    pub fn advertise_scopes(mut self, scopes: impl IntoIterator<Item: AsRef<str>>) -> Self {
        self.unadvertised_scopes = self.scopes.clone();
        for scope in scopes {
            self.advertised_scopes.push(checked_scope(scope.as_ref()));
        }
        self
    }

    /// Says which scopes the authorization server can grant. If this MCP server requires a scope
    /// that cannot be granted, that is reported in the layer's
    /// [`warnings`](crate::McpLayer::warnings).
    pub fn grantable_scopes(mut self, scopes: impl IntoIterator<Item: Into<String>>) -> Self {
        (self.grantable_scopes.get_or_insert_default()).extend(scopes.into_iter().map(Into::into));
        self
    }

    /// If a caller has the scope `broad`, gives the caller `narrow` too, and every scope that
    /// `narrow` implies.
    ///
    /// # Panics
    ///
    /// If `broad` or `narrow` is not a single valid OAuth scope.
    #[track_caller]
    pub fn scope_implies(mut self, broad: &str, narrow: &str) -> Self {
        (self.implications).push((checked_scope(broad), checked_scope(narrow)));
        self
    }

    /// Puts `prefix` before each required scope that a client is told to ask for. That includes the
    /// scopes of tools.
    ///
    /// For example, Entra's clients ask for `api://ID/admin`, and their tokens say `admin`.
    ///
    /// # Panics
    ///
    /// If `prefix` cannot begin an OAuth scope.
    #[track_caller]
    pub fn scope_prefix(mut self, prefix: &str) -> Self {
        self.scope_prefix = checked_scope(prefix);
        self
    }

    /// Lets a client with no token list and use whatever needs no caller.
    ///
    /// Such a client gets the 401 challenge for a tool, prompt or resource that has a
    /// [`scope`](crate::ToolRoute::scope), has
    /// [`require_caller`](crate::ToolRoute::require_caller), or takes the [`Caller`] extractor.
    /// **Everything else is public.** A bad token is still refused. The extractor guards only its
    /// handler, and not completions or subscriptions.
    ///
    /// A client that signs in can go on in its session. From then on, the session belongs to that
    /// caller alone.
    pub fn allow_anonymous(mut self) -> Self {
        self.allows_anonymous = true;
        self
    }

    /// Also serves the metadata at `/.well-known/oauth-protected-resource`, where older clients
    /// look for it. Only one endpoint of a host can do that.
    pub fn metadata_at_root(mut self) -> Self {
        if !self.is_metadata_path(WELL_KNOWN) {
            self.metadata_paths.push(WELL_KNOWN.into());
        }
        self
    }

    /// A router that serves the resource's metadata. If the endpoint is nested, merge this router
    /// at the host's root.
    pub fn metadata_router<S: Clone + Send + Sync + 'static>(&self) -> Router<S> {
        let oauth = Arc::new(self.clone());
        let metadata = any(async move |method: Method| oauth.metadata(&method));
        (self.metadata_paths.iter()).fold(Router::new(), |router, path| {
            router.route(path, metadata.clone())
        })
    }

    pub(crate) fn is_metadata_path(&self, path: &str) -> bool {
        self.metadata_paths.iter().any(|ours| ours == path)
    }

    pub(crate) fn allows_anonymous(&self) -> bool {
        self.allows_anonymous
    }

    fn with_implied(&self, mut caller: Caller) -> Caller {
        while let Some((_, narrow)) = (self.implications.iter())
            .find(|(broad, narrow)| caller.has_scope(broad) && !caller.has_scope(narrow))
        {
            caller = caller.with_scopes([narrow]);
        }
        caller
    }

    /// Those of `required`, and of its own, that no token can have.
    pub(crate) fn ungrantable(&self, mut required: BTreeSet<String>) -> BTreeSet<String> {
        let Some(grantable) = &self.grantable_scopes else {
            return BTreeSet::new();
        };
        let with_all = self.with_implied(Caller::new("", "").with_scopes(grantable));
        required.extend(self.scopes.iter().cloned());
        required.retain(|scope| !with_all.has_scope(scope));
        required
    }

    pub(crate) fn challenge_to_sign_in(&self) -> HeaderValue {
        let challenge = Challenge {
            oauth: Some(self),
            error: None,
            scopes: &[],
        };
        challenge.header()
    }

    /// What a client should ask for, to get a token that also has the scopes `needed`.
    fn scopes_to_ask_for(&self, needed: &[String]) -> Vec<String> {
        let required = (self.scopes.iter().chain(needed))
            .filter(|scope| !self.unadvertised_scopes.contains(scope));
        let prefixed = required.map(|scope| format!("{}{scope}", self.scope_prefix));
        self.advertised_scopes
            .iter()
            .cloned()
            .chain(prefixed)
            .collect()
    }

    /// The metadata is public, so any page may read it.
    pub(crate) fn metadata(&self, method: &Method) -> Response {
        let mut document = json!({ "resource": self.resource, "authorization_servers": self.issuers, "bearer_methods_supported": ["header"] });
        let scopes = self.scopes_to_ask_for(&[]);
        if !scopes.is_empty() {
            document["scopes_supported"] = json!(scopes);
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

    /// Gives `None` for a request that is let in with no token.
    pub(crate) async fn authenticate(
        &self,
        headers: &mut HeaderMap,
    ) -> Result<Option<Caller>, Denial> {
        let invalid = |reason: &str| Denial::Token(VerifyError::Invalid(reason.into()));
        if headers
            .get_all(header::AUTHORIZATION)
            .iter()
            .nth(1)
            .is_some()
        {
            return Err(invalid("there are several Authorization headers"));
        }
        let Some(token) = bearer_token(headers) else {
            let denial = Denial::NoToken(Vec::new());
            return self.allows_anonymous.then_some(None).ok_or(denial);
        };
        let token = str::from_utf8(token).map_err(|_| invalid("it is not text"))?;
        let caller = self.with_implied(self.verifier.verify(token).await.map_err(Denial::Token)?);
        if caller.time_left().is_some_and(|left| left.is_zero()) {
            return Err(invalid("it has expired"));
        }
        if !self.scopes.iter().all(|scope| caller.has_scope(scope)) {
            return Err(Denial::Scopes(self.scopes.clone()));
        }
        Ok(Some(caller))
    }
}

#[track_caller]
fn checked_scope(scope: &str) -> String {
    assert!(is_scope(scope), "{scope:?} is not one OAuth scope");
    scope.to_owned()
}

fn bearer_token(headers: &mut HeaderMap) -> Option<&[u8]> {
    const SCHEME: &[u8] = b"bearer ";
    let value = headers.get_mut(header::AUTHORIZATION)?;
    // Handlers see the headers, and may log them with `Debug`.
    value.set_sensitive(true);
    let (scheme, token) = value
        .as_bytes()
        .trim_ascii()
        .split_at_checked(SCHEME.len())?;
    scheme
        .eq_ignore_ascii_case(SCHEME)
        .then_some(token.trim_ascii_start())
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
        let mut scopes = match self.oauth {
            Some(oauth) => oauth.scopes_to_ask_for(self.scopes),
            None => self.scopes.to_vec(),
        };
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
