//! What stdio does in place of HTTP's streams and headers.

use super::Pipe;
use crate::{
    app::{App, Probe, pass, settle},
    wire::{ERAS, SESSION, STATELESS, assert_mentions, gist, sampled},
};
use axum::{
    Extension, Json,
    extract::{Request, State},
    http::HeaderMap,
    middleware::map_request,
};
use mcp_layer::{
    Catalogues, Change, McpRouter, RequestContext, auth::Caller, notification,
    protocol::meta::SUBSCRIPTION_ID, serve_stdio, tool,
};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};
use std::{sync::atomic::Ordering::SeqCst, time::Duration};
use tokio::time::Instant;

#[tokio::test(start_paused = true)]
async fn calls_run_at_once_and_a_closed_stream_cannot_be_seen() {
    let app = App::with(|layer| layer.max_connection_age(Duration::from_millis(250)));
    for version in ERAS {
        let (mut pipe, start) = (Pipe::connect(&app.router, version).await, Instant::now());
        let arguments = json!({ "n": 3, "delay_ms": 300, "close_after": 0 });
        pipe.call(1, "count", arguments).await;
        pipe.call(2, "sleep", json!({ "ms": 450 })).await;
        for expected in ["1", "slept", "2", "3", "done"] {
            assert_eq!(gist(&[pipe.next().await]), [expected]);
        }
        assert!(start.elapsed() < Duration::from_secs(1));
        assert_eq!(pipe.rest().await, [Value::Null; 0]);
    }
}

#[tokio::test(start_paused = true)]
async fn only_a_result_that_follows_progress_is_held_back_for_a_moment() {
    let mut pipe = Pipe::connect(&App::new().router, SESSION).await;
    for (steps, millis) in [(0, 0), (2, 10)] {
        let start = Instant::now();
        pipe.call(1, "count", json!({ "n": steps })).await;
        while pipe.next().await["id"].is_null() {}
        assert_eq!(start.elapsed().as_millis(), millis);
    }
}

#[tokio::test(start_paused = true)]
async fn an_ask_on_a_closed_stream_is_answered() {
    let mut pipe = Pipe::connect(&App::new().router, SESSION).await;
    pipe.call(1, "ask", json!({ "text": "Hello?", "close": true }))
        .await;
    let id = pipe.next().await["id"].take();
    pipe.send(json!({ "jsonrpc": "2.0", "id": id, "result": sampled("Hi") }))
        .await;
    assert_eq!(gist(&pipe.rest().await), ["Hi"]);
}

#[tokio::test(start_paused = true)]
async fn a_cancelled_call_stops_and_says_no_more_however_far_it_had_come() {
    for (version, has_sessions) in [(SESSION, true), (SESSION, false), (STATELESS, true)] {
        let app = App::with(|layer| layer.sessions(has_sessions));
        // A call spends 300 ms here, and a cancellation none.
        let slow = map_request(async |request: Request| {
            if request
                .headers()
                .get("content-length")
                .is_some_and(|it| it.len() > 2)
            {
                pass(Duration::from_millis(300)).await;
            }
            request
        });
        let mut pipe = Pipe::connect(&app.router.clone().layer(slow), version).await;
        for wait in [0, 100, 310, 900] {
            pipe.call(1, "count", json!({ "n": 100, "delay_ms": 1000 }))
                .await;
            if wait > 0 {
                pass(Duration::from_millis(wait)).await;
            }
            pipe.cancel(1).await;
            pipe.cancel(1).await;
            assert_eq!(pipe.rest().await, [Value::Null; 0], "{version} {wait}");
            assert_eq!((app.running().await, app.probe.steps.load(SeqCst)), (0, 0));
        }
        pipe.assert_works().await;
    }
}

#[tokio::test(start_paused = true)]
async fn lines_sent_without_waiting_take_effect_in_order() {
    async fn set(State(probe): State<Probe>, Json(params): Json<Value>) {
        probe
            .steps
            .store(params["to"].as_u64().unwrap() as usize, SeqCst);
    }
    let get = async |State(probe): State<Probe>| probe.steps.load(SeqCst);
    let mcp = McpRouter::default().method("set", notification(set));
    let app = App::serving(mcp.tool("get", tool(get)));
    let mut pipe = Pipe::to(serve_stdio(app.router), SESSION);
    pipe.ask(1, "ping", json!({})).await;
    assert_eq!(pipe.next().await["result"], json!({}));
    pipe.ask(2, "tools/list", json!({})).await;
    pipe.assert_error(Some(2), -32602, "`initialize` first")
        .await;

    pipe.send(pipe.initialize()).await;
    pipe.ask(3, "logging/setLevel", json!({ "level": "error" }))
        .await;
    for to in 1..=20 {
        pipe.notify("set", json!({ "to": to })).await;
    }
    pipe.call(4, "get", json!({})).await;
    pipe.call(5, "chatter", json!({ "text": "a" })).await;
    assert_eq!(gist(&pipe.rest().await)[2..], ["20", "a:Error", "done"]);
}

#[tokio::test(start_paused = true)]
async fn both_eras_hear_of_changes_on_one_pipe_and_a_new_session_replaces_the_old() {
    let app = App::new();
    let mut pipe = Pipe::connect(&app.router, SESSION).await.start().await;
    pipe.ask(9, "initialize", json!({})).await;
    pipe.assert_error(Some(9), -32602, "protocolVersion").await;
    pipe.wire.version = STATELESS;
    for id in [1, 2] {
        let filter = json!({ "notifications": { "toolsListChanged": true } });
        pipe.ask(id, "subscriptions/listen", filter).await;
        assert_eq!(pipe.next().await["params"]["_meta"][SUBSCRIPTION_ID], id);
    }
    pipe.cancel(1).await;
    settle().await;
    app.handle.announce(Change::Tools);
    let heard = pipe.rest().await;
    assert_eq!(gist(&heard), ["notifications/tools/list_changed"; 2]);
    let listener = |message: &Value| message["params"]["_meta"][SUBSCRIPTION_ID].as_i64();
    assert_eq!(heard.iter().filter_map(listener).collect::<Vec<_>>(), [2]);

    app.handle.shutdown().await;
    assert_eq!(pipe.next().await["result"]["_meta"][SUBSCRIPTION_ID], 2);
    let last = pipe.next().await;
    assert_eq!(last["method"], "notifications/cancelled");
    assert_eq!(last["params"]["requestId"], 2);
}

#[tokio::test(start_paused = true)]
async fn the_programs_headers_caller_and_extensions_reach_layers_and_handlers() {
    async fn who(headers: HeaderMap, caller: Caller, Extension(number): Extension<u8>) -> String {
        format!("{:?} {} {number}", headers["x-tenant"], caller.subject())
    }
    let own = async || McpRouter::default().tool("who", tool(who).scope("admin"));
    let tenant = async |headers: HeaderMap| headers["x-tenant"].to_str().unwrap().to_owned();
    let mcp = McpRouter::default().catalogues(Catalogues::new(tenant, own));
    let app = App::build(mcp, |layer| {
        layer.path("/api/mcp").allow_host("shop.example")
    });
    let app = app
        .router
        .layer(tower_http::compression::CompressionLayer::new());
    for version in ERAS {
        let server = serve_stdio(app.clone())
            .path("/api/mcp")
            .header("host", "shop.example")
            .header("accept-encoding", "gzip")
            .header("x-tenant", "acme")
            .caller(Caller::new("desktop", "me").with_scopes(["admin"]))
            .request_extension(7_u8);
        let mut pipe = Pipe::to(server, version).start().await;
        pipe.call(1, "who", json!({})).await;
        assert_eq!(gist(&[pipe.next().await]), [r#""acme" me 7"#]);
    }
}

#[tokio::test(start_paused = true)]
async fn arguments_are_mirrored_without_the_clients_help_and_run_once() {
    #[derive(Debug, Deserialize, JsonSchema)]
    #[allow(dead_code, reason = "they are printed")]
    struct Place {
        #[schemars(extend("x-mcp-header" = "Region"))]
        region: String,
        #[schemars(extend("x-mcp-header" = "Floor"))]
        floor: Option<i32>,
    }
    async fn go(
        State(probe): State<Probe>,
        headers: HeaderMap,
        Json(place): Json<Place>,
    ) -> String {
        probe.steps.fetch_add(1, SeqCst);
        format!("{place:?} {:?}", headers.get("mcp-param-floor"))
    }
    let mcp = McpRouter::default().tool("zz/go", tool(go));
    let app = App::build(mcp, |layer| layer.page_size(2));
    let mut pipe = Pipe::connect(&app.router, STATELESS).await;
    for (arguments, expected) in [
        (
            json!({ "region": " é\n", "floor": 2 }),
            r#"floor: Some(2) } Some("2")"#,
        ),
        (json!({ "region": "", "floor": "" }), "floor: None } None"),
        (
            json!(r#"{"region":"a","floor":"3"}"#),
            r#"Some(3) } Some("3")"#,
        ),
        (json!({ "region": "a", "floor": 1.5 }), "must be an integer"),
    ] {
        pipe.call(1, "zz/go", arguments).await;
        assert_mentions(&gist(&[pipe.next().await])[0], expected);
    }
    assert_eq!(app.probe.steps.load(SeqCst), 3);
}

#[tokio::test(start_paused = true)]
async fn a_session_with_no_stream_is_kept_alive_and_one_that_is_ended_ends_the_serving() {
    let name = async |ctx: RequestContext| ctx.session_id().unwrap().to_string();
    for has_stream in [true, false] {
        let app = App::build(McpRouter::default().tool("name", tool(name)), |layer| {
            (layer.change_notices(has_stream)).session_idle_timeout(Duration::from_secs(600))
        });
        let mut pipe = Pipe::connect(&app.router, SESSION).await;
        pass(Duration::from_secs(3600)).await;
        pipe.call(1, "name", json!({})).await;
        let id = gist(&[pipe.next().await])[0].parse().unwrap();
        app.handle.session(id).end().await.unwrap();
        assert_eq!(pipe.rest().await, [Value::Null; 0]);
        assert_mentions(pipe.serving.await.unwrap().unwrap_err(), "session");
    }
}

#[tokio::test(start_paused = true)]
async fn an_ask_fails_at_once_if_its_answer_is_refused() {
    let app = App::with(|layer| layer.max_body_size(1000));
    let (mut pipe, start) = (Pipe::connect(&app.router, SESSION).await, Instant::now());
    pipe.call(1, "ask", json!({ "text": "Hello?" })).await;
    let id = pipe.next().await["id"].take();
    pipe.send(json!({ "jsonrpc": "2.0", "id": id, "result": sampled(&"x".repeat(1000)) }))
        .await;
    assert_mentions(pipe.next().await, "max_body_size");
    assert!(start.elapsed() < Duration::from_secs(1));
}
