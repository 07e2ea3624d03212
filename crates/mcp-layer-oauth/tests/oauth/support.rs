use axum::{
    Router,
    body::{Body, to_bytes},
    extract::Request,
    http::{HeaderMap, StatusCode, request::Builder},
    response::Redirect,
};
use mcp_layer::{McpLayer, McpRouter, auth::Caller, tool};
use mcp_layer_client::{Client, Error};
use mcp_layer_oauth::{AuthorizationServer, AuthorizationServerBuilder, ReturnTo, Scope, User};
use serde_json::{Value, json};
use tower::ServiceExt;

pub(crate) const ISSUER: &str = "https://shop.example";
pub(crate) const RESOURCE: &str = "https://shop.example/mcp";
pub(crate) const CALLBACK: &str = "http://127.0.0.1:7000/callback";
/// The pair in RFC 7636's appendix.
pub(crate) const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
pub(crate) const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";

pub(crate) type Pairs<'a> = &'a [(&'a str, &'a str)];

pub(crate) fn builder() -> AuthorizationServerBuilder {
    AuthorizationServer::builder(RESOURCE)
        .scope(Scope::new("read", "See your orders").by_default())
        .scope(Scope::new("write", "Place orders"))
        .scope(Scope::new("admin", "Change settings").restricted())
}

/// The whole cookie is the user's id. With the header `x-admin` the user may grant `admin`.
pub(crate) async fn logged_in(headers: HeaderMap, back: ReturnTo) -> Result<User, Redirect> {
    let id = headers
        .get("cookie")
        .ok_or_else(|| back.redirect("/login", "next"))?;
    let user = User::new(id.to_str().unwrap()).with_claim("tenant", "acme");
    Ok(user.may_grant(headers.get("x-admin").map(|_| "admin")))
}

/// `changes` replace the usual pairs of their names. An empty value counts as none.
pub(crate) fn encoded(usual: Pairs, changes: Pairs) -> String {
    let kept = usual
        .iter()
        .filter(|(name, _)| changes.iter().all(|(other, _)| other != name));
    form_urlencoded::Serializer::new(String::new())
        .extend_pairs(kept.chain(changes))
        .finish()
}

#[derive(Debug, Clone)]
pub(crate) struct Reply {
    pub(crate) status: StatusCode,
    pub(crate) headers: HeaderMap,
    pub(crate) text: String,
}

impl Reply {
    pub(crate) fn header(&self, name: &str) -> String {
        let values = self
            .headers
            .get_all(name)
            .iter()
            .map(|it| it.to_str().unwrap());
        values.collect::<Vec<_>>().join(", ")
    }

    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_else(|_| panic!("{self:?}"))
    }

    #[track_caller]
    pub(crate) fn member(&self, name: &str) -> String {
        self.json()[name]
            .as_str()
            .unwrap_or_else(|| panic!("no {name} in {self:?}"))
            .into()
    }

    /// A parameter of where it redirects to.
    pub(crate) fn parameter(&self, name: &str) -> Option<String> {
        let location = self.header("location");
        let mut pairs = form_urlencoded::parse(location.split_once('?')?.1.as_bytes());
        pairs
            .find(|(other, _)| other == name)
            .map(|(_, value)| value.into())
    }

    #[track_caller]
    pub(crate) fn attribute(&self, start: &str) -> String {
        let (_, rest) = self
            .text
            .split_once(start)
            .unwrap_or_else(|| panic!("{self:?}"));
        rest.split('"').nth(1).unwrap().replace("&amp;", "&")
    }

    #[track_caller]
    pub(crate) fn assert_error(&self, status: u16, error: &str) {
        assert_eq!(
            (self.status.as_u16(), &*self.member("error")),
            (status, error),
            "{}",
            self.text
        );
    }

    /// An error that stays on the server's own page.
    #[track_caller]
    pub(crate) fn assert_page(&self, status: u16, cause: &str) {
        assert_eq!(
            (self.status.as_u16(), &*self.header("location")),
            (status, ""),
            "{}",
            self.text
        );
        assert!(
            self.text.contains(cause) && !self.text.contains("<form"),
            "{}",
            self.text
        );
    }
}

/// An application, a client of it, and a browser.
#[derive(Clone)]
pub(crate) struct Site {
    pub(crate) server: AuthorizationServer,
    pub(crate) app: Router,
    pub(crate) client_id: String,
    /// The browser's, and the client's too. An empty value removes the header.
    pub(crate) headers: Vec<(&'static str, String)>,
}

impl Site {
    pub(crate) fn serving(builder: AuthorizationServerBuilder) -> Self {
        let server = builder.build();
        let whoami = async |caller: Caller| {
            let scopes = caller.scopes().collect::<Vec<_>>().join("+");
            format!(
                "{} of {} {scopes}",
                caller.subject(),
                caller.claim("tenant").unwrap()
            )
        };
        let mcp = McpRouter::default()
            .tool("whoami", tool(whoami))
            .tool("order", tool(async || "ordered").scope("write"));
        let layer = McpLayer::new(mcp).oauth(server.oauth());
        Self {
            app: Router::new().merge(server.router(logged_in)).layer(layer),
            server,
            client_id: String::new(),
            headers: vec![("cookie", "ada".into())],
        }
    }

    pub(crate) async fn new() -> Self {
        Self::serving(builder()).registered(json!({})).await
    }

    pub(crate) fn as_client(&self, id: &str) -> Self {
        Self {
            client_id: id.into(),
            ..self.clone()
        }
    }

    pub(crate) fn with(&self, name: &'static str, value: &str) -> Self {
        let mut site = self.clone();
        site.headers.retain(|(other, _)| *other != name);
        site.headers
            .extend((!value.is_empty()).then(|| (name, value.into())));
        site
    }

    pub(crate) async fn send(&self, mut request: Builder, body: impl Into<Body>) -> Reply {
        for (name, value) in &self.headers {
            request = request.header(*name, value);
        }
        let response = self.app.clone().oneshot(request.body(body.into()).unwrap());
        let (parts, body) = response.await.unwrap().into_parts();
        let body = to_bytes(body, usize::MAX).await.unwrap();
        Reply {
            status: parts.status,
            headers: parts.headers,
            text: String::from_utf8(body.into()).unwrap(),
        }
    }

    pub(crate) async fn get(&self, uri: &str) -> Reply {
        self.send(Request::get(uri), ()).await
    }

    pub(crate) async fn post(&self, uri: &str, form: String) -> Reply {
        let request =
            Request::post(uri).header("content-type", "application/x-www-form-urlencoded");
        self.send(request, form).await
    }

    pub(crate) async fn register(&self, more: Value) -> Reply {
        let mut metadata = json!({ "client_name": "Host", "redirect_uris": [CALLBACK], "token_endpoint_auth_method": "none" });
        metadata
            .as_object_mut()
            .unwrap()
            .extend(more.as_object().unwrap().clone());
        self.send(Request::post("/oauth/register"), metadata.to_string())
            .await
    }

    pub(crate) async fn registered(&self, more: Value) -> Self {
        self.as_client(&self.register(more).await.member("client_id"))
    }

    pub(crate) fn query(&self, changes: Pairs) -> String {
        let usual = [
            ("response_type", "code"),
            ("client_id", &self.client_id),
            ("redirect_uri", CALLBACK),
            ("state", "s"),
            ("code_challenge", CHALLENGE),
            ("code_challenge_method", "S256"),
            ("resource", RESOURCE),
        ];
        encoded(&usual, changes)
    }

    pub(crate) async fn authorize(&self, changes: Pairs<'_>) -> Reply {
        self.get(&format!("/oauth/authorize?{}", self.query(changes)))
            .await
    }

    pub(crate) async fn decide(&self, page: &Reply, decision: &str) -> Reply {
        let token = page.attribute(r#"name="token" value="#);
        let form = encoded(&[("token", &token), ("decision", decision)], &[]);
        self.post(&page.attribute("action="), form).await
    }

    pub(crate) async fn code(&self, changes: Pairs<'_>) -> String {
        let approved = self.decide(&self.authorize(changes).await, "approve").await;
        approved
            .parameter("code")
            .unwrap_or_else(|| panic!("{approved:?}"))
    }

    pub(crate) async fn redeem(&self, code: &str, changes: Pairs<'_>) -> Reply {
        let usual = [
            ("grant_type", "authorization_code"),
            ("client_id", &self.client_id),
            ("code", code),
            ("code_verifier", VERIFIER),
            ("redirect_uri", CALLBACK),
            ("resource", RESOURCE),
        ];
        self.post("/oauth/token", encoded(&usual, changes)).await
    }

    pub(crate) async fn sign_in(&self, scope: &str) -> Reply {
        self.redeem(&self.code(&[("scope", scope)]).await, &[])
            .await
    }

    pub(crate) async fn refresh(&self, tokens: &Reply, changes: Pairs<'_>) -> Reply {
        let token = tokens.member("refresh_token");
        let usual = [
            ("grant_type", "refresh_token"),
            ("client_id", &self.client_id),
            ("refresh_token", &token),
        ];
        self.post("/oauth/token", encoded(&usual, changes)).await
    }

    pub(crate) async fn revoke(&self, token: &str) -> Reply {
        let form = encoded(&[("client_id", &self.client_id), ("token", token)], &[]);
        self.post("/oauth/revoke", form).await
    }

    /// The tool's text, or the status and the challenge.
    pub(crate) async fn call(&self, token: &str, tool: &str) -> String {
        let client = Client::in_process(self.app.clone()).bearer(token);
        match async { client.await?.call_tool(tool, ()).await }.await {
            Ok(result) => result.text(),
            Err(Error::Http(error)) => format!(
                "{} {:?}",
                error.status().as_u16(),
                error.headers()["www-authenticate"]
            ),
            Err(error) => panic!("{error}"),
        }
    }

    pub(crate) async fn whoami(&self, tokens: &Reply) -> String {
        self.call(&tokens.member("access_token"), "whoami").await
    }

    pub(crate) async fn refuses(&self, token: &str) -> bool {
        self.call(token, "whoami").await.starts_with("401")
    }
}

pub(crate) async fn pass(seconds: u64) {
    tokio::time::advance(std::time::Duration::from_secs(seconds)).await;
}

/// The text with another character at `index`.
pub(crate) fn damaged(text: &str, index: usize) -> String {
    let other = if &text[index..=index] == "A" {
        "B"
    } else {
        "A"
    };
    [&text[..index], other, &text[index + 1..]].concat()
}
