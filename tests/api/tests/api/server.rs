use crate::client_of;
use axum::{
    Extension, Json, Router,
    extract::{Path, State},
    http::{Method, StatusCode},
    response::{Html, IntoResponse, Response},
    routing::get,
};
use mcp_layer::{
    CachePolicy, Change, Completing, Content, Level, McpHandle, McpLayer, McpRouter, OpenApi,
    PromptRoute, ProtocolError, ProtocolVersion, RegistrationError, ResourceRoute, SessionHandle,
    TaskMode, ToolRoute,
    handler::{Handler, Output, kind},
    prompt,
    protocol::*,
    resource, route, tool,
};
use mcp_layer_client::Client;
use serde_json::{Value, json};
use std::{borrow::Cow, time::Duration};

#[derive(serde::Deserialize, serde::Serialize, schemars::JsonSchema)]
struct Item {
    id: u32,
}

struct Cents(u32);

impl Output<kind::Tool> for Cents {
    fn into_output(self) -> Response {
        Output::<kind::Tool>::into_output(Json(Item { id: self.0 }))
    }

    fn output_schema() -> Option<Value> {
        <Json<Item> as Output<kind::Tool>>::output_schema()
    }
}

fn described<H: Handler<T, u32, Output: Output<kind::Tool>>, T: 'static>(
    handler: H,
) -> ToolRoute<u32> {
    tool(handler).description("Priced")
}

async fn suggest(completing: Completing) -> Vec<String> {
    vec![format!(
        "{}={}{}",
        completing.argument(),
        completing.typed(),
        completing.filled("other").unwrap_or("0")
    )]
}

macro_rules! with_common_options {
    ($route:expr) => {
        $route
            .title("Title")
            .description("About")
            .icon(Icon::new("https://example.com/a.png"))
            .meta("key", 1)
            .visible_when(|caller| caller.is_none())
            .layer(Extension(1_u8))
    };
}

#[tokio::test]
async fn tools_prompts_and_resources() {
    let minute = Duration::from_secs(60);
    let price =
        described(async |State(cents): State<u32>, Json(item): Json<Item>| Cents(cents * item.id));
    let price = with_common_options!(price)
        .read_only(true)
        .idempotent(true)
        .destructive(false)
        .open_world(false)
        .task(TaskMode::Preferred);
    let ask: PromptRoute<u32> =
        with_common_options!(prompt(async |Json(item): Json<Item>| item.id.to_string()))
            .complete("id", suggest);
    let item: ResourceRoute<u32> =
        with_common_options!(resource(async |Path(id): Path<u32>| Some(Json(Item {
            id
        }))))
        .name("item")
        .mime_type("application/json")
        .annotations(Annotations::default())
        .cache(CachePolicy::private(minute))
        .list(async || vec![Resource::new("shop://items/1", "first")])
        .complete("id", suggest);
    let locked = McpRouter::default()
        .tool(
            "locked",
            tool(async || {})
                .task(TaskMode::Required)
                .scope("admin")
                .with_state(()),
        )
        .prompt("locked", prompt(async || "").scope("admin").with_state(()))
        .resource(
            "shop://locked",
            resource(async || "").scope("admin").with_state(()),
        );
    let mcp = McpRouter::new("shop", "1.0.0")
        .title("Shop")
        .description("Sells")
        .website_url("https://example.com")
        .icon(Icon::new("https://example.com/a.png"))
        .instructions("Buy")
        .cache(CachePolicy::public(minute))
        .nest("shop_", McpRouter::default().tool("price", price))
        .prompt("ask", ask)
        .resource("shop://items/{id}", item)
        .merge(locked)
        .layer(Extension(1_u16))
        .with_state(3);

    let client = client_of(mcp).await.unwrap();
    assert_eq!(
        client
            .call_tool("shop_price", Item { id: 2 })
            .await
            .unwrap()
            .structured_content,
        Some(json!({ "id": 6 }))
    );
    assert_eq!(
        client
            .get_prompt("ask", json!({ "id": "2" }))
            .await
            .unwrap()
            .messages,
        [PromptMessage::user("2")]
    );
    assert_eq!(
        client
            .read_resource("shop://items/2")
            .await
            .unwrap()
            .contents[0]
            .text
            .as_deref(),
        Some(r#"{"id":2}"#)
    );
    let typing = CompleteParams::new(Reference::Prompt { name: "ask".into() }, "id", "1");
    assert_eq!(client.complete(typing).await.unwrap().values, ["id=10"]);
    assert_eq!(client.list_tools().await.unwrap().len(), 2);
    assert_eq!(client.list_prompts().await.unwrap().len(), 2);
    assert_eq!(client.list_resources().await.unwrap().len(), 2);
    assert_eq!(client.list_resource_templates().await.unwrap().len(), 1);
}

/// Compiles only while each type can be returned by its kind of handler.
const _: fn() = || {
    fn returns<K, T: Output<K>>() {}
    macro_rules! returns {
        ($($kind:ident: $($output:ty),*;)*) => { $($(returns::<kind::$kind, $output>();)*)* };
    }
    returns! {
        Tool: (), String, &str, Cow<str>, Html<String>, Html<&str>, Content, Vec<Content>, CallToolResult, Response, StatusCode, (StatusCode, String), Result<String, String>;
        Prompt: String, &str, Cow<str>, PromptMessage, Vec<PromptMessage>, GetPromptResult;
        Resource: String, &str, Cow<str>, Html<String>, Html<&str>, Vec<u8>, &[u8], bytes::Bytes, ResourceContents, Vec<ResourceContents>;
        Listing: Vec<Resource>;
        Completion: Vec<String>;
    }
};

#[tokio::test]
async fn routes_as_tools() {
    let api = Router::new().route("/time", get("noon"));
    let document =
        json!({ "openapi": "3.1.0", "paths": { "/time": { "get": { "operationId": "a" } } } });
    let operations = OpenApi::new(&api, &document);
    let mcp = operations
        .tools(["a"])
        .tool("b", operations.tool("a"))
        .tool("c", route::<(), (), ()>(&api, Method::GET, "/time"));
    let client = client_of(mcp).await.unwrap();
    for name in ["a", "b", "c"] {
        assert_eq!(client.call_tool(name, ()).await.unwrap().text(), "noon");
    }
}

#[tokio::test(start_paused = true)]
async fn the_handle() {
    let mcp = McpRouter::new("shop", "1.0.0").dynamic_tools();
    let handle: McpHandle = mcp.handle();
    let schema = json!({ "type": "object" });
    let echo = || {
        tool(async |arguments: Json<Value>| arguments)
            .input_schema(schema.clone())
            .output_schema(schema.clone())
    };
    assert_eq!(
        handle.add_tool("echo", echo()),
        Err(RegistrationError::NotServing)
    );

    let client = Client::in_process(McpLayer::new(mcp).into_router())
        .version(ProtocolVersion::V2025_11_25)
        .await
        .unwrap();
    handle.add_tool("echo", echo()).unwrap();
    assert!(
        matches!(handle.add_tool("echo", echo()), Err(RegistrationError::Duplicate { name, .. }) if name == "echo")
    );
    assert!(
        matches!(handle.add_tool("", echo()), Err(RegistrationError::Invalid { name, reason, .. }) if name < reason)
    );
    assert!(handle.remove_tool("echo"));
    handle.announce(Change::Tools);

    let session: SessionHandle = handle.session(client.session_id().unwrap().parse().unwrap());
    session.announce(Change::Tools).await.unwrap();
    session.log(Level::Info, "hello").await.unwrap();
    session
        .close_call_stream(mcp_layer::CallId::random())
        .await
        .unwrap();
    session.close_standalone_stream().await.unwrap();
    session.end().await.unwrap();
    tokio::spawn(handle.shutdown_on(async {})).await.unwrap();
    handle.shutdown().await;
}

#[test]
fn errors_and_ids() {
    let error = ProtocolError::new(ErrorCode(7), "no").with_data(json!(1));
    assert_eq!((error.code(), error.message()), (ErrorCode(7), "no"));
    assert_eq!(
        error,
        ErrorObject::new(ErrorCode(7), "no")
            .with_data(json!(1))
            .into()
    );
    assert_eq!(
        ProtocolError::invalid_params("no").into_response().status(),
        400
    );
    assert_eq!(ProtocolError::internal("no").into_response().status(), 500);

    let id = mcp_layer::TaskId::random();
    assert_eq!(id.to_string().parse(), Ok::<_, mcp_layer::InvalidId>(id));
    assert_eq!(json!(id), id.to_string());
}
