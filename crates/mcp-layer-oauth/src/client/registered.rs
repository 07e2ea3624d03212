//! Clients that register themselves (RFC 7591).
//!
//! Hosts register anew at each connection. So nothing is stored: a client's id is its registration,
//! sealed.

use super::{Client, ClientSource, Destination, display_name};
use crate::{
    error::{
        ErrorCode::{InvalidClientMetadata, InvalidRedirectUri},
        OAuthError,
    },
    seal::Sealed,
    secret::Digest,
};
use serde::{Deserialize, Serialize};

/// The id grows with them, and must fit in a URL.
const MAX_REDIRECT_BYTES: usize = 1024;

/// The members have short names, since the id is in every request.
#[derive(Serialize, Deserialize)]
pub(crate) struct Registration {
    #[serde(rename = "n")]
    pub(crate) name: String,
    #[serde(rename = "r")]
    pub(crate) redirect_uris: Vec<String>,
    #[serde(rename = "s", default, skip_serializing_if = "Option::is_none")]
    pub(crate) secret: Option<Digest>,
}

impl Sealed for Registration {
    const PREFIX: &str = "mcp_id1_";
}

/// What a client says of itself, in a registration or a document. The rest is ignored.
#[derive(Deserialize)]
pub(crate) struct Metadata {
    pub(super) client_id: Option<String>,
    pub(super) client_name: Option<String>,
    pub(super) client_secret: Option<String>,
    pub(super) redirect_uris: Option<Vec<String>>,
    grant_types: Option<Vec<String>>,
    response_types: Option<Vec<String>>,
    pub(crate) token_endpoint_auth_method: Option<String>,
    token_endpoint_auth_methods_supported: Option<Vec<String>>,
}

impl Metadata {
    pub(crate) fn parse(json: &[u8]) -> Result<Self, String> {
        let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
        if !json.trim_ascii_start().starts_with(b"{") {
            return Err("it is not a JSON object".into());
        }
        let metadata: Self = serde_json::from_slice(json).map_err(|error| error.to_string())?;
        let lacks = |list: &Option<Vec<String>>, needed: &str| {
            list.as_ref()
                .is_some_and(|list| list.iter().all(|it| it != needed))
        };
        if lacks(&metadata.grant_types, "authorization_code")
            || lacks(&metadata.response_types, "code")
        {
            return Err("it does not use the authorization code grant".into());
        }
        Ok(metadata)
    }

    /// ChatGPT prefers `private_key_jwt`, and uses `none` with a server that lacks that.
    pub(crate) fn offers_method(&self, method: &str) -> bool {
        let others = self.token_endpoint_auth_methods_supported.iter().flatten();
        (self.token_endpoint_auth_method.iter().chain(others)).any(|offered| offered == method)
    }
}

impl Registration {
    pub(crate) fn new(metadata: &Metadata, secret: Option<&str>) -> Result<Self, OAuthError> {
        let redirect_uris = metadata.redirect_uris.clone().unwrap_or_default();
        if redirect_uris.is_empty() {
            return Err(InvalidRedirectUri.because("`redirect_uris` must have at least one URI"));
        }
        if redirect_uris.iter().map(String::len).sum::<usize>() > MAX_REDIRECT_BYTES {
            return Err(InvalidClientMetadata.because(format!(
                "`redirect_uris` are longer than {MAX_REDIRECT_BYTES} bytes together"
            )));
        }
        for uri in &redirect_uris {
            let refuse =
                |fault| InvalidRedirectUri.because(format!("a redirect URI {fault}: {uri}"));
            Destination::of(uri).map_err(refuse)?;
        }
        let name = metadata.client_name.as_deref().and_then(display_name);
        Ok(Self {
            name: name.unwrap_or_else(|| "An unnamed application".into()),
            redirect_uris,
            secret: secret.map(Digest::of),
        })
    }

    pub(super) fn into_client(self, id: &str) -> Client {
        Client {
            id: id.to_owned(),
            name: self.name,
            redirect_uris: self.redirect_uris,
            secret: self.secret,
            source: ClientSource::Registration,
        }
    }
}
