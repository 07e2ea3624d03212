use super::assertion::SigningKey;
use crate::Error;
use std::{
    fmt,
    sync::{Arc, OnceLock},
};

/// A client that has been registered with an authorization server by hand.
///
/// The credentials are sent to only one authorization server, which [`issuer`](Self::issuer) sets.
/// With no issuer, they go to the first authorization server that an MCP server names. So if there
/// is a secret, set the issuer.
#[derive(Clone)]
#[must_use]
pub struct Credentials {
    pub(super) id: String,
    pub(super) proof: Proof,
    pub(super) key_id: Option<String>,
    pub(super) issuer: Arc<OnceLock<String>>,
}

#[derive(Clone)]
pub(super) enum Proof {
    None,
    Secret(String),
    Key(Arc<SigningKey>),
}

impl Credentials {
    /// A client with no secret.
    pub fn new(client_id: impl Into<String>) -> Self {
        Self {
            id: client_id.into(),
            proof: Proof::None,
            key_id: None,
            issuer: Arc::default(),
        }
    }

    /// Authenticates the client with a secret. The secret goes in a header or in the form, as the
    /// server prefers.
    pub fn secret(mut self, secret: impl Into<String>) -> Self {
        self.proof = Proof::Secret(secret.into());
        self
    }

    /// Authenticates the client with signed assertions (`private_key_jwt`).
    ///
    /// The key is in PEM, and sets the algorithm: RS256, ES256, ES384 or EdDSA.
    ///
    /// # Errors
    ///
    /// If `pem` is not a key for one of those algorithms, or is encrypted.
    pub fn private_key(mut self, pem: impl AsRef<[u8]>) -> Result<Self, Error> {
        let key = SigningKey::from_pem(pem.as_ref()).ok_or_else(|| {
            let fault =
                "a private key must be RSA, P-256, P-384 or Ed25519, in PEM and not encrypted";
            Error::InvalidRequest(fault.into())
        })?;
        self.proof = Proof::Key(Arc::new(key));
        Ok(self)
    }

    /// Names the private key in each assertion (`kid`).
    pub fn key_id(mut self, id: impl Into<String>) -> Self {
        self.key_id = Some(id.into());
        self
    }

    /// Sets the authorization server that the client is registered with.
    pub fn issuer(mut self, issuer: impl Into<String>) -> Self {
        self.issuer = Arc::new(issuer.into().into());
        self
    }
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials")
            .field("id", &self.id)
            .field("issuer", &self.issuer.get())
            .finish_non_exhaustive()
    }
}
