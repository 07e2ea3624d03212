//! Progress, logs, cancellation and changes.

use super::{Setup, call_events};
use crate::app::{Text, pass};
use axum::Json;
use mcp_layer::{Change, tool};
use serde_json::json;
use std::time::Duration;

in_every_version!(
    progress_and_logs_come_in_order,
    a_long_call_is_followed_to_its_result,
    dropping_a_call_drops_its_handler,
    tools_come_and_go_at_run_time
);

async fn progress_and_logs_come_in_order(setup: Setup) {
    let client = setup.client().await;
    assert_eq!(
        json!(call_events(client.call_tool("count", json!({ "n": 3 }))).await),
        json!([1, 2, 3, "done"])
    );
    assert_eq!(
        call_events(client.call_tool("chatter", json!({ "text": "a\nb" }))).await,
        ["a\nb:Info", "a\nb:Error", "done"]
    );
}

async fn a_long_call_is_followed_to_its_result(setup: Setup) {
    let client = setup.client().await;
    let arguments = json!({ "n": 3, "delay_ms": 60_000, "close_after": 1 });
    assert_eq!(
        json!(call_events(client.call_tool("count", &arguments)).await),
        json!([1, 2, 3, "done"])
    );
    assert_eq!(
        client.call_tool("job", &arguments).await.unwrap().text(),
        "done"
    );
    assert_eq!(setup.app.probe.calls.lock().len(), 2);
}

async fn dropping_a_call_drops_its_handler(setup: Setup) {
    let client = setup.client().await;
    for tool in ["count", "job"] {
        let mut call = client.call_tool(tool, json!({ "n": 1000, "delay_ms": 1000 }));
        call.next().await;
        assert_eq!(setup.app.running().await, 1);
        drop(call);
        pass(Duration::from_millis(10)).await;
        assert_eq!(setup.app.running().await, 0);
    }
}

async fn tools_come_and_go_at_run_time(setup: Setup) {
    let client = setup.client().await;
    let mut changes = client.listen([Change::Tools]).await.unwrap();
    let schema = json!({ "type": "object", "properties": { "text": { "type": "string" } }, "x-own": [true] });
    let shout = tool(async |Json(Text { text, .. }): Json<Text>| text.to_uppercase())
        .input_schema(schema.clone());
    setup.app.handle.add_tool("shout", shout).unwrap();
    assert_eq!(changes.next().await.unwrap().unwrap(), Change::Tools);
    assert_eq!(
        client
            .list_tools()
            .await
            .unwrap()
            .into_iter()
            .find(|tool| tool.name == "shout")
            .unwrap()
            .input_schema,
        schema
    );
    assert_eq!(
        client
            .call_tool("shout", json!({ "text": "hi" }))
            .await
            .unwrap()
            .text(),
        "HI"
    );

    assert!(setup.app.handle.remove_tool("shout") && !setup.app.handle.remove_tool("shout"));
    assert_eq!(changes.next().await.unwrap().unwrap(), Change::Tools);
    assert!(
        client
            .call_tool("shout", json!({ "text": "hi" }))
            .await
            .is_err()
    );
}
