use axum::BoxError;
use mcp_layer::{McpLayer, McpRouter, RequestContext, tool};
use mcp_layer_client::{
    Client, Error, SignInError, Status,
    sign_in::{Credentials, SignIn, TokenStore, Tokens},
};
use mcp_layer_oauth::{AuthorizationServer, User};
use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

#[derive(Default)]
struct Kept(Mutex<Option<String>>);

impl TokenStore for Kept {
    async fn load(&self, _issuer: &str, _resource: &str) -> Result<Option<Tokens>, BoxError> {
        let json = self.0.lock().unwrap();
        Ok(json.as_deref().map(serde_json::from_str).transpose()?)
    }

    async fn save(&self, _issuer: &str, _resource: &str, tokens: &Tokens) -> Result<(), BoxError> {
        *self.0.lock().unwrap() = Some(serde_json::to_string(tokens)?);
        Ok(())
    }
}

#[tokio::test]
async fn signing_in() {
    let server = AuthorizationServer::builder("http://localhost/mcp")
        .metadata_documents(false)
        .build();
    let half = tool(async |ctx: RequestContext| ctx.progress(1.0).total(2.0).await);
    let layer = McpLayer::new(McpRouter::default().tool("half", half)).oauth(server.oauth());
    let app: axum::Router = server.router(async || ()).layer(layer);
    let builder = || {
        Client::in_process(app.clone())
            .probe_timeout(Duration::from_secs(60))
            .standalone_stream(false)
    };

    let (kept, back) = (Arc::new(Kept::default()), "http://127.0.0.1/back");
    let sign_in = SignIn::browser(back, move |url| {
        server.approve_in_test(User::new("user"), &url)
    })
    .metadata_document("https://example.com/client.json")
    .scopes(["offline_access"])
    .trust_origin("http://login.example.com")
    .store(kept.clone());
    builder().sign_in(sign_in).await.unwrap();
    let again = SignIn::loopback(back, |_: &str| panic!("the tokens were kept")).store(kept);
    let mut call = builder()
        .sign_in(again)
        .await
        .unwrap()
        .call_tool("half", ());
    let status: Status = call.next().await.unwrap().status().unwrap();
    assert_eq!(
        (status.done, status.total, &status.message),
        (Some(1.0), Some(2.0), &None)
    );
    assert_eq!(status.to_string(), "1/2");

    let credentials = Credentials::new("id")
        .secret("secret")
        .key_id("k")
        .issuer("http://localhost");
    assert!(credentials.clone().private_key(b"no key").is_err());
    let service = SignIn::client_credentials(credentials.clone()).credentials(credentials);
    let error: SignInError = match builder().sign_in(service).await {
        Err(Error::SignIn(error)) => error,
        Err(Error::UnsupportedTransport { .. }) => panic!("it has Streamable HTTP"),
        other => panic!("{other:?}"),
    };
    assert_eq!(error.code(), Some("invalid_client"));
    assert!(
        Client::http("https://localhost/")
            .root_certificates("")
            .await
            .is_err()
    );
}
