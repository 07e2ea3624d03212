//! Who hears that a tenant's catalogue has changed.

use super::{Desk, client, serving, tools};
use crate::{
    logs::Logs,
    wire::{ERAS, Reply, SESSION, STATELESS, assert_mentions},
};
use mcp_layer::{
    Change, McpRouter, resource,
    store::{MemoryStore, SessionStore},
};
use serde_json::json;

const LISTS: [&str; 3] = ["tools", "prompts", "resources"];
const NOTHING: [&str; 0] = [];

/// The name of each list that is said to have changed, or the URI of each resource.
async fn heard(stream: &mut Reply) -> Vec<String> {
    let gist = |message: serde_json::Value| {
        let list = message["method"].as_str().unwrap().split('/').nth(1);
        message["params"]["uri"].as_str().or(list).unwrap().into()
    };
    stream.until_quiet().await.into_iter().map(gist).collect()
}

#[tokio::test(start_paused = true)]
async fn only_the_tenants_clients_hear_of_its_lists() {
    for version in ERAS {
        let desk = Desk::new();
        let mut streams = Vec::new();
        for tenant in ["acme", "globex", ""] {
            streams.push(desk.client(version, tenant).await.listen_to_all(&[]).await);
        }
        desk.handle.tenant("acme").invalidate();
        desk.handle.tenant("globex").announce(Change::Prompts);
        for (stream, expected) in streams.iter_mut().zip([&LISTS[..], &["prompts"], &[]]) {
            assert_eq!(heard(stream).await, expected, "{version}");
        }
        desk.handle.invalidate_tenants();
        for stream in &mut streams {
            assert_eq!(heard(stream).await, LISTS);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_listener_hears_only_of_the_lists_that_it_asked_for() {
    let desk = Desk::new();
    let mut stream = desk.client(STATELESS, "acme").await.listen().await;
    desk.handle.tenant("acme").invalidate();
    assert_eq!(heard(&mut stream).await, ["tools"]);
}

#[tokio::test(start_paused = true)]
async fn a_resource_changes_for_one_tenant_or_for_all_in_each_clients_spelling() {
    for version in ERAS {
        let desk = Desk::new();
        let uris = ["DESK://queu%65", "desk://me"];
        let mut acme = desk
            .client(version, "acme")
            .await
            .listen_to_all(&uris)
            .await;
        let globex = desk.client(version, "globex").await;
        let mut globex = globex.listen_to_all(&uris).await;
        for uri in ["desk://queue", "Desk://me"] {
            (desk.handle.tenant("acme")).announce(Change::Resource(uri.into()));
        }
        assert_eq!(heard(&mut acme).await, uris);
        assert_eq!(heard(&mut globex).await, NOTHING);
        assert_eq!(desk.built(), ["acme", "globex"]);

        desk.handle.announce(Change::Resource("desk://me".into()));
        assert_eq!(heard(&mut acme).await, ["desk://me"]);
        assert_eq!(heard(&mut globex).await, ["desk://me"]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_notice_waits_for_a_session_and_is_the_same_when_it_is_resumed() {
    let desk = Desk::new();
    let wire = desk.client(SESSION, "acme").await;
    desk.handle.tenant("acme").invalidate();
    let mut stream = wire.listen().await;
    let first =
        json!({ "jsonrpc": "2.0", "method": "notifications/tools/list_changed", "params": {} });
    assert_eq!(stream.next().await.unwrap(), first);
    let mut resumed = wire.resume(&stream.cursor).await;
    assert_eq!(heard(&mut resumed).await, LISTS[1..]);
}

#[tokio::test(start_paused = true)]
async fn a_session_follows_the_tenant_of_its_latest_list_and_can_unsubscribe() {
    let desk = Desk::new();
    let wire = desk.client(SESSION, "acme").await;
    let mut stream = wire.listen_to_all(&["desk://queue", "desk://me"]).await;
    let change = |tenant| {
        let uris = ["desk://queue", "desk://me"].map(|uri| Change::Resource(uri.into()));
        for change in [Change::Tools].into_iter().chain(uris) {
            desk.handle.tenant(tenant).announce(change);
        }
    };
    (wire.result("resources/unsubscribe", json!({ "uri": "DESK://queue" }))).await;
    change("acme");
    assert_eq!(heard(&mut stream).await, ["tools", "desk://me"]);

    tools(&wire.with("x-tenant", "globex")).await;
    change("acme");
    assert_eq!(heard(&mut stream).await, NOTHING);
    change("globex");
    assert_eq!(heard(&mut stream).await, ["tools"]);

    tools(&wire.with("x-tenant", "")).await;
    change("globex");
    assert_eq!(heard(&mut stream).await, NOTHING);
}

#[tokio::test(start_paused = true)]
async fn a_client_cannot_subscribe_to_what_carries_a_tenants_changes() {
    let store = MemoryStore::new();
    let desk = Desk::with(|it| it, |layer| layer.store(store.clone()));
    let session = desk.client(SESSION, "acme").await.session();
    let topic = store.subscriptions(session).await.unwrap().remove(0);

    let scheme = topic.split_once(':').unwrap().0;
    let any = McpRouter::default().resource(format!("{scheme}:{{+rest}}"), resource(async || ""));
    let wire = client(&serving(any, McpRouter::default), SESSION, "").await;
    for uri in [topic.clone(), topic.replacen('m', "M", 1)] {
        let reply = (wire.post("resources/subscribe", json!({ "uri": uri }))).await;
        reply.assert_error(200, -32002, "no resource").await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_session_with_no_room_for_subscriptions_is_still_served() {
    let logs = Logs::capture();
    let desk = Desk::with(|it| it, |layer| layer.max_subscriptions(1));
    assert_eq!(tools(&desk.client(SESSION, "acme").await).await.len(), 2);
    assert_mentions(logs.text(), "max_subscriptions");
}
