use super::{
    Caller, Verifier, VerifyError,
    claims::{ClaimRules, claim_methods, invalid},
    fetch,
};
use crate::{protocol::JsonObject, util::clock};
use axum::BoxError;
use quick_cache::sync::Cache;
use reqwest::{Certificate, Client, Url, header, redirect};
use serde_json::Value;
use sha2::{Digest, Sha256};
use std::{fmt, sync::Arc, time::Duration};
use tokio::{
    sync::{OnceCell, Semaphore},
    time::{Instant, timeout},
};

const CACHED_TOKENS: usize = 10_000;
const MAX_REQUESTS_AT_ONCE: usize = 64;
const MAX_TOKEN_BYTES: usize = 16 << 10;
/// A token that the issuer does not know may just be new.
const REFUSAL_LIFETIME: Duration = Duration::from_secs(5);

/// Verifies opaque access tokens by asking their issuer (RFC 7662).
///
/// A token must be active, have a subject, and be for the audience. A refresh token is refused, and
/// so is a token that is bound to a key (`cnf`). The issuer's answers for up to 10,000 tokens are
/// cached, under the tokens' digests. At most 64 requests to the issuer run at once.
///
/// ```
/// use mcp_layer::auth::{IntrospectionVerifier, OAuth};
///
/// let (issuer, resource) = ("https://login.example.com", "https://shop.example.com/mcp");
/// let verifier = IntrospectionVerifier::new(issuer, resource, "https://login.example.com/introspect")
///     .credentials("shop", "its-secret");
/// let oauth = OAuth::new(issuer, resource, verifier);
/// ```
#[derive(Clone)]
pub struct IntrospectionVerifier {
    rules: ClaimRules,
    endpoint: Url,
    /// The client id and secret.
    credentials: Option<(String, String)>,
    roots: Vec<Certificate>,
    cache_lifetime: Duration,
    shared: Arc<Shared>,
}

struct Shared {
    client: OnceCell<Client>,
    requests: Semaphore,
    answers: Cache<[u8; 32], Answer>,
}

/// Clones of a verifier may have other rules, so the cache has the claims and not the verdict.
#[derive(Clone)]
struct Answer {
    /// `None` for a token that is not active.
    claims: Option<Arc<JsonObject>>,
    received_at: Instant,
}

impl Shared {
    fn new() -> Arc<Self> {
        Arc::new(Self {
            client: OnceCell::new(),
            requests: Semaphore::new(MAX_REQUESTS_AT_ONCE),
            answers: Cache::new(CACHED_TOKENS),
        })
    }
}

fn form_encoded(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

/// Issuers answer for refresh and ID tokens too, and say so in one of these members.
fn is_access_token(claims: &JsonObject) -> bool {
    let kinds = ["token_type", "token_use", "typ"].map(|name| claims.get(name)?.as_str());
    !kinds.into_iter().flatten().any(|kind| {
        let kind = kind.to_ascii_lowercase();
        let kind = kind.trim_end_matches("_token");
        matches!(kind, "refresh" | "offline" | "id" | "dpop")
    })
}

impl IntrospectionVerifier {
    /// Asks `endpoint` about tokens from `issuer`, and accepts those for `audience`.
    ///
    /// # Panics
    ///
    /// If `endpoint` is not an `https` URL, or an `http` one on loopback.
    #[track_caller]
    pub fn new(issuer: &str, audience: &str, endpoint: &str) -> Self {
        Self {
            rules: ClaimRules::new(issuer, audience),
            endpoint: fetch::configured_url(endpoint),
            credentials: None,
            roots: Vec::new(),
            cache_lifetime: Duration::from_secs(60),
            shared: Shared::new(),
        }
    }

    /// Sets the client id and secret that this server sends to the issuer, with HTTP Basic
    /// authentication.
    #[must_use]
    pub fn credentials(mut self, id: &str, secret: &str) -> Self {
        self.credentials = Some((form_encoded(id), form_encoded(secret)));
        self.shared = Shared::new();
        self
    }

    /// Sets how long the issuer's answer is cached. A revoked token works for at most this long. A
    /// token is never accepted past its expiry. Default: 60 seconds.
    #[must_use]
    pub fn cache_lifetime(mut self, lifetime: Duration) -> Self {
        self.cache_lifetime = clock::bounded(lifetime);
        self
    }

    claim_methods!();

    /// Also trusts these certificate authorities when it asks the issuer.
    ///
    /// # Panics
    ///
    /// If `pem` holds no certificate.
    #[must_use]
    #[track_caller]
    pub fn root_certificates(mut self, pem: impl AsRef<[u8]>) -> Self {
        self.roots.extend(fetch::certificates(pem.as_ref()));
        self.shared = Shared::new();
        self
    }

    fn is_stale(&self, answer: &Answer) -> bool {
        let lifetime = match answer.claims {
            Some(_) => self.cache_lifetime,
            None => self.cache_lifetime.min(REFUSAL_LIFETIME),
        };
        answer.received_at.elapsed() >= lifetime
    }

    /// Requests with the same token share one question to the issuer.
    async fn answer_for(&self, token: &str) -> Result<Answer, BoxError> {
        let (answers, key): (_, [u8; 32]) = (&self.shared.answers, Sha256::digest(token).into());
        answers.remove_if(&key, |answer| self.is_stale(answer));
        let answer = answers.get_or_insert_async(&key, self.ask(token));
        timeout(fetch::REQUEST_TIMEOUT, answer).await?
    }

    async fn ask(&self, token: &str) -> Result<Answer, BoxError> {
        let _turn = self.shared.requests.acquire().await?;
        // A redirect would take the token and the secret elsewhere.
        let connect = async || fetch::client(&self.roots, redirect::Policy::none());
        let client = self.shared.client.get_or_try_init(connect).await?;
        let form = format!("token={}&token_type_hint=access_token", form_encoded(token));
        let mut request = (client.post(self.endpoint.clone()).body(form))
            .header(header::CONTENT_TYPE, "application/x-www-form-urlencoded");
        if let Some((id, secret)) = &self.credentials {
            request = request.basic_auth(id, Some(secret));
        }
        let mut claims: JsonObject = serde_json::from_value(fetch::json(request).await?)?;
        let Some(Value::Bool(is_active)) = claims.remove("active") else {
            return Err("the answer has no `active` member".into());
        };
        Ok(Answer {
            claims: is_active.then(|| claims.into()),
            received_at: Instant::now(),
        })
    }
}

impl Verifier for IntrospectionVerifier {
    async fn verify(&self, token: &str) -> Result<Caller, VerifyError> {
        if token.len() > MAX_TOKEN_BYTES {
            return Err(invalid("it is longer than 16 KiB"));
        }
        let answer = self.answer_for(token).await.map_err(|error| {
            let cause = fetch::with_causes(&*error);
            VerifyError::Unavailable(format!("introspection failed: {cause}").into())
        })?;
        let claims = answer.claims.ok_or_else(|| invalid("it is not active"))?;
        if !is_access_token(&claims) {
            return Err(invalid("it is not a bearer access token"));
        }
        let mut claims = JsonObject::clone(&claims);
        let issuer = claims.entry("iss").or_insert(Value::Null);
        if issuer.is_null() {
            *issuer = self.rules.issuer.as_str().into();
        }
        self.rules.caller(claims)
    }
}

impl fmt::Debug for IntrospectionVerifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IntrospectionVerifier")
            .field("issuer", &self.rules.issuer)
            .field("audiences", &self.rules.audiences)
            .finish_non_exhaustive()
    }
}
