//! Layers around handlers, and when the HTTP response is committed.

use crate::{
    app::{self, App, Probe, pass},
    replay::round,
    wire::{ERAS, SESSION, STATELESS, Wire, assert_mentions, sampled},
};
use axum::{
    Extension, Router,
    extract::Request,
    http::StatusCode,
    middleware::{self, Next},
    response::{IntoResponse, Response},
};
use futures_util::future::join_all;
use mcp_layer::{
    Content, McpLayer, McpRouter, RequestContext, method, notification, resource, tool,
};
use parking_lot::Mutex;
use serde_json::json;
use std::{sync::Arc, time::Duration};
use tokio::time::Instant;
use tower::limit::ConcurrencyLimitLayer;
use tower_http::{compression::CompressionLayer, timeout::TimeoutLayer};

/// Takes as many milliseconds as `x-delay` says, and denies a call with no `x-key`.
async fn guard(
    Extension(ctx): Extension<RequestContext>,
    request: Request,
    next: Next,
) -> Response {
    if let Some(delay) = request.headers().get("x-delay") {
        pass(Duration::from_millis(
            delay.to_str().unwrap().parse().unwrap(),
        ))
        .await;
    }
    if request.headers().contains_key("x-key") {
        return next.run(request).await;
    }
    (
        StatusCode::UNAUTHORIZED,
        [("www-authenticate", "Key")],
        format!("no {} {}", ctx.method(), ctx.name().unwrap()),
    )
        .into_response()
}

#[tokio::test(start_paused = true)]
async fn a_timeout_drops_the_handler() {
    let timeout =
        TimeoutLayer::with_status_code(StatusCode::REQUEST_TIMEOUT, Duration::from_millis(200));
    let app = App::serving(McpRouter::default().tool("hurried", tool(app::sleep).layer(timeout)));
    for version in ERAS {
        let wire = Wire::connect(&app.router, version).await;
        assert_eq!(
            wire.call("hurried", json!({ "ms": 100 }))
                .await
                .text()
                .await,
            "slept"
        );
        assert_eq!(
            wire.call("hurried", json!({ "ms": 300 }))
                .await
                .tool_error()
                .await,
            "408 Request Timeout"
        );
        assert_eq!(app.running().await, 0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_concurrency_limit_is_shared_across_calls_and_eras() {
    let app = App::serving(McpRouter::default().tool(
        "scarce",
        tool(app::sleep).layer(ConcurrencyLimitLayer::new(2)),
    ));
    let started = Instant::now();
    let calls = [ERAS; 3].concat().into_iter().map(async |version| {
        Wire::connect(&app.router, version)
            .await
            .call("scarce", json!({ "ms": 10_000 }))
            .await
            .text()
            .await
    });
    assert_eq!(join_all(calls).await, ["slept"; 6]);
    assert_eq!(started.elapsed().as_secs(), 30);
}

#[tokio::test(start_paused = true)]
async fn a_routers_layer_guards_every_handler_with_a_real_status() {
    let mcp = McpRouter::new("test", "1")
        .layer(middleware::from_fn(guard))
        .merge(app::router());
    let handle = mcp.handle();
    let app = Router::new().layer(McpLayer::new(mcp.with_state(Probe::default())));
    handle.add_tool("later", tool(async || "")).unwrap();
    for version in ERAS {
        let wire = Wire::connect(&app, version).await;
        for (method, field, name) in [
            ("tools/call", "name", "add"),
            ("tools/call", "name", "later"),
            ("prompts/get", "name", "hello"),
            ("resources/read", "uri", "test://notes/1"),
        ] {
            for wire in [
                wire.clone(),
                wire.with("x-delay", "500"),
                wire.with("accept", "application/json"),
            ] {
                let mut denied = wire.post(method, json!({ field: name })).await;
                assert_eq!(
                    (denied.status.as_u16(), denied.header("www-authenticate")),
                    (401, "Key")
                );
                assert_eq!(denied.frame().await.unwrap(), format!("no {method} {name}"));
            }
        }
        wire.with("x-key", "k").assert_works().await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_routers_layer_sees_each_kind_of_handler_and_each_round() {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let record = {
        let seen = seen.clone();
        move |ctx: RequestContext, request: Request| {
            seen.lock().push(ctx.method().to_owned());
            std::future::ready(request)
        }
    };
    let item = resource(async || "")
        .list(async || Vec::<mcp_layer::protocol::Resource>::new())
        .complete("id", async || Vec::<String>::new());
    let mcp = McpRouter::default()
        .layer(middleware::map_request(record))
        .tool("ask", tool(app::ask))
        .resource("a://{id}", item)
        .method("own/request", method(async || ()))
        .method("own/notice", notification(async || ()));
    let wire = Wire::new(&McpLayer::new(mcp).into_router(), STATELESS);

    let arguments = json!({ "text": "a" });
    let asked = wire.call("ask", arguments.clone()).await.result().await;
    let key = asked["inputRequests"]
        .as_object()
        .unwrap()
        .keys()
        .next()
        .unwrap();
    round(
        &wire,
        "ask",
        arguments,
        &asked,
        json!({ key: sampled("b") }),
    )
    .await;
    wire.result("resources/list", json!({})).await;
    let typed = json!({ "ref": { "type": "ref/resource", "uri": "a://{id}" }, "argument": { "name": "id", "value": "" } });
    wire.result("completion/complete", typed).await;
    wire.result("own/request", json!({})).await;
    wire.send(json!({ "jsonrpc": "2.0", "method": "own/notice" }))
        .await;
    let methods = [
        "tools/call",
        "tools/call",
        "resources/list",
        "completion/complete",
        "own/request",
        "own/notice",
    ];
    assert_eq!(*seen.lock(), methods);
}

#[tokio::test(start_paused = true)]
async fn a_merged_routers_layer_stays_around_its_own_handlers() {
    let app = App::serving(
        McpRouter::default()
            .tool("guarded", tool(async || {}))
            .layer(middleware::from_fn(guard)),
    );
    let wire = Wire::new(&app.router, STATELESS);
    assert_eq!(wire.call("guarded", json!({})).await.status, 401);
    wire.assert_works().await;
}

#[tokio::test(start_paused = true)]
async fn once_the_response_is_committed_a_denial_travels_in_it() {
    let talks_first = async |ctx: RequestContext| {
        ctx.progress(1).await;
        StatusCode::FORBIDDEN
    };
    let more = McpRouter::default()
        .tool(
            "guarded",
            tool(async || {}).layer(middleware::from_fn(guard)),
        )
        .tool("denies", tool(async || StatusCode::FORBIDDEN))
        .tool("talks_first", tool(talks_first));
    let app = App::serving(more);
    let (session, stateless) = (
        Wire::connect(&app.router, SESSION).await,
        Wire::new(&app.router, STATELESS),
    );

    assert_eq!(
        session
            .with("x-delay", "5000")
            .call("guarded", json!({}))
            .await
            .status,
        401
    );
    assert_mentions(
        session
            .with("x-delay", "20000")
            .call("guarded", json!({}))
            .await
            .tool_error()
            .await,
        "no tools/call",
    );
    assert_eq!(
        session.call("denies", json!({})).await.tool_error().await,
        "403 Forbidden"
    );

    assert_mentions(
        stateless
            .with("x-delay", "5000")
            .call("guarded", json!({}))
            .await
            .tool_error()
            .await,
        "no tools/call",
    );
    assert_eq!(
        stateless.call("denies", json!({})).await.tool_error().await,
        "403 Forbidden"
    );
    assert_eq!(
        stateless
            .call("talks_first", json!({}))
            .await
            .tool_error()
            .await,
        "403 Forbidden"
    );
}

#[tokio::test(start_paused = true)]
async fn a_layer_sees_the_arguments_and_the_answer_as_bodies() {
    let shout = middleware::from_fn(async |request: Request, next: Next| {
        let (parts, body) = request.into_parts();
        let arguments =
            String::from_utf8(axum::body::to_bytes(body, usize::MAX).await.unwrap().into())
                .unwrap();
        let answer = next
            .run(Request::from_parts(
                parts,
                arguments.replace("cat", "dog").into(),
            ))
            .await;
        String::from_utf8(
            axum::body::to_bytes(answer.into_body(), usize::MAX)
                .await
                .unwrap()
                .into(),
        )
        .unwrap()
        .to_uppercase()
    });
    let more = McpRouter::default()
        .tool("shout", tool(app::echo).layer(shout))
        .tool("zipped", tool(app::echo).layer(CompressionLayer::new()))
        .tool(
            "image",
            tool(async || Content::image([1], "image/png")).layer(CompressionLayer::new()),
        );
    let wire = Wire::new(&App::serving(more).router, STATELESS).with("accept-encoding", "gzip");
    assert_eq!(
        wire.call("shout", json!({ "text": "a cat" }))
            .await
            .text()
            .await,
        "A DOG"
    );
    assert_eq!(
        wire.call("zipped", json!({ "text": "x".repeat(3 << 20) }))
            .await
            .text()
            .await
            .len(),
        3 << 20
    );
    assert_eq!(
        wire.call("image", json!({})).await.result().await["content"][0]["data"],
        "AQ=="
    );
}

#[tokio::test(start_paused = true)]
async fn json_that_a_layer_has_spoilt_is_only_text() {
    let spoil = middleware::map_response(async |response: Response| {
        response.map(|_| axum::body::Body::from(r#"{"a":1,"#))
    });
    let data = tool(async || json!({ "a": 1 })).layer(spoil);
    let app = App::serving(McpRouter::default().tool("data", data));
    let wire = Wire::new(&app.router, STATELESS);
    let result = wire.call("data", json!({})).await.result().await;
    assert_eq!(result["content"][0]["text"], r#"{"a":1,"#);
    assert_eq!(result.get("structuredContent"), None);
}
