//! `_meta` on results and contents, and capabilities that the library does not know.

use crate::{
    app::{App, settle},
    wire::{ERAS, STATELESS, Wire},
};
use axum::{
    Json, Router,
    http::StatusCode,
    middleware::map_response,
    response::{Redirect, Response},
    routing::post,
};
use mcp_layer::{
    Content, Endpoint, McpRouter, RequestContext, ResultMeta, TaskMode, prompt,
    protocol::{CallToolResult, Resource, ResourceContents, TASKS_EXTENSION, meta::SERVER_INFO},
    resource, tool,
};
use serde_json::{Value, json};

fn marked<T>(output: T) -> (ResultMeta, T) {
    (ResultMeta::new().with("a/b", 1), output)
}

#[tokio::test(start_paused = true)]
async fn every_kind_of_handler_can_set_it() {
    let moved = Router::new().route("/", post(async || marked(Redirect::to("/new"))));
    let items = resource(async || marked("item"))
        .list(async || marked(vec![Resource::new("a://1", "1")]))
        .complete("id", async || marked(vec!["1".to_owned()]));
    let app = App::serving(
        McpRouter::default()
            .tool("typed", tool(async || marked(Json(7))))
            .tool("fails", tool(async || Err::<(), _>(marked("sold out"))))
            .tool("gone", tool(async || marked(StatusCode::GONE)))
            .tool("moved", Endpoint::post("/").route(&moved))
            .prompt("p", prompt(async || marked("text")))
            .resource("a://{id}", items),
    );
    let completed = json!({ "ref": { "type": "ref/resource", "uri": "a://{id}" }, "argument": { "name": "id", "value": "" } });
    for version in ERAS {
        let wire = Wire::connect(&app.router, version).await;
        for (method, params) in [
            ("tools/call", json!({ "name": "typed" })),
            ("tools/call", json!({ "name": "fails" })),
            ("tools/call", json!({ "name": "gone" })),
            ("tools/call", json!({ "name": "moved" })),
            ("prompts/get", json!({ "name": "p" })),
            ("resources/read", json!({ "uri": "a://1" })),
            ("resources/list", json!({})),
            ("completion/complete", completed.clone()),
        ] {
            let result = wire.result(method, params.clone()).await;
            assert_eq!(result["_meta"]["a/b"], 1, "{method} {params}");
            let names_the_server = result["_meta"].get(SERVER_INFO).is_some();
            assert_eq!(names_the_server, version.is_stateless());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_tool_keeps_its_output_schema_and_a_task_keeps_the_entries() {
    let typed = tool(async || marked(Json(7_u8))).task(TaskMode::Preferred);
    let app = App::serving(McpRouter::default().tool("a", typed));
    let mut wire = Wire::new(&app.router, STATELESS);
    let listed = wire.result("tools/list", json!({})).await;
    assert_eq!(listed["tools"][0]["outputSchema"]["type"], "integer");

    wire.capabilities = json!({ "extensions": { TASKS_EXTENSION: {} } });
    let task = wire.call("a", json!({})).await.result().await;
    settle().await;
    let task = (wire.result("tasks/get", json!({ "taskId": task["taskId"] }))).await;
    assert_eq!(task["result"]["structuredContent"], 7);
    assert_eq!(task["result"]["_meta"]["a/b"], 1);
}

#[tokio::test(start_paused = true)]
async fn entries_add_up_and_the_outermost_wins() {
    async fn inner() -> (ResultMeta, CallToolResult) {
        let mut result = CallToolResult::new([Content::text("a")]);
        result.meta = json!({ "own": 0, "a/b": 0 }).as_object().cloned();
        (ResultMeta::new().with("a/b", 1).with("c", 1), result)
    }
    let outer = async |response: Response| (ResultMeta::new().with("c", 2), response);
    let app = App::serving(McpRouter::default().tool("a", tool(inner).layer(map_response(outer))));
    let wire = Wire::connect(&app.router, ERAS[0]).await;
    let result = wire.call("a", json!({})).await.result().await;
    assert_eq!(result["_meta"], json!({ "own": 0, "a/b": 1, "c": 2 }));
}

#[tokio::test(start_paused = true)]
async fn a_resources_entries_reach_contents_that_lack_them() {
    async fn parts() -> Vec<ResourceContents> {
        let mut own = ResourceContents::text("a://parts/1", "1");
        own.meta = json!({ "a/b": "own" }).as_object().cloned();
        vec![own, ResourceContents::blob("a://parts/2", [0])]
    }
    let app = App::serving(
        McpRouter::default()
            .resource("a://parts", resource(parts).meta("a/b", 1).meta("c", 2))
            .resource("a://text/{id}", resource(async || "text").meta("c", 2)),
    );
    for version in ERAS {
        let wire = Wire::connect(&app.router, version).await;
        for (uri, expected) in [
            (
                "a://parts",
                json!([{ "a/b": "own", "c": 2 }, { "a/b": 1, "c": 2 }]),
            ),
            ("a://text/1", json!([{ "c": 2 }])),
            ("test://note", json!([null])),
        ] {
            let read = wire.result("resources/read", json!({ "uri": uri })).await;
            let parts = read["contents"].as_array().unwrap().iter();
            let sent: Value = parts.map(|part| part["_meta"].clone()).collect();
            assert_eq!(sent, expected);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn unknown_capabilities_reach_the_handler_as_they_were_sent() {
    let declared = async |ctx: RequestContext| json!(ctx.client_capabilities());
    let app = App::serving(McpRouter::default().tool("declared", tool(declared)));
    for version in ERAS {
        let mut wire = Wire::new(&app.router, version);
        wire.capabilities = json!({
            "tasks": { "list": {} },
            "telepathy": 1.5,
            "roots": { "listChanged": true, "depth": 3 },
            "sampling": { "audio": {} },
            "elicitation": { "form": {}, "voice": {} },
            "extensions": { "com.example/a": { "b": [1] } },
        });
        let wire = wire.start().await;
        let text = wire.call("declared", json!({})).await.text().await;
        let seen: Value = serde_json::from_str(&text).unwrap();
        assert_eq!(seen, wire.capabilities);
    }
}
