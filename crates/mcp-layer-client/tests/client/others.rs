//! Servers of other makers. `tests/interop/test_servers.py` starts each, and runs its test.

use crate::script::ms;
use mcp_layer_client::{Call, Client, ClientBuilder, Error, protocol::ProtocolVersion};
use serde_json::json;

fn builder() -> ClientBuilder {
    let url = std::env::var("MCP_TEST_SERVER_URL").expect("MCP_TEST_SERVER_URL is not set");
    Client::http(url).timeout(ms(60_000))
}

/// Reads the call up to its third step.
async fn assert_three_steps(call: &mut Call) {
    let mut steps = Vec::new();
    while steps.len() < 3
        && let Some(event) = call.next().await
    {
        steps.extend(event.status().map(|status| status.done.zip(status.total)));
    }
    assert_eq!(steps, [1.0, 2.0, 3.0].map(|step| Some((step, 3.0))));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs server-everything"]
async fn it_outlasts_a_restart() {
    let client = builder().await.unwrap();
    let echo = || client.call_tool("echo", json!({"message": "hi"}));
    assert_eq!(echo().await.unwrap().text(), "Echo: hi");
    let long = json!({"duration": 0.03, "steps": 3});
    assert_three_steps(&mut client.call_tool("trigger-long-running-operation", long)).await;
    let resources = client.list_resources().await.unwrap();
    client.read_resource(&resources[0].uri).await.unwrap();

    let before = client.session_id();
    println!("waiting for the restart");
    std::io::stdin().read_line(&mut String::new()).unwrap();
    assert!(matches!(echo().await, Ok(_) | Err(Error::SessionExpired)));
    assert_eq!(echo().await.unwrap().text(), "Echo: hi");
    assert_ne!(client.session_id(), before);
}

#[tokio::test]
#[ignore = "needs a server with only HTTP+SSE"]
async fn it_names_the_older_transport() {
    assert!(matches!(
        builder().await,
        Err(Error::UnsupportedTransport { .. })
    ));
}

#[tokio::test]
#[ignore = "needs tests/interop/fastmcp_server.py"]
async fn it_follows_a_call_of_fastmcp() {
    let pinned = builder()
        .version(ProtocolVersion::V2025_06_18)
        .standalone_stream(true);
    for builder in [builder(), pinned] {
        let client = builder.await.unwrap();
        assert_eq!(client.list_tools().await.unwrap().len(), 2);
        let mut call = client.call_tool("count", json!({"n": 3}));
        assert_three_steps(&mut call).await;
        client.call_tool("finish", ()).await.unwrap();
        assert_eq!(call.await.unwrap().text(), "counted");
        client.close().await.unwrap();
    }
}
