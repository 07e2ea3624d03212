//! `subscriptions/listen`.

use crate::{
    app::App,
    wire::{SESSION, STATELESS, Wire},
};
use mcp_layer::{Change, protocol::meta};
use serde_json::json;

#[tokio::test(start_paused = true)]
async fn it_is_acknowledged_first_and_carries_only_what_was_asked_for() {
    let app = App::new();
    let wire = Wire::new(&app.router, STATELESS);
    let uri = "test://notes/\"é\"";
    let mut message = wire.message("subscriptions/listen", json!({ "notifications": { "promptsListChanged": true, "resourceSubscriptions": [uri, "no://such", uri] } }));
    message["id"] = "a\"b".into();
    let mut reply = wire.send(message).await;
    for change in [
        Change::Tools,
        Change::Resource("test://note".into()),
        Change::Prompts,
        Change::Prompts,
        Change::Resource(uri.into()),
    ] {
        app.handle.announce(change);
    }

    let tag = json!({ meta::SUBSCRIPTION_ID: "a\"b" });
    let honoured = json!({ "promptsListChanged": true, "resourceSubscriptions": [uri] });
    for (method, params) in [
        (
            "notifications/subscriptions/acknowledged",
            json!({ "notifications": honoured, "_meta": tag }),
        ),
        (
            "notifications/prompts/list_changed",
            json!({ "_meta": tag }),
        ),
        (
            "notifications/resources/updated",
            json!({ "uri": uri, "_meta": tag }),
        ),
    ] {
        assert_eq!(
            reply.next().await.unwrap(),
            json!({ "jsonrpc": "2.0", "method": method, "params": params })
        );
    }
    assert!(reply.is_quiet().await);
}

#[tokio::test(start_paused = true)]
async fn one_announcement_reaches_both_eras_once() {
    let app = App::new();
    let listeners = [
        Wire::connect(&app.router, SESSION).await.listen().await,
        Wire::new(&app.router, STATELESS).listen().await,
    ];
    app.handle.announce(Change::Tools);
    for mut listener in listeners {
        assert_eq!(
            listener.next().await.unwrap()["method"],
            "notifications/tools/list_changed"
        );
        assert!(listener.is_quiet().await);
    }
}

#[tokio::test(start_paused = true)]
async fn it_finishes_at_once_if_it_can_carry_nothing() {
    let wire = Wire::new(&App::new().router, STATELESS);
    let messages = wire
        .post(
            "subscriptions/listen",
            json!({ "notifications": { "resourceSubscriptions": ["no://such"] } }),
        )
        .await
        .rest()
        .await;
    assert_eq!(
        (messages.len(), &messages[0]["params"]["notifications"]),
        (2, &json!({}))
    );
    assert_eq!(messages[1]["result"]["_meta"][meta::SUBSCRIPTION_ID], 1);

    wire.post("subscriptions/listen", json!({}))
        .await
        .assert_error(200, -32602, "notifications")
        .await;
    wire.with("accept", "application/json")
        .listen()
        .await
        .assert_error(406, -32600, "text/event-stream")
        .await;
}
