//! What clients in use need of the transport, beyond the specification.

use crate::{
    app::{App, pass},
    logs::Logs,
    wire::{ERAS, OLDEST, SESSION, STATELESS, Wire, assert_mentions, counted, gist},
};
use axum::{Json, Router};
use http::Method;
use mcp_layer::{
    Change, Content, McpLayer, McpRouter, RequestContext, prompt,
    protocol::{Completion, Media, PromptMessage, Role, SamplingContent, SamplingMessage, headers},
    resource, tool,
};
use serde_json::{Value, json};
use std::time::Duration;

fn serve(mcp: McpRouter) -> Router {
    Router::new().layer(McpLayer::new(mcp))
}

#[tokio::test(start_paused = true)]
async fn every_message_is_a_named_event() {
    let app = App::new();
    for version in [OLDEST, SESSION, STATELESS] {
        let wire = Wire::connect(&app.router, version).await;
        let mut listening = wire.listen().await;
        app.handle.announce(Change::Tools);
        let only_sse = wire.with("accept", "text/event-stream");
        let mut frames = Vec::new();
        for mut reply in [
            only_sse.add().await,
            wire.call("count", json!({ "n": 2 })).await,
            wire.call("count", json!({ "n": 2, "delay_ms": 2000 }))
                .await,
        ] {
            while let Some(frame) = reply.frame().await {
                frames.push(frame);
            }
        }
        while !frames.last().unwrap().contains("list_changed") {
            frames.push(listening.frame().await.unwrap());
        }
        for frame in frames {
            // A named priming event would be parsed as a message.
            let is_named = frame.lines().any(|line| line == "event: message");
            assert_eq!(is_named, frame.contains("data: {"), "{frame}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn version_2024_11_05_is_served_without_what_it_lacks() {
    let speak = async |ctx: RequestContext| {
        ctx.progress(1).message("half").await;
        Content::audio(b"RIFF", "audio/wav")
    };
    let sing = async || PromptMessage::user(Content::audio(b"RIFF", "audio/wav"));
    let listen = async |ctx: RequestContext| {
        let sound = SamplingContent::Audio(Media::new(b"RIFF", "audio/wav"));
        let message = SamplingMessage::new(Role::User, [sound]);
        ctx.sample(message).await.map(|_| "heard")
    };
    let app = serve(
        McpRouter::new("old", "1")
            .tool("speak", tool(speak).title("Speak").read_only(true))
            .tool("listen", tool(listen))
            .prompt("sing", prompt(sing))
            .resource(
                "a://{b}",
                resource(async || "").complete("b", async || vec!["c".to_owned()]),
            ),
    );
    let wire = Wire::new(&app, OLDEST).with(headers::PROTOCOL_VERSION, "");
    let reply = wire.initialize("2024-11-05").await;
    let wire = wire.with(headers::SESSION_ID, reply.header(headers::SESSION_ID));
    let agreed = reply.result().await;
    assert_eq!(agreed["protocolVersion"], "2024-11-05");
    assert!(agreed["capabilities"]["completions"].is_null());

    for wire in [wire.with(headers::PROTOCOL_VERSION, "2024-11-05"), wire] {
        let listed = &wire.result("tools/list", json!({})).await["tools"][1];
        let fields: Vec<_> = listed.as_object().unwrap().keys().collect();
        assert!(fields.len() == 2 && listed["name"] == "speak", "{fields:?}");
        let messages = wire.call("speak", json!({})).await.rest().await;
        assert!(messages[0]["params"]["message"].is_null());
        let block = &messages[1]["result"]["content"][0];
        assert_eq!(block["resource"]["mimeType"], "audio/wav");
        assert_eq!(block["resource"]["blob"], "UklGRg==");
        let sung = wire.result("prompts/get", json!({ "name": "sing" })).await;
        assert_eq!(sung["messages"][0]["content"]["type"], "resource");
        let asked = wire.call("listen", json!({})).await;
        assert_mentions(asked.tool_error().await, "audio");
        let batch = wire.send(json!([wire.message("ping", json!({}))])).await;
        assert_eq!(batch.result().await, json!({}));
    }

    let app = App::with(|layer| layer.versions([SESSION]));
    let reply = Wire::new(&app.router, SESSION)
        .initialize("2024-11-05")
        .await;
    assert_eq!(reply.result().await["protocolVersion"], "2025-11-25");
}

#[tokio::test(start_paused = true)]
async fn an_answer_too_large_for_an_event_is_json_or_is_warned_of() {
    let logs = Logs::capture();
    let large = || Json(json!({ "text": "x".repeat(600_000) }));
    let late = async move || {
        pass(Duration::from_secs(2)).await;
        large()
    };
    let app = serve(
        McpRouter::new("large", "1")
            .tool("quick", tool(async move || large()))
            .tool("late", tool(late).description("y".repeat(1 << 20))),
    );
    let logged_at_start = logs.text().len();
    let warnings = || logs.text()[logged_at_start..].matches("1 MiB").count();
    for (version, before) in ERAS.into_iter().zip(0..) {
        let wire = Wire::connect(&app, version).await;
        for reply in [
            wire.call("quick", json!({})).await,
            wire.post("tools/list", json!({})).await,
        ] {
            assert_eq!(reply.header("content-type"), "application/json");
            reply.result().await;
        }
        assert_eq!(warnings(), before);

        let reply = wire.call("late", json!({})).await;
        assert!(reply.is_sse());
        assert!(reply.text().await.len() > 600_000);
        assert_eq!(warnings(), before + 1);
    }
    assert_mentions(logs.text(), "session_response_hold");
}

#[tokio::test(start_paused = true)]
async fn equal_copies_of_a_header_are_one_value() {
    let schema = json!({ "type": "object", "properties": { "to": { "type": "string", "x-mcp-header": "To" } } });
    let app =
        App::serving(McpRouter::default().tool("send", tool(async || "sent").input_schema(schema)));
    for version in ERAS {
        let wire = Wire::connect(&app.router, version).await;
        for to in ["a", "a, b", "a, a", "größe"] {
            let wire = wire.with("mcp-param-to", &headers::encode_value(to));
            let mut request = wire.post_request(&wire.call_message("send", json!({ "to": to })));
            for value in request.headers_mut().values_mut() {
                let text = value.to_str().unwrap();
                *value = format!("{text}, {text}").parse().unwrap();
            }
            assert_eq!(wire.fetch(request).await.text().await, "sent", "{to}");
        }
        let differing = format!("{version}, 2025-06-18");
        let reply = wire.with(headers::PROTOCOL_VERSION, &differing).add().await;
        assert_eq!(reply.status, 400);
    }
    let wire = Wire::new(&app.router, STATELESS).with(headers::NAME, "add, echo");
    wire.add().await.assert_error(400, -32020, "mcp-name").await;
}

#[tokio::test(start_paused = true)]
async fn a_get_with_no_session_is_405_and_says_why() {
    let app = App::new();
    let wire = Wire::new(&app.router, SESSION).with(headers::PROTOCOL_VERSION, "");
    for accept in ["text/event-stream", "text/html,*/*", "application/json", ""] {
        let mut reply = wire.with("accept", accept).get().await;
        assert_eq!(reply.status, 405, "{accept}");
        assert_eq!(reply.header("allow"), "POST, OPTIONS");
        let words = reply.frame().await.unwrap();
        assert_mentions(&words, "not a web page");
        assert_mentions(&words, "HTTP+SSE");
    }
    let reply = wire.resume("1-2-3").await;
    reply.assert_error(400, -32600, "Mcp-Session-Id").await;
}

#[tokio::test(start_paused = true)]
async fn a_list_that_the_server_lacks_is_empty_in_a_session() {
    let app = serve(McpRouter::new("empty", "1"));
    let wire = Wire::connect(&app, SESSION).await;
    for (method, name) in [
        ("tools/list", "tools"),
        ("prompts/list", "prompts"),
        ("resources/list", "resources"),
        ("resources/templates/list", "resourceTemplates"),
    ] {
        assert_eq!(wire.result(method, json!({})).await, json!({ name: [] }));
        let reply = Wire::new(&app, STATELESS).post(method, json!({})).await;
        reply.assert_error(404, -32601, method).await;
    }
}

#[tokio::test(start_paused = true)]
async fn no_response_but_a_stream_may_be_stored() {
    let app = App::new();
    let wire = Wire::connect(&app.router, SESSION).await;
    let mut finished = wire.add().await;
    finished.rest().await;
    let replies = [
        (200, Wire::new(&app.router, STATELESS).add().await),
        (200, wire.initialize("2025-11-25").await),
        (202, wire.cancel(7).await),
        (204, wire.resume(&finished.cursor).await),
        (403, wire.with("origin", "https://a.example").get().await),
        (405, Wire::new(&app.router, SESSION).get().await),
        (204, wire.bodiless(Method::DELETE).await),
        (404, wire.get().await),
    ];
    for (status, reply) in replies {
        assert_eq!(reply.status, status);
        assert_eq!(reply.header("cache-control"), "no-store", "{status}");
    }
    assert_eq!(finished.header("cache-control"), "no-cache, no-transform");
}

#[tokio::test(start_paused = true)]
async fn a_mirrored_argument_of_the_wrong_type_is_the_models_mistake() {
    let schema = json!({ "type": "object", "properties": { "n": { "type": "integer", "x-mcp-header": "N" } } });
    let ran = async |Json(_): Json<Value>| "ran";
    let app = serve(McpRouter::new("mirror", "1").tool("take", tool(ran).input_schema(schema)));
    let wire = Wire::new(&app, STATELESS);
    for (n, header) in [
        (json!(1.5), "1.5"),
        (json!(1e300), "1e+300"),
        (json!(u64::MAX), "18446744073709551615"),
        (json!([]), "[]"),
        (json!("many"), "many"),
    ] {
        let wire = wire.with("mcp-param-n", header);
        let reply = wire.call("take", json!({ "n": n })).await;
        assert_eq!(reply.status, 200, "{n}");
        assert_mentions(reply.tool_error().await, "`n`");
    }
    for n in [json!(1.5), json!([1])] {
        let wire = wire.with("mcp-param-n", "1");
        let reply = wire.call("take", json!({ "n": n })).await;
        reply.assert_error(400, -32020, "mcp-param-n").await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_client_that_never_resumes_can_be_kept_connected() {
    for (name, is_kept_open) in [("wire", true), ("other", false)] {
        let app = App::with(|layer| {
            (layer.max_connection_age(Duration::from_secs(3)))
                .keep_streams_open_for(move |client| client.name == name)
        });
        let wire = Wire::connect(&app.router, SESSION).await;
        let session = app.handle.session(wire.session());
        for arguments in [
            json!({ "n": 2, "close_after": 1 }),
            json!({ "n": 2, "delay_ms": 2000 }),
            json!({ "n": 2, "delay_ms": 1000 }),
        ] {
            let mut reply = wire.call("count", arguments.clone()).await;
            if arguments["delay_ms"] == 1000 {
                let call = *app.probe.calls.lock().last().unwrap();
                session.close_call_stream(call).await.unwrap();
            }
            assert_mentions(reply.frame().await.unwrap(), "retry: ");
            let is_whole = gist(&reply.rest().await) == counted(1, 2);
            assert_eq!(is_whole, is_kept_open, "{arguments}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn with_change_notices_off_no_listener_holds_a_connection() {
    let logs = Logs::capture();
    let app = App::with(|layer| layer.change_notices(false));
    let (session, stateless) = (
        Wire::connect(&app.router, SESSION).await,
        Wire::new(&app.router, STATELESS),
    );
    for agreed in [
        session.initialize("2025-11-25").await.result().await,
        stateless.result("server/discover", json!({})).await,
    ] {
        for list in ["tools", "prompts", "resources"] {
            assert_eq!(agreed["capabilities"][list], json!({}));
        }
    }
    assert_eq!(session.get().await.status, 405);
    let note = json!({ "uri": "test://note" });
    let refused = session.post("resources/subscribe", note).await;
    refused
        .assert_error(200, -32601, "resources/subscribe")
        .await;

    let wanted = json!({ "toolsListChanged": true, "resourceSubscriptions": ["test://note"] });
    let listen = stateless.post("subscriptions/listen", json!({ "notifications": wanted }));
    let messages = listen.await.rest().await;
    assert_eq!(messages[0]["params"]["notifications"], json!({}));
    assert!(messages[1]["result"].is_object());

    let mut closed = session
        .call("echo", json!({ "text": "a", "close": true }))
        .await;
    closed.rest().await;
    assert_eq!(session.resume(&closed.cursor).await.text().await, "a");

    assert!(!logs.text().contains("change_notices"));
    app.handle.announce(Change::Tools);
    assert_mentions(logs.text(), "McpLayer::change_notices");
}

#[tokio::test(start_paused = true)]
async fn a_completion_can_be_some_of_the_values() {
    let best = |count: usize| Completion::new((0..count).map(|value| value.to_string()));
    let template = resource(async || "")
        .complete("counted", async move || best(20).with_total(5000))
        .complete("open", async move || best(20).with_more(true))
        .complete("long", async move || best(101))
        .complete("all", async move || best(3).values);
    let uri = "a://{counted}/{open}/{long}/{all}";
    let app = serve(McpRouter::new("words", "1").resource(uri, template));
    let wire = Wire::new(&app, STATELESS);
    for (name, expected) in [
        ("counted", json!([20, 5000, true])),
        ("open", json!([20, null, true])),
        ("long", json!([100, null, true])),
        ("all", json!([3, 3, null])),
    ] {
        let params = json!({ "ref": { "type": "ref/resource", "uri": uri }, "argument": { "name": name, "value": "" } });
        let found = &wire.result("completion/complete", params).await["completion"];
        let count = found["values"].as_array().unwrap().len();
        assert_eq!(json!([count, found["total"], found["hasMore"]]), expected);
    }
}
