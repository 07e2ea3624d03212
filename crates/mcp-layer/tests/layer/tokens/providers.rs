//! The manual's configurations, against tokens in the shapes that hosted providers give them.

use super::{AUDIENCE, Issuer, Key, bearing, configurations::*, merged};
use crate::{
    app::App,
    auth::restricted,
    wire::{STATELESS, Wire, assert_mentions},
};
use mcp_layer::auth::OAuth;
use serde_json::{Value, json};

struct Provider {
    key: Key,
    issuer: Issuer,
}

impl Provider {
    async fn start() -> Self {
        let key = Key::new("a");
        let issuer = Issuer::start(Some(json!([key.jwk()]))).await;
        Self { key, issuer }
    }

    /// What `whoami` says, or else the status.
    async fn outcome(&self, oauth: &OAuth, claims: Value) -> String {
        let token = self.key.sign(&self.issuer.with(claims));
        let reply = bearing(&app(oauth), &token).call("whoami", json!({})).await;
        match reply.status.as_u16() {
            200 => reply.text().await,
            status => status.to_string(),
        }
    }
}

fn app(oauth: &OAuth) -> App {
    App::build(restricted(), |layer| layer.oauth(oauth.clone()))
}

#[test]
fn the_manual_shows_these_configurations() {
    let manual = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/tokens.md");
    let shown = include_str!("configurations.rs").replace("pub(super) ", "");
    assert!(std::fs::read_to_string(manual).unwrap().contains(&shown));
}

#[tokio::test]
async fn auth0_tokens() {
    let mut provider = Provider::start().await;
    provider.issuer.name_with_a_slash();
    let oauth = auth0(&provider.issuer.url, AUDIENCE);
    let access = json!({ "sub": "auth0|1", "aud": [AUDIENCE, "https://t.example/userinfo"], "azp": "host", "scope": "openid admin" });
    assert_eq!(
        provider.outcome(&oauth, access).await,
        "auth0|1 openid+admin"
    );
    assert_eq!(
        provider.outcome(&oauth, json!({ "aud": "host" })).await,
        "401"
    );
}

#[tokio::test]
async fn okta_tokens() {
    let provider = Provider::start().await;
    let oauth = okta(&provider.issuer.url, AUDIENCE);
    let access = json!({ "ver": 1, "aud": "api://default", "sub": "a@example.com", "uid": "00u1", "cid": "host", "scp": ["a", "b"] });
    assert_eq!(provider.outcome(&oauth, access).await, "00u1 a+b");
    assert_eq!(
        provider.outcome(&oauth, json!({ "aud": "host" })).await,
        "401"
    );
}

#[tokio::test]
async fn keycloak_tokens() {
    let provider = Provider::start().await;
    let oauth = keycloak(&provider.issuer.url, AUDIENCE);
    let access = json!({ "aud": [AUDIENCE, "account"], "typ": "Bearer", "scope": "mcp", "realm_access": { "roles": ["admin"] } });
    assert_eq!(
        provider.outcome(&oauth, access.clone()).await,
        "ada mcp+admin"
    );
    let id_token = merged(access, json!({ "typ": "ID" }));
    assert_eq!(provider.outcome(&oauth, id_token).await, "401");
}

#[tokio::test]
async fn entra_tokens() {
    let provider = Provider::start().await;
    let oauth = entra(&provider.issuer.url, AUDIENCE, "ID");
    let user = json!({ "aud": "ID", "oid": "o1", "scp": "mcp.use" });
    assert_eq!(provider.outcome(&oauth, user.clone()).await, "o1 mcp.use");
    let service = json!({ "aud": "ID", "oid": "o2", "roles": ["mcp.use"] });
    assert_eq!(provider.outcome(&oauth, service).await, "o2 mcp.use");
    let id_token = json!({ "aud": "ID", "oid": "o1" });
    assert_eq!(provider.outcome(&oauth, id_token).await, "403");

    let (app, token) = (app(&oauth), provider.key.sign(&provider.issuer.with(user)));
    let first = Wire::new(&app.router, STATELESS).add().await;
    assert_mentions(
        first.header("www-authenticate"),
        r#"scope="api://ID/mcp.use""#,
    );
    let step_up = bearing(&app, &token).call("admin", json!({})).await;
    let all = r#"scope="api://ID/admin api://ID/mcp.use api://ID/write""#;
    assert_mentions(step_up.header("www-authenticate"), all);
}

#[tokio::test]
async fn entra_tokens_of_several_tenants() {
    let provider = Provider::start().await;
    let cloud = provider.issuer.url.trim_end_matches("/tenant");
    let publish = |tenant: &str| {
        let key = merged(
            provider.key.jwk(),
            json!({ "issuer": format!("{cloud}/{tenant}/v2.0") }),
        );
        provider.issuer.served.lock().keys = Some(json!([key]));
    };
    let token_of = |tenant: &str| json!({ "iss": format!("{cloud}/{tenant}/v2.0"), "tid": tenant, "aud": "ID", "oid": "o", "scp": "mcp.use" });
    let oauth = entra_tenants(cloud, AUDIENCE, "ID", &["a", "b"]);
    for (tenant_of_key, outcomes) in [
        ("{tenantid}", ["o mcp.use", "o mcp.use", "401"]),
        ("b", ["401", "o mcp.use", "401"]),
    ] {
        publish(tenant_of_key);
        let oauth = entra_tenants(cloud, AUDIENCE, "ID", &["a", "b"]);
        for (tenant, outcome) in ["a", "b", "c"].into_iter().zip(outcomes) {
            assert_eq!(provider.outcome(&oauth, token_of(tenant)).await, outcome);
        }
    }

    let app = app(&oauth);
    publish("{tenantid}");
    let wire_of = |tenant| {
        bearing(
            &app,
            &provider.key.sign(&provider.issuer.with(token_of(tenant))),
        )
    };
    let mut session = wire_of("a");
    session.version = crate::wire::SESSION;
    let session = session.start().await;
    let other_tenant = session.with("authorization", &wire_of("b").headers[0].1);
    assert_eq!(other_tenant.add().await.status, 404);
}

#[tokio::test]
async fn cognito_tokens() {
    let provider = Provider::start().await;
    let oauth = cognito(&provider.issuer.url, AUDIENCE, "host");
    let access =
        json!({ "aud": null, "client_id": "host", "token_use": "access", "scope": "shop/use" });
    assert_eq!(
        provider.outcome(&oauth, access.clone()).await,
        "ada shop/use"
    );
    for change in [
        json!({ "client_id": "other" }),
        json!({ "token_use": "id" }),
    ] {
        let claims = merged(access.clone(), change);
        assert_eq!(provider.outcome(&oauth, claims).await, "401");
    }
    let by_default = OAuth::jwt(&provider.issuer.url, "https://shop.example/mcp");
    assert_eq!(provider.outcome(&by_default, access).await, "401");
}
