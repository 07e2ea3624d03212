use crate::support::*;
use axum::extract::Request;
use base64::{Engine, prelude::BASE64_STANDARD};
use mcp_layer_oauth::{AuthorizationServer, Client};
use serde_json::json;

const SECRET: &str = "a secret+with%20:odd&signs=of 32 bytes";

fn with_basic(site: &Site, id: &str, secret: &str) -> Site {
    site.with(
        "authorization",
        &format!("basic {}", BASE64_STANDARD.encode(format!("{id}:{secret}"))),
    )
}

#[tokio::test]
async fn what_hosts_send_is_registered() {
    let site = Site::new().await;
    for (more, method) in [
        (
            json!({ "grant_types": ["authorization_code", "refresh_token", "urn:ietf:params:oauth:grant-type:device_code"], "application_type": "native" }),
            "none",
        ),
        (
            json!({ "client_name": null, "scope": null, "logo_uri": "", "grant_types": null, "contacts": 1 }),
            "none",
        ),
        (
            json!({ "token_endpoint_auth_method": "private_key_jwt", "token_endpoint_auth_methods_supported": ["private_key_jwt", "none"] }),
            "none",
        ),
        (
            json!({ "token_endpoint_auth_method": "client_secret_post" }),
            "client_secret_post",
        ),
        (
            json!({ "token_endpoint_auth_method": null }),
            "client_secret_basic",
        ),
    ] {
        let reply = site.register(more).await;
        assert_eq!(
            (
                reply.status.as_u16(),
                &*reply.member("token_endpoint_auth_method")
            ),
            (201, method)
        );
        assert_eq!(reply.json()["redirect_uris"], json!([CALLBACK]));
        assert_eq!(
            reply.json()["client_secret_expires_at"] == 0,
            method != "none"
        );
        assert_eq!(reply.header("cache-control"), "no-store");
    }
    let chosen = site.register(json!({ "client_id": "ada" })).await;
    assert!(chosen.member("client_id").starts_with("mcp_id1_"));
}

#[tokio::test]
async fn a_bad_registration_is_refused_with_its_cause() {
    let site = Site::new().await;
    for uri in [
        "http://host.example/cb",
        "http://localhost.evil.example/",
        "https://host.example/cb#x",
        "https://host.example@evil.example/",
        "https://*.example/",
        "https://host.example\\.evil.example/",
        "https://bücher.example/",
        "https://host.example/\r\nx: y",
        "https://host.example/?state=1",
        "https:/oauth/authorize",
        "/relative",
        "JavaScript:alert(1)",
        "data:text/html,x",
        "file:///etc/passwd",
        "urn:ietf:wg:oauth:2.0:oob",
        "microsoft-edge:host.example/cb",
        "googlechromes://host.example/cb",
        "x-safari-https://host.example/cb",
        "app://open?url=HTTPS%3A//host.example/cb",
    ] {
        site.register(json!({ "redirect_uris": [CALLBACK, uri] }))
            .await
            .assert_error(400, "invalid_redirect_uri");
    }
    site.register(json!({ "redirect_uris": [] }))
        .await
        .assert_error(400, "invalid_redirect_uri");
    for more in [
        json!({ "redirect_uris": CALLBACK }),
        json!({ "redirect_uris": vec!["a:"; 17] }),
        json!({ "redirect_uris": [format!("{CALLBACK}{}", "x".repeat(1000))] }),
        json!({ "grant_types": ["implicit"] }),
        json!({ "response_types": ["token"] }),
        json!({ "token_endpoint_auth_method": "private_key_jwt" }),
    ] {
        site.register(more)
            .await
            .assert_error(400, "invalid_client_metadata");
    }
    for body in ["", "[]", "{", "a=b"] {
        site.send(Request::post("/oauth/register"), body)
            .await
            .assert_error(400, "invalid_client_metadata");
    }
}

#[tokio::test]
async fn a_client_with_a_secret_must_give_it_at_every_request() {
    let configured = Client::new("a b+c", "Ours")
        .redirect_uri(CALLBACK)
        .secret(SECRET);
    let site = Site::serving(builder().client(configured));
    let registered = site
        .register(json!({ "token_endpoint_auth_method": "client_secret_post" }))
        .await;
    for (id, secret) in [
        ("a b+c".into(), SECRET.into()),
        (
            registered.member("client_id"),
            registered.member("client_secret"),
        ),
    ] {
        let site = site.as_client(&id);
        let code = site.code(&[]).await;
        let tokens = site.sign_in("").await;
        tokens.assert_error(401, "invalid_client");
        assert!(tokens.header("www-authenticate").starts_with("Basic"));
        site.redeem(&code, &[("client_secret", "wrong")])
            .await
            .assert_error(401, "invalid_client");
        with_basic(&site, &id, "wrong")
            .redeem(&code, &[])
            .await
            .assert_error(401, "invalid_client");
        site.with("authorization", "Basic !")
            .redeem(&code, &[])
            .await
            .assert_error(401, "invalid_client");
        let basic = with_basic(&site, &id, &secret);
        basic
            .redeem(&code, &[("client_secret", &secret)])
            .await
            .assert_error(400, "invalid_request");
        basic
            .redeem(&code, &[("client_id", "other")])
            .await
            .assert_error(400, "invalid_request");

        let tokens = site.redeem(&code, &[("client_secret", &secret)]).await;
        for anonymous in [&site, &site.as_client("")] {
            anonymous
                .refresh(&tokens, &[])
                .await
                .assert_error(401, "invalid_client");
            anonymous
                .revoke(&tokens.member("refresh_token"))
                .await
                .assert_error(401, "invalid_client");
        }
        let tokens = basic.refresh(&tokens, &[]).await;
        let encode =
            |text: &str| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
        let by_the_book = with_basic(&site.as_client(""), &encode(&id), &encode(&secret));
        assert_eq!(by_the_book.refresh(&tokens, &[]).await.status, 200);
    }
}

#[tokio::test]
async fn a_client_with_no_secret_may_send_an_empty_one_and_nothing_else() {
    let site = Site::new().await;
    let code = site.code(&[]).await;
    for wrong in [
        ("client_secret", "s"),
        ("client_assertion", "a.b.c"),
        ("client_id", "gone"),
    ] {
        site.redeem(&code, &[wrong])
            .await
            .assert_error(401, "invalid_client");
    }
    let tokens = with_basic(&site, &site.client_id, "")
        .redeem(&code, &[("client_secret", "")])
        .await;
    assert_eq!(
        site.with("authorization", "Bearer stale")
            .refresh(&tokens, &[])
            .await
            .status,
        200
    );
}

#[tokio::test]
async fn registration_and_documents_can_be_turned_off() {
    let (key, pinned) = ("k".repeat(32), "https://host.example/client.json");
    let registered = Site::serving(builder().key(&key))
        .registered(json!({}))
        .await
        .client_id;
    let closed = (builder()
        .key(&key)
        .dynamic_registration(false)
        .metadata_documents(false))
    .client(Client::new(pinned, "Pinned").redirect_uri(CALLBACK));
    let site = Site::serving(closed);
    let metadata = site
        .get("/.well-known/oauth-authorization-server")
        .await
        .json();
    assert!(metadata.get("registration_endpoint").is_none());
    assert_eq!(metadata["client_id_metadata_document_supported"], false);
    assert_eq!(site.register(json!({})).await.status, 404);
    for id in [&registered, "https://host.example/other.json"] {
        site.as_client(id)
            .authorize(&[])
            .await
            .assert_page(400, "unknown");
    }
    assert_eq!(site.as_client(pinned).sign_in("").await.status, 200);
}

#[tokio::test]
async fn a_client_in_a_page_may_call_all_but_the_authorization_endpoint() {
    let site = Site::new().await.with("origin", "https://page.example");
    let site = site
        .with("access-control-request-method", "POST")
        .with("access-control-request-headers", "authorization");
    for path in [
        "/.well-known/oauth-authorization-server",
        "/oauth/token",
        "/oauth/register",
        "/oauth/revoke",
        "/oauth/authorize",
    ] {
        let preflight = site.send(Request::options(path), ()).await;
        let allowed = ["origin", "headers", "credentials"]
            .map(|it| preflight.header(&format!("access-control-allow-{it}")));
        let expected = if path.ends_with("authorize") {
            [""; 3]
        } else {
            ["*", "authorization", ""]
        };
        assert_eq!(allowed, expected, "{path}");
    }
    assert_eq!(
        site.redeem("x", &[])
            .await
            .header("access-control-allow-origin"),
        "*"
    );
}

#[tokio::test]
async fn a_registration_outlasts_a_restart_with_no_key_and_is_only_for_this_server() {
    let id = Site::new().await.client_id;
    assert_eq!(
        Site::serving(builder())
            .as_client(&id)
            .sign_in("")
            .await
            .status,
        200
    );
    let other = Site::serving(AuthorizationServer::builder("https://shop.example/other"));
    other
        .as_client(&id)
        .authorize(&[])
        .await
        .assert_page(400, "unknown");
}
