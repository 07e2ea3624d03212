use crate::support::*;
use axum::{Router, routing::get};
use mcp_layer::{McpLayer, McpRouter};
use mcp_layer_oauth::{AuthorizationServer, Client, Scope, store::MemoryGrantStore};
use serde_json::json;
use std::{panic::catch_unwind, time::Duration};

#[tokio::test]
async fn an_issuer_with_a_path_leaves_the_applications_own_routes_alone() {
    let client = Client::new("ours", "Ours").redirect_uri(CALLBACK);
    let mut site = Site::serving(
        builder()
            .issuer("https://WWW.example/connect/")
            .client(client),
    )
    .as_client("ours");
    let own = Router::new()
        .route("/oauth/token", get("ours"))
        .fallback("fallback");
    site.app = own.merge(site.server.router(logged_in));
    let metadata = site
        .get("/.well-known/oauth-authorization-server/connect")
        .await;
    assert_eq!(metadata.member("issuer"), "https://www.example/connect");
    assert_eq!(
        metadata.member("token_endpoint"),
        "https://www.example/connect/oauth/token"
    );

    let page = site
        .get(&format!("/connect/oauth/authorize?{}", site.query(&[])))
        .await;
    let approved = site
        .with("origin", "https://www.example")
        .decide(&page, "approve")
        .await;
    assert_eq!(approved.parameter("iss"), Some(metadata.member("issuer")));
    for (path, text) in [("/oauth/token", "ours"), ("/other", "fallback")] {
        let reply = site.get(path).await;
        assert_eq!((&*reply.text, &*reply.header("cache-control")), (text, ""));
    }
}

#[tokio::test]
async fn a_scope_that_every_token_needs_is_advertised_beside_the_defaults() {
    let mut site = Site::new().await;
    let layer = McpLayer::new(McpRouter::default()).oauth(site.server.oauth().scope("write"));
    site.app = Router::new().layer(layer);
    let metadata = site.get("/.well-known/oauth-protected-resource/mcp").await;
    assert_eq!(
        metadata.json()["scopes_supported"],
        json!(["read", "write"])
    );
}

#[tokio::test]
async fn a_key_is_rotated_by_adding_it_and_later_removing_the_old_one() {
    let (old, new, store) = ("o".repeat(32), "n".repeat(32), MemoryGrantStore::new());
    let with_keys = |keys: &[&str]| {
        Site::serving(
            keys.iter()
                .fold(builder().store(store.clone()), |builder, key| {
                    builder.key(key)
                }),
        )
    };
    let before = with_keys(&[&old]).registered(json!({})).await;
    let (tokens, page) = (before.sign_in("").await, before.authorize(&[]).await);

    let during = with_keys(&[&new, &old]).as_client(&before.client_id);
    assert!(during.whoami(&tokens).await.starts_with("ada"));
    assert!(
        during
            .decide(&page, "approve")
            .await
            .parameter("code")
            .is_some()
    );
    let renewed = during.refresh(&tokens, &[]).await;

    let after = with_keys(&[&new]).as_client(&before.client_id);
    assert!(after.whoami(&renewed).await.starts_with("ada"));
    assert!(after.refuses(&tokens.member("access_token")).await);
    assert_eq!(after.refresh(&renewed, &[]).await.status, 200);
}

#[tokio::test]
async fn a_scope_that_is_no_longer_offered_is_in_no_new_token() {
    let (key, store) = ("k".repeat(32), MemoryGrantStore::new());
    let before = Site::serving(builder().key(&key).store(store.clone()))
        .registered(json!({}))
        .await;
    let tokens = before.sign_in("read write").await;
    let fewer = AuthorizationServer::builder(RESOURCE).scope(Scope::new("read", "See"));
    let after = Site::serving(fewer.key(&key).store(store)).as_client(&before.client_id);
    assert_eq!(after.refresh(&tokens, &[]).await.member("scope"), "read");
}

#[test]
fn a_mistake_in_the_settings_is_reported_at_start_up() {
    fn client() -> Client {
        Client::new("id", "Name").redirect_uri(CALLBACK)
    }
    let mistakes: [(fn(), &str); 12] = [
        (
            || drop(AuthorizationServer::builder("http://shop.example/mcp")),
            "https",
        ),
        (
            || drop(AuthorizationServer::builder("shop.example/mcp")),
            "https",
        ),
        (|| drop(builder().issuer("http://shop.example")), "issuer"),
        (
            || drop(builder().issuer("https://shop.example/?a")),
            "no query",
        ),
        (|| drop(builder().key("short")), "32 bytes"),
        (|| drop(builder().scope(Scope::new("read", ""))), "twice"),
        (|| drop(Scope::new("a b", "")), "one OAuth scope"),
        (
            || drop(builder().client(Client::new("id", ""))),
            "no redirect URI",
        ),
        (
            || drop(builder().client(client()).client(client())),
            "twice",
        ),
        (
            || drop(client().redirect_uri("http://host.example/")),
            "https",
        ),
        (|| drop(client().secret("short")), "32 bytes"),
        (
            || drop(builder().access_token_lifetime(Duration::ZERO)),
            "a second",
        ),
    ];
    for (mistake, cause) in mistakes {
        let panic = catch_unwind(mistake).unwrap_err();
        let text = panic
            .downcast_ref::<String>()
            .map(String::as_str)
            .or(panic.downcast_ref::<&str>().copied());
        assert!(text.unwrap().contains(cause), "{text:?}");
    }
}
