//! How a resource's URI is compared, and what its handler gets of it.

use crate::{
    app::App,
    wire::{ERAS, SESSION, STATELESS, Wire},
};
use axum::extract::{Path, Query};
use mcp_layer::{Change, McpRouter, resource};
use serde_json::json;
use std::collections::BTreeMap;

fn app() -> App {
    let echo = async |Path(value): Path<String>| value;
    let find = async |Query(query): Query<BTreeMap<String, String>>| format!("{query:?}");
    App::serving(
        McpRouter::default()
            .resource("notes://x/größe", resource(async || "size"))
            .resource("notes://x/caf%c3%a9", resource(async || "coffee"))
            .resource("notes://Readme", resource(async || "upper"))
            .resource("notes://readme", resource(async || "lower"))
            .resource("notes://Bücher/{id}", resource(echo))
            .resource("notes://find{?q,n}", resource(find))
            .resource("notes://in/{folder}{?q}", resource(find))
            .resource("notes://endpoint/{id}", resource(find))
            .resource("users://{name}/profile", resource(echo))
            .resource("file:///{+path}", resource(echo))
            .resource("disk://{+path}", resource(echo))
            .resource("tree://root{+path}", resource(echo))
            .resource("open://x/{+path}", resource(echo))
            .resource("open://x/shut/{id}", resource(echo).scope("admin")),
    )
}

async fn read(wire: &Wire, uri: &str) -> Option<String> {
    let mut request = wire.post_request(&wire.message("resources/read", json!({ "uri": uri })));
    *request.uri_mut() = "/mcp?q=endpoint".parse().unwrap();
    let last = wire.fetch(request).await.last().await;
    let contents = &last["result"]["contents"][0];
    let text = contents["text"].as_str()?;
    assert_eq!(contents["uri"], uri);
    Some(text.to_owned())
}

async fn assert_reads(cases: &[(&str, Option<&str>)]) {
    let app = app();
    for version in ERAS {
        let wire = Wire::connect(&app.router, version).await;
        for (uri, expected) in cases {
            assert_eq!(read(&wire, uri).await.as_deref(), *expected, "{uri}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn every_spelling_of_a_uri_reads_its_resource() {
    assert_reads(&[
        ("notes://x/gr%C3%B6%C3%9Fe", Some("size")),
        ("NOTES://X/./y/../%67r%c3%b6ße", Some("size")),
        ("notes://x/café", Some("coffee")),
        ("notes://x/Größe", None),
        ("notes://Readme", Some("upper")),
        ("notes://readme", Some("lower")),
        ("notes://b%c3%bccher/Ab%20c", Some("Ab c")),
        ("notes://Bücher/%%34%31", Some("%41")),
        ("USERS://Alice/pro%66ile", Some("Alice")),
        ("users://bob/./profile", Some("bob")),
    ])
    .await;
}

#[tokio::test(start_paused = true)]
async fn no_spelling_gets_past_a_guard() {
    assert_reads(&[
        ("open://x/free/1", Some("free/1")),
        ("open://x/./shut/1", None),
        ("open://X/%73hut/1", None),
        ("OPEN://X/shut%2F1", None),
        ("open://x/.%2Fshut/1", None),
    ])
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_variable_inside_a_path_is_never_an_absolute_path() {
    assert_reads(&[
        ("file:///srv/a", Some("srv/a")),
        ("file:////srv/other", None),
        ("file:///%2Fsrv/other", None),
        ("file:///%5Csrv", None),
        ("file:///a/../b", None),
        ("notes://Bücher/%2Fetc", None),
        ("disk:///srv/a", Some("/srv/a")),
        ("tree://root/a", Some("/a")),
    ])
    .await;
}

#[tokio::test(start_paused = true)]
async fn query_reads_the_query_that_a_template_declares() {
    assert_reads(&[
        (
            "notes://find?n=2&q=c++%20%26%20ü",
            Some(r#"{"n": "2", "q": "c++ & ü"}"#),
        ),
        ("notes://find", Some("{}")),
        ("notes://in/a?q=b", Some(r#"{"q": "b"}"#)),
        ("notes://endpoint/1", Some(r#"{"q": "endpoint"}"#)),
    ])
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_subscriber_hears_of_a_change_in_its_own_spelling() {
    let app = app();
    let spellings = [
        "notes://x/größe",
        "notes://x/gr%C3%B6%C3%9Fe",
        "notes://X/gr%c3%b6%c3%9fe",
    ];
    for (uri, other) in spellings
        .into_iter()
        .zip(spellings.into_iter().cycle().skip(1))
    {
        let session = Wire::connect(&app.router, SESSION).await;
        session
            .result("resources/subscribe", json!({ "uri": uri }))
            .await;
        let filter = json!({ "notifications": { "resourceSubscriptions": [uri] } });
        let stateless = Wire::new(&app.router, STATELESS);
        let mut listener = stateless.post("subscriptions/listen", filter).await;
        let acknowledged = listener.next().await.unwrap();
        assert_eq!(
            acknowledged["params"]["notifications"]["resourceSubscriptions"],
            json!([uri])
        );
        let mut streams = [session.get().await, listener];
        for announced in spellings {
            app.handle.announce(Change::Resource(announced.into()));
            for stream in &mut streams {
                assert_eq!(stream.next().await.unwrap()["params"]["uri"], uri);
                assert!(stream.is_quiet().await);
            }
        }

        session
            .result("resources/unsubscribe", json!({ "uri": other }))
            .await;
        app.handle.announce(Change::Resource(uri.into()));
        assert!(streams[0].is_quiet().await);
    }
}
