//! RFC 7591.

use super::{credentials::METHODS, params::read_body};
use crate::{
    client::{Metadata, Registration},
    error::{ErrorCode::InvalidClientMetadata, OAuthError},
    secret,
    server::Server,
};
use axum::{Json, body::Body, extract::State, http::StatusCode};
use serde_json::{Value, json};
use std::sync::Arc;

const SECRET_PREFIX: &str = "mcp_cs1_";

/// The client's choice, or else another that it offers. With no choice, the RFC's default.
fn method_for(metadata: &Metadata) -> Result<&'static str, OAuthError> {
    let chosen = (metadata.token_endpoint_auth_method.as_deref()).unwrap_or("client_secret_basic");
    (METHODS.into_iter().find(|method| *method == chosen))
        .or_else(|| {
            METHODS
                .into_iter()
                .find(|method| metadata.offers_method(method))
        })
        .ok_or_else(|| {
            let methods = METHODS.join(", ");
            InvalidClientMetadata.because(format!(
                "`token_endpoint_auth_method` must be one of {methods}"
            ))
        })
}

pub(super) async fn serve(
    State(server): State<Arc<Server>>,
    body: Body,
) -> Result<(StatusCode, Json<Value>), OAuthError> {
    let metadata = Metadata::parse(&read_body(body).await?).map_err(|fault| {
        InvalidClientMetadata.because(format!("the client's metadata is refused: {fault}"))
    })?;
    let method = method_for(&metadata)?;
    let new_secret = || secret::encode(SECRET_PREFIX, &[&secret::random::<32>()]);
    let secret = (method != "none").then(new_secret);
    let registration = Registration::new(metadata, secret.as_deref())?;

    let mut registered = json!({
        "client_id": registration.new_id(&server.urls),
        "client_name": registration.name,
        "redirect_uris": registration.redirect_uris,
        "grant_types": ["authorization_code", "refresh_token"],
        "response_types": ["code"],
        "token_endpoint_auth_method": method,
    });
    if let Some(secret) = secret {
        registered["client_secret"] = secret.into();
        registered["client_secret_expires_at"] = 0.into();
    }
    Ok((StatusCode::CREATED, Json(registered)))
}
