use axum::{Router, extract::State, http::Method, routing::any};
use mcp_layer::{
    Endpoint, InvalidOpenApi, McpLayer, McpRouter, OpenApi, OpenApiOperation, ToolRoute, tool,
};
use serde_json::{Value, json};

#[derive(schemars::JsonSchema)]
struct Fields {
    _a: u8,
}

async fn answer(State(state): State<u8>) -> String {
    state.to_string()
}

#[test]
fn handlers_and_routes_are_described() {
    let api: Router<u8> = Router::new().route("/{id}", any(answer));
    let tools: [ToolRoute<u8>; 12] = [
        Endpoint::get("/{id}")
            .path::<u8>()
            .query::<Fields>()
            .route(&api),
        Endpoint::post("/")
            .json::<Fields>()
            .handler(answer)
            .keep_nulls(),
        Endpoint::put("/").form::<Fields>().handler(answer),
        Endpoint::patch("/").merge_patch::<Fields>().handler(answer),
        Endpoint::delete("/").clone().handler(answer),
        Endpoint::new(Method::POST, "/")
            .multipart::<Fields>()
            .file("b")
            .handler(answer),
        Endpoint::post("/").text("text/csv").handler(answer),
        Endpoint::post("/").bytes("image/png").handler(answer),
        tool(async || 1_u64),
        tool(async || 0.5_f64),
        tool(async || Some(true)),
        tool(async || Value::Null),
    ];
    let add = |mcp: McpRouter<u8>, (tool, number): (ToolRoute<u8>, u8)| {
        mcp.tool(format!("t{number}"), tool.description("A tool"))
    };
    let mcp = tools.into_iter().zip(0..).fold(McpRouter::default(), add);
    assert_eq!(McpLayer::new(mcp.with_state(1)).warnings(), []);
}

#[test]
fn operations_are_chosen() {
    let api: Router<u8> = Router::new().route("/v1/a", any(answer));
    let get = json!({ "operationId": "a", "tags": ["t"] });
    let document = json!({ "openapi": "3.0.3", "paths": { "/a": { "get": get } } });
    let opened: Result<OpenApi<u8>, InvalidOpenApi> = OpenApi::try_new(&api, &document);
    let operations = opened
        .unwrap()
        .base_path("/v1")
        .callers_header("x-user")
        .keep_nulls();
    let is_chosen = |it: &OpenApiOperation<'_>| {
        (it.id(), it.method(), it.path(), it.as_json()) == (Some("a"), &Method::GET, "/a", &get)
            && it.has_tag("t")
    };
    let mcp = (operations.tools_where(is_chosen))
        .nest("tagged_", operations.tools_tagged("t"))
        .tool("at", operations.tool_at(Method::GET, "/a"));
    assert_eq!(McpLayer::new(mcp.with_state(1)).warnings(), []);
}
