//! HTTP refusals, as JSON-RPC errors with the request's id.

use super::Pipe;
use crate::{
    app::App,
    logs::Logs,
    wire::{ERAS, SESSION, STATELESS, assert_mentions},
};
use axum::{
    Json, Router,
    extract::Request,
    http::StatusCode,
    middleware::map_request,
    response::{Html, IntoResponse, Redirect, Response},
};
use mcp_layer::{McpRouter, notification, protocol::meta, serve_stdio, tool};
use serde_json::json;

#[tokio::test(start_paused = true)]
async fn the_layers_own_keep_their_code_and_words() {
    let mcp = McpRouter::default().tool("scoped", tool(async || ()).scope("admin"));
    let app = App::build(mcp, |layer| layer.max_body_size(1000));
    for version in ERAS {
        let mut pipe = Pipe::connect(&app.router, version).await;
        pipe.call(1, "scoped", json!({})).await;
        pipe.assert_error(Some(1), -32600, "admin").await;
        pipe.call(2, "echo", json!({ "text": "x".repeat(1000) }))
            .await;
        pipe.assert_error(Some(2), -32600, "max_body_size").await;
        for method in ["a/b", "größe\n", ""] {
            pipe.ask(3, method, json!({})).await;
            pipe.assert_error(Some(3), -32601, "serve").await;
        }
        pipe.call(4, " größe\n", json!({})).await;
        pipe.assert_error(Some(4), -32602, "no tool").await;
        pipe.assert_works().await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_client_that_probes_learns_which_versions_are_served() {
    let app = App::with(|layer| layer.versions([SESSION]));
    let mut pipe = Pipe::to(serve_stdio(app.router), STATELESS);
    for version in ["2026-07-28", "2099-01-01", "next"] {
        let mut probe = pipe.request(1, "server/discover", json!({}));
        probe["params"]["_meta"][meta::PROTOCOL_VERSION] = version.into();
        pipe.send(probe).await;
        let error = pipe.next().await["error"].take();
        assert_eq!(error["code"], -32022, "{error}");
        assert_eq!(error["data"]["supported"], json!([SESSION]));
    }
    pipe.wire.version = SESSION;
    pipe.start().await.assert_works().await;
}

#[tokio::test(start_paused = true)]
async fn the_applications_own_are_told_with_their_status() {
    let refusals: [(fn() -> Response, _, _); 7] = [
        (
            || (StatusCode::UNAUTHORIZED, "log in").into_response(),
            -32600,
            "401 Unauthorized: log in",
        ),
        (
            || (StatusCode::FORBIDDEN, Json(json!({ "error": "no" }))).into_response(),
            -32600,
            r#"{"error":"no"}"#,
        ),
        (|| Redirect::to("/login").into_response(), -32600, "303"),
        (
            || StatusCode::TOO_MANY_REQUESTS.into_response(),
            -32603,
            "429",
        ),
        (
            || StatusCode::NOT_FOUND.into_response(),
            -32600,
            "ServeStdio::path",
        ),
        (
            || Html("<p>\nHome").into_response(),
            -32600,
            "ServeStdio::path",
        ),
        (|| panic!("secret"), -32603, "500"),
    ];
    for (refuse, code, cause) in refusals {
        let guard = map_request(move |_: Request| async move { Err::<Request, _>(refuse()) });
        let mut pipe = Pipe::to(serve_stdio(App::new().router.layer(guard)), SESSION);
        pipe.send(pipe.initialize()).await;
        pipe.assert_error(Some(0), code, cause).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_refused_notification_or_a_stray_response_is_logged_and_not_answered() {
    let fails = notification(async || Err::<(), _>("no disk"));
    let app = App::serving(McpRouter::default().method("fails", fails));
    for version in ERAS {
        let logs = Logs::capture();
        let mut pipe = Pipe::connect(&app.router, version).await;
        pipe.notify("fails", json!({})).await;
        pipe.send(json!({ "jsonrpc": "2.0", "id": 1, "result": {} }))
            .await;
        pipe.assert_works().await;
        assert_mentions(logs.text(), "from stdio was refused");
    }
}

#[tokio::test(start_paused = true)]
async fn a_bad_setting_is_reported_at_once() {
    let server = || serve_stdio(Router::new());
    for server in [server().path("a b"), server().header("x-token", "a\n")] {
        let served = Pipe::to(server, SESSION).serving.await.unwrap();
        assert_mentions(served.unwrap_err(), "not valid");
    }
}
