//! Routes as tools.

use crate::{
    app::pass,
    wire::{ERAS, STATELESS, Wire, assert_mentions},
};
use axum::{
    Extension, Json, Router,
    body::Body,
    extract::{Path, Query, RawQuery, Request, State},
    http::{HeaderMap, StatusCode},
    middleware::{self, Next},
    response::IntoResponse,
    routing::{get, post, put},
};
use futures_util::stream;
use mcp_layer::{Endpoint, McpLayer, McpRouter, tool};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use std::{convert::Infallible, time::Duration};

#[derive(Deserialize, JsonSchema)]
struct Options {
    note: Option<String>,
}

#[derive(Deserialize, Serialize, JsonSchema)]
struct Line {
    /// How many.
    #[schemars(range(max = 9))]
    amount: u32,
}

#[derive(Deserialize, Serialize, JsonSchema)]
struct Tree {
    children: Vec<Tree>,
}

async fn order(
    Path(id): Path<String>,
    Query(options): Query<Options>,
    RawQuery(query): RawQuery,
) -> impl IntoResponse {
    match &*id {
        "missing" => (StatusCode::NOT_FOUND, "no such order").into_response(),
        "image" => ([("content-type", "image/png")], [1_u8, 2]).into_response(),
        "pretty" => ([("content-type", "application/problem+json")], "{\r\n\n  \"a\": 1\n}").into_response(),
        "endless" => Body::from_stream(stream::repeat(Ok::<_, Infallible>("x".repeat(1 << 16)))).into_response(),
        "large" => "x".repeat((4 << 20) + 1).into_response(),
        _ => Json(json!({ "id": id, "note": options.note, "parameters": query.map_or(0, |query| query.split('&').count()) })).into_response(),
    }
}

async fn refuse_banned(request: Request, next: Next) -> impl IntoResponse {
    let Some(delay) = request.headers().get("x-banned") else {
        return next.run(request).await;
    };
    pass(Duration::from_millis(
        delay.to_str().unwrap().parse().unwrap(),
    ))
    .await;
    (StatusCode::FORBIDDEN, [("x-why", "banned")]).into_response()
}

fn app() -> Router {
    let set_line = async |State(shop): State<&'static str>,
                          Extension(number): Extension<u8>,
                          headers: HeaderMap,
                          Path((id, line)): Path<(u32, String)>,
                          Json(body): Json<Line>| {
        format!(
            "{shop} {number} {:?} {id} {line} {}",
            headers["x-user"], body.amount
        )
    };
    let api = Router::new()
        .route("/orders/{id}", get(order))
        .route("/orders/export", get("every order"))
        .route("/orders/{id}/lines/{line}", put(set_line))
        .route("/files/{*path}", get(async |Path(path): Path<String>| path))
        .route(
            "/length",
            post(async |Json(text): Json<String>| text.len().to_string()),
        )
        .route("/trees", post(async |tree: Json<Tree>| tree))
        .route_layer(middleware::from_fn(refuse_banned))
        .with_state("shop");
    let mcp = McpRouter::new("shop", "1")
        .tool(
            "get_order",
            Endpoint::get("/orders/{id}")
                .path::<String>()
                .query::<Options>()
                .route(&api),
        )
        .tool(
            "set_line",
            Endpoint::put("/orders/{id}/lines/{line}")
                .path::<(u32, String)>()
                .json::<Line>()
                .route(&api),
        )
        .tool("file", Endpoint::get("/files/{*path}").route(&api))
        .tool(
            "length",
            Endpoint::post("/length").json::<String>().route(&api),
        )
        .tool("tree", Endpoint::post("/trees").json::<Tree>().route(&api))
        .tool("plain", tool(async |Path(id): Path<String>| id));
    api.layer(McpLayer::new(mcp)).layer(Extension(7_u8))
}

#[tokio::test(start_paused = true)]
async fn path_query_and_body_make_one_flat_schema() {
    let tools = Wire::new(&app(), STATELESS)
        .result("tools/list", json!({}))
        .await["tools"]
        .take();
    let tool = |name| {
        tools
            .as_array()
            .unwrap()
            .iter()
            .find(|tool| tool["name"] == name)
            .unwrap()
    };
    let properties = json!({
        "id": { "type": "integer", "minimum": 0 },
        "line": { "type": "string" },
        "amount": { "type": "integer", "minimum": 0, "maximum": 9, "description": "How many." },
    });
    assert_eq!(
        tool("set_line")["inputSchema"],
        json!({ "type": "object", "properties": properties, "required": ["id", "line", "amount"] })
    );
    assert_eq!(tool("get_order")["inputSchema"]["required"], json!(["id"]));
    let annotations = ["get_order", "set_line", "length"].map(|name| &tool(name)["annotations"]);
    assert_eq!(
        json!(annotations),
        json!([{ "readOnlyHint": true }, { "idempotentHint": true }, null])
    );
}

#[tokio::test(start_paused = true)]
async fn a_call_goes_through_the_router_with_the_callers_headers_and_extensions() {
    for version in ERAS {
        let wire = Wire::connect(&app(), version).await.with("x-user", "ada");
        assert_eq!(
            wire.call("set_line", json!({ "id": "12", "line": "a", "amount": 3 }))
                .await
                .text()
                .await,
            r#"shop 7 "ada" 12 a 3"#
        );
        assert_eq!(
            wire.call("length", json!({ "body": "x".repeat(3 << 20) }))
                .await
                .text()
                .await,
            (3 << 20).to_string()
        );
        let tree = json!({ "children": [{ "children": [] }] });
        assert_eq!(
            wire.call("tree", json!({ "body": tree }))
                .await
                .result()
                .await["structuredContent"],
            tree
        );
        assert_mentions(
            wire.call("set_line", json!({ "line": "a", "amount": 3 }))
                .await
                .tool_error()
                .await,
            "id",
        );
        #[cfg(feature = "validation")]
        assert_mentions(
            wire.call("set_line", json!({ "id": 1, "line": "a", "amount": 10 }))
                .await
                .tool_error()
                .await,
            "`amount`",
        );
    }
}

#[tokio::test(start_paused = true)]
async fn answers_become_results_and_a_denial_stays_a_status() {
    for version in ERAS {
        let wire = Wire::connect(&app(), version).await;
        let get = async |wire: &Wire, id| wire.call("get_order", json!({ "id": id })).await;
        assert_eq!(
            get(&wire, "image").await.result().await["content"],
            json!([{ "type": "image", "data": "AQI=", "mimeType": "image/png" }])
        );
        assert_eq!(
            get(&wire.with("accept", "text/event-stream"), "pretty")
                .await
                .result()
                .await["structuredContent"],
            json!({ "a": 1 })
        );
        assert_eq!(
            get(&wire, "missing").await.tool_error().await,
            "no such order"
        );
        for id in ["endless", "large"] {
            assert_mentions(get(&wire, id).await.tool_error().await, "max_response_size");
        }
        for delay in ["0", "900"] {
            let denied = get(&wire.with("x-banned", delay), "1").await;
            assert_eq!(
                (denied.status.as_u16(), denied.header("x-why")),
                (403, "banned")
            );
        }
        assert_eq!(
            get(&wire.with("x-banned", "1100"), "1")
                .await
                .tool_error()
                .await,
            "403 Forbidden"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn arguments_stay_text() {
    let wire = Wire::new(&app(), STATELESS);
    for text in [
        "export",
        "../export",
        "1/lines/2",
        "a?note=b",
        "a&b=c",
        "a#b",
        "%2e%2e",
        "a b+c",
        "é\r\n",
        "{id}",
        "\\..\\",
    ] {
        let result = wire
            .call("get_order", json!({ "id": text, "note": text, "extra": 1 }))
            .await
            .result()
            .await;
        assert_eq!(
            result["structuredContent"],
            json!({ "id": text, "note": text, "parameters": 1 })
        );
    }
    for id in [json!(""), json!("."), json!(".."), json!({}), Value::Null] {
        assert_mentions(
            wire.call("get_order", json!({ "id": id }))
                .await
                .tool_error()
                .await,
            "`id`",
        );
    }
    assert_eq!(
        wire.call("file", json!({ "path": "a/b c.txt" }))
            .await
            .text()
            .await,
        "a/b c.txt"
    );
    for path in ["a/../../b", "/etc"] {
        assert_mentions(
            wire.call("file", json!({ "path": path }))
                .await
                .tool_error()
                .await,
            "`path`",
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_plain_tool_that_takes_path_is_told_the_fix() {
    let error = Wire::new(&app(), STATELESS)
        .call("plain", json!({ "id": "1" }))
        .await
        .tool_error()
        .await;
    assert_mentions(&error, "takes `Path`");
    assert_mentions(&error, "mcp_layer::Endpoint");
}

#[tokio::test(start_paused = true)]
async fn a_query_in_a_plain_tool_and_a_mistyped_route_are_named() {
    #[derive(Deserialize)]
    struct Page {
        number: u8,
    }

    let paged = async |Query(page): Query<Page>| page.number.to_string();
    let mcp = McpRouter::default().tool("paged", tool(paged)).tool(
        "typo",
        Endpoint::get("/odrers/{id}")
            .path::<u8>()
            .route(&Router::new()),
    );
    let wire = Wire::new(&McpLayer::new(mcp).into_router(), STATELESS);
    assert_mentions(
        wire.call("paged", json!({ "number": 1 }))
            .await
            .tool_error()
            .await,
        "takes `Query`",
    );
    assert_eq!(
        wire.call("typo", json!({ "id": 1 }))
            .await
            .tool_error()
            .await,
        "404 Not Found: GET /odrers/{id}"
    );
}
