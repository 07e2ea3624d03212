//! The layer's quick ways to an answer give what the long ways give.

use crate::wire::{ERAS, SESSION, STATELESS, Wire, assert_mentions};
use axum::{Json, Router, body::Body, http::StatusCode, response::IntoResponse};
use bytes::{Buf, Bytes};
use http_body::{Frame, SizeHint};
use mcp_layer::{McpLayer, McpRouter, tool};
use serde_json::{Value, json, value::RawValue};
use std::{
    pin::Pin,
    task::{Context, Poll},
};
use tower::layer::util::Identity;

fn serve(mcp: McpRouter) -> Router {
    Router::new().layer(McpLayer::new(mcp))
}

#[tokio::test(start_paused = true)]
async fn a_result_is_the_same_with_a_layer_around_its_tool() {
    let tools = || {
        McpRouter::default()
            .tool("empty", tool(async || ""))
            .tool("text", tool(async || Ok::<_, String>("{}".to_owned())))
            .tool("object", tool(async || Some(Json(json!({ "a": "\n" })))))
            .tool(
                "raw",
                tool(async || json!({ "a": { "$serde_json::private::RawValue": "x" } })),
            )
            .tool("number", tool(async || 7))
            .tool("none", tool(async || None::<String>))
            .tool("nan", tool(async || f64::NAN))
            .tool("error", tool(async || Err::<String, _>("no")))
            .tool("status", tool(async || (StatusCode::GONE, "gone")))
    };
    let (bare, layered) = (serve(tools()), serve(tools().layer(Identity::new())));
    for version in ERAS {
        let bare = Wire::connect(&bare, version).await;
        let layered = Wire::connect(&layered, version).await;
        for name in [
            "empty", "text", "object", "raw", "number", "none", "nan", "error", "status",
        ] {
            let text = async |wire: &Wire| {
                let reply = wire
                    .with("accept", "application/json")
                    .call(name, json!({}))
                    .await;
                reply.chunks().await.to_bytes()
            };
            assert_eq!(text(&bare).await, text(&layered).await, "{name}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_result_of_any_size_is_one_event_in_a_body_of_known_length() {
    for (size, line_break) in [(10, "\r\n"), (40_000, ""), (40_000, "\r\n")] {
        let text = "x".repeat(size);
        let raw = RawValue::from_string(format!(r#"{{{line_break}"text":"{text}"}}"#)).unwrap();
        let report = async move || Json(raw).into_response();
        let app = serve(McpRouter::default().tool("report", tool(report)));
        for version in ERAS {
            let wire = Wire::connect(&app, version).await;
            let wire = wire.with("accept", "text/event-stream");
            let mut reply = wire.call("report", json!({})).await;
            assert!(reply.is_sse() && reply.is_complete());
            let messages = reply.rest().await;
            assert_eq!(messages.len(), 1);
            let data = &messages[0]["result"]["structuredContent"];
            assert_eq!(data.get("result").unwrap_or(data)["text"], text);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_list_that_has_been_served_follows_each_change() {
    let mcp = McpRouter::default().tool("a", tool(async || ()));
    let handle = mcp.handle();
    let wire = Wire::new(&serve(mcp), STATELESS);
    let names = async || -> Vec<Value> {
        let listed = wire.result("tools/list", json!({})).await;
        let tools = listed["tools"].as_array().unwrap();
        tools.iter().map(|tool| tool["name"].clone()).collect()
    };
    assert_eq!(names().await, ["a"]);
    handle.add_tool("b", tool(async || ())).unwrap();
    assert_eq!(names().await, ["a", "b"]);
    assert!(handle.remove_tool("a"));
    assert_eq!(names().await, ["b"]);
    let hidden = tool(async || ()).visible_when(|_| false);
    handle.add_tool("c", hidden).unwrap();
    assert_eq!(names().await, ["b"]);
}

#[tokio::test(start_paused = true)]
async fn a_body_that_panics_when_asked_for_its_length_is_an_error_result() {
    struct Broken;

    impl http_body::Body for Broken {
        type Data = Bytes;
        type Error = axum::Error;

        fn poll_frame(
            self: Pin<&mut Self>,
            _: &mut Context<'_>,
        ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
            Poll::Ready(None)
        }

        fn size_hint(&self) -> SizeHint {
            panic!("no length")
        }
    }

    let broken = tool(async || Body::new(Broken).into_response());
    let wire = Wire::new(
        &serve(McpRouter::default().tool("broken", broken)),
        STATELESS,
    );
    assert_mentions(
        wire.call("broken", json!({})).await.tool_error().await,
        "failed unexpectedly",
    );
}

/// Nagle's algorithm could delay a second write, and the account would not see either part.
#[tokio::test(start_paused = true)]
async fn a_result_that_is_too_small_to_be_charged_is_one_write() {
    let app = serve(McpRouter::default().tool("text", tool(async || "x".repeat(60_000))));
    let wire = Wire::connect(&app, SESSION).await;
    let chunks = wire
        .call("text", json!({}))
        .await
        .chunks()
        .await
        .aggregate();
    assert_eq!(chunks.chunk().len(), chunks.remaining());
}
