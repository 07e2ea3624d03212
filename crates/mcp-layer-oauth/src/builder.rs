use crate::{
    AuthorizationServer, Client, Consent, Scope,
    client::{Clients, Documents},
    grant::{GrantLimits, Grants},
    page::{self, ConsentPage},
    scope::Scopes,
    seal::Sealer,
    secret::Digest,
    server::Server,
    store::{GrantStore, MemoryGrantStore},
    urls::Urls,
};
use axum::response::IntoResponse;
use std::{fmt, sync::Arc, time::Duration};

const MIN_KEY_BYTES: usize = 32;

/// The settings of an [`AuthorizationServer`].
#[must_use]
pub struct AuthorizationServerBuilder {
    urls: Urls,
    name: Option<String>,
    keys: Vec<[u8; 32]>,
    store: Option<Arc<dyn GrantStore>>,
    scopes: Scopes,
    pub(crate) clients: Clients,
    consent_page: ConsentPage,
    access_token_lifetime: Duration,
    limits: GrantLimits,
}

impl AuthorizationServerBuilder {
    #[track_caller]
    pub(crate) fn new(resource: &str) -> Self {
        Self {
            urls: Urls::new(resource),
            name: None,
            keys: Vec::new(),
            store: None,
            scopes: Scopes::default(),
            clients: Clients::default(),
            consent_page: Box::new(|consent| page::consent(consent).into_response()),
            access_token_lifetime: Duration::from_secs(15 * 60),
            limits: GrantLimits::default(),
        }
    }

    /// Sets what the consent page calls the application. Default: the resource's host.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// Sets the server's own URL. Default: the resource's origin.
    ///
    /// If the application has routes of its own under `/oauth`, give the URL a path. The endpoints
    /// are then under `PATH/oauth`. If the login's cookie belongs to another host, use that host in
    /// the URL.
    ///
    /// # Panics
    ///
    /// If `issuer` is not an `https` URL, or an `http` one on loopback, or if it has a query.
    #[track_caller]
    pub fn issuer(mut self, issuer: &str) -> Self {
        self.urls.set_issuer(issuer);
        self
    }

    /// Adds a random secret that seals access tokens and consent forms. The first key seals new
    /// tokens and forms. Every key is tried to open them.
    ///
    /// Default: the store's [`secrets`](GrantStore::secrets), or else a random key for the process.
    ///
    /// # Panics
    ///
    /// If `secret` is shorter than 32 bytes.
    #[track_caller]
    pub fn key(mut self, secret: impl AsRef<[u8]>) -> Self {
        assert!(
            secret.as_ref().len() >= MIN_KEY_BYTES,
            "a key must be at least {MIN_KEY_BYTES} bytes; `openssl rand -base64 32` makes one"
        );
        self.keys.push(Digest::of(secret).0);
        self
    }

    /// Keeps grants in this store. Default: a [`MemoryGrantStore`].
    pub fn store(mut self, store: impl GrantStore) -> Self {
        self.store = Some(Arc::new(store));
        self
    }

    /// Offers a scope. Clients get no scope that is not offered.
    ///
    /// # Panics
    ///
    /// If a scope with the same name has been added.
    #[track_caller]
    pub fn scope(mut self, scope: Scope) -> Self {
        let name = scope.name();
        assert!(
            self.scopes.find(name).is_none(),
            "the scope {name:?} is offered twice"
        );
        self.scopes.0.push(scope);
        self
    }

    /// Adds a client that need not register.
    ///
    /// # Panics
    ///
    /// If a client with the same id has been added, or if `client` has no redirect URI.
    #[track_caller]
    pub fn client(mut self, client: Client) -> Self {
        self.clients.add(client);
        self
    }

    /// Whether clients may register themselves (RFC 7591). Default: they may.
    pub fn dynamic_registration(mut self, is_allowed: bool) -> Self {
        self.clients.may_register = is_allowed;
        self
    }

    /// Whether a client's id may be the URL of its metadata document. Default: it may.
    ///
    /// If this server cannot reach the internet without a proxy, turn this off. Hosts then register
    /// instead.
    pub fn metadata_documents(mut self, is_allowed: bool) -> Self {
        self.clients.documents = is_allowed.then(Documents::default);
        self
    }

    /// Replaces the consent page. [`Consent`] says what a page must do.
    pub fn consent_page<F, R>(mut self, render: F) -> Self
    where
        F: Fn(&Consent<'_>) -> R + Send + Sync + 'static,
        R: IntoResponse,
    {
        self.consent_page = Box::new(move |consent| render(consent).into_response());
        self
    }

    /// How long an access token lasts. After a revocation, a token works for at most this long.
    /// Default: 15 minutes.
    ///
    /// # Panics
    ///
    /// If `lifetime` is under a second.
    #[track_caller]
    pub fn access_token_lifetime(mut self, lifetime: Duration) -> Self {
        assert!(
            lifetime.as_secs() > 0,
            "an access token must last at least a second"
        );
        self.access_token_lifetime = lifetime;
        self
    }

    /// How long a grant lasts if its client does not refresh. Default: 30 days.
    pub fn refresh_token_lifetime(mut self, lifetime: Duration) -> Self {
        self.limits.refresh_token_lifetime = lifetime;
        self
    }

    /// How long after the user's approval a grant ends, however much it is used. Default: 365 days.
    pub fn max_grant_age(mut self, age: Duration) -> Self {
        self.limits.max_age = age;
        self
    }

    /// How long a client may retry a refresh. Within this window, the replaced refresh token gives
    /// the same new refresh token again. After the window, using the replaced token revokes the
    /// grant. Default: 20 seconds.
    pub fn refresh_retry_window(mut self, window: Duration) -> Self {
        self.limits.retry_window = window;
        self
    }

    /// How many grants one user may have. Past this limit, a new grant ends the grant that has been
    /// unused the longest. Default: 100.
    ///
    /// # Panics
    ///
    /// If `count` is 0.
    #[track_caller]
    pub fn max_grants_per_user(mut self, count: usize) -> Self {
        assert!(count > 0, "a user must be allowed at least one grant");
        self.limits.max_per_user = count;
        self
    }

    /// Makes the server.
    pub fn build(self) -> AuthorizationServer {
        if self.keys.is_empty()
            && self
                .store
                .as_ref()
                .is_some_and(|it| it.secrets().is_empty())
        {
            tracing::warn!(
                "the authorization server has a store but no key, so a restart voids its access tokens, and replicas refuse each other's tokens; set AuthorizationServerBuilder::key"
            );
        }
        let store = (self.store).unwrap_or_else(|| Arc::new(MemoryGrantStore::new()));
        let resource = &self.urls.normal_resource;
        let host = resource.split('/').nth(2).unwrap_or_default();
        AuthorizationServer(Arc::new(Server {
            name: self.name.unwrap_or_else(|| host.to_owned()),
            sealer: Sealer::new(self.keys, store.clone(), resource),
            grants: Grants::new(store, resource, self.limits),
            urls: self.urls,
            scopes: self.scopes,
            clients: self.clients,
            consent_page: self.consent_page,
            access_token_lifetime: self.access_token_lifetime,
        }))
    }
}

impl fmt::Debug for AuthorizationServerBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AuthorizationServerBuilder")
            .field("resource", &self.urls.resource)
            .finish_non_exhaustive()
    }
}
