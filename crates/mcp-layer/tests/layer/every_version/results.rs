//! What a handler sees, and what its return value becomes.

use super::Setup;
use crate::{logs::Logs, wire::assert_mentions};
use mcp_layer::{
    Content, ProtocolVersion,
    protocol::{ErrorCode, Implementation, ResourceContents},
};
use mcp_layer_client::Error;
use serde_json::json;

in_every_version!(
    each_return_type_becomes_content,
    each_failure_is_an_error_result,
    a_panic_is_logged_and_not_sent,
    a_protocol_error_stays_one,
    a_call_sees_its_own_request
);

async fn each_return_type_becomes_content(setup: Setup) {
    let client = setup.client().await;
    let call = async |name| client.call_tool(name, ()).await.unwrap();
    assert_eq!(
        client
            .call_tool("add", json!({ "a": 2, "b": 3 }))
            .await
            .unwrap()
            .content,
        [Content::text("5")]
    );
    assert_eq!(call("unit").await.content, []);
    assert_eq!(call("created").await.content, [Content::text("made")]);
    let blocks = [
        Content::image([1, 2], "image/png"),
        Content::audio([3], "audio/wav"),
        Content::resource(ResourceContents::text("a:b", "c")),
    ];
    assert_eq!(call("blocks").await.content, blocks);

    let json = call("json").await;
    assert_eq!(json.text(), r#"{"a":1}"#);
    assert_eq!(
        json.structured_content,
        (setup.version >= ProtocolVersion::V2025_06_18).then(|| json!({ "a": 1 }))
    );
}

async fn each_failure_is_an_error_result(setup: Setup) {
    let client = setup.client().await;
    for (tool, cause) in [
        ("teapot", r#"{"a":1}"#),
        ("status", "409 Conflict"),
        ("string", "went wrong"),
        ("extractor", "Missing request extension"),
        ("add", "missing field `a`"),
    ] {
        let result = client.call_tool(tool, ()).await.unwrap();
        assert!(
            result.is_error && result.structured_content.is_none(),
            "{tool}"
        );
        assert_mentions(result.text(), cause);
    }
}

async fn a_panic_is_logged_and_not_sent(setup: Setup) {
    let logs = Logs::capture();
    let client = setup.client().await;
    let result = client.call_tool("panic", ()).await.unwrap();
    assert!(result.is_error && !format!("{result:?}").contains("secret-detail"));
    assert_mentions(logs.text(), "secret-detail");
    assert!(!client.call_tool("unit", ()).await.unwrap().is_error);
}

async fn a_protocol_error_stays_one(setup: Setup) {
    let client = setup.client().await;
    let Err(Error::Protocol(error)) = client.call_tool("protocol", ()).await else {
        panic!()
    };
    assert_eq!((error.code, error.data), (ErrorCode(42), Some(json!([1]))));
    let Err(Error::Protocol(error)) = client.call_tool("nothing", ()).await else {
        panic!()
    };
    assert_eq!(
        (error.code, &*error.message),
        (ErrorCode::INVALID_PARAMS, "there is no tool \"nothing\"")
    );
}

async fn a_call_sees_its_own_request(setup: Setup) {
    let client = setup
        .builder()
        .info(Implementation::new("me", "2"))
        .await
        .unwrap();
    assert_eq!(
        client
            .call_tool("describe", ())
            .meta("tag", 5)
            .await
            .unwrap()
            .text(),
        format!("7 me {} true 5", setup.version)
    );
}

/// Only HTTP has headers for each call.
#[tokio::test(start_paused = true)]
async fn a_call_sees_its_own_headers() {
    for version in ProtocolVersion::ALL {
        let client = Setup::new(*version, std::convert::identity).client().await;
        let header = || client.call_tool("header", json!({ "text": "x-tenant" }));
        let with_one = header().header("x-tenant", "acme").await;
        assert_eq!(with_one.unwrap().text(), "acme");
        assert_eq!(header().await.unwrap().text(), "");
    }
}
