use crate::support::*;
use axum::extract::Request;
use futures_util::future::join_all;
use mcp_layer_oauth::AuthorizationServer;
use serde_json::json;

#[tokio::test]
async fn s4_5_a_code_needs_its_verifier_client_and_redirect_uri() {
    let (site, other) = (Site::new().await, "v".repeat(43));
    let (code, thief) = (site.code(&[]).await, site.registered(json!({})).await);
    for (changes, error) in [
        (&[("code_verifier", &*other)][..], "invalid_grant"),
        (&[("code_verifier", CHALLENGE)], "invalid_grant"),
        (&[("code_verifier", "")], "invalid_request"),
        (&[("code_verifier", "short")], "invalid_request"),
        (&[("client_id", &thief.client_id)], "invalid_grant"),
        (&[("client_id", "")], "invalid_request"),
        (
            &[("redirect_uri", "http://127.0.0.1:7001/callback")],
            "invalid_grant",
        ),
        (
            &[("resource", "https://other.example/mcp")],
            "invalid_target",
        ),
        (&[("code", &damaged(&code, 10))], "invalid_grant"),
        (&[("code", &damaged(&code, 50))], "invalid_grant"),
        (&[("code", "é")], "invalid_grant"),
        (&[("code", &code), ("code", &code)], "invalid_request"),
        (&[("grant_type", "")], "invalid_request"),
        (&[("grant_type", "password")], "unsupported_grant_type"),
        (
            &[("grant_type", "client_credentials")],
            "unsupported_grant_type",
        ),
    ] {
        let reply = site.redeem(&code, changes).await;
        reply.assert_error(400, error);
        assert!(!reply.text.contains(&code) && reply.header("cache-control") == "no-store");
    }
    assert_eq!(site.redeem(&code, &[]).await.status, 200);
}

#[tokio::test]
async fn s4_2_a_second_use_of_a_code_revokes_its_grant_but_only_with_the_verifier() {
    let site = Site::new().await;
    let code = site.code(&[]).await;
    let tokens = site.redeem(&code, &[]).await;
    let guess = [("code_verifier", &*"v".repeat(43))];
    site.redeem(&code, &guess)
        .await
        .assert_error(400, "invalid_grant");
    let tokens = site.refresh(&tokens, &[]).await;

    site.redeem(&code, &[])
        .await
        .assert_error(400, "invalid_grant");
    site.refresh(&tokens, &[])
        .await
        .assert_error(400, "invalid_grant");
}

#[tokio::test]
async fn of_many_requests_with_one_code_one_succeeds() {
    let store = crate::grants::Unreliable::default();
    let site = Site::serving(builder().store(store))
        .registered(json!({}))
        .await;
    let code = site.code(&[]).await;
    let replies = join_all((0..8).map(|_| site.redeem(&code, &[]))).await;
    assert_eq!(
        replies.iter().filter(|reply| reply.status == 200).count(),
        1
    );
}

#[tokio::test(start_paused = true)]
async fn codes_and_access_tokens_expire() {
    let site = Site::new().await;
    let (code, token) = (
        site.code(&[]).await,
        site.sign_in("").await.member("access_token"),
    );
    pass(400).await;
    site.redeem(&code, &[])
        .await
        .assert_error(400, "invalid_grant");
    assert!(!site.refuses(&token).await);
    pass(600).await;
    assert!(site.refuses(&token).await);
}

#[tokio::test]
async fn s4_9_and_4_10_an_access_token_is_good_only_as_such_and_only_here() {
    let key = "k".repeat(32);
    let site = Site::serving(builder().key(&key))
        .registered(json!({}))
        .await;
    let tokens = site.sign_in("").await;
    let token = tokens.member("access_token");
    assert!(!Site::serving(builder().key(&key)).refuses(&token).await);
    let other = AuthorizationServer::builder("https://shop.example/other/mcp").key(&key);
    assert!(Site::serving(other).refuses(&token).await);
    assert!(Site::new().await.refuses(&token).await);

    let as_token = (site
        .authorize(&[])
        .await
        .attribute(r#"name="token" value="#))
    .replace("mcp_cf1_", "mcp_at1_");
    for wrong in [
        tokens.member("refresh_token"),
        site.code(&[]).await,
        as_token,
        damaged(&token, 60),
        "mcp_at1_".into(),
    ] {
        assert!(site.refuses(&wrong).await, "{wrong}");
    }
}

#[tokio::test]
async fn s4_3_the_token_endpoint_reads_only_a_posted_form() {
    let site = Site::new().await;
    let code = site.code(&[]).await;
    let form = encoded(
        &[
            ("grant_type", "authorization_code"),
            ("client_id", &site.client_id),
            ("code", &code),
            ("code_verifier", VERIFIER),
        ],
        &[],
    );
    let in_query = format!("/oauth/token?{form}");
    assert_eq!(site.get(&in_query).await.status, 405);
    site.post(&in_query, String::new())
        .await
        .assert_error(400, "invalid_request");
    let as_type = |media_type| {
        site.send(
            Request::post("/oauth/token").header("content-type", media_type),
            form.clone(),
        )
    };
    assert!(
        as_type("application/json")
            .await
            .member("error_description")
            .contains("Content-Type")
    );
    let long = site
        .post("/oauth/token", format!("{form}&x={}", "x".repeat(70_000)))
        .await;
    assert!(long.member("error_description").contains("longer"));
    assert_eq!(
        as_type("Application/X-WWW-Form-Urlencoded ; charset=UTF-8")
            .await
            .status,
        200
    );
}
