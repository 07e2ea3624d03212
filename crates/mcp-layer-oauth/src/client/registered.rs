//! Clients that register themselves (RFC 7591).
//!
//! Hosts register anew at each connection. So nothing is stored: a client's id is its registration.
//!
//! The id has a checksum and no key. Whoever makes one up gains only what registering gives, and a
//! secret is in it only as a digest. So an id outlasts a restart and a change of keys, which matters
//! because some hosts never register again.

use super::{Client, ClientSource, Destination, display_name};
use crate::{
    error::{
        ErrorCode::{InvalidClientMetadata, InvalidRedirectUri},
        OAuthError,
    },
    secret::{self, Digest},
    urls::Urls,
};
use serde::{Deserialize, Serialize};

/// The id grows with them, and must fit in a URL.
const MAX_REDIRECT_BYTES: usize = 1024;
const MAX_REDIRECT_URIS: usize = 16;
const ID_PREFIX: &str = "mcp_id1_";
/// More than any registration needs.
const MAX_ID_BYTES: usize = 4096;
const NONCE_LENGTH: usize = 12;
const CHECKSUM_LENGTH: usize = 12;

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

fn checksum(urls: &Urls, body: &[u8]) -> Vec<u8> {
    Digest::of([urls.normal_resource.as_bytes(), body].concat()).0[..CHECKSUM_LENGTH].into()
}

impl Registration {
    pub(crate) fn new(metadata: Metadata, secret: Option<&str>) -> Result<Self, OAuthError> {
        let registration = Self {
            name: metadata.client_name.unwrap_or_default(),
            redirect_uris: metadata.redirect_uris.unwrap_or_default(),
            secret: secret.map(Digest::of),
        };
        registration.checked()
    }

    fn checked(mut self) -> Result<Self, OAuthError> {
        let uris = &self.redirect_uris;
        if uris.is_empty() {
            return Err(InvalidRedirectUri.because("`redirect_uris` must have at least one URI"));
        }
        let bytes: usize = uris.iter().map(String::len).sum();
        if uris.len() > MAX_REDIRECT_URIS || bytes > MAX_REDIRECT_BYTES {
            return Err(InvalidClientMetadata.because(format!(
                "`redirect_uris` may be {MAX_REDIRECT_URIS} URIs of {MAX_REDIRECT_BYTES} bytes together"
            )));
        }
        for uri in uris {
            let refuse =
                |fault| InvalidRedirectUri.because(format!("a redirect URI {fault}: {uri}"));
            Destination::of(uri).map_err(refuse)?;
        }
        self.name = display_name(&self.name).unwrap_or_else(|| "An unnamed application".into());
        Ok(self)
    }

    /// Each is new, so that two installations of a host cannot use each other's grants.
    pub(crate) fn new_id(&self, urls: &Urls) -> String {
        let json = serde_json::json!(self).to_string();
        let body = [&secret::random::<NONCE_LENGTH>(), json.as_bytes()].concat();
        secret::encode(ID_PREFIX, &[&body, &checksum(urls, &body)])
    }

    /// An id may be made up, so it gets the checks of a registration.
    pub(super) fn client_with_id(urls: &Urls, id: &str) -> Option<Client> {
        let bytes = secret::decode(ID_PREFIX, id)?;
        let (body, sum) = bytes.split_last_chunk::<CHECKSUM_LENGTH>()?;
        let json = body
            .get(NONCE_LENGTH..)
            .filter(|_| checksum(urls, body) == sum)?;
        let registration = serde_json::from_slice::<Self>(json).ok()?.checked().ok()?;
        (id.len() <= MAX_ID_BYTES).then(|| Client {
            id: id.to_owned(),
            name: registration.name,
            redirect_uris: registration.redirect_uris,
            secret: registration.secret,
            source: ClientSource::Registration,
        })
    }
}
