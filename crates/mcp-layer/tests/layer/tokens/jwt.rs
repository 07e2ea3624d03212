//! `JwtVerifier` against a key server on loopback.

use super::{AUDIENCE, Issuer, Key, bearing, jump, refusal};
use crate::{
    logs::Logs,
    registration::assert_panics,
    wire::{ERAS, Wire, assert_mentions},
};
use aws_lc_rs::{hmac, signature::KeyPair};
use axum::{
    Json, Router,
    extract::Request,
    http::StatusCode,
    middleware::{self, Next},
    response::IntoResponse,
    routing::get,
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use mcp_layer::auth::{JwtVerifier, Verifier};
use serde_json::{Value, json};
use std::time::Duration;

#[tokio::test]
async fn a_good_token_names_the_caller_and_its_scopes() {
    let key = Key::new("a");
    let issuer = Issuer::start(Some(json!([{ "kty": "unheard of" }, key.jwk()]))).await;
    for app in [
        issuer.discovering_app(),
        issuer.app(JwtVerifier::with_jwks_url(
            &issuer.url,
            AUDIENCE,
            &format!("{}/keys", issuer.url),
        )),
    ] {
        for (claim, scopes) in [
            ("scope", json!("a b")),
            ("scope", json!(["a", "b"])),
            ("scp", json!("a  b")),
            ("scp", json!(["a", "b"])),
        ] {
            let mut claims = issuer.claims();
            (claims[claim], claims["aud"]) = (scopes, json!(["other", AUDIENCE]));
            for version in ERAS {
                let wire = Wire {
                    version,
                    ..bearing(&app, &key.sign(&claims))
                }
                .start()
                .await;
                assert_eq!(wire.call("scopes", json!({})).await.text().await, "ada a+b");
            }
        }
    }
    assert_eq!(issuer.served.lock().fetches, 2);
}

#[tokio::test]
async fn every_other_token_is_401() {
    let (key, secret) = (Key::new("a"), [7; 32]);
    let issuer = Issuer::start(Some(
        json!([key.jwk(), { "kty": "oct", "kid": "a", "k": BASE64.encode(secret) }]),
    ))
    .await;
    let app = issuer.discovering_app();
    let now = jsonwebtoken::get_current_timestamp();
    let with = |claim: &str, value: Option<Value>| {
        let mut claims = issuer.claims();
        let fields = claims.as_object_mut().unwrap();
        fields.remove(claim);
        fields.extend(value.map(|value| (claim.to_owned(), value)));
        key.sign(&claims)
    };
    let symmetric = |secret: &[u8]| {
        let signed = super::unsigned(&json!({ "alg": "HS256", "kid": "a" }), &issuer.claims());
        let tag = hmac::sign(
            &hmac::Key::new(hmac::HMAC_SHA256, secret),
            signed.as_bytes(),
        );
        format!("{signed}.{}", BASE64.encode(tag))
    };
    for (token, cause) in [
        ("a.b.c".into(), "not a signed JWT"),
        (
            format!(
                "{}.{}.",
                BASE64.encode(r#"{"alg":"none"}"#),
                BASE64.encode(issuer.claims().to_string())
            ),
            "not a signed JWT",
        ),
        (Key::new("a").sign(&issuer.claims()), "not signed by"),
        (symmetric(&secret), "not signed by"),
        (symmetric(key.1.public_key().as_ref()), "not signed by"),
        (with("exp", Some(json!(now - 1))), "expired"),
        (with("nbf", Some(json!(now + 60))), "not valid yet"),
        (
            with("iss", Some(json!("https://other.example"))),
            "another issuer",
        ),
        (
            with("aud", Some(json!("https://other.example"))),
            "another audience",
        ),
        (with("aud", Some(json!([]))), "another audience"),
        (with("exp", Some(json!("never"))), "refused"),
        (with("iss", None), "`iss`"),
        (with("aud", None), "`aud`"),
        (with("exp", None), "`exp`"),
        (with("sub", None), "`sub`"),
    ] {
        let error = bearing(&app, &token)
            .call("count", json!({ "n": 1 }))
            .await
            .assert_error(401, -32600, cause)
            .await;
        assert!(!error.to_string().contains(&token));
    }
    assert!(app.probe.calls.lock().is_empty());
}

#[tokio::test]
async fn an_unknown_key_is_fetched_at_a_bounded_rate() {
    let (old, new) = (Key::new("old"), Key::new("new"));
    let issuer = Issuer::start(Some(json!([old.jwk()]))).await;
    let app = issuer.discovering_app();
    bearing(&app, &old.sign(&issuer.claims()))
        .assert_works()
        .await;
    issuer.served.lock().keys = Some(json!([new.jwk()]));
    bearing(&app, &new.sign(&issuer.claims()))
        .assert_works()
        .await;

    let retired = bearing(&app, &old.sign(&issuer.claims()));
    for _ in 0..100 {
        assert_eq!(retired.add().await.status, 401);
    }
    assert!(issuer.served.lock().fetches < 10);
}

#[tokio::test]
async fn with_no_key_it_is_503_and_known_keys_outlast_the_issuer() {
    let key = Key::new("a");
    let issuer = Issuer::start(None).await;
    let app = issuer.discovering_app();
    let wire = bearing(&app, &key.sign(&issuer.claims()));
    for _ in 0..5 {
        wire.add()
            .await
            .assert_error(503, -32603, "cannot be checked")
            .await;
    }
    issuer.served.lock().keys = Some(json!([key.jwk()]));
    jump(Duration::from_secs(5)).await;
    wire.assert_works().await;

    issuer.served.lock().keys = None;
    jump(Duration::from_secs(3600)).await;
    assert_eq!(
        bearing(&app, &Key::new("b").sign(&issuer.claims()))
            .add()
            .await
            .status,
        503
    );
    wire.assert_works().await;
}

#[test]
fn keys_come_from_https_or_loopback() {
    assert_panics(
        || JwtVerifier::new("http://login.example", AUDIENCE),
        "https",
    );
    assert_panics(
        || {
            JwtVerifier::with_jwks_url(
                "https://login.example",
                AUDIENCE,
                "http://localhost.example/keys",
            )
        },
        "https",
    );
}

#[test]
fn the_tests_have_both_of_jsonwebtokens_providers() {
    assert!(jsonwebtoken::crypto::CryptoProvider::try_get_default().is_none());
}

#[tokio::test]
async fn an_audience_matches_in_any_spelling_of_its_url_and_no_other() {
    let key = Key::new("a");
    let issuer = Issuer::start(Some(json!([key.jwk()]))).await;
    let root = "https://mcp.example";
    let verifier = JwtVerifier::new(&issuer.url, root).audience("https://b.example/mcp/");
    let verifier = verifier.audience("api://shop");
    for (audience, is_ours) in [
        ("https://mcp.example/", true),
        ("HTTPS://MCP.example:443", true),
        ("https://b.example/mcp", true),
        ("api://shop", true),
        ("api://shop/", false),
        ("https://b.example/MCP", false),
        ("https://b.example", false),
        ("https://mcp.example/mcp", false),
        ("https://mcp.example:8443", false),
        ("http://mcp.example", false),
        ("https://mcp.example.evil.example", false),
    ] {
        let (logs, token) = (
            Logs::capture(),
            key.sign(&issuer.with(json!({ "aud": audience }))),
        );
        assert_eq!(verifier.verify(&token).await.is_ok(), is_ours, "{audience}");
        let names_both = logs.text().contains(audience) && logs.text().contains(root);
        assert_eq!(logs.has_warning() && names_both, !is_ours, "{audience}");
    }
}

#[tokio::test]
async fn only_a_bearer_access_token_passes() {
    let key = Key::new("a");
    let issuer = Issuer::start(Some(json!([key.jwk()]))).await;
    let lenient = JwtVerifier::new(&issuer.url, AUDIENCE);
    let bound = key.sign(&issuer.with(json!({ "cnf": { "jkt": "abc" } })));
    assert_mentions(refusal(&lenient, &bound).await, "`cnf`");
    let critical = key.sign_with(json!({ "crit": ["b64"] }), &issuer.claims());
    assert_mentions(refusal(&lenient, &critical).await, "critical");

    let strict = lenient.clone().require_type("at+jwt");
    for (typ, passes) in [
        (json!("at+jwt"), true),
        (json!("application/AT+JWT"), true),
        (json!("JWT"), false),
        (Value::Null, false),
    ] {
        let token = key.sign_with(json!({ "typ": typ }), &issuer.claims());
        assert!(lenient.verify(&token).await.is_ok());
        assert_eq!(strict.verify(&token).await.is_ok(), passes, "{typ}");
    }
}

#[tokio::test]
async fn a_role_with_spaces_is_one_name() {
    let key = Key::new("a");
    let issuer = Issuer::start(Some(json!([key.jwk()]))).await;
    let verifier = JwtVerifier::new(&issuer.url, AUDIENCE).scope_claims(["groups"]);
    let claims = issuer.with(json!({ "groups": ["not admin"], "scope": "admin" }));
    let caller = verifier.verify(&key.sign(&claims)).await.unwrap();
    assert!(caller.scopes().eq(["not admin"]));
}

#[tokio::test]
async fn an_issuer_may_be_slow_want_a_user_agent_and_have_a_private_authority() {
    let key = Key::new("a");
    let (listener, authority) = super::tls::listen().await;
    let url = format!("https://localhost:{}/tenant", listener.port());
    let discovery = Json(json!({ "issuer": url, "jwks_uri": format!("{url}/keys") }));
    let fussy = async |request: Request, next: Next| {
        jump(Duration::from_secs(3)).await;
        match request.headers().get("user-agent") {
            Some(_) => next.run(request).await,
            None => StatusCode::FORBIDDEN.into_response(),
        }
    };
    let app = Router::new()
        .route("/tenant/keys", get(Json(json!({ "keys": [key.jwk()] }))))
        .route("/tenant/.well-known/openid-configuration", get(discovery))
        .layer(middleware::from_fn(fussy));
    tokio::spawn(axum::serve(listener, app).into_future());

    let token = key.sign(&json!({ "iss": url, "sub": "ada", "aud": AUDIENCE, "exp": u32::MAX }));
    let (logs, untrusting) = (Logs::capture(), JwtVerifier::new(&url, AUDIENCE));
    assert_mentions(refusal(&untrusting, &token).await, "cannot be checked");
    assert_mentions(logs.text(), "certificate");
    let trusting = untrusting.clone().root_certificates(authority);
    assert_eq!(trusting.verify(&token).await.unwrap().subject(), "ada");
    assert_panics(|| JwtVerifier::new(&url, "").root_certificates("no"), "PEM");
}

#[tokio::test]
async fn an_issuer_that_differs_by_a_slash_is_named_in_the_log() {
    let key = Key::new("a");
    let issuer = Issuer::start(Some(json!([key.jwk()]))).await;
    let (logs, wrong) = (Logs::capture(), format!("{}/", issuer.url));
    refusal(
        &JwtVerifier::new(&wrong, AUDIENCE),
        &key.sign(&issuer.claims()),
    )
    .await;
    assert_mentions(logs.text(), "names the issuer");
}
