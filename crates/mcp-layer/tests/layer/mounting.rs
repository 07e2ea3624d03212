//! Each row of the table in `docs/mounting.md`.

use crate::wire::{SESSION, STATELESS, Wire};
use axum::{
    Router,
    body::Body,
    extract::{Path, Request},
    http::StatusCode,
    middleware::{self, Next},
    routing::get,
};
use mcp_layer::{McpLayer, McpRouter, tool};
use serde_json::json;

fn mcp() -> McpLayer {
    McpLayer::new(McpRouter::new("test", "1").tool("hi", tool(async || "hi")))
}

fn routes() -> Router {
    Router::new().route("/health", get("ok"))
}

async fn status(app: Router, path: &str) -> u16 {
    let wire = Wire::new(&app, STATELESS);
    let mut request = wire.post_request(&wire.call_message("hi", json!({})));
    *request.uri_mut() = path.parse().unwrap();
    wire.fetch(request).await.status.as_u16()
}

#[tokio::test(start_paused = true)]
async fn each_arrangement_does_what_the_docs_say() {
    let teapot = async || StatusCode::IM_A_TEAPOT;
    let guard = || middleware::from_fn(async |_: Request, _: Next| StatusCode::UNAUTHORIZED);
    let other = || Router::new().route("/other", get("other"));
    for (arrangement, app, path, expected) in [
        ("layer last", routes().layer(mcp()), "/mcp", 200),
        (
            "fallback first",
            routes().fallback(teapot).layer(mcp()),
            "/mcp",
            200,
        ),
        (
            "merged into another",
            other().merge(routes().layer(mcp())),
            "/mcp",
            200,
        ),
        (
            "nest_service",
            other().nest_service("/api", routes().layer(mcp())),
            "/api/mcp",
            200,
        ),
        (
            "merged into one with a fallback",
            other().fallback(teapot).merge(routes().layer(mcp())),
            "/mcp",
            418,
        ),
        ("as a route_layer", routes().route_layer(mcp()), "/mcp", 404),
        (
            "fallback after",
            routes().layer(mcp()).fallback(teapot),
            "/mcp",
            418,
        ),
        (
            "another merged in",
            routes().layer(mcp()).merge(other()),
            "/mcp",
            404,
        ),
        (
            "nest",
            other().nest("/api", routes().layer(mcp())),
            "/api/mcp",
            404,
        ),
        (
            "guard after",
            routes().layer(mcp()).layer(guard()),
            "/mcp",
            401,
        ),
        (
            "guard before",
            routes().layer(guard()).layer(mcp()),
            "/mcp",
            200,
        ),
        (
            "route_layer",
            routes().layer(mcp()).route_layer(guard()),
            "/mcp",
            200,
        ),
        (
            "routes merged",
            mcp().into_router().merge(routes()).fallback(teapot),
            "/mcp/",
            200,
        ),
        (
            "routes nested",
            routes().nest("/api", mcp().into_router()),
            "/api/mcp",
            200,
        ),
        (
            "routes guarded",
            routes().merge(mcp().into_router()).route_layer(guard()),
            "/mcp",
            401,
        ),
        (
            "another path",
            routes().layer(mcp().path("/a/b/")),
            "/a/b",
            200,
        ),
        ("the root", routes().layer(mcp().path("/")), "/", 200),
        (
            "the root as a route",
            routes().nest("/api", mcp().path("/").into_router()),
            "/api",
            200,
        ),
    ] {
        assert_eq!(status(app, path).await, expected, "{arrangement}");
    }
}

#[tokio::test(start_paused = true)]
async fn other_requests_pass_through() {
    let wire = Wire::new(&routes().layer(mcp()), SESSION);
    let request = |path| {
        Request::get(path)
            .header("origin", "https://evil.test")
            .body(Body::empty())
            .unwrap()
    };
    assert_eq!(
        wire.fetch(request("/health")).await.frame().await.unwrap(),
        "ok"
    );
    assert_eq!(wire.fetch(request("/nothing")).await.status, 404);
}

#[tokio::test(start_paused = true)]
async fn a_tool_sees_the_variables_of_the_path_that_it_is_nested_under() {
    let mcp =
        McpRouter::new("test", "1").tool("tenant", tool(async |Path(tenant): Path<String>| tenant));
    let wire = Wire::new(
        &Router::new().nest("/{tenant}", McpLayer::new(mcp).into_router()),
        STATELESS,
    );
    let mut request = wire.post_request(&wire.call_message("tenant", json!({})));
    *request.uri_mut() = "/acme/mcp".parse().unwrap();
    assert_eq!(wire.fetch(request).await.text().await, "acme");
}

#[tokio::test(start_paused = true)]
async fn the_variables_of_an_outer_route_do_not_reach_templates_and_routes() {
    let item = async |Path(id): Path<u32>| id.to_string();
    let api = Router::new().route("/items/{id}", get(item));
    let mcp = McpRouter::new("test", "1")
        .resource("a://items/{id}", mcp_layer::resource(item))
        .tool(
            "item",
            mcp_layer::Endpoint::get("/items/{id}")
                .path::<u32>()
                .route(&api),
        );
    let wire = Wire::new(
        &api.route("/{*page}", get("page")).layer(McpLayer::new(mcp)),
        STATELESS,
    );
    assert_eq!(
        wire.call("item", json!({ "id": 7 })).await.text().await,
        "7"
    );
    let read = wire
        .result("resources/read", json!({ "uri": "a://items/8" }))
        .await;
    assert_eq!(read["contents"][0]["text"], "8");
}

#[tokio::test(start_paused = true)]
async fn the_client_says_why_it_was_turned_away() {
    let error = async |app: Router| {
        mcp_layer_client::Client::in_process(app)
            .await
            .unwrap_err()
            .to_string()
    };
    assert!(
        error(routes().layer(mcp().path("/other")))
            .await
            .contains("ClientBuilder::endpoint")
    );
    let refused = error(routes().layer(mcp().allow_host("example.com"))).await;
    assert!(
        refused.contains("McpLayer::allow_host") && !refused.contains("jsonrpc"),
        "{refused}"
    );
}
