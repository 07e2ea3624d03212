use axum::Router;
use mcp_layer::{
    McpLayer, McpRouter, ProtocolVersion, SessionId,
    auth::{IntrospectionVerifier, JwtVerifier, OAuth},
    prompt, resource,
    store::{MemoryStore, Session, SessionStore},
    tool,
};
use mcp_layer_client::{Client, Error};
use std::time::Duration;

const ISSUER: &str = "https://login.example.com";
const RESOURCE: &str = "https://example.com/mcp";

#[tokio::test]
async fn verifiers_and_anonymous_clients() {
    let jwt = JwtVerifier::new(ISSUER, RESOURCE)
        .audience_claim("client_id")
        .subject_claim("oid")
        .scope_claims(["roles"])
        .require_claim("token_use", "access")
        .other_issuers(|issuer: &str| issuer.starts_with(ISSUER))
        .require_type("at+jwt");
    let introspection = IntrospectionVerifier::new(ISSUER, RESOURCE, ISSUER)
        .credentials("id", "secret")
        .cache_lifetime(Duration::ZERO)
        .audience("shop")
        .audience_claim("client_id")
        .subject_claim("oid")
        .scope_claims(vec![String::from("roles")])
        .require_claim("active_user", true)
        .other_issuers(|_| false);
    let _ = |pem: Vec<u8>| {
        (
            jwt.clone().root_certificates(&pem),
            introspection.clone().root_certificates(pem),
        )
    };

    for oauth in [
        OAuth::new(ISSUER, RESOURCE, jwt),
        OAuth::new(ISSUER, RESOURCE, introspection),
    ] {
        let oauth = oauth
            .advertise_scopes(["all"])
            .scope_prefix("api://id/")
            .scope_implies("write", "read")
            .grantable_scopes(["write"])
            .metadata_at_root()
            .allow_anonymous();
        let mcp = McpRouter::default()
            .tool("tool", tool(async || "").require_caller())
            .prompt("prompt", prompt(async || "").require_caller())
            .resource("test://resource", resource(async || "").require_caller());
        let app = Router::new().layer(McpLayer::new(mcp).oauth(oauth));
        let refused = Client::in_process(app)
            .await
            .unwrap()
            .call_tool("tool", ())
            .await;
        assert!(matches!(refused, Err(Error::Http(error)) if error.status() == 401));
    }
}

#[tokio::test]
async fn claiming_a_session() {
    let (store, id) = (MemoryStore::new(), SessionId::random());
    let session = Session::new(ProtocolVersion::V2025_11_25, "{}".into());
    store.create_session(id, session).await.unwrap();
    assert!(store.claim_session(id, "owner").await.unwrap());
}
