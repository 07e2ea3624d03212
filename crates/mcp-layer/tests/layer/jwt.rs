//! `JwtVerifier` against a key server on loopback.

use crate::{
    app::App,
    registration::assert_panics,
    wire::{ERAS, STATELESS, Wire},
};
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use axum::{Json, Router, http::StatusCode, routing::get};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use mcp_layer::{
    McpRouter,
    auth::{Caller, JwtVerifier, OAuth},
    tool,
};
use parking_lot::Mutex;
use serde_json::{Value, json};
use std::{sync::Arc, time::Duration};

const AUDIENCE: &str = "https://shop.example/mcp";

struct Key(&'static str, EcdsaKeyPair);

impl Key {
    fn new(id: &'static str) -> Self {
        Self(
            id,
            EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap(),
        )
    }

    fn jwk(&self) -> Value {
        let (x, y) = self.1.public_key().as_ref()[1..].split_at(32);
        json!({ "kty": "EC", "crv": "P-256", "kid": self.0, "x": BASE64.encode(x), "y": BASE64.encode(y) })
    }

    fn sign(&self, claims: &Value) -> String {
        let encode = |part: &Value| BASE64.encode(part.to_string());
        let message = format!(
            "{}.{}",
            encode(&json!({ "alg": "ES256", "kid": self.0 })),
            encode(claims)
        );
        let signature = self
            .1
            .sign(&aws_lc_rs::rand::SystemRandom::new(), message.as_bytes())
            .unwrap();
        format!("{message}.{}", BASE64.encode(signature))
    }
}

#[derive(Default)]
struct Served {
    /// `None` while the issuer is down.
    keys: Option<Value>,
    fetches: usize,
}

struct Issuer {
    url: String,
    served: Arc<Mutex<Served>>,
}

impl Issuer {
    async fn start(keys: Option<Value>) -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/tenant", listener.local_addr().unwrap());
        let served = Arc::new(Mutex::new(Served { keys, fetches: 0 }));
        let state = served.clone();
        let keys = async move || {
            let mut served = state.lock();
            served.fetches += 1;
            served
                .keys
                .clone()
                .map(|keys| Json(json!({ "keys": keys })))
                .ok_or(StatusCode::BAD_GATEWAY)
        };
        let discovery = Json(json!({ "issuer": url, "jwks_uri": format!("{url}/keys") }));
        let app = Router::new()
            .route("/tenant/keys", get(keys))
            .route("/tenant/.well-known/openid-configuration", get(discovery));
        tokio::spawn(axum::serve(listener, app).into_future());
        Self { url, served }
    }

    fn claims(&self) -> Value {
        json!({ "iss": self.url, "sub": "ada", "aud": AUDIENCE, "exp": jsonwebtoken::get_current_timestamp() + 7200 })
    }

    fn app(&self, verifier: JwtVerifier) -> App {
        let scopes = tool(async |caller: Caller| {
            format!(
                "{} {}",
                caller.subject(),
                caller.scopes().collect::<Vec<_>>().join("+")
            )
        });
        App::build(McpRouter::default().tool("scopes", scopes), |layer| {
            layer.oauth(OAuth::new(&self.url, AUDIENCE, verifier))
        })
    }

    fn discovering_app(&self) -> App {
        self.app(JwtVerifier::new(&self.url, AUDIENCE))
    }
}

fn bearing(app: &App, token: &str) -> Wire {
    Wire::new(&app.router, STATELESS).with("authorization", &format!("Bearer {token}"))
}

/// The clock runs while sockets are in use, and jumps in between.
async fn jump(time: Duration) {
    tokio::time::pause();
    tokio::time::advance(time).await;
    tokio::time::resume();
}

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
        let mut header = Header::new(Algorithm::HS256);
        header.kid = Some("a".into());
        jsonwebtoken::encode(
            &header,
            &issuer.claims(),
            &EncodingKey::from_secret(secret).unwrap(),
        )
        .unwrap()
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
