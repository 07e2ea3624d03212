use mcp_layer::{McpLayer, McpRouter};
use mcp_layer_redis::{ConnectError, RedisStore, RedisStoreBuilder};
use std::time::Duration;

#[tokio::test]
async fn options_and_errors() {
    let builder: RedisStoreBuilder = RedisStore::builder("not a URL")
        .prefix("shop")
        .cluster_node("nor this")
        .timeout(Duration::from_secs(1))
        .root_certificates("")
        .client_certificate("", "");
    for connected in [
        builder.connect().await,
        RedisStore::connect("not a URL").await,
    ] {
        let layer = connected.map(|store| McpLayer::new(McpRouter::default()).store(store.clone()));
        assert!(matches!(layer, Err(ConnectError::Settings(_))));
    }
}

const _: fn(String) -> [ConnectError; 2] = |text| {
    [
        ConnectError::Connection(text.clone()),
        ConnectError::Version(text),
    ]
};

#[tokio::test]
async fn sentinels_and_credentials() {
    use mcp_layer::store::Store;
    use mcp_layer_redis::Credentials;

    let builder = RedisStore::builder("redis://primary")
        .sentinel("not a URL")
        .credentials(|| async { Ok(Credentials::new("user", String::from("password")).clone()) });
    match builder.connect().await {
        Ok(store) => {
            let _: Vec<&str> = store.warnings().collect();
            store.flush().await;
            panic!("it connected");
        }
        Err(error) => assert!(matches!(error, ConnectError::Settings(_))),
    }
}
