use axum::{
    BoxError, Router,
    body::{Body, to_bytes},
    extract::{Request, State},
    http::request::Parts,
    response::Redirect,
};
use mcp_layer::{McpLayer, McpRouter};
use mcp_layer_oauth::{
    AuthorizationServer, AuthorizationServerBuilder, Client, ClientSource, Consent, Grant,
    ReturnTo, Scope, User,
    store::{GrantStore, MemoryGrantStore, RecordId, StoreError, async_trait, contract},
};
use std::time::{Duration, SystemTime};
use tower::ServiceExt;

struct Wrapped(MemoryGrantStore);

#[async_trait]
impl GrantStore for Wrapped {
    async fn load(&self, id: RecordId) -> Result<Option<String>, BoxError> {
        assert_eq!(id.to_string().len(), 32);
        self.0.load(id).await
    }

    async fn replace(
        &self,
        id: RecordId,
        old: Option<&str>,
        new: &str,
        lifetime: Duration,
    ) -> Result<bool, BoxError> {
        self.0.replace(id, old, new, lifetime).await
    }
}

async fn logged_in(State(id): State<u32>, return_to: ReturnTo) -> Result<User, Redirect> {
    assert!(return_to.url().ends_with(return_to.path()));
    let user = User::new(id.to_string())
        .with_name("Name")
        .with_claim("tier", 2)
        .may_grant(["admin"]);
    (id > 0)
        .then_some(user)
        .ok_or(return_to.redirect("/login", "next"))
}

fn page(consent: &Consent<'_>) -> String {
    let (user, client): (&User, &Client) = (consent.user(), consent.client());
    let _: (&Parts, &str, &str) = (
        consent.request(),
        consent.form_action(),
        consent.form_token(),
    );
    let source = match client.source() {
        ClientSource::Document(host) => host,
        ClientSource::Configuration => "configured",
        ClientSource::Registration => "registered",
        _ => "other",
    };
    let scope: &Scope = consent
        .scopes()
        .chain(consent.withheld_scopes())
        .next()
        .unwrap();
    assert!(!consent.is_local() && consent.redirect_uri().contains(consent.destination()));
    [
        user.subject(),
        user.name(),
        client.id(),
        client.name(),
        source,
        scope.name(),
        scope.description(),
    ]
    .join(" ")
}

fn _grant(grant: &Grant) -> ([&str; 4], Vec<&str>, [SystemTime; 3]) {
    (
        [
            grant.id(),
            grant.client_id(),
            grant.client_name(),
            grant.redirect_uri(),
        ],
        grant.scopes().collect(),
        [grant.approved_at(), grant.used_at(), grant.expires_at()],
    )
}

fn _redis(
    builder: AuthorizationServerBuilder,
    store: mcp_layer_redis::RedisStore,
) -> AuthorizationServer {
    builder.store(store).build()
}

#[tokio::test]
async fn an_authorization_server() -> Result<(), StoreError> {
    let (store, hour) = (
        MemoryGrantStore::default().max_bytes(1 << 20),
        Duration::from_secs(3600),
    );
    contract::run(&Wrapped(store.clone()), &Wrapped(store)).await;
    let store = Wrapped(MemoryGrantStore::new());
    assert!(store.secrets().is_empty());

    let secret = "s".repeat(32);
    let client = Client::new("id", "Host")
        .redirect_uri("https://host.example/")
        .secret(&secret);
    let server = AuthorizationServer::builder("https://example.com/mcp")
        .name("Shop")
        .issuer("https://example.com/connect")
        .key(secret)
        .store(store)
        .scope(Scope::new("admin", "Everything").restricted().by_default())
        .client(client)
        .dynamic_registration(false)
        .metadata_documents(false)
        .consent_page(page)
        .access_token_lifetime(hour)
        .refresh_token_lifetime(hour)
        .max_grant_age(hour)
        .refresh_retry_window(Duration::ZERO)
        .max_grants_per_user(1)
        .build();
    let layer = McpLayer::new(McpRouter::default()).oauth(server.oauth());
    let app: Router = server.clone().router(logged_in).layer(layer).with_state(7);

    let uri = format!(
        "/connect/oauth/authorize?client_id=id&response_type=code&code_challenge_method=S256&code_challenge={}",
        "A".repeat(43)
    );
    let response = app.oneshot(Request::get(uri).body(Body::empty()).unwrap());
    let shown = to_bytes(response.await.unwrap().into_body(), 1000)
        .await
        .unwrap();
    assert_eq!(shown, "7 Name id Host configured admin Everything");
    assert!(server.grants("7").await?.is_empty() && !server.revoke("7", "id").await?);
    server.revoke_all("7").await
}
