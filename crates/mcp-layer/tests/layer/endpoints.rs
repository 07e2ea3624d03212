//! Any axum handler as a tool.

use crate::wire::{ERAS, STATELESS, Wire, assert_mentions};
use axum::{
    Form, Json, Router,
    body::Bytes,
    extract::{FromRequest, Path, Query, Request, State},
    http::{Method, StatusCode, request::Parts},
    response::{IntoResponse, Redirect},
    routing::{get, patch},
};
use mcp_layer::{Endpoint, McpLayer, McpRouter, ToolRoute, tool};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use std::collections::BTreeMap;

/// Answers with the request that it got.
pub(crate) async fn echo(parts: Parts, body: Bytes) -> Json<Value> {
    let header = |(name, value): (&http::HeaderName, &http::HeaderValue)| {
        (name.to_string(), Value::from(value.to_str().unwrap()))
    };
    Json(json!({
        "path": percent_encoding::percent_decode_str(parts.uri.path()).decode_utf8_lossy(),
        "query": parts.uri.query(),
        "headers": Value::Object(parts.headers.iter().map(header).collect()),
        "body": String::from_utf8_lossy(&body),
        "json": serde_json::from_slice::<Value>(&body).ok(),
    }))
}

pub(crate) fn echoing() -> Router {
    Router::new().fallback(echo)
}

/// The structured answer of the tool `it`.
pub(crate) async fn sent(wire: &Wire, arguments: Value) -> Value {
    let mut result = wire.call("it", arguments).await.result().await;
    assert!(result["isError"].is_null(), "{result}");
    result["structuredContent"].take()
}

pub(crate) async fn listed(wire: &Wire) -> Value {
    wire.result("tools/list", json!({})).await["tools"][0].take()
}

fn layer(tool: ToolRoute<&'static str>) -> McpLayer {
    let mcp = McpRouter::default().tool("it", tool.description("It"));
    McpLayer::new(mcp.with_state("shop"))
}

fn serve(tool: ToolRoute<&'static str>) -> Wire {
    Wire::new(&layer(tool).into_router(), STATELESS)
}

#[derive(Deserialize, Serialize, JsonSchema)]
struct Comment {
    text: String,
}

struct Valid<T>(T);

impl<S: Send + Sync, T: FromRequest<S>> FromRequest<S> for Valid<T> {
    type Rejection = T::Rejection;

    async fn from_request(request: Request, state: &S) -> Result<Self, T::Rejection> {
        T::from_request(request, state).await.map(Self)
    }
}

#[tokio::test(start_paused = true)]
async fn any_handler_is_a_tool_in_a_router_that_needs_its_state() {
    async fn wrapped(
        State(shop): State<&str>,
        Path(id): Path<u8>,
        Valid(Json(it)): Valid<Json<Comment>>,
    ) -> impl IntoResponse {
        format!("{shop} {id} {}", it.text)
    }
    async fn queried(
        State(shop): State<&str>,
        Path(id): Path<u8>,
        Query(it): Query<Comment>,
    ) -> impl IntoResponse {
        format!("{shop} {id} {}", it.text)
    }
    async fn form(
        State(shop): State<&str>,
        Path(id): Path<u8>,
        Form(it): Form<Comment>,
    ) -> impl IntoResponse {
        format!("{shop} {id} {}", it.text)
    }

    let at = |method| Endpoint::new(method, "/issues/{id}").path::<u8>();
    let api = Router::new().route("/issues/{id}", get(queried));
    for tool in [
        at(Method::POST).json::<Comment>().handler(wrapped),
        at(Method::GET).query::<Comment>().handler(queried),
        at(Method::POST).form::<Comment>().handler(form),
        at(Method::GET).form::<Comment>().handler(form),
        at(Method::GET).query::<Comment>().route(&api),
    ] {
        let layer = layer(tool);
        assert_eq!(layer.warnings(), []);
        let app = layer.into_router();
        for version in ERAS {
            let wire = Wire::connect(&app, version).await;
            let reply = wire.call("it", json!({ "id": 7, "text": "a+b &é" })).await;
            assert_eq!(reply.text().await, "shop 7 a+b &é");
        }
    }
}

#[test]
fn arguments_that_would_be_ignored_and_mistyped_paths_are_warned_of() {
    type Filter = Query<BTreeMap<String, String>>;
    let api = Router::new()
        .route("/issues/{id}", get(""))
        .nest_service("/files", get(""));
    let (paged, wild) = (
        api.clone().fallback("a page"),
        api.clone().route("/{*rest}", get("")),
    );
    for (tool, words) in [
        (tool(async |_: Filter| ""), Some("takes `Query`")),
        (
            tool(async |_: Option<Path<u8>>, _: Json<Comment>| ""),
            Some("mcp_layer::Endpoint"),
        ),
        (
            Endpoint::get("/").handler(async |_: Filter| ""),
            Some(".query::<T>()"),
        ),
        (
            Endpoint::post("/").handler(async |_: Valid<Json<Comment>>| ""),
            Some(".json::<T>()"),
        ),
        (
            Endpoint::get("/isues/{id}").route(&paged),
            Some("`/isues/{id}`"),
        ),
        (
            Endpoint::get("/isues/{id}").route(&wild),
            Some("`/isues/{id}`"),
        ),
        (
            Endpoint::post("/").handler(async |_: String| ""),
            Some(".text("),
        ),
        (
            Endpoint::get("/").handler(async |_: Path<u8>| ""),
            Some("no variable"),
        ),
        (
            Endpoint::post("/")
                .json::<Comment>()
                .handler(async |_: Form<Comment>| ""),
            Some(".form::<T>()"),
        ),
        (Endpoint::get("/issues/{number}").route(&paged), None),
        (Endpoint::get("/files/{*name}").route(&paged), None),
        (Endpoint::get("/{*rest}").route(&wild), None),
    ] {
        let warnings = layer(tool).warnings();
        assert_eq!(
            warnings.len(),
            usize::from(words.is_some()),
            "{words:?} {warnings:?}"
        );
        words
            .into_iter()
            .for_each(|words| assert_mentions(&warnings[0], words));
    }
}

#[tokio::test(start_paused = true)]
async fn a_redirect_after_the_work_is_a_success_with_its_location() {
    for (method, status, is_error) in [
        (Method::POST, 303, false),
        (Method::POST, 302, false),
        (Method::POST, 201, false),
        (Method::GET, 307, false),
        (Method::POST, 307, true),
        (Method::POST, 308, true),
    ] {
        let answer = (
            StatusCode::from_u16(status).unwrap(),
            Redirect::to("/issues/1"),
        );
        let wire = serve(Endpoint::new(method, "/").handler(answer));
        let result = wire.call("it", json!({})).await.result().await;
        assert_eq!(result["isError"] == true, is_error, "{status}");
        assert_mentions(&result["content"], "the location /issues/1");
    }
}

#[tokio::test(start_paused = true)]
async fn each_kind_of_body_and_query_is_sent_as_it_is_taken() {
    #[derive(JsonSchema)]
    #[expect(dead_code, reason = "it is here for its schema")]
    struct Search {
        tags: Vec<u8>,
        near: Option<Comment>,
        #[serde(flatten)]
        by: By,
        #[serde(flatten)]
        more: BTreeMap<String, Value>,
    }
    #[derive(JsonSchema)]
    #[serde(tag = "by")]
    #[expect(dead_code, reason = "it is here for its schema")]
    enum By {
        Name { name: String },
    }
    #[derive(JsonSchema)]
    #[expect(dead_code, reason = "it is here for its schema")]
    struct Open {
        id: u8,
        #[serde(flatten)]
        more: BTreeMap<String, Value>,
    }

    #[derive(JsonSchema)]
    #[expect(dead_code, reason = "it is here for its schema")]
    struct Nested {
        v: Option<u8>,
        and: Option<Box<Nested>>,
    }

    let post = || Endpoint::post("/");
    let search = json!({ "tags": [1, 2], "near": { "text": "a" }, "by": "Name", "name": "b" });
    #[rustfmt::skip]
    let cases = [
        (post().text("text/markdown"), json!({ "body": "\"a\"\n" }), "body", vec!["\"a\"\n"]),
        (post().bytes("image/gif"), json!({ "body": "R0lG" }), "body", vec!["GIF"]),
        (post().file("scan").multipart::<Comment>(), json!({ "text": "a", "scan": "R0lG" }), "body", vec!["filename=\"scan\"", "\r\n\r\nGIF\r\n", "name=\"text\"\r\n\r\na\r\n"]),
        (Endpoint::put("/{id}").json::<Open>(), json!({ "id": "x", "body_id": 1, "b": 2 }), "body", vec![r#"{"id":1,"b":2}"#]),
        (post().query::<BTreeMap<String, u8>>(), json!({ "a": 1, "b": 2 }), "query", vec!["a=1&b=2"]),
        (Endpoint::get("/").query::<Comment>().form::<Nested>(), json!({ "text": "a", "and": { "v": 1 } }), "query", vec!["text=a", "and%5Bv%5D=1"]),
        (post().query::<Search>(), search, "query", vec!["tags=1&tags=2", "near%5Btext%5D=a", "by=Name", "name=b"]),
    ];
    for (endpoint, arguments, field, parts) in cases {
        let request = sent(&serve(endpoint.handler(echo)), arguments).await;
        for part in parts {
            assert_mentions(request[field].as_str().unwrap(), part);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_tool_can_keep_nulls_and_then_lists_them() {
    fn given<'de, D: serde::Deserializer<'de>>(
        input: D,
    ) -> Result<Option<Option<String>>, D::Error> {
        Deserialize::deserialize(input).map(Some)
    }
    #[derive(Deserialize, JsonSchema)]
    struct Change {
        #[serde(default, deserialize_with = "given")]
        assignee: Option<Option<String>>,
    }
    let change = async |Json(change): Json<Change>| format!("{:?}", change.assignee);
    let api = Router::new().route("/", patch(change));
    let routed = || {
        Endpoint::patch("/")
            .json::<Change>()
            .route(&api)
            .with_state(())
    };
    for (tool, keeps) in [
        (routed(), false),
        (routed().keep_nulls(), true),
        (tool(change).keep_nulls(), true),
        (
            Endpoint::patch("/").merge_patch::<Change>().handler(change),
            true,
        ),
    ] {
        let wire = serve(tool);
        let text = wire
            .call("it", json!({ "assignee": null }))
            .await
            .text()
            .await;
        assert_eq!(text, if keeps { "Some(None)" } else { "None" });
        let schema = listed(&wire).await["inputSchema"].take();
        assert_eq!(
            jsonschema::is_valid(&schema, &json!({ "assignee": null })),
            keeps
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_tool_returns_a_number_a_bool_a_value_or_an_option() {
    #[derive(Serialize, JsonSchema)]
    struct Tree {
        children: Vec<Tree>,
    }
    let leaf = || Tree {
        children: Vec::new(),
    };
    for (tool, text) in [
        (tool(async || 5_usize), "5"),
        (tool(async || Ok::<_, StatusCode>(-0.5)), "-0.5"),
        (tool(async || false), "false"),
        (tool(async || json!({ "a": 1 })), r#"{"a":1}"#),
        (tool(async || Some("a")), "a"),
        (tool(async || None::<String>), "null"),
        (tool(async || None::<u8>), "null"),
        (tool(async || Some(Json(Ok::<u8, u8>(1)))), r#"{"Ok":1}"#),
        (tool(async || None::<Json<Tree>>), "null"),
        (
            tool(async move || {
                Some(Json(Tree {
                    children: vec![leaf()],
                }))
            }),
            r#"{"children":[{"children":[]}]}"#,
        ),
    ] {
        let app = layer(tool).into_router();
        for version in ERAS {
            let wire = Wire::connect(&app, version).await;
            let result = wire.call("it", json!({})).await.result().await;
            assert!(
                result["isError"].is_null() && result["content"][0]["text"] == text,
                "{result}"
            );
            if let Some(schema) = listed(&wire).await.get("outputSchema") {
                let data = result.get("structuredContent").unwrap();
                assert!(jsonschema::is_valid(schema, data), "{data} {schema}");
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_handlers_403_is_for_the_model_unless_it_challenges_the_client() {
    let refusing = |header| {
        Endpoint::get("/")
            .handler(async move || (StatusCode::FORBIDDEN, [(header, "Key")], "not yours"))
    };
    for version in ERAS {
        let call = async |header| {
            let wire = Wire::connect(&layer(refusing(header)).into_router(), version).await;
            wire.call("it", json!({})).await
        };
        assert_eq!(call("x-other").await.tool_error().await, "not yours");
        assert_eq!(call("www-authenticate").await.status, 403);
    }
}

#[cfg(feature = "validation")]
#[tokio::test(start_paused = true)]
async fn a_route_that_refuses_a_wrong_format_is_helped_to_name_it() {
    #[derive(Deserialize, JsonSchema)]
    struct Since {
        #[schemars(extend("format" = "date"))]
        since: String,
    }
    let refuse =
        async |Query(it): Query<Since>| (StatusCode::BAD_REQUEST, format!("not {}", it.since));
    let wire = serve(Endpoint::get("/").query::<Since>().handler(refuse));
    let error = async |since| {
        wire.call("it", json!({ "since": since }))
            .await
            .tool_error()
            .await
    };
    assert_eq!(error("2027-01-31").await, "not 2027-01-31");
    assert_eq!(
        error("today").await,
        "not today\nBy the tool's input schema, `since`: \"today\" is not a \"date\""
    );
}
