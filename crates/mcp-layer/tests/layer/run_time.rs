//! Prompts and resources that are added and removed while the server runs.

use crate::wire::{ERAS, STATELESS, Wire, assert_mentions, gist};
use axum::{Router, extract::Path, http::StatusCode, middleware::map_response};
use mcp_layer::{McpHandle, McpLayer, McpRouter, RegistrationError, prompt, resource};
use serde_json::{Value, json};

fn serve(mcp: McpRouter) -> (Router, McpHandle) {
    let handle = mcp.handle();
    (Router::new().layer(McpLayer::new(mcp)), handle)
}

fn empty() -> (Router, McpHandle) {
    serve(McpRouter::default().dynamic_prompts().dynamic_resources())
}

async fn read(wire: &Wire, uri: &str) -> Value {
    let last = (wire.post("resources/read", json!({ "uri": uri })).await).last();
    last.await["result"]["contents"][0]["text"].clone()
}

#[tokio::test(start_paused = true)]
async fn they_are_listed_served_and_announced_until_they_are_removed() {
    for version in ERAS {
        let (app, handle) = empty();
        let wire = Wire::connect(&app, version).await;
        let mut changes = wire.listen_to_all(&[]).await;

        let topic = prompt(async || "Sum up").description("d");
        handle.add_prompt("sum", topic).unwrap();
        let item = resource(async |Path(id): Path<String>| id);
        let item = item.complete("id", async || vec!["7".to_owned()]);
        handle.add_resource("a://items/{id}", item).unwrap();
        let both = ["prompts", "resources"].map(|it| format!("notifications/{it}/list_changed"));
        assert_eq!(gist(&changes.until_quiet().await), both);

        let got = wire.result("prompts/get", json!({ "name": "sum" })).await;
        assert_eq!(got["messages"][0]["content"]["text"], "Sum up");
        assert_eq!(read(&wire, "a://items/7").await, "7");
        let asked = json!({ "ref": { "type": "ref/resource", "uri": "a://items/{id}" }, "argument": { "name": "id", "value": "" } });
        let completed = wire.result("completion/complete", asked).await;
        assert_eq!(completed["completion"]["values"], json!(["7"]));

        assert!(handle.remove_prompt("sum") && handle.remove_resource("a://items/{id}"));
        assert_eq!(gist(&changes.until_quiet().await), both);
        assert!(!handle.remove_prompt("sum") && !handle.remove_resource("a://items/{id}"));
        assert!(changes.is_quiet().await);
        assert_eq!(read(&wire, "a://items/7").await, Value::Null);
        let listed = wire.result("prompts/list", json!({})).await;
        assert_eq!(listed["prompts"], json!([]));
    }
}

#[tokio::test(start_paused = true)]
async fn a_removed_resource_leaves_no_spelling_listing_or_guard_behind() {
    let fallback = resource(async || "fallback");
    let (app, handle) = serve(McpRouter::default().resource("a://x/{+rest}", fallback));
    let wire = Wire::new(&app, STATELESS);
    let listing = async || vec![mcp_layer::protocol::Resource::new("a://listed", "l")];
    let own = resource(async || "own").list(listing);
    handle.add_resource("a://x/größe", own).unwrap();
    let hidden = resource(async || "hidden").visible_when(|_| false);
    handle.add_resource("a://x/b/c", hidden).unwrap();
    assert_eq!(read(&wire, "a://x/gr%C3%B6%C3%9Fe").await, "own");
    assert_eq!(read(&wire, "a://x/b%2Fc").await, Value::Null);

    assert!(handle.remove_resource("A://x/gr%C3%B6ße") && handle.remove_resource("a://x/b/c"));
    assert_eq!(read(&wire, "a://x/gr%C3%B6%C3%9Fe").await, "fallback");
    assert_eq!(read(&wire, "a://x/b%2Fc").await, "fallback");
    let listed = wire.result("resources/list", json!({})).await;
    assert_eq!(listed["resources"], json!([]));
}

#[tokio::test(start_paused = true)]
async fn a_subscriber_hears_that_its_resource_was_replaced() {
    for version in ERAS {
        let (app, handle) = empty();
        (handle.add_resource("a://b", resource(async || "old"))).unwrap();
        let wire = Wire::connect(&app, version).await;
        let mut changes = wire.listen_to_all(&["a://b"]).await;
        handle.remove_resource("a://b");
        (handle.add_resource("a://b", resource(async || "new"))).unwrap();
        let heard = changes.until_quiet().await;
        assert_eq!(heard.last().unwrap()["params"]["uri"], "a://b");
        assert_eq!(read(&wire, "a://b").await, "new");
    }
}

#[tokio::test(start_paused = true)]
async fn they_are_checked_and_guarded_like_the_others() {
    let guard = map_response(async |_: axum::response::Response| StatusCode::IM_A_TEAPOT);
    let (app, handle) = serve(McpRouter::default().layer(guard));
    let text = || resource(async || "text");
    handle.add_resource("a://b", text()).unwrap();
    handle.add_prompt("p", prompt(async || "text")).unwrap();
    let wire = Wire::new(&app, STATELESS);
    for (method, params) in [
        ("resources/read", json!({ "uri": "a://b" })),
        ("prompts/get", json!({ "name": "p" })),
    ] {
        let reply = wire.post(method, params).await;
        reply.assert_error(200, -32603, "teapot").await;
    }

    let taken = handle.add_resource("A://%62", text());
    assert!(matches!(taken, Err(RegistrationError::Duplicate { .. })));
    assert_mentions(handle.add_resource("b", text()).unwrap_err(), "scheme");
    let scoped = prompt(async || "text").scope("two words");
    assert_mentions(handle.add_prompt("q", scoped).unwrap_err(), "OAuth scope");
    let unserved = McpRouter::<()>::default().handle();
    assert_eq!(
        unserved.add_resource("a://b", text()),
        Err(RegistrationError::NotServing)
    );
}
