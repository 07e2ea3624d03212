//! Signing in with OAuth. Needs the feature `oauth`.
//!
//! When a server answers 401, the client finds its authorization server, registers if need be, has
//! the user approve in a browser, and sends the request again. It refreshes the token, and asks the
//! user again when a tool needs another scope.
//!
//! ```no_run
//! use mcp_layer_client::{Client, sign_in::SignIn};
//!
//! # async fn connect(server: axum::Router) -> Result<(), mcp_layer_client::Error> {
//! let sign_in = SignIn::loopback("http://127.0.0.1/callback", |url| println!("Open {url}"));
//! let client = Client::in_process(server).sign_in(sign_in).await?;
//! # Ok(())
//! # }
//! ```
//!
//! Every request goes through the client's own tower service, so signing in also works against a
//! `Router`.
//!
//! | to | see |
//! |---|---|
//! | sign in the user of a command-line program | [`SignIn::loopback`] |
//! | send the user to the browser yourself | [`SignIn::browser`] |
//! | sign in a program that has no user | [`SignIn::client_credentials`] |
//! | use a client id that was registered by hand | [`Credentials`] |
//! | keep tokens between runs | [`TokenStore`] |

mod addresses;
mod assertion;
mod authorizer;
mod challenge;
mod credentials;
mod discovery;
mod fetch;
mod flight;
mod grants;
mod loopback;
mod registration;
mod renewal;
mod store;

#[cfg(feature = "http")]
pub(crate) use self::addresses::{Peer, PublicOnly, Reach};
pub(crate) use self::authorizer::Authorizer;
pub use self::{
    credentials::Credentials,
    store::{TokenStore, Tokens},
};

use self::store::{BoxedStore, Key, MemoryStore};
use crate::lock;
use futures_util::{FutureExt, future::BoxFuture};
use std::{
    collections::HashMap,
    fmt,
    sync::{Arc, Mutex, Weak},
    time::{Duration, UNIX_EPOCH},
};
use tokio::sync::OwnedMutexGuard;
use tower::BoxError;

type Browse = Arc<dyn Fn(String) -> BoxFuture<'static, Result<String, BoxError>> + Send + Sync>;
type Open = Arc<dyn Fn(&str) + Send + Sync>;

/// How a client gets its tokens. Give it to [`ClientBuilder::sign_in`](crate::ClientBuilder::sign_in).
///
/// Clones share their tokens, so a second client of the same server does not ask the user again.
#[derive(Clone)]
#[must_use]
pub struct SignIn {
    flow: Flow,
    credentials: Option<Credentials>,
    document: Option<String>,
    scopes: Vec<String>,
    trusted_origins: Vec<String>,
    store: Arc<dyn BoxedStore>,
    turns: Arc<Mutex<HashMap<Key, Weak<tokio::sync::Mutex<()>>>>>,
}

#[derive(Clone)]
enum Flow {
    Browser {
        redirect_uri: String,
        browse: Browse,
    },
    Loopback {
        redirect_uri: String,
        open: Open,
    },
    ClientCredentials,
}

impl SignIn {
    fn new(flow: Flow) -> Self {
        Self {
            flow,
            credentials: None,
            document: None,
            scopes: Vec::new(),
            trusted_origins: Vec::new(),
            store: Arc::new(MemoryStore::default()),
            turns: Arc::default(),
        }
    }

    /// Signs a user in through your own browser step.
    ///
    /// `browse` gets the authorization URL. It must send the user there, and return the whole URL
    /// to which the browser is redirected. That URL begins with `redirect_uri`.
    pub fn browser<F, Fut>(redirect_uri: impl Into<String>, browse: F) -> Self
    where
        F: Fn(String) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<String, BoxError>> + Send + 'static,
    {
        Self::new(Flow::Browser {
            redirect_uri: redirect_uri.into(),
            browse: Arc::new(move |url| browse(url).boxed()),
        })
    }

    /// Signs the user of a command-line program in, and waits for the browser for ten minutes.
    ///
    /// The client listens at `redirect_uri`, which is an `http` URL on loopback. If that URL has no
    /// port, the client takes a free port. `open` gets the authorization URL, to print or to open,
    /// and must not block.
    pub fn loopback(
        redirect_uri: impl Into<String>,
        open: impl Fn(&str) + Send + Sync + 'static,
    ) -> Self {
        Self::new(Flow::Loopback {
            redirect_uri: redirect_uri.into(),
            open: Arc::new(open),
        })
    }

    /// Signs the program itself in, with no user: the client credentials grant.
    pub fn client_credentials(credentials: Credentials) -> Self {
        Self::new(Flow::ClientCredentials).credentials(credentials)
    }

    /// Uses a client that is registered already. These credentials take precedence over a metadata
    /// document and over dynamic registration.
    pub fn credentials(mut self, credentials: Credentials) -> Self {
        self.credentials = Some(credentials);
        self
    }

    /// Uses the URL of your metadata document as the client's id, if the authorization server
    /// supports that. Otherwise the client registers, under the name in its
    /// [`info`](crate::ClientBuilder::info).
    pub fn metadata_document(mut self, url: impl Into<String>) -> Self {
        self.document = Some(url.into());
        self
    }

    /// Asks for these scopes, beside those in the server's challenge. By default, when the challenge
    /// names none, the client asks for those in the server's metadata.
    pub fn scopes(mut self, scopes: impl IntoIterator<Item: Into<String>>) -> Self {
        self.scopes.extend(scopes.into_iter().map(Into::into));
        self
    }

    /// Keeps tokens in this store. By default they are in memory.
    pub fn store(mut self, store: impl TokenStore) -> Self {
        self.store = Arc::new(store);
        self
    }

    /// Lets a server name this origin, such as `http://keycloak:8080`, whatever its scheme and
    /// address.
    ///
    /// Any other URL that a server names must be `https`, or `http` on loopback. A public server
    /// may not name a private address, and only a server on loopback may name loopback.
    pub fn trust_origin(mut self, origin: impl Into<String>) -> Self {
        self.trusted_origins.push(origin.into());
        self
    }

    /// A refresh token is good once, so all clients of one `SignIn` take turns at each server's.
    async fn turn(&self, key: Key) -> OwnedMutexGuard<()> {
        let turn = {
            let mut turns = lock(&self.turns);
            turns.retain(|_, turn| turn.strong_count() > 0);
            let turn = turns.get(&key).and_then(Weak::upgrade).unwrap_or_default();
            turns.insert(key, Arc::downgrade(&turn));
            turn
        };
        turn.lock_owned().await
    }

    fn has_user(&self) -> bool {
        !matches!(self.flow, Flow::ClientCredentials)
    }
}

impl fmt::Debug for SignIn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SignIn")
            .field("credentials", &self.credentials)
            .field("document", &self.document)
            .field("scopes", &self.scopes)
            .finish_non_exhaustive()
    }
}

fn since_1970() -> Duration {
    UNIX_EPOCH.elapsed().unwrap_or_default()
}
