//! RFC 7009. Either kind of token ends its whole grant, and an unknown one is no error.

use super::{credentials::Requester, params::Params};
use crate::{
    access_token::AccessToken,
    error::OAuthError,
    grant::{RefreshToken, StoredGrant},
    server::Server,
};
use axum::{body::Body, extract::State, http::HeaderMap};
use std::sync::Arc;

pub(super) async fn serve(
    State(server): State<Arc<Server>>,
    headers: HeaderMap,
    body: Body,
) -> Result<(), OAuthError> {
    let params = Params::of_form(&headers, body).await?;
    let requester = Requester::authenticate(&server, &headers, &params)?;
    let token = params.require("token")?;
    if let Some(token) = RefreshToken::parse(token) {
        let check_client = |grant: &StoredGrant| requester.check_is(&grant.client_id);
        server.grants.revoke_by_token(&token, check_client).await?;
    } else if let Some(token) = server.sealer.open::<AccessToken>(token)
        && !token.expires_at.has_passed()
    {
        requester.check_is(&token.client_id)?;
        (server.grants.revoke(&token.subject, Some(&token.grant_id))).await?;
    }
    Ok(())
}
