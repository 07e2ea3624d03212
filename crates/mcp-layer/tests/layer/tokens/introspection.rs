use super::{AUDIENCE, jump, merged, refusal};
use crate::wire::assert_mentions;
use axum::{
    Json, Router,
    http::{HeaderMap, StatusCode},
    routing::post,
};
use futures_util::future::join_all;
use mcp_layer::auth::{IntrospectionVerifier, Verifier};
use parking_lot::Mutex;
use serde_json::{Value, json};
use std::{sync::Arc, time::Duration};

#[derive(Default)]
struct Endpoint {
    /// `None` while it is down.
    answer: Option<Value>,
    /// The `Authorization` header and the body of each request.
    requests: Vec<(String, String)>,
}

async fn start() -> (IntrospectionVerifier, Arc<Mutex<Endpoint>>) {
    let endpoint = Arc::new(Mutex::new(Endpoint::default()));
    let state = endpoint.clone();
    let answer = async move |headers: HeaderMap, body: String| {
        let mut endpoint = state.lock();
        let credentials = headers["authorization"].to_str().unwrap().to_owned();
        endpoint.requests.push((credentials, body));
        (endpoint.answer.clone().map(Json)).ok_or(StatusCode::BAD_GATEWAY)
    };
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, Router::new().route("/", post(answer))).into_future());
    let verifier = IntrospectionVerifier::new("https://login.example", AUDIENCE, &url);
    (verifier.credentials("a:b", "c d"), endpoint)
}

fn active(more: Value) -> Option<Value> {
    let usual = json!({ "active": true, "sub": "ada", "aud": AUDIENCE, "scope": "a b", "token_type": "Bearer" });
    Some(merged(usual, more))
}

#[tokio::test]
async fn one_question_serves_every_request_until_its_answer_is_stale() {
    let (verifier, endpoint) = start().await;
    endpoint.lock().answer = active(json!({}));
    for caller in join_all((0..20).map(|_| verifier.verify("a+b&c"))).await {
        let caller = caller.unwrap();
        assert_eq!(
            (caller.issuer(), caller.subject()),
            ("https://login.example", "ada")
        );
        assert!(caller.scopes().eq(["a", "b"]));
    }
    let sent = (
        "Basic YSUzQWI6Yytk".into(),
        "token=a%2Bb%26c&token_type_hint=access_token".into(),
    );
    assert_eq!(endpoint.lock().requests, [sent]);

    endpoint.lock().answer = Some(json!({ "active": false }));
    jump(Duration::from_secs(50)).await;
    assert!(verifier.verify("a+b&c").await.is_ok());
    jump(Duration::from_secs(10)).await;
    for _ in 0..3 {
        assert_mentions(refusal(&verifier, "a+b&c").await, "not active");
    }
    assert_eq!(endpoint.lock().requests.len(), 2);
}

#[tokio::test]
async fn a_cached_answer_does_not_outlast_its_token() {
    let (verifier, endpoint) = start().await;
    let verifier = verifier.cache_lifetime(Duration::MAX);
    endpoint.lock().answer = active(json!({ "exp": jsonwebtoken::get_current_timestamp() + 600 }));
    assert!(verifier.verify("t").await.is_ok());
    jump(Duration::from_secs(601)).await;
    assert_mentions(refusal(&verifier, "t").await, "expired");
}

#[tokio::test]
async fn an_active_token_must_still_be_a_bearer_access_token_for_this_server() {
    let (verifier, endpoint) = start().await;
    for (more, cause) in [
        (
            json!({ "aud": "https://other.example" }),
            "another audience",
        ),
        (json!({ "aud": null }), "`aud`"),
        (json!({ "sub": null }), "`sub`"),
        (json!({ "iss": "https://other.example" }), "another issuer"),
        (json!({ "cnf": { "jkt": "k" } }), "`cnf`"),
        (
            json!({ "token_type": "refresh_token" }),
            "not a bearer access token",
        ),
        (
            json!({ "token_use": "refresh_token" }),
            "not a bearer access token",
        ),
        (json!({ "typ": "ID" }), "not a bearer access token"),
        (json!({ "active": "false" }), "cannot be checked"),
    ] {
        endpoint.lock().answer = active(more.clone());
        assert_mentions(refusal(&verifier, &more.to_string()).await, cause);
    }
    assert_mentions(refusal(&verifier, &"t".repeat(20_000)).await, "longer");
}

#[tokio::test]
async fn an_outage_is_not_cached() {
    let (verifier, endpoint) = start().await;
    assert_mentions(refusal(&verifier, "t").await, "cannot be checked");
    endpoint.lock().answer = active(json!({}));
    assert!(verifier.verify("t").await.is_ok());
}
