//! The verifiers, against issuers on loopback.

mod configurations;
mod introspection;
mod jwt;
mod providers;
mod tls;

use crate::{
    app::App,
    wire::{STATELESS, Wire},
};
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use axum::{Json, Router, http::StatusCode, routing::get};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use mcp_layer::{
    McpRouter,
    auth::{Caller, JwtVerifier, OAuth, Verifier},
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
        self.sign_with(json!({}), claims)
    }

    fn sign_with(&self, header: Value, claims: &Value) -> String {
        let header = merged(json!({ "alg": "ES256", "kid": self.0 }), header);
        let message = unsigned(&header, claims);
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
    /// What its discovery document calls it.
    name: String,
}

struct Issuer {
    url: String,
    served: Arc<Mutex<Served>>,
}

impl Issuer {
    async fn start(keys: Option<Value>) -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/tenant", listener.local_addr().unwrap());
        let served = Arc::new(Mutex::new(Served {
            keys,
            fetches: 0,
            name: url.clone(),
        }));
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
        let (state, jwks_uri) = (served.clone(), format!("{url}/keys"));
        let discovery =
            async move || Json(json!({ "issuer": state.lock().name, "jwks_uri": jwks_uri }));
        let app = Router::new()
            .route("/tenant/keys", get(keys.clone()))
            .route("/organizations/discovery/v2.0/keys", get(keys))
            .route("/tenant/.well-known/openid-configuration", get(discovery));
        tokio::spawn(axum::serve(listener, app).into_future());
        Self { url, served }
    }

    fn name_with_a_slash(&mut self) {
        self.url.push('/');
        self.served.lock().name.push('/');
    }

    fn claims(&self) -> Value {
        json!({ "iss": self.url, "sub": "ada", "aud": AUDIENCE, "exp": jsonwebtoken::get_current_timestamp() + 7200 })
    }

    fn with(&self, more: Value) -> Value {
        merged(self.claims(), more)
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

fn merged(mut object: Value, more: Value) -> Value {
    let more = more.as_object().unwrap().clone();
    object.as_object_mut().unwrap().extend(more);
    object
}

fn unsigned(header: &Value, claims: &Value) -> String {
    [header, claims]
        .map(|part| BASE64.encode(part.to_string()))
        .join(".")
}

async fn refusal(verifier: &impl Verifier, token: &str) -> String {
    verifier.verify(token).await.unwrap_err().to_string()
}
