//! The three kinds of client: configured, registered, and described by a document.

mod document;
mod redirect;
mod registered;

pub(crate) use self::{
    document::Documents,
    redirect::Destination,
    registered::{Metadata, Registration},
};

use crate::{
    User,
    error::{
        ErrorCode::{InvalidClient, InvalidRequest},
        OAuthError,
    },
    secret::Digest,
    urls::Urls,
};
use std::{collections::HashMap, fmt};

const MAX_NAME_CHARACTERS: usize = 80;
const MIN_SECRET_BYTES: usize = 32;

/// An application that asks users for access.
///
/// Most hosts need no setting up. If a host wants an id and a secret typed in, add a client for it
/// by hand:
///
/// ```
/// use mcp_layer_oauth::{AuthorizationServer, Client};
/// # let secret = "s".repeat(32);
///
/// let assistant = Client::new("assistant", "Our assistant")
///     .redirect_uri("https://assistant.example.com/callback")
///     .secret(secret);
/// let sign_in = AuthorizationServer::builder("https://shop.example.com/mcp")
///     .client(assistant)
///     .build();
/// ```
#[derive(Clone)]
#[must_use]
pub struct Client {
    id: String,
    name: String,
    redirect_uris: Vec<String>,
    secret: Option<Digest>,
    source: ClientSource,
}

/// Who vouches for what a [`Client`] says of itself.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum ClientSource {
    /// Your program, which has added the client by hand.
    Configuration,
    /// Whoever controls this host name, where the client's metadata document is published.
    Document(String),
    /// Nobody. The client has registered itself, and may have chosen any name.
    Registration,
}

impl Client {
    /// A client with no secret. The consent page shows `name`.
    ///
    /// If `id` is the URL of a metadata document, the document is not fetched.
    pub fn new(id: impl Into<String>, name: impl Into<String>) -> Self {
        Self {
            id: id.into(),
            name: name.into(),
            redirect_uris: Vec::new(),
            secret: None,
            source: ClientSource::Configuration,
        }
    }

    /// Adds a redirect URI. A request must name it exactly, but on loopback may use any port.
    ///
    /// # Panics
    ///
    /// If `uri` is not an `https` URL, an `http` one on loopback or a URI of a private-use scheme,
    /// or if it has a fragment.
    #[track_caller]
    pub fn redirect_uri(mut self, uri: &str) -> Self {
        if let Err(fault) = Destination::of(uri) {
            panic!("the redirect URI {uri:?} {fault}");
        }
        self.redirect_uris.push(uri.to_owned());
        self
    }

    /// Makes the client authenticate with this random secret whenever it asks for a token.
    ///
    /// # Panics
    ///
    /// If `secret` is shorter than 32 bytes.
    #[track_caller]
    pub fn secret(mut self, secret: impl AsRef<str>) -> Self {
        assert!(
            secret.as_ref().len() >= MIN_SECRET_BYTES,
            "a client's secret must be at least {MIN_SECRET_BYTES} bytes; `openssl rand -hex 32` makes one"
        );
        self.secret = Some(Digest::of(secret.as_ref()));
        self
    }

    /// The client's `client_id`.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// What the client calls itself. Escape the name in a page.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Who vouches for the client's name.
    pub fn source(&self) -> &ClientSource {
        &self.source
    }

    /// The URI to send the browser to, given the request's `redirect_uri`.
    pub(crate) fn choose_redirect<'a>(
        &'a self,
        requested: Option<&'a str>,
    ) -> Result<(&'a str, Destination), OAuthError> {
        let is_registered = |uri| {
            self.redirect_uris
                .iter()
                .any(|it| redirect::matches(it, uri))
        };
        let uri = match (requested, &self.redirect_uris[..]) {
            (Some(uri), _) if is_registered(uri) => uri,
            (Some(_), _) => {
                return Err(InvalidRequest
                    .because("`redirect_uri` is not one that the client has registered"));
            }
            (None, [only]) => only,
            (None, _) => return Err(InvalidRequest.because("`redirect_uri` is missing")),
        };
        let refuse = |fault| InvalidRequest.because(format!("`redirect_uri` {fault}"));
        Ok((uri, Destination::of(uri).map_err(refuse)?))
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client")
            .field("id", &self.id)
            .field("name", &self.name)
            .field("redirect_uris", &self.redirect_uris)
            .field("source", &self.source)
            .finish_non_exhaustive()
    }
}

/// A name with nothing in it that hides or reorders the text around it. `None` if no letter or
/// digit is left.
fn display_name(name: &str) -> Option<String> {
    let is_shown = |character: &char| {
        let is_formatting = matches!(
            character,
            '\u{ad}' | '\u{115f}' | '\u{1160}' | '\u{3164}' | '\u{ffa0}' | '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}'
        );
        !(is_formatting || character.is_control())
    };
    let words = name.split_whitespace().collect::<Vec<_>>().join(" ");
    let shown: String = (words.chars().filter(is_shown).take(MAX_NAME_CHARACTERS)).collect();
    Some(shown.trim().to_owned()).filter(|shown| shown.chars().any(char::is_alphanumeric))
}

pub(crate) struct Clients {
    configured: HashMap<String, Client>,
    pub(crate) may_register: bool,
    pub(crate) documents: Option<Documents>,
}

impl Default for Clients {
    fn default() -> Self {
        Self {
            configured: HashMap::new(),
            may_register: true,
            documents: Some(Documents::default()),
        }
    }
}

impl Clients {
    #[track_caller]
    pub(crate) fn add(&mut self, client: Client) {
        let id = client.id.clone();
        assert!(!id.is_empty(), "a client's id must not be empty");
        assert!(
            !client.redirect_uris.is_empty(),
            "the client {id:?} has no redirect URI"
        );
        let replaced = self.configured.insert(id.clone(), client);
        assert!(replaced.is_none(), "the client {id:?} is added twice");
    }

    fn documents_for(&self, id: &str) -> Option<&Documents> {
        let is_url = id.starts_with("https://") && !self.is_configured(id);
        self.documents.as_ref().filter(|_| is_url)
    }

    pub(crate) fn is_configured(&self, id: &str) -> bool {
        self.configured.contains_key(id)
    }

    pub(crate) fn has_document(&self, id: &str) -> bool {
        self.documents_for(id).is_some()
    }

    /// A client that has no document.
    pub(crate) fn find(&self, urls: &Urls, id: &str) -> Result<Client, OAuthError> {
        let registered = || Registration::client_with_id(urls, id).filter(|_| self.may_register);
        (self.configured.get(id).cloned().or_else(registered)).ok_or_else(|| {
            InvalidClient
                .because("the client is unknown; remove this server from it and add it again")
        })
    }

    /// Any client. A fetch counts towards `user`.
    pub(crate) async fn fetch(
        &self,
        urls: &Urls,
        id: &str,
        user: &User,
    ) -> Result<Client, OAuthError> {
        match self.documents_for(id) {
            Some(documents) => documents.client(id, user).await,
            None => self.find(urls, id),
        }
    }

    /// The digest of a client's secret, if it has one. A client with a document never does.
    pub(crate) fn secret_of(&self, urls: &Urls, id: &str) -> Result<Option<Digest>, OAuthError> {
        if self.has_document(id) {
            return Ok(None);
        }
        Ok(self.find(urls, id)?.secret)
    }
}
