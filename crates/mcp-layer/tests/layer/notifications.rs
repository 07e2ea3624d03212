//! Notifications that the application defines, in both directions.

use crate::{
    app::{App, Probe, pass, settle, with_callers},
    wire::{ERAS, OLDEST, Reply, SESSION, STATELESS, Wire, assert_mentions, gist},
};
use axum::{BoxError, Json, extract::State, http::StatusCode};
use mcp_layer::{
    Level, McpLayer, McpRouter, NotifyError, RequestContext, method, notification,
    protocol::{SampleResult, headers},
    tool,
};
use mcp_layer_client::Client;
use parking_lot::Mutex;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};
use std::{
    sync::{Arc, atomic::Ordering::SeqCst},
    time::Duration,
};
use tokio::time::timeout;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Steps {
    steps: usize,
}

/// It takes a second, and uses what a handler with a stream would.
async fn walked(State(probe): State<Probe>, ctx: RequestContext, Json(walk): Json<Steps>) {
    let _alive = probe.alive();
    ctx.become_task().await;
    ctx.log(Level::Error, "unheard").await;
    let step = async || {
        pass(Duration::from_secs(1)).await;
        Ok::<_, StatusCode>(())
    };
    ctx.once("step", step).await.unwrap();
    assert!(ctx.sample("Hello").await.is_err() && !ctx.is_cancelled());
    assert_eq!(ctx.method(), "walked");
    probe.steps.fetch_add(walk.steps, SeqCst);
}

fn app_with(settings: impl FnOnce(McpLayer) -> McpLayer) -> App {
    let count = async |State(probe): State<Probe>| {
        probe.steps.fetch_add(1, SeqCst);
    };
    let mcp = McpRouter::default()
        .method("walked", notification(walked))
        .method("scoped", notification(count).scope("admin"))
        .method("hidden", notification(count).visible_when(|_| false))
        .method("fails", notification(async || Err::<(), _>("no disk")))
        .method("request", method(count));
    App::build(mcp, settings)
}

fn app() -> App {
    app_with(|layer| layer)
}

fn message(method: &str, params: Value) -> Value {
    json!({ "jsonrpc": "2.0", "method": method, "params": params })
}

async fn walk(wire: &Wire) -> Reply {
    wire.send(message("walked", json!({ "steps": 3 }))).await
}

#[tokio::test(start_paused = true)]
async fn the_handler_has_run_when_the_client_is_answered() {
    for (version, has_sessions) in [(SESSION, true), (SESSION, false), (STATELESS, true)] {
        let app = app_with(|layer| layer.sessions(has_sessions));
        let client = Client::in_process(app.router.clone()).version(version);
        let client = client.await.unwrap();
        (client.notify("walked", json!({ "steps": 3 })).await).unwrap();
        assert_eq!(app.probe.steps.load(SeqCst), 3);
        assert_mentions(client.notify("fails", ()).await.unwrap_err(), "no disk");
    }
}

#[tokio::test(start_paused = true)]
async fn what_is_refused_or_unknown_runs_nothing() {
    let app = app();
    let router = with_callers(app.router.clone());
    for version in ERAS {
        let wire = Wire::connect(&router, version).await;
        for (name, status) in [
            ("walked", 422),
            ("scoped", 403),
            ("fails", 500),
            ("hidden", 202),
            ("request", 202),
            ("unknown", 202),
        ] {
            let reply = wire.send(message(name, json!({}))).await;
            assert_eq!(reply.status, status, "{name}");
        }
        let as_request = wire.post("walked", json!({ "steps": 1 })).await;
        assert_eq!(as_request.last().await["error"]["code"], -32601);
    }
    let wire = Wire::new(&router, STATELESS);
    let misrouted = walk(&wire.with(headers::METHOD, "other")).await;
    misrouted.assert_error(400, -32020, "other").await;
    assert_eq!(app.probe.steps.load(SeqCst), 0);

    assert_eq!(walk(&wire.with(headers::METHOD, "")).await.status, 202);
    let admin = wire.with("x-scopes", "admin");
    assert_eq!(admin.send(message("scoped", json!({}))).await.status, 202);
    assert_eq!(app.probe.steps.load(SeqCst), 4);
}

#[tokio::test(start_paused = true)]
async fn a_batch_is_let_in_whole_or_not_at_all() {
    let app = app();
    let wire = Wire::connect(&app.router, OLDEST).await;
    let walked = message("walked", json!({ "steps": 3 }));
    let refused = wire.send(json!([walked, message("scoped", json!({}))]));
    assert_eq!(refused.await.status, 403);
    assert_eq!(app.probe.steps.load(SeqCst), 0);

    let add = wire.call_message("add", json!({ "a": 1, "b": 2 }));
    assert_eq!(
        wire.send(json!([walked, add, walked])).await.text().await,
        "3"
    );
    assert_eq!(app.probe.steps.load(SeqCst), 6);
}

#[tokio::test(start_paused = true)]
async fn a_handler_outlives_its_client_counts_as_a_call_and_holds_up_shutdown() {
    let app = app_with(|layer| layer.max_running_calls(1));
    let wire = Wire::new(&app.router, STATELESS);
    assert!(
        timeout(Duration::from_millis(10), walk(&wire))
            .await
            .is_err()
    );
    assert_eq!(app.running().await, 1);
    let refused = walk(&wire).await;
    refused.assert_error(503, -32603, "max_running_calls").await;

    app.handle.shutdown().await;
    assert_eq!(app.probe.steps.load(SeqCst), 3);
    walk(&wire)
        .await
        .assert_error(503, -32603, "shutting")
        .await;
}

#[tokio::test(start_paused = true)]
async fn a_handlers_notification_arrives_once_though_the_handler_is_replayed() {
    async fn search(ctx: RequestContext) -> Result<(), String> {
        let search = async {
            ctx.notify("a/\"found\"", json!({ "n": 1 })).await?;
            ctx.sample("More?").await?;
            Ok::<_, BoxError>(ctx.notify("a/done", ()).await?)
        };
        search.await.map_err(|error| error.to_string())
    }
    let app = App::serving(McpRouter::default().tool("search", tool(search)));
    for version in ERAS {
        let heard = Arc::new(Mutex::new(Vec::new()));
        let log = heard.clone();
        let client = Client::in_process(app.router.clone())
            .version(version)
            .on_sample(async |_| Ok(SampleResult::new("model", "No")))
            .on_notification(move |method, params| log.lock().push(json!([method, params])));
        let result = client.await.unwrap().call_tool("search", ()).await.unwrap();
        assert!(!result.is_error);
        let expected = json!([["a/\"found\"", { "n": 1 }], ["a/done", {}]]);
        assert_eq!(json!(*heard.lock()), expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_client_that_takes_only_json_gets_just_the_result() {
    let notify = async |ctx: RequestContext| ctx.notify("a/b", ()).await.map(|()| "done");
    let app = App::serving(McpRouter::default().tool("notify", tool(notify)));
    for version in ERAS {
        let wire = Wire::connect(&app.router, version).await;
        let wire = wire.with("accept", "application/json");
        let mut reply = wire.call("notify", json!({})).await;
        assert_eq!(gist(&reply.rest().await), ["done"]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_session_can_be_notified_outside_a_call_but_not_of_nonsense() {
    let app = App::new();
    let wire = Wire::connect(&app.router, SESSION).await;
    let session = app.handle.session(wire.session());
    for (name, params, cause) in [
        ("a/b", json!([1]), "JSON object"),
        ("notifications/progress", json!({}), "protocol"),
        ("a\nb", json!({}), "ASCII"),
    ] {
        assert_mentions(session.notify(name, params).await.unwrap_err(), cause);
    }
    session.notify("a/b", json!({ "n": 1 })).await.unwrap();
    let heard = wire.listen().await.until_quiet().await;
    assert_eq!(heard, [message("a/b", json!({ "n": 1 }))]);

    session.end().await.unwrap();
    settle().await;
    let ended = session.notify("a/b", ()).await;
    assert!(matches!(ended, Err(NotifyError::Store(_))));
}
