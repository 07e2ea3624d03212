use super::{
    Caller, Verifier, VerifyError,
    claims::{ClaimRules, claim_methods, invalid},
    fetch,
    jwks::{Key, KeySet, KeySource},
};
use crate::protocol::JsonObject;
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use jsonwebtoken::{
    Algorithm,
    crypto::{CryptoProvider, aws_lc},
};
use serde::{Deserialize, de::IgnoredAny};
use serde_json::Value;
use std::{fmt, sync::Arc};

/// Verifies JWT access tokens against an issuer's public keys.
///
/// It always checks the signature, algorithm, issuer, audience, expiry and not-before. It refuses a
/// token with no issuer, subject, audience or expiry, and a token that is bound to a key (`cnf`).
/// An audience that is a web URL matches with or without a trailing slash.
///
/// Keys are fetched when the first token arrives, and are cached. They are fetched again every ten
/// minutes. An unknown key id also causes a fetch, at a bounded rate. While the issuer is down, the
/// cached keys are kept.
///
/// ```
/// use mcp_layer::auth::{JwtVerifier, OAuth};
///
/// let (issuer, resource) = ("https://login.example.com", "https://shop.example.com/mcp");
/// let verifier = JwtVerifier::with_jwks_url(issuer, "shop", "https://login.example.com/keys");
/// let oauth = OAuth::new(issuer, resource, verifier.scope_claims(["scope", "roles"]));
/// ```
#[derive(Clone)]
pub struct JwtVerifier {
    rules: ClaimRules,
    token_type: Option<String>,
    keys: Arc<KeySet>,
}

#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: Option<String>,
    typ: Option<String>,
    crit: Option<IgnoredAny>,
}

/// A token whose signature has yet to be checked.
struct Unverified<'a> {
    header: Header,
    /// The encoded header and claims.
    signed: &'a str,
    claims: Vec<u8>,
    signature: Vec<u8>,
}

impl<'a> Unverified<'a> {
    fn parse(token: &'a str) -> Option<Self> {
        let decode = |part| BASE64_URL_SAFE_NO_PAD.decode(part).ok();
        let (signed, signature) = token.rsplit_once('.')?;
        let (header, claims) = signed.split_once('.')?;
        Some(Self {
            header: serde_json::from_slice(&decode(header)?).ok()?,
            signed,
            claims: decode(claims)?,
            signature: decode(signature)?,
        })
    }

    /// `jsonwebtoken::decode` panics in a program that has two of its providers and has chosen
    /// neither. That choice is the program's, so none is installed here.
    fn is_signed_by(&self, algorithm: Algorithm, key: &Key) -> bool {
        let provider = CryptoProvider::try_get_default().unwrap_or(&aws_lc::DEFAULT_PROVIDER);
        (provider.verifier_factory)(&algorithm, &key.public)
            .is_ok_and(|it| it.verify(self.signed.as_bytes(), &self.signature).is_ok())
    }
}

/// RFC 7515 lets a type leave out `application/`.
fn short_type(media_type: &str) -> String {
    let lower = media_type.to_ascii_lowercase();
    lower.trim_start_matches("application/").to_owned()
}

impl JwtVerifier {
    /// Finds the keys through the issuer's discovery document (RFC 8414 or OpenID Connect).
    ///
    /// # Panics
    ///
    /// If `issuer` is not an `https` URL, or an `http` one on loopback.
    #[track_caller]
    pub fn new(issuer: &str, audience: &str) -> Self {
        let source = KeySource::Discovery {
            issuer: issuer.to_owned(),
            url: fetch::configured_url(issuer),
        };
        Self::with_source(issuer, audience, source)
    }

    /// Takes the keys from this JWKS URL.
    ///
    /// # Panics
    ///
    /// If `jwks_url` is not an `https` URL, or an `http` one on loopback.
    #[track_caller]
    pub fn with_jwks_url(issuer: &str, audience: &str, jwks_url: &str) -> Self {
        let source = KeySource::Jwks(fetch::configured_url(jwks_url));
        Self::with_source(issuer, audience, source)
    }

    claim_methods!();

    /// Refuses a token unless its header's `typ` is `media_type`. `at+jwt` (RFC 9068) keeps out ID
    /// tokens.
    #[must_use]
    pub fn require_type(mut self, media_type: &str) -> Self {
        self.token_type = Some(short_type(media_type));
        self
    }

    /// Also trusts these certificate authorities when it fetches keys.
    ///
    /// # Panics
    ///
    /// If `pem` holds no certificate.
    #[must_use]
    #[track_caller]
    pub fn root_certificates(mut self, pem: impl AsRef<[u8]>) -> Self {
        self.keys = Arc::new(self.keys.trusting(fetch::certificates(pem.as_ref())));
        self
    }

    fn with_source(issuer: &str, audience: &str, source: KeySource) -> Self {
        Self {
            rules: ClaimRules::new(issuer, audience),
            token_type: None,
            keys: Arc::new(KeySet::new(source)),
        }
    }

    /// Entra's shared key set says whose each key is, so that no tenant's key signs for another.
    fn may_sign_for(&self, key: &Key, caller: &Caller) -> bool {
        let tenant = caller.claim("tid").and_then(Value::as_str);
        caller.issuer() == self.rules.issuer
            || key.issuer.as_ref().is_none_or(|template| {
                template.replace("{tenantid}", tenant.unwrap_or_default()) == caller.issuer()
            })
    }
}

impl Verifier for JwtVerifier {
    async fn verify(&self, token: &str) -> Result<Caller, VerifyError> {
        let token = Unverified::parse(token).ok_or_else(|| invalid("it is not a signed JWT"))?;
        let header = &token.header;
        let algorithm = header.alg.parse().map_err(|_| {
            invalid(
                "it is not a signed JWT of a supported algorithm: RS*, PS*, ES256, ES384 or EdDSA",
            )
        })?;
        if header.crit.is_some() {
            return Err(invalid("it has critical headers, and none is understood"));
        }
        if let Some(wanted) = &self.token_type
            && header.typ.as_deref().map(short_type).as_ref() != Some(wanted)
        {
            return Err(invalid(format!("its `typ` is not {wanted}")));
        }

        let keys = self.keys.find(header.kid.as_deref(), algorithm).await?;
        let unsigned = || invalid("it is not signed by a key of the issuer");
        let key =
            (keys.iter().find(|key| token.is_signed_by(algorithm, key))).ok_or_else(unsigned)?;
        let claims: JsonObject =
            serde_json::from_slice(&token.claims).map_err(|_| invalid("it is malformed"))?;
        let caller = self.rules.caller(claims)?;
        if caller.expires_at().is_none() {
            return Err(invalid("it has no `exp` claim"));
        }
        if !self.may_sign_for(key, &caller) {
            return Err(unsigned());
        }
        Ok(caller)
    }
}

impl fmt::Debug for JwtVerifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JwtVerifier")
            .field("issuer", &self.rules.issuer)
            .field("audiences", &self.rules.audiences)
            .finish_non_exhaustive()
    }
}
