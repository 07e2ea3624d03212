use crate::{clock::Time, seal::Sealed, server::Server};
use mcp_layer::{
    auth::{Caller, Verifier, VerifyError},
    protocol::JsonObject,
};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// It holds all that a request needs, so checking it reads no store.
#[derive(Serialize, Deserialize)]
pub(crate) struct AccessToken {
    pub(crate) subject: String,
    pub(crate) client_id: String,
    pub(crate) grant_id: String,
    pub(crate) scopes: Vec<String>,
    pub(crate) claims: JsonObject,
    pub(crate) expires_at: Time,
}

impl Sealed for AccessToken {
    const PREFIX: &str = "mcp_at1_";
}

pub(crate) struct AccessTokens(pub(crate) Arc<Server>);

impl Verifier for AccessTokens {
    async fn verify(&self, token: &str) -> Result<Caller, VerifyError> {
        let invalid = |reason: &str| VerifyError::Invalid(reason.into());
        let token: AccessToken = self.0.sealer.open(token).ok_or_else(|| {
            invalid("it is not an access token of this server, or was made with another key")
        })?;
        if token.expires_at.has_passed() {
            return Err(invalid("it has expired"));
        }
        let mut caller = Caller::new(self.0.urls.issuer(), token.subject);
        for (name, value) in token.claims {
            caller = caller.with_claim(name, value);
        }
        Ok(caller
            .with_claim("client_id", token.client_id)
            .with_claim("grant_id", token.grant_id)
            .with_scopes(token.scopes)
            .with_expiry(token.expires_at.into()))
    }
}
