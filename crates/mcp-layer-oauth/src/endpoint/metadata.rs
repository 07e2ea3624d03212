//! RFC 8414.

use super::credentials::METHODS;
use crate::{Scope, server::Server, urls};
use axum::{Json, extract::State};
use serde_json::{Value, json};
use std::sync::Arc;

pub(super) async fn serve(State(server): State<Arc<Server>>) -> Json<Value> {
    let Server {
        urls,
        scopes,
        clients,
        ..
    } = &*server;
    let mut document = json!({
        "issuer": urls.issuer(),
        "authorization_endpoint": urls.url_of(urls::AUTHORIZE),
        "token_endpoint": urls.url_of(urls::TOKEN),
        "revocation_endpoint": urls.url_of(urls::REVOKE),
        "protected_resources": [urls.resource],
        "response_types_supported": ["code"],
        "response_modes_supported": ["query"],
        "grant_types_supported": ["authorization_code", "refresh_token"],
        "code_challenge_methods_supported": ["S256"],
        "token_endpoint_auth_methods_supported": METHODS,
        "revocation_endpoint_auth_methods_supported": METHODS,
        "authorization_response_iss_parameter_supported": true,
        "client_id_metadata_document_supported": clients.documents.is_some(),
    });
    if clients.may_register {
        document["registration_endpoint"] = urls.url_of(urls::REGISTER).into();
    }
    if !scopes.0.is_empty() {
        document["scopes_supported"] = scopes.0.iter().map(Scope::name).collect();
    }
    Json(document)
}
