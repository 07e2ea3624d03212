//! Resources, prompts, completions and lists.

use crate::{
    app::{App, Probe},
    wire::{ERAS, SESSION, STATELESS, Wire},
};
use axum::{Json, Router, extract::Path, http::StatusCode};
use mcp_layer::{
    Completing, McpLayer, McpRouter, prompt,
    protocol::{PromptMessage, Resource},
    resource, tool,
};
use mcp_layer_client::Client;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};
use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::SeqCst},
};

#[derive(Deserialize, JsonSchema)]
struct Search {
    shelf: u32,
    q: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
struct Poem {
    /// What it is about.
    topic: String,
    lines: u8,
    archaic: Option<bool>,
}

fn app() -> App {
    let books = async || {
        (0..5)
            .map(|id| Resource::new(format!("lib://books/{id}"), "book"))
            .collect::<Vec<_>>()
    };
    let many = async |completing: Completing| {
        (0..150)
            .map(|n| {
                format!(
                    "{}{}{n}",
                    completing.filled("lines").unwrap_or(""),
                    completing.typed()
                )
            })
            .collect::<Vec<_>>()
    };
    let poem = async |Json(poem): Json<Poem>| {
        vec![
            PromptMessage::user(format!("{} {} {:?}", poem.topic, poem.lines, poem.archaic)),
            PromptMessage::assistant("Very well"),
        ]
    };
    let book = async |Path(id): Path<u32>| (id < 5).then(|| format!("book {id}"));
    let more: McpRouter<Probe> = McpRouter::default()
        .resource(
            "lib://books/{id}",
            resource(book)
                .list(books)
                .complete("id", async || vec!["1".to_owned()]),
        )
        .resource("lib://books/latest", resource(async || b"abc".to_vec()))
        .resource(
            "lib://{+rest}",
            resource(async |Path(rest): Path<String>| rest).mime_type("text/x-rest"),
        )
        .resource(
            "lib://shelves/{shelf}{?q}",
            resource(async |Json(search): Json<Search>| Json(json!([search.shelf, search.q]))),
        )
        .resource("test://broken", resource(async || StatusCode::BAD_GATEWAY))
        .prompt("poem", prompt(poem).complete("topic", many));
    App::build(more, |layer| layer.page_size(3))
}

#[tokio::test(start_paused = true)]
async fn a_uri_is_read_by_its_most_specific_resource() {
    for version in ERAS {
        let wire = Wire::connect(&app().router, version).await;
        for (uri, field, expected, mime_type) in [
            ("lib://books/3", "text", "book 3", "text/plain"),
            (
                "lib://books/latest",
                "blob",
                "YWJj",
                "application/octet-stream",
            ),
            (
                "lib://a/caf%C3%A9/100%25",
                "text",
                "a/café/100%",
                "text/x-rest",
            ),
            (
                "lib://shelves/2?q=a%20b",
                "text",
                r#"[2,"a b"]"#,
                "application/json",
            ),
            ("lib://shelves/2", "text", "[2,null]", "application/json"),
        ] {
            let result = wire.result("resources/read", json!({ "uri": uri })).await;
            assert_eq!(
                result["contents"],
                json!([{ "uri": uri, "mimeType": mime_type, field: expected }])
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn failed_reads_have_their_versions_codes() {
    for (version, not_found) in [(SESSION, -32002), (STATELESS, -32602)] {
        let wire = Wire::connect(&app().router, version).await;
        let read = async |uri: &str| wire.post("resources/read", json!({ "uri": uri })).await;
        for uri in ["lib://books/9", "other://x"] {
            assert_eq!(
                read(uri).await.assert_error(200, not_found, uri).await["error"]["data"]["uri"],
                uri
            );
        }
        read("lib://books/x")
            .await
            .assert_error(200, -32602, "`x`")
            .await;
        read("lib://shelves/x")
            .await
            .assert_error(200, -32602, "`shelf`")
            .await;
        read("test://broken")
            .await
            .assert_error(200, -32603, "502")
            .await;
        read(&format!("lib://{}", "x".repeat(9000)))
            .await
            .assert_error(200, -32602, "longer")
            .await;
        wire.post("resources/read", json!({}))
            .await
            .assert_error(200, -32602, "params.uri")
            .await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_prompt_has_typed_arguments() {
    for version in ERAS {
        let wire = Wire::connect(&app().router, version).await;
        let listed = wire.result("prompts/list", json!({})).await;
        let arguments = json!([
            { "name": "topic", "description": "What it is about.", "required": true },
            { "name": "lines", "required": true },
            { "name": "archaic", "required": false },
        ]);
        assert_eq!(
            listed["prompts"][1],
            json!({ "name": "poem", "arguments": arguments })
        );

        let get = async |arguments: Value| {
            wire.post(
                "prompts/get",
                json!({ "name": "poem", "arguments": arguments }),
            )
            .await
        };
        let messages = get(json!({ "topic": "5", "lines": "4", "archaic": "true" }))
            .await
            .result()
            .await["messages"]
            .take();
        assert_eq!(
            (&messages[0]["content"]["text"], &messages[1]["role"]),
            (&json!("5 4 Some(true)"), &json!("assistant"))
        );
        // A form sends an optional field that was left blank as an empty string.
        let messages = get(json!({ "topic": "", "lines": "4", "archaic": "" }))
            .await
            .result()
            .await["messages"]
            .take();
        assert_eq!(messages[0]["content"]["text"], " 4 None");
        get(json!({ "topic": "rain" }))
            .await
            .assert_error(200, -32602, "`lines`")
            .await;
        wire.post("prompts/get", json!({ "name": "prose" }))
            .await
            .assert_error(200, -32602, "prose")
            .await;
    }
}

#[tokio::test(start_paused = true)]
async fn arguments_are_completed() {
    for version in ERAS {
        let wire = Wire::connect(&app().router, version).await;
        let complete = async |reference: Value, name: &str| {
            let params = json!({ "ref": reference, "argument": { "name": name, "value": "r" }, "context": { "arguments": { "lines": "4" } } });
            wire.post("completion/complete", params).await
        };
        let poem = json!({ "type": "ref/prompt", "name": "poem" });
        let completion = complete(poem.clone(), "topic").await.result().await["completion"].take();
        assert_eq!(
            json!([
                completion["values"][99],
                completion["values"][100],
                completion["total"],
                completion["hasMore"]
            ]),
            json!(["4r99", null, 150, true])
        );
        assert_eq!(
            complete(poem, "lines").await.result().await["completion"]["values"],
            json!([])
        );
        let books = json!({ "type": "ref/resource", "uri": "lib://books/{id}" });
        assert_eq!(
            complete(books, "id").await.result().await["completion"]["values"],
            json!(["1"])
        );
        complete(json!({ "type": "ref/prompt", "name": "prose" }), "x")
            .await
            .assert_error(200, -32602, "prose")
            .await;
    }
}

#[tokio::test(start_paused = true)]
async fn lists_are_sorted_and_paged() {
    for version in ERAS {
        let app = app();
        let client = Client::in_process(app.router.clone())
            .version(version)
            .await
            .unwrap();
        let uris: Vec<_> = client
            .list_resources()
            .await
            .unwrap()
            .into_iter()
            .map(|resource| resource.uri)
            .collect();
        let books = ["0", "1", "2", "3", "4", "latest"].map(|id| format!("lib://books/{id}"));
        assert_eq!(
            uris,
            [&books[..], &["test://broken".into(), "test://note".into()]].concat()
        );
        assert_eq!(client.list_resource_templates().await.unwrap().len(), 4);

        // Removing what a cursor points at skips nothing else.
        let wire = Wire::connect(&app.router, version).await;
        let first = wire.result("tools/list", json!({})).await;
        assert_eq!(first["tools"][2]["name"], "chatter");
        app.handle.remove_tool("chatter");
        assert_eq!(
            wire.result("tools/list", json!({ "cursor": first["nextCursor"] }))
                .await["tools"][0]["name"],
            "checkout"
        );
        wire.post("tools/list", json!({ "cursor": "garbage" }))
            .await
            .assert_error(200, -32602, "cursor")
            .await;
    }
}

#[tokio::test(start_paused = true)]
async fn capabilities_follow_from_what_is_registered() {
    let capabilities = async |mcp: McpRouter| {
        let app = Router::new().layer(McpLayer::new(mcp));
        let result = Wire::new(&app, SESSION)
            .initialize("2025-11-25")
            .await
            .result()
            .await;
        let mut names: Vec<_> = result["capabilities"]
            .as_object()
            .unwrap()
            .keys()
            .cloned()
            .collect();
        names.sort();
        names.join(" ")
    };
    let empty = McpRouter::default;
    assert_eq!(capabilities(empty()).await, "logging");
    assert_eq!(capabilities(empty().dynamic_tools()).await, "logging tools");
    assert_eq!(
        capabilities(empty().tool("a", tool(async || {}))).await,
        "logging tools"
    );
    assert_eq!(
        capabilities(empty().prompt("a", prompt(async || ""))).await,
        "logging prompts"
    );
    let template = resource(async || "").complete("b", async || Vec::<String>::new());
    assert_eq!(
        capabilities(empty().resource("a:{b}", template)).await,
        "completions logging resources"
    );
}

#[tokio::test(start_paused = true)]
async fn a_page_of_resources_looks_at_no_other_page() {
    let looks = Arc::new(AtomicUsize::new(0));
    let listed = async || {
        (0..500)
            .map(|number| Resource::new(format!("many://{number:04}"), "listed"))
            .collect::<Vec<_>>()
    };
    let mut mcp =
        McpRouter::new("many", "1").resource("many://{id}", resource(async || "").list(listed));
    for number in (0..1000).step_by(2) {
        let looks = looks.clone();
        let shown = resource(async || "")
            .visible_when(move |_| looks.fetch_add(1, SeqCst) < usize::MAX && number != 2);
        mcp = mcp.resource(format!("many://{number:04}"), shown);
    }
    let wire = Wire::new(&McpLayer::new(mcp).page_size(10).into_router(), STATELESS);
    let (mut uris, mut cursor) = (Vec::new(), json!(""));
    while !cursor.is_null() {
        let mut page = wire
            .result("resources/list", json!({ "cursor": cursor }))
            .await;
        uris.extend(
            page["resources"]
                .as_array()
                .unwrap()
                .iter()
                .map(|resource| resource["uri"].clone()),
        );
        cursor = page["nextCursor"].take();
    }
    let expected = (0..1000).filter(|number| *number != 2 && (number % 2 == 0 || *number < 500));
    assert!(
        uris == expected
            .map(|number| format!("many://{number:04}"))
            .collect::<Vec<_>>()
    );
    assert!(looks.load(SeqCst) < 1000, "{looks:?}");
}
