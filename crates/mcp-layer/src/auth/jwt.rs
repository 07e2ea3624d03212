use super::{
    Caller, Verifier, VerifyError,
    jwks::{KeySet, KeySource, trusted_url},
};
use crate::protocol::JsonObject;
use jsonwebtoken::{Validation, errors::ErrorKind};
use serde_json::Value;
use std::{
    fmt,
    sync::Arc,
    time::{Duration, UNIX_EPOCH},
};

/// How far ahead the issuer's clock may be, for `nbf`. Expiry gets no such allowance.
const CLOCK_SKEW_SECONDS: u64 = 5;

/// Verifies JWT access tokens against an issuer's public keys.
///
/// It always checks the signature, algorithm, issuer, audience, expiry and not-before, and refuses
/// a token with no issuer, subject, audience or expiry. Scopes come from `scope` or `scp`.
///
/// Keys are fetched at the first token and cached. They are refetched every ten minutes, and at a
/// bounded rate for an unknown key id, and are kept while the issuer is down.
///
/// ```
/// use mcp_layer::auth::{JwtVerifier, OAuth};
///
/// let (issuer, resource) = ("https://login.example.com", "https://shop.example.com/mcp");
/// let verifier = JwtVerifier::with_jwks_url(issuer, "shop", "https://login.example.com/keys");
/// let oauth = OAuth::new(issuer, resource, verifier);
/// ```
#[derive(Clone)]
pub struct JwtVerifier {
    issuer: String,
    audiences: Vec<String>,
    keys: Arc<KeySet>,
}

impl JwtVerifier {
    /// Finds the keys through the issuer's discovery document (RFC 8414 or OpenID Connect).
    ///
    /// # Panics
    ///
    /// If `issuer` is not an `https` URL, or an `http` one on loopback.
    #[track_caller]
    pub fn new(issuer: &str, audience: &str) -> Self {
        match trusted_url(issuer) {
            Ok(url) => Self::with_source(
                issuer,
                audience,
                KeySource::Discovery {
                    issuer: issuer.to_owned(),
                    url,
                },
            ),
            Err(fault) => panic!("{fault}"),
        }
    }

    /// Takes the keys from this JWKS URL.
    ///
    /// # Panics
    ///
    /// If `jwks_url` is not an `https` URL, or an `http` one on loopback.
    #[track_caller]
    pub fn with_jwks_url(issuer: &str, audience: &str, jwks_url: &str) -> Self {
        match trusted_url(jwks_url) {
            Ok(url) => Self::with_source(issuer, audience, KeySource::Jwks(url)),
            Err(fault) => panic!("{fault}"),
        }
    }

    /// Also accepts tokens for this audience.
    #[must_use]
    pub fn audience(mut self, audience: &str) -> Self {
        self.audiences.push(audience.to_owned());
        self
    }

    fn with_source(issuer: &str, audience: &str, source: KeySource) -> Self {
        Self {
            issuer: issuer.to_owned(),
            audiences: vec![audience.to_owned()],
            keys: Arc::new(KeySet::new(source)),
        }
    }

    fn caller(&self, claims: JsonObject) -> Option<Caller> {
        let subject = claims
            .get("sub")?
            .as_str()
            .filter(|subject| !subject.is_empty())?;
        let expires_at = UNIX_EPOCH
            .checked_add(Duration::try_from_secs_f64(claims.get("exp")?.as_f64()?).ok()?)?;
        let lists = ["scope", "scp"]
            .into_iter()
            .filter_map(|name| claims.get(name));
        let texts = lists.flat_map(|list| {
            list.as_array()
                .map_or(std::slice::from_ref(list), Vec::as_slice)
        });
        let scopes = texts
            .filter_map(Value::as_str)
            .flat_map(str::split_whitespace);
        let caller = Caller::new(&self.issuer, subject)
            .with_scopes(scopes)
            .with_expiry(expires_at);
        Some(claims.into_iter().fold(caller, |caller, (name, value)| {
            caller.with_claim(name, value)
        }))
    }
}

impl Verifier for JwtVerifier {
    async fn verify(&self, token: &str) -> Result<Caller, VerifyError> {
        let invalid = |reason: &str| VerifyError::Invalid(reason.into());
        let header =
            jsonwebtoken::decode_header(token).map_err(|_| invalid("it is not a signed JWT"))?;
        let mut validation = Validation::new(header.alg);
        validation.set_required_spec_claims(&["iss", "sub", "aud", "exp"]);
        validation.set_issuer(&[&self.issuer]);
        validation.set_audience(&self.audiences);
        validation.validate_nbf = true;
        validation.leeway = CLOCK_SKEW_SECONDS;

        for key in self.keys.find(header.kid.as_deref(), header.alg).await? {
            let error = match jsonwebtoken::decode::<JsonObject>(token, &key, &validation) {
                Ok(token) => {
                    let caller = self
                        .caller(token.claims)
                        .ok_or_else(|| invalid("its subject or expiry is malformed"))?;
                    let has_expired = caller.time_left().is_some_and(|left| left.is_zero());
                    return if has_expired {
                        Err(invalid("it has expired"))
                    } else {
                        Ok(caller)
                    };
                }
                Err(error) => error,
            };
            return Err(match error.kind() {
                ErrorKind::InvalidSignature => continue,
                ErrorKind::ExpiredSignature => invalid("it has expired"),
                ErrorKind::ImmatureSignature => invalid("it is not valid yet"),
                ErrorKind::InvalidIssuer => invalid("it is from another issuer"),
                ErrorKind::InvalidAudience => invalid("it is for another audience"),
                ErrorKind::MissingRequiredClaim(claim) => {
                    invalid(&format!("it has no `{claim}` claim"))
                }
                _ => invalid("it is malformed"),
            });
        }
        Err(invalid("it is not signed by a key of the issuer"))
    }
}

impl fmt::Debug for JwtVerifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JwtVerifier")
            .field("issuer", &self.issuer)
            .field("audiences", &self.audiences)
            .finish_non_exhaustive()
    }
}
