//! The JWT with which a client proves itself (RFC 7523).

use super::since_1970;
use aws_lc_rs::{
    rand::SystemRandom,
    signature::{self, EcdsaKeyPair, Ed25519KeyPair, RsaKeyPair},
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use oauth2::CsrfToken;
use rustls_pki_types::{PrivateKeyDer, pem::PemObject};
use serde_json::json;

pub(super) const ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
const LIFETIME_SECONDS: u64 = 60;

pub(super) enum SigningKey {
    Rsa(RsaKeyPair),
    Ecdsa(&'static str, EcdsaKeyPair),
    Ed25519(Ed25519KeyPair),
}

impl SigningKey {
    pub(super) fn from_pem(pem: &[u8]) -> Option<Self> {
        let key = PrivateKeyDer::from_pem_slice(pem).ok()?;
        let der = key.secret_der();
        let ecdsa = |name, curve| {
            let pair = EcdsaKeyPair::from_private_key_der(curve, der);
            pair.map(|pair| Self::Ecdsa(name, pair))
        };
        (RsaKeyPair::from_pkcs8(der).or_else(|_| RsaKeyPair::from_der(der)))
            .map(Self::Rsa)
            .or_else(|_| ecdsa("ES256", &signature::ECDSA_P256_SHA256_FIXED_SIGNING))
            .or_else(|_| ecdsa("ES384", &signature::ECDSA_P384_SHA384_FIXED_SIGNING))
            .or_else(|_| Ed25519KeyPair::from_pkcs8_maybe_unchecked(der).map(Self::Ed25519))
            .ok()
    }

    fn algorithm(&self) -> &'static str {
        match self {
            Self::Rsa(_) => "RS256",
            Self::Ecdsa(name, _) => name,
            Self::Ed25519(_) => "EdDSA",
        }
    }

    fn sign(&self, message: &[u8]) -> Option<Vec<u8>> {
        let random = SystemRandom::new();
        match self {
            Self::Rsa(pair) => {
                let mut signed = vec![0; pair.public_modulus_len()];
                let done = pair.sign(&signature::RSA_PKCS1_SHA256, &random, message, &mut signed);
                done.ok().map(|()| signed)
            }
            Self::Ecdsa(_, pair) => Some(pair.sign(&random, message).ok()?.as_ref().into()),
            Self::Ed25519(pair) => Some(pair.sign(message).as_ref().into()),
        }
    }

    /// Its audience is the issuer. A token endpoint's URL would let one server have an assertion made
    /// for another.
    pub(super) fn assertion(
        &self,
        client_id: &str,
        key_id: Option<&str>,
        issuer: &str,
    ) -> Option<String> {
        let mut header = json!({ "alg": self.algorithm(), "typ": "JWT" });
        if let Some(id) = key_id {
            header["kid"] = id.into();
        }
        let now = since_1970().as_secs();
        let claims = json!({
            "iss": client_id,
            "sub": client_id,
            "aud": issuer,
            "iat": now,
            "exp": now + LIFETIME_SECONDS,
            "jti": CsrfToken::new_random().secret(),
        });
        let message = [header, claims]
            .map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string()))
            .join(".");
        let signature = BASE64_URL_SAFE_NO_PAD.encode(self.sign(message.as_bytes())?);
        Some(format!("{message}.{signature}"))
    }
}
