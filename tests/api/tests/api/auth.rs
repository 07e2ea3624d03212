use axum::Router;
use mcp_layer::{
    McpLayer, McpRouter,
    auth::{Caller, JwtVerifier, MissingCaller, OAuth, Verifier, VerifyError},
    tool,
};
use mcp_layer_client::{Client, Error, HttpError};
use std::time::{Duration, SystemTime};

const ISSUER: &str = "https://login.example.com";
const RESOURCE: &str = "https://example.com/api/mcp";

struct Tokens;

impl Verifier for Tokens {
    async fn verify(&self, token: &str) -> Result<Caller, VerifyError> {
        let expiry = SystemTime::now() + Duration::from_secs(600);
        match token {
            "good" => Ok(Caller::new(ISSUER, "user")
                .with_scopes(["use"])
                .with_claim("tier", 2)
                .with_expiry(expiry)),
            "later" => Err(VerifyError::Unavailable("away".into())),
            _ => Err(VerifyError::Invalid("unknown".into())),
        }
    }
}

async fn whoami(caller: Caller, _: Option<Caller>, _: Result<Caller, MissingCaller>) -> String {
    assert!(
        caller.has_scope("use") && caller.scopes().eq(["use"]) && caller.expires_at().is_some()
    );
    format!(
        "{} {} {}",
        caller.issuer(),
        caller.subject(),
        caller.claim("tier").unwrap()
    )
}

#[tokio::test]
async fn oauth() {
    let oauth = OAuth::new(ISSUER, RESOURCE, Tokens)
        .issuer("https://other.example.com")
        .scope("use");
    let mcp = McpLayer::new(McpRouter::default().tool("whoami", tool(whoami))).oauth(oauth.clone());
    let app = Router::new()
        .nest("/api", mcp.into_router())
        .merge(oauth.metadata_router());
    let client = || Client::in_process(app.clone()).endpoint("/api/mcp");

    let signed_in = client()
        .bearer_with(async || Ok("good".into()))
        .await
        .unwrap();
    assert_eq!(
        signed_in.call_tool("whoami", ()).await.unwrap().text(),
        format!("{ISSUER} user 2")
    );
    let Err(Error::Http(refusal)) = client().bearer("bad").await else {
        panic!("a bad token was let in")
    };
    let refusal: HttpError = refusal;
    assert!(
        refusal.status() == 401
            && refusal.headers().contains_key("www-authenticate")
            && refusal.body().contains("unknown")
    );
}

#[tokio::test]
async fn jwt() {
    let _: OAuth = OAuth::jwt(ISSUER, RESOURCE);
    let discovering = JwtVerifier::new(ISSUER, RESOURCE).audience("shop");
    for verifier in [
        discovering,
        JwtVerifier::with_jwks_url(ISSUER, RESOURCE, "https://login.example.com/keys"),
    ] {
        // It is refused for its form, before any key is fetched.
        assert!(matches!(
            verifier.verify("not a JWT").await,
            Err(VerifyError::Invalid(_))
        ));
    }
}
