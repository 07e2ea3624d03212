use crate::support::*;
use futures_util::future::try_join_all;
use mcp_layer::{Change, McpLayer, McpRouter, ProtocolVersion, resource};
use mcp_layer_client::{Client, sign_in::SignIn};
use mcp_layer_oauth::User;

#[tokio::test(start_paused = true)]
async fn it_signs_in_steps_up_refreshes_and_comes_back_after_a_revocation() {
    for version in [ProtocolVersion::V2025_11_25, ProtocolVersion::V2026_07_28] {
        let Site { server, app, .. } = Site::serving(builder());
        let (approver, ada) = (server.clone(), User::new("ada").with_claim("tenant", 1));
        let sign_in = SignIn::browser(CALLBACK, move |url| {
            approver.approve_in_test(ada.clone(), &url)
        });
        let client = Client::in_process(app).endpoint(RESOURCE).version(version);
        let client = client.sign_in(sign_in).await.unwrap();
        let call = async |tool| {
            let calls = (0..10).map(|_| client.call_tool(tool, ()).into_future());
            let text = try_join_all(calls).await.unwrap()[9].text();
            (text, server.grants("ada").await.unwrap().len())
        };

        assert_eq!(call("whoami").await, ("ada of 1 read".into(), 1));
        assert_eq!(call("order").await, ("ordered".into(), 2));
        for _ in 0..3 {
            pass(1000).await;
            assert_eq!(call("whoami").await, ("ada of 1 read+write".into(), 2));
        }
        server.revoke_all("ada").await.unwrap();
        pass(1000).await;
        assert_eq!(call("order").await, ("ordered".into(), 1));
    }
}

#[tokio::test(start_paused = true)]
async fn dropping_a_listener_opens_no_browser() {
    let server = builder().build();
    let mcp = McpRouter::default().resource("a://b", resource(async || "text"));
    let layer = McpLayer::new(mcp).oauth(server.oauth());
    let app: axum::Router = server.router(async || "log in first").layer(layer);
    let approver = server.clone();
    let sign_in = SignIn::browser(CALLBACK, move |url| {
        approver.approve_in_test(User::new("ada"), &url)
    });
    let client = Client::in_process(app)
        .endpoint(RESOURCE)
        .version(ProtocolVersion::V2025_11_25);
    let client = client.sign_in(sign_in).await.unwrap();
    let listener = client
        .listen([Change::Resource("a://b".into())])
        .await
        .unwrap();

    server.revoke_all("ada").await.unwrap();
    tokio::time::advance(std::time::Duration::from_secs(1000)).await;
    drop(listener);
    pass(10).await;
    assert!(server.grants("ada").await.unwrap().is_empty());
}
