use super::record::StoredGrant;
use std::{fmt, time::SystemTime};

/// One approval that a user has given a client.
#[derive(Clone)]
pub struct Grant(pub(super) StoredGrant);

impl Grant {
    /// The grant's id, for [`revoke`](crate::AuthorizationServer::revoke). The id is not a secret.
    pub fn id(&self) -> &str {
        &self.0.id
    }

    /// The client's id.
    pub fn client_id(&self) -> &str {
        &self.0.client_id
    }

    /// What the client called itself. Escape it in a page, and show it with the redirect URI.
    pub fn client_name(&self) -> &str {
        &self.0.client_name
    }

    /// The URI to which the browser was sent after the user approved.
    pub fn redirect_uri(&self) -> &str {
        &self.0.redirect_uri
    }

    /// The scopes that were granted.
    pub fn scopes(&self) -> impl Iterator<Item = &str> {
        self.0.scopes.iter().map(String::as_str)
    }

    /// When the user approved.
    pub fn approved_at(&self) -> SystemTime {
        self.0.approved_at.into()
    }

    /// When the client last got a token.
    pub fn used_at(&self) -> SystemTime {
        self.0.used_at.into()
    }

    /// When the grant ends, unless the client refreshes before then.
    pub fn expires_at(&self) -> SystemTime {
        self.0.expires_at.into()
    }
}

impl fmt::Debug for Grant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Grant")
            .field("id", &self.0.id)
            .field("client_name", &self.0.client_name)
            .field("redirect_uri", &self.0.redirect_uri)
            .field("scopes", &self.0.scopes)
            .finish_non_exhaustive()
    }
}
