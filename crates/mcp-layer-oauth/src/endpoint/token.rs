use super::{credentials::Requester, params::Params};
use crate::{
    Scope,
    access_token::AccessToken,
    clock::Time,
    error::{
        ErrorCode::{InvalidGrant, InvalidRequest, InvalidScope, UnsupportedGrantType},
        OAuthError,
    },
    grant::{Code, RefreshToken, Renewed, StoredGrant},
    server::Server,
};
use axum::{Json, body::Body, extract::State, http::HeaderMap};
use serde_json::{Value, json};
use std::sync::Arc;

pub(super) async fn serve(
    State(server): State<Arc<Server>>,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<Value>, OAuthError> {
    let params = Params::of_form(&headers, body).await?;
    let requester = Requester::authenticate(&server, &headers, &params)?;
    params.check_resource(&server.urls)?;
    let renewed = match params.require("grant_type")? {
        "authorization_code" => redeem(&server, &requester, &params).await?,
        "refresh_token" => refresh(&server, &requester, &params).await?,
        _ => {
            return Err(UnsupportedGrantType
                .because("`grant_type` must be authorization_code or refresh_token"));
        }
    };
    Ok(Json(tokens(&server, renewed)))
}

/// RFC 7636, 4.1.
fn is_verifier(text: &str) -> bool {
    let is_unreserved = |byte: u8| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte);
    (43..=128).contains(&text.len()) && text.bytes().all(is_unreserved)
}

async fn redeem(
    server: &Server,
    requester: &Requester<'_>,
    params: &Params,
) -> Result<Renewed, OAuthError> {
    requester.require_id()?;
    let (code, verifier) = (params.require("code")?, params.require("code_verifier")?);
    if !is_verifier(verifier) {
        return Err(
            InvalidRequest.because("`code_verifier` must be 43 to 128 letters, digits or -._~")
        );
    }
    let code = Code::parse(code).ok_or_else(|| InvalidGrant.because("the code is malformed"))?;
    let redirect_uri = params.get("redirect_uri")?;
    let check_client = |grant: &StoredGrant| requester.check_is(&grant.client_id);
    (server
        .grants
        .redeem(&code, verifier, redirect_uri, check_client))
    .await
}

/// A client may ask for fewer scopes in this access token. Its grant keeps them all.
async fn refresh(
    server: &Server,
    requester: &Requester<'_>,
    params: &Params,
) -> Result<Renewed, OAuthError> {
    let token = RefreshToken::parse(params.require("refresh_token")?)
        .ok_or_else(|| InvalidGrant.because("the refresh token is malformed"))?;
    let wanted = server
        .scopes
        .named_in(params.get("scope")?.unwrap_or_default());
    let wanted: Vec<String> = wanted
        .into_iter()
        .map(Scope::name)
        .map(Into::into)
        .collect();
    let check_client = |grant: &StoredGrant| requester.check_is(&grant.client_id);
    // Some clients repeat what they first asked for, of which the user may have granted only part.
    let check_scopes = |grant: &StoredGrant| match wanted.first() {
        Some(first) if !wanted.iter().any(|name| grant.scopes.contains(name)) => {
            Err(InvalidScope.because(format!("the user has not granted `{first}`")))
        }
        _ => Ok(()),
    };
    let mut renewed = (server.grants.refresh(&token, check_client, check_scopes)).await?;
    (renewed.grant.scopes).retain(|name| wanted.is_empty() || wanted.contains(name));
    Ok(renewed)
}

fn tokens(server: &Server, renewed: Renewed) -> Value {
    let Renewed {
        subject,
        mut grant,
        refresh_token,
    } = renewed;
    grant
        .scopes
        .retain(|name| server.scopes.find(name).is_some());
    let (scope, now) = (grant.scopes.join(" "), Time::now());
    let expires_at = now.plus(server.access_token_lifetime);
    let access_token = AccessToken {
        subject,
        client_id: grant.client_id,
        grant_id: grant.id,
        scopes: grant.scopes,
        claims: grant.claims,
        expires_at,
    };
    json!({
        "access_token": server.sealer.seal(&access_token),
        "token_type": "Bearer",
        "expires_in": expires_at.since(now).as_secs(),
        "refresh_token": refresh_token.text(),
        "scope": scope,
    })
}
