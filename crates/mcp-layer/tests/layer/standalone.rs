//! Messages that belong to no request, in the session era.

use crate::{
    app::{App, pass},
    wire::{SESSION, Wire, gist},
};
use mcp_layer::{
    Change, Level,
    store::{MemoryStore, SessionStore, SessionUpdate, StoreError},
};
use serde_json::json;
use std::time::Duration;

const TOOLS: &str = "notifications/tools/list_changed";

#[tokio::test(start_paused = true)]
async fn the_server_closes_it_and_the_client_resumes_it() {
    let app = App::new();
    let wire = Wire::connect(&app.router, SESSION).await;
    let session = app.handle.session(wire.session());
    let mut get = wire.get().await;
    session.log(Level::Info, "one").await.unwrap();
    assert_eq!(get.next().await.unwrap()["params"]["data"], "one");
    session.close_standalone_stream().await.unwrap();
    session.log(Level::Info, "two").await.unwrap();
    assert!(get.rest().await.is_empty());

    let mut resumed = wire.resume(&get.cursor).await;
    assert_eq!(resumed.next().await.unwrap()["params"]["data"], "two");
    assert!(resumed.is_quiet().await);
    session.end().await.unwrap();
    assert!(resumed.rest().await.is_empty());
    assert!(matches!(
        session.announce(Change::Tools).await,
        Err(StoreError::NotFound)
    ));
}

#[tokio::test(start_paused = true)]
async fn changes_wait_for_a_get_and_collapse() {
    let app = App::new();
    let wire = Wire::connect(&app.router, SESSION).await;
    (0..1000).for_each(|_| app.handle.announce(Change::Tools));
    let mut get = wire.get().await;
    assert_eq!(get.next().await.unwrap()["method"], TOOLS);
    assert!(get.is_quiet().await);
}

#[tokio::test(start_paused = true)]
async fn a_second_get_closes_no_other_until_the_ninth() {
    let app = App::new();
    let wire = Wire::connect(&app.router, SESSION).await;
    let mut gets = Vec::new();
    for _ in 0..8 {
        gets.push(wire.get().await);
    }
    app.handle.announce(Change::Tools);
    for get in &mut gets[..7] {
        assert!(get.is_quiet().await);
    }
    assert_eq!(gets[7].next().await.unwrap()["method"], TOOLS);

    let _ninth = wire.get().await;
    assert!(gets[0].rest().await.is_empty());
    assert!(gets[1].is_quiet().await);
}

#[tokio::test(start_paused = true)]
async fn only_subscribers_hear_of_a_resource() {
    let app = App::new();
    let wire = Wire::connect(&app.router, SESSION).await;
    let mut get = wire.get().await;
    let change = |id| {
        app.handle
            .announce(Change::Resource(format!("test://notes/{id}")))
    };
    wire.result("resources/subscribe", json!({ "uri": "test://notes/1" }))
        .await;
    change(2);
    change(1);
    assert_eq!(
        get.next().await.unwrap()["params"],
        json!({ "uri": "test://notes/1" })
    );

    wire.result("resources/unsubscribe", json!({ "uri": "test://notes/1" }))
        .await;
    change(1);
    assert!(get.is_quiet().await);
    wire.post("resources/subscribe", json!({ "uri": "test://nothing" }))
        .await
        .assert_error(200, -32002, "test://nothing")
        .await;
}

#[tokio::test(start_paused = true)]
async fn its_cursor_never_expires_but_is_no_good_in_another_session() {
    let app = App::new();
    let wire = Wire::connect(&app.router, SESSION).await;
    wire.result("resources/subscribe", json!({ "uri": "test://note" }))
        .await;
    let cursor = {
        let mut get = wire.get().await;
        get.frame().await;
        get.cursor
    };
    pass(Duration::from_secs(3600)).await;

    let mut resumed = wire.resume(&cursor).await;
    let mut notices = Vec::new();
    for _ in 0..4 {
        notices.push(resumed.next().await.unwrap());
    }
    let expected = [
        TOOLS,
        "notifications/prompts/list_changed",
        "notifications/resources/list_changed",
        "notifications/resources/updated",
    ];
    assert_eq!(gist(&notices), expected);
    assert!(resumed.is_quiet().await);
    Wire::connect(&app.router, SESSION)
        .await
        .resume(&cursor)
        .await
        .assert_error(400, -32600, "Last-Event-ID")
        .await;
}

/// Comparing each notice with all that wait would take five billion steps here.
#[tokio::test(start_paused = true)]
async fn a_resume_repeats_the_notices_of_many_subscriptions_in_one_pass() {
    let store = MemoryStore::new();
    let app = App::with(|layer| {
        layer
            .store(store.clone())
            .max_subscriptions(100_000)
            .max_session_bytes(64 << 20)
    });
    let wire = Wire::connect(&app.router, SESSION).await;
    for number in 0..100_000 {
        let update = SessionUpdate::Subscribe(format!("test://notes/{number:06}"));
        store.update_session(wire.session(), update).await.unwrap();
    }
    let mut get = wire.get().await;
    get.frame().await;
    let cursor = get.cursor.clone();
    drop(get);
    pass(Duration::from_secs(400)).await;
    let mut resumed = wire.resume(&cursor).await;
    while resumed.next().await.unwrap()["params"]["uri"] != "test://notes/000000" {}
}
