//! An MCP server and its authorization servers, as one tower service for every host.

use crate::script::{discovered, response, text};
use axum::body::{Body, to_bytes};
use http::{HeaderMap, Request, Response};
use mcp_layer_client::{Client, ClientBuilder, sign_in::SignIn};
use oauth2::url::{Url, form_urlencoded};
use serde_json::{Value, json};
use std::{
    collections::HashMap,
    convert::Infallible,
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

pub(super) const ENDPOINT: &str = "https://mcp.example/mcp";
pub(super) const ISSUER: &str = "https://login.example";
pub(super) const REDIRECT: &str = "https://app.example/back";
pub(super) const OF_RESOURCE: &str = "https://mcp.example/.well-known/oauth-protected-resource/mcp";
pub(super) const OF_ISSUER: &str = "https://login.example/.well-known/oauth-authorization-server";
pub(super) const TOKEN: &str = "https://login.example/token";

pub(super) type Form = HashMap<String, String>;

pub(super) struct Sent {
    pub(super) url: String,
    pub(super) headers: HeaderMap,
    pub(super) form: Form,
}

#[derive(Default)]
pub(super) struct State {
    /// By URL. A 3xx has its location as its body.
    pub(super) pages: HashMap<String, (u16, Value)>,
    pub(super) challenge: String,
    /// Added to each token response.
    pub(super) token_extras: Value,
    pub(super) refresh_error: Option<(u16, &'static str)>,
    /// Added to the redirect's query, after the state.
    pub(super) browser_says: String,
    /// The access token that the MCP server takes.
    pub(super) valid: String,
    pub(super) takes_no_token: bool,
    pub(super) reason: &'static str,
    pub(super) issued: usize,
    pub(super) sent: Vec<Sent>,
    pub(super) authorizations: Vec<Form>,
}

#[derive(Clone)]
pub(super) struct World(Arc<Mutex<State>>);

pub(super) fn form(encoded: &[u8]) -> Form {
    form_urlencoded::parse(encoded).into_owned().collect()
}

impl State {
    pub(super) fn add_issuer(&mut self, issuer: &str) {
        let metadata = json!({
            "issuer": issuer,
            "authorization_endpoint": format!("{issuer}/authorize"),
            "token_endpoint": format!("{issuer}/token"),
            "registration_endpoint": format!("{issuer}/register"),
            "code_challenge_methods_supported": ["S256"],
        });
        let registered =
            json!({ "client_id": format!("id at {issuer}"), "client_secret": "given-secret" });
        self.pages.extend([
            (
                format!("{issuer}/.well-known/oauth-authorization-server"),
                (200, metadata),
            ),
            (format!("{issuer}/register"), (201, registered)),
            (
                OF_RESOURCE.into(),
                (
                    200,
                    json!({ "resource": ENDPOINT, "authorization_servers": [issuer] }),
                ),
            ),
        ]);
    }

    pub(super) fn page(&mut self, url: &str) -> &mut Value {
        &mut self.pages.get_mut(url).unwrap().1
    }

    pub(super) fn grant_types(&self) -> Vec<&str> {
        self.sent
            .iter()
            .filter_map(|sent| Some(&**sent.form.get("grant_type")?))
            .collect()
    }

    fn token(&mut self, form: &Form) -> (u16, Value) {
        if let Some((status, error)) = self
            .refresh_error
            .filter(|_| form.contains_key("refresh_token"))
        {
            return (
                status,
                json!({ "error": error, "error_description": form["refresh_token"] }),
            );
        }
        self.issued += 1;
        self.valid = format!("access-secret-{}", self.issued);
        let mut tokens = json!({ "access_token": self.valid, "token_type": "Bearer", "refresh_token": format!("refresh-secret-{}", self.issued) });
        let extras = self.token_extras.as_object().cloned().unwrap_or_default();
        tokens.as_object_mut().unwrap().extend(extras);
        (200, tokens)
    }

    /// A tool whose name starts with `needs ` always lacks the scope that follows.
    fn mcp(&self, headers: &HeaderMap, message: &Value) -> (u16, String, Value) {
        let is_valid = headers
            .get("authorization")
            .is_some_and(|it| *it == format!("Bearer {}", self.valid));
        let tool = message["params"]["name"].as_str();
        match (tool, tool.and_then(|name| name.strip_prefix("needs "))) {
            _ if !is_valid || self.takes_no_token => {
                let token = headers.get("authorization").map(|it| it.to_str().unwrap());
                (
                    401,
                    self.challenge.clone(),
                    json!({ "refused": token, "why": self.reason }),
                )
            }
            (Some("forbidden"), _) => (403, self.challenge.clone(), Value::Null),
            (_, Some(scope)) => (
                403,
                format!(r#"Bearer error="insufficient_scope", scope="{scope}""#),
                Value::Null,
            ),
            (Some(_), _) => (200, String::new(), response(&message["id"], text("done"))),
            (None, _) => (200, String::new(), response(&message["id"], discovered())),
        }
    }
}

impl World {
    pub(super) fn new() -> Self {
        let mut state = State {
            challenge: format!(r#"Bearer scope="use", resource_metadata="{OF_RESOURCE}""#),
            browser_says: "code=code-secret".into(),
            ..State::default()
        };
        state.add_issuer(ISSUER);
        Self(Arc::new(Mutex::new(state)))
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    pub(super) fn expire(&self) {
        self.state().valid = "none".into();
    }

    async fn answer(self, request: Request<Body>) -> Result<Response<Body>, Infallible> {
        let (head, body) = request.into_parts();
        let (url, body) = (
            head.uri.to_string(),
            to_bytes(body, usize::MAX).await.unwrap(),
        );
        let millis = if url == TOKEN { 50 } else { 1 };
        let (status, challenge, json) = {
            let (mut state, form) = (self.state(), form(&body));
            let plain = |(status, json)| (status, String::new(), json);
            let answer = match state.pages.get(&url).cloned() {
                Some(page) => plain(page),
                None if url.ends_with("/token") => plain(state.token(&form)),
                None if url.contains("/.well-known/") => plain((404, Value::Null)),
                None => state.mcp(
                    &head.headers,
                    &serde_json::from_slice(&body).unwrap_or_default(),
                ),
            };
            state.sent.push(Sent {
                url,
                headers: head.headers,
                form,
            });
            answer
        };
        // Other requests get in between.
        tokio::time::sleep(Duration::from_millis(millis)).await;
        let response = Response::builder()
            .status(status)
            .header("content-type", "application/json")
            .header("www-authenticate", challenge.as_bytes())
            .header("location", json.as_str().unwrap_or_default());
        Ok(response.body(json.to_string().into()).unwrap())
    }

    /// Its user takes an hour.
    pub(super) fn browser(&self) -> SignIn {
        let world = self.clone();
        SignIn::browser(REDIRECT, move |url| {
            let request = form(Url::parse(&url).unwrap().query().unwrap().as_bytes());
            let back = format!(
                "{REDIRECT}?state={}&{}",
                request["state"],
                world.state().browser_says
            );
            world.state().authorizations.push(request);
            async {
                tokio::time::sleep(Duration::from_secs(3600)).await;
                Ok(back)
            }
        })
    }

    pub(super) fn client(&self, sign_in: SignIn) -> ClientBuilder {
        let world = self.clone();
        let service = tower::service_fn(move |request| world.clone().answer(request));
        Client::in_process(service)
            .endpoint(ENDPOINT)
            .sign_in(sign_in)
    }

    pub(super) async fn connect(&self) -> Client {
        self.client(self.browser()).await.unwrap()
    }

    pub(super) async fn failure(&self) -> String {
        let error = self.client(self.browser()).await.unwrap_err();
        assert!(!format!("{error:?}").contains("-secret"), "{error:?}");
        error.to_string()
    }
}
