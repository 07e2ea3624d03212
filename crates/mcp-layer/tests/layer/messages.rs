//! JSON-RPC messages. The clean form of one is served, and any other is refused with its cause.

use crate::{
    app::{App, wires},
    wire::{ERAS, OLDEST, SESSION, STATELESS, Wire, gist},
};
use mcp_layer::ProtocolVersion;
use serde_json::{Value, json};

#[tokio::test(start_paused = true)]
async fn malformed_messages_name_their_fault_and_harm_nothing() {
    for wire in wires().await {
        let bystander = wire.call("sleep", json!({ "ms": 5000 })).await;
        for (body, code, cause) in [
            (&b""[..], -32700, "not JSON"),
            (b"{\"jsonrpc\":", -32700, "not JSON"),
            (b"{} {}", -32700, "not JSON"),
            (b"\xff\xfe{\0", -32700, "UTF-8"),
            (b"5", -32600, "object"),
            (b"[]", -32600, "empty"),
            (br#"{"id":1,"method":"ping"}"#, -32600, "jsonrpc"),
            (br#"{"jsonrpc":"2.0","id":1}"#, -32600, "method"),
            (br#"{"jsonrpc":"2.0","id":1,"method":5}"#, -32600, "method"),
            (br#"{"jsonrpc":"2.0","id":null,"method":"ping"}"#, -32600, "`id`"),
            (br#"{"jsonrpc":"2.0","id":1.5,"method":"ping"}"#, -32600, "`id`"),
            (br#"{"jsonrpc":"2.0","id":{},"method":"ping"}"#, -32600, "`id`"),
            (br#"{"jsonrpc":"2.0","id":1,"method":"ping","method":"x"}"#, -32600, "duplicate"),
            (br#"{"jsonrpc":"2.0","id":1,"method":"ping","params":5}"#, -32602, "params"),
            (br#"{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"a","name":"b"}}"#, -32602, "duplicate"),
        ] {
            wire.send_as(&Value::Null, body).await.assert_error(400, code, cause).await;
        }
        let status = if wire.version.is_stateless() {
            404
        } else {
            200
        };
        wire.post("no/such", json!({}))
            .await
            .assert_error(status, -32601, "no/such")
            .await;
        wire.post("tools/call", json!({ "name": 5 }))
            .await
            .assert_error(200, -32602, "params.name")
            .await;
        wire.call("add", json!([1, 2]))
            .await
            .assert_error(200, -32602, "arguments")
            .await;
        assert_eq!(bystander.text().await, "slept");
    }
}

#[tokio::test(start_paused = true)]
async fn ids_tokens_and_text_come_back_as_they_were_sent() {
    for wire in wires().await {
        let text = "a\r\n\ndata: {}\nid: 9\n\n\u{2028}\0é";
        for id in [
            json!(0),
            json!(-7),
            json!(u64::MAX),
            json!("1"),
            json!(""),
            json!(text),
        ] {
            let mut message = wire.call_message("count", json!({ "n": 1 }));
            (message["id"], message["params"]["_meta"]["progressToken"]) = (id.clone(), id.clone());
            let messages = wire.send(message).await.rest().await;
            assert_eq!(
                (&messages[0]["params"]["progressToken"], &messages[1]["id"]),
                (&id, &id)
            );
        }
        assert_eq!(
            wire.call("echo", json!({ "text": text }))
                .await
                .text()
                .await,
            text
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_batch_is_served_on_the_oldest_version_only() {
    let app = App::new();
    let wire = Wire::connect(&app.router, OLDEST).await;
    let with_id = |id: i32, tool, arguments| {
        let mut message = wire.call_message(tool, arguments);
        message["id"] = id.into();
        message
    };
    let notification = json!({ "jsonrpc": "2.0", "method": "notifications/initialized" });
    let batch = json!([
        with_id(1, "sleep", json!({ "ms": 50 })),
        notification,
        with_id(2, "count", json!({ "n": 1 })),
        7,
        with_id(3, "sleep", json!({ "ms": 90 }))
    ]);
    let mut reply = wire.send(batch.clone()).await;
    wire.cancel(3).await;
    let messages = reply.rest().await;
    assert_eq!(messages[0]["error"]["code"], -32600);
    assert_eq!(gist(&messages[1..]), ["1", "done", "slept"]);

    assert_eq!(
        wire.with("accept", "application/json")
            .send(batch.clone())
            .await
            .last()
            .await
            .as_array()
            .unwrap()
            .len(),
        4
    );
    assert_eq!(wire.send(json!([notification])).await.status, 202);
    wire.send(json!([wire.message("initialize", json!({}))]))
        .await
        .assert_error(200, -32600, "batch")
        .await;
    for version in [ProtocolVersion::V2025_06_18, SESSION, STATELESS] {
        Wire::connect(&app.router, version)
            .await
            .send(batch.clone())
            .await
            .assert_error(400, -32600, "no batches")
            .await;
    }
}

#[tokio::test(start_paused = true)]
async fn null_for_an_optional_field_of_the_protocol_is_absent() {
    for version in ERAS {
        let mut wire = Wire::new(&App::new().router, version);
        wire.capabilities =
            json!({ "experimental": null, "extensions": null, "roots": { "listChanged": null } });
        wire.start().await.assert_works().await;
    }
}

#[tokio::test(start_paused = true)]
async fn an_id_or_token_written_as_a_whole_float_is_that_integer() {
    for version in ERAS {
        let wire = Wire::connect(&App::new().router, version).await;
        let mut message = wire.call_message("count", json!({ "n": 1 }));
        message["id"] = json!(7.0);
        message["params"]["_meta"]["progressToken"] = json!(8.0);
        let messages = wire.send(message).await.rest().await;
        assert_eq!(
            (&messages[0]["params"]["progressToken"], &messages[1]["id"]),
            (&json!(8), &json!(7))
        );
    }
}
