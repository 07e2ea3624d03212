use super::registration::Registration;
use crate::lock;
use futures_util::future::BoxFuture;
use serde::{Deserialize, Serialize};
use std::{
    collections::{BTreeSet, HashMap},
    fmt,
    sync::{Arc, Mutex},
};
use tower::BoxError;

/// Keeps one user's tokens, so that the program need not ask again when it next runs.
///
/// The client reads the store before each refresh, and again if the refresh is refused. So
/// processes can share a store. But if two processes refresh at the same moment, the server may
/// conclude that the refresh token was stolen.
///
/// `save` must write atomically. If the saved data cannot be parsed, `load` should return `None`.
/// An error from either method fails the request.
pub trait TokenStore: Send + Sync + 'static {
    /// Loads the tokens that were last saved for this authorization server and MCP server.
    fn load(
        &self,
        issuer: &str,
        resource: &str,
    ) -> impl Future<Output = Result<Option<Tokens>, BoxError>> + Send;

    /// Replaces the tokens for this authorization server and MCP server.
    fn save(
        &self,
        issuer: &str,
        resource: &str,
        tokens: &Tokens,
    ) -> impl Future<Output = Result<(), BoxError>> + Send;
}

impl<S: TokenStore> TokenStore for Arc<S> {
    async fn load(&self, issuer: &str, resource: &str) -> Result<Option<Tokens>, BoxError> {
        S::load(self, issuer, resource).await
    }

    async fn save(&self, issuer: &str, resource: &str, tokens: &Tokens) -> Result<(), BoxError> {
        S::save(self, issuer, resource, tokens).await
    }
}

/// The issuer and the resource.
pub(super) type Key = (String, String);

pub(super) trait BoxedStore: Send + Sync {
    fn get<'a>(&'a self, key: &'a Key) -> BoxFuture<'a, Result<Option<Tokens>, BoxError>>;
    fn put<'a>(&'a self, key: &'a Key, tokens: &'a Tokens) -> BoxFuture<'a, Result<(), BoxError>>;
}

impl<S: TokenStore> BoxedStore for S {
    fn get<'a>(&'a self, key: &'a Key) -> BoxFuture<'a, Result<Option<Tokens>, BoxError>> {
        Box::pin(self.load(&key.0, &key.1))
    }

    fn put<'a>(&'a self, key: &'a Key, tokens: &'a Tokens) -> BoxFuture<'a, Result<(), BoxError>> {
        Box::pin(self.save(&key.0, &key.1, tokens))
    }
}

#[derive(Default)]
pub(super) struct MemoryStore(Mutex<HashMap<Key, Tokens>>);

impl TokenStore for MemoryStore {
    async fn load(&self, issuer: &str, resource: &str) -> Result<Option<Tokens>, BoxError> {
        Ok(lock(&self.0)
            .get(&(issuer.into(), resource.into()))
            .cloned())
    }

    async fn save(&self, issuer: &str, resource: &str, tokens: &Tokens) -> Result<(), BoxError> {
        lock(&self.0).insert((issuer.into(), resource.into()), tokens.clone());
        Ok(())
    }
}

/// An access token, and the data that is needed to refresh it. To keep the tokens, serialise them
/// and store the result as a secret.
///
/// Later releases of this crate can read the serialised form.
#[derive(Clone, Serialize, Deserialize)]
pub struct Tokens {
    #[serde(rename = "tokens-1")]
    pub(super) held: Held,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Held {
    pub(super) access_token: String,
    pub(super) refresh_token: Option<String>,
    /// In milliseconds since 1970.
    pub(super) issued_at: u64,
    /// When to stop using the access token, in seconds since 1970. It is a little before its expiry.
    pub(super) renew_at: Option<u64>,
    /// What was asked for, which may be more than was granted.
    pub(super) scopes: BTreeSet<String>,
    /// The client that they were issued to. A secret of the program's own is left out.
    pub(super) client: Registration,
}

impl fmt::Debug for Tokens {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tokens")
            .field("scopes", &self.held.scopes)
            .finish_non_exhaustive()
    }
}
