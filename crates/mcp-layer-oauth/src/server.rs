use crate::{
    AuthorizationServerBuilder, Grant, Scope, User, access_token::AccessTokens, client::Clients,
    endpoint, grant::Grants, page::ConsentPage, scope::Scopes, seal::Sealer, store::StoreError,
    urls::Urls,
};
use axum::{BoxError, Router, handler::Handler};
use mcp_layer::auth::OAuth;
use std::{fmt, sync::Arc, time::Duration};

/// Signs the application's users in to MCP clients. Clones are the same server.
#[derive(Clone)]
pub struct AuthorizationServer(pub(crate) Arc<Server>);

pub(crate) struct Server {
    pub(crate) name: String,
    pub(crate) urls: Urls,
    pub(crate) sealer: Sealer,
    pub(crate) scopes: Scopes,
    pub(crate) clients: Clients,
    pub(crate) grants: Grants,
    pub(crate) consent_page: ConsentPage,
    pub(crate) access_token_lifetime: Duration,
}

impl AuthorizationServer {
    /// Returns a builder of a server for the MCP endpoint whose public URL is `resource`.
    ///
    /// # Panics
    ///
    /// If `resource` is not an `https` URL, or an `http` one on loopback, or if it has a query.
    #[track_caller]
    pub fn builder(resource: &str) -> AuthorizationServerBuilder {
        AuthorizationServerBuilder::new(resource)
    }

    /// The server's routes. Merge them at the root of the host, outside any layer that demands a
    /// login or a CSRF token, since clients call most of them with neither.
    ///
    /// `logged_in` is an axum handler. It sees the browser's request with no body, and may take the
    /// router's state and [`ReturnTo`](crate::ReturnTo). It returns a [`User`] if somebody is
    /// logged in. Any other response goes to the browser, and is usually a redirect to the login
    /// page.
    pub fn router<H, T, S>(&self, logged_in: H) -> Router<S>
    where
        H: Handler<T, S>,
        T: 'static,
        S: Clone + Send + Sync + 'static,
    {
        endpoint::router(&self.0, logged_in)
    }

    /// The settings with which [`McpLayer::oauth`](mcp_layer::McpLayer::oauth) accepts this
    /// server's tokens.
    ///
    /// A [`Caller`](mcp_layer::auth::Caller) then has the user's subject and claims, and the claims
    /// `client_id` and `grant_id`.
    pub fn oauth(&self) -> OAuth {
        let Server { urls, scopes, .. } = &*self.0;
        let defaults = scopes.0.iter().filter(|scope| scope.is_default);
        OAuth::new(&urls.issuer(), &urls.resource, AccessTokens(self.0.clone()))
            .advertise_scopes(defaults.map(Scope::name))
            .grantable_scopes(scopes.0.iter().map(Scope::name))
            .metadata_at_root()
    }

    /// For tests: approves an authorization URL as `user`, with no login and no consent page. Gives
    /// the URL to which a browser would then be sent.
    ///
    /// Never pass a URL from outside the test, since whoever made the URL would get the user's
    /// tokens.
    ///
    /// # Errors
    ///
    /// If a browser would get an error.
    pub fn approve_in_test(
        &self,
        user: User,
        url: &str,
    ) -> impl Future<Output = Result<String, BoxError>> + Send + use<> {
        let (server, query) = (
            self.0.clone(),
            url.split_once('?').unwrap_or_default().1.to_owned(),
        );
        async move {
            let approved = endpoint::approve(&server, &user, &query).await;
            approved.map_err(|error| error.description.into())
        }
    }

    /// Lists a user's grants, oldest first.
    ///
    /// ```
    /// # async fn show(sign_in: mcp_layer_oauth::AuthorizationServer) -> Result<(), axum::BoxError> {
    /// for grant in sign_in.grants("user-1").await? {
    ///     if !grant.redirect_uri().starts_with("https://") {
    ///         sign_in.revoke("user-1", grant.id()).await?;
    ///     }
    /// }
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// If the store fails.
    pub async fn grants(&self, subject: &str) -> Result<Vec<Grant>, StoreError> {
        self.0.grants.list(subject).await
    }

    /// Ends one of a user's grants, and returns whether the user had a grant with this id.
    ///
    /// The grant's refresh token stops working at once. Its access tokens work until they
    /// [expire](AuthorizationServerBuilder::access_token_lifetime).
    ///
    /// # Errors
    ///
    /// If the store fails.
    pub async fn revoke(&self, subject: &str, grant_id: &str) -> Result<bool, StoreError> {
        self.0.grants.revoke(subject, Some(grant_id)).await
    }

    /// Ends all of a user's grants. Call it when the user is removed, or loses a role or a password.
    ///
    /// # Errors
    ///
    /// If the store fails.
    pub async fn revoke_all(&self, subject: &str) -> Result<(), StoreError> {
        self.0.grants.revoke(subject, None).await.map(drop)
    }
}

impl fmt::Debug for AuthorizationServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AuthorizationServer")
            .field("issuer", &self.0.urls.issuer())
            .field("resource", &self.0.urls.resource)
            .finish_non_exhaustive()
    }
}
