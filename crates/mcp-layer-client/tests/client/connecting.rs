use crate::script::*;
use mcp_layer_client::{
    Error,
    protocol::{Level, ProtocolVersion},
};
use serde_json::{Value, json};

#[tokio::test(start_paused = true)]
async fn it_tries_the_stateless_era_first() {
    let (client, mut server) = stateless(|it| it.log_level(Level::Info)).await;
    assert_eq!(client.server().version, ProtocolVersion::V2026_07_28);
    assert_eq!(client.server().info.unwrap().name, "scripted");

    let _call = spawn(client.call_tool("work", ()).meta("traceparent", "00-1"));
    let call = server.post("tools/call").await;
    assert_eq!(call.head.uri.path(), "/mcp");
    assert_eq!(call.header("host"), Some("localhost"));
    assert_eq!(call.header("mcp-protocol-version"), Some("2026-07-28"));
    let meta = &call.params()["_meta"];
    let reserved = |key: &str| &meta[format!("io.modelcontextprotocol/{key}")];
    assert_eq!(reserved("protocolVersion"), "2026-07-28");
    assert_eq!(reserved("clientInfo")["name"], "mcp-layer-client");
    assert_eq!(reserved("logLevel"), "info");
    assert_eq!(meta["traceparent"], "00-1");
    assert_eq!(meta["progressToken"], call.id());
}

#[tokio::test(start_paused = true)]
async fn it_falls_back_to_a_session() {
    let refusals: [fn(Incoming); 5] = [
        |probe| probe.status(400),
        |probe| probe.status(405),
        |probe| probe.error(400, -32000, Value::Null),
        |probe| probe.error(200, -32601, Value::Null),
        |probe| probe.result(json!({})),
    ];
    for refuse in refusals {
        let (builder, mut server) = script();
        let client = spawn(builder);
        refuse(server.post("server/discover").await);
        server.initialize("s1").await;
        let client = client.await.unwrap().unwrap();
        assert_eq!(client.server().version, ProtocolVersion::V2025_11_25);
    }
}

#[tokio::test(start_paused = true)]
async fn it_does_not_fall_back_on_what_says_nothing_of_an_older_era() {
    let refusals: [fn(Incoming); 4] = [
        |probe| probe.status(401),
        |probe| probe.status(503),
        |probe| probe.error(400, -32020, Value::Null),
        drop,
    ];
    for refuse in refusals {
        let (builder, mut server) = script();
        let client = spawn(builder);
        refuse(server.post("server/discover").await);
        server.assert_quiet().await;
        assert!(client.await.unwrap().is_err());
    }
}

#[tokio::test(start_paused = true)]
async fn it_chooses_among_the_versions_that_a_refusal_offers() {
    let (builder, mut server) = script();
    let client = spawn(builder);
    let offer = json!({"supported": ["2025-03-26", "2025-06-18", "2099-01-01"]});
    server.next().await.error(400, -32022, offer);
    server.initialize("s1").await;
    let client = client.await.unwrap().unwrap();
    assert_eq!(client.server().version, ProtocolVersion::V2025_06_18);

    // A server that refuses the very version it offers is tried once more, and no more.
    for (offer, attempts) in [("2099-01-01", 1), ("2026-07-28", 2)] {
        let (builder, mut server) = script();
        let client = spawn(builder);
        for _ in 0..attempts {
            let probe = server.post("server/discover").await;
            probe.error(400, -32022, json!({"supported": [offer]}));
        }
        let error = client.await.unwrap().unwrap_err();
        assert!(matches!(error, Error::UnsupportedVersion { offered, .. } if offered == [offer]));
    }
}

#[tokio::test(start_paused = true)]
async fn a_pinned_client_speaks_its_version_or_none() {
    for &version in ProtocolVersion::ALL {
        let (builder, mut server) = script();
        let client = spawn(builder.version(version));
        if version.is_stateless() {
            server.post("server/discover").await.result(discovered());
        } else {
            server.initialize("s1").await;
        }
        assert_eq!(client.await.unwrap().unwrap().server().version, version);
    }

    let (builder, mut server) = script();
    let client = spawn(builder.version(ProtocolVersion::V2025_11_25));
    server.next().await.initialized("s1", json!("2025-03-26"));
    let error = client.await.unwrap().unwrap_err();
    assert!(matches!(error, Error::UnsupportedVersion { .. }));
    assert_eq!(server.next().await.head.method, "DELETE");

    let (builder, mut server) = script();
    let client = spawn(builder.version(ProtocolVersion::V2026_07_28));
    server.next().await.status(400);
    assert!(matches!(client.await.unwrap(), Err(Error::Http(_))));
}

#[tokio::test(start_paused = true)]
async fn a_session_is_told_the_log_level() {
    let (builder, mut server) = script();
    let builder = builder.version(ProtocolVersion::V2025_06_18);
    let client = spawn(builder.log_level(Level::Warning));
    server.initialize("s1").await;
    let request = server.post("logging/setLevel").await;
    assert_eq!(request.params()["level"], "warning");
    request.result(json!({}));
    client.await.unwrap().unwrap();
}

#[tokio::test(start_paused = true)]
async fn closing_or_dropping_the_client_ends_its_session_once() {
    let (client, mut server) = session(|it| it).await;
    let (closed, ()) = tokio::join!(client.close(), async {
        let delete = server.next().await;
        assert_eq!(delete.head.method, "DELETE");
        assert_eq!(delete.header("mcp-session-id"), Some("s1"));
        delete.status(405);
    });
    closed.unwrap();
    assert!(matches!(work(&client).await, Err(Error::Closed)));
    drop(client);
    server.assert_quiet().await;

    let (client, mut server) = session(|it| it).await;
    let clone = client.clone();
    drop(client);
    server.assert_quiet().await;
    drop(clone);
    assert_eq!(server.next().await.head.method, "DELETE");
}
