//! The layer's quick ways to an answer give what the long ways give.

use crate::wire::{ERAS, STATELESS, Wire};
use axum::{Json, Router, http::StatusCode, response::IntoResponse};
use mcp_layer::{McpLayer, McpRouter, RequestContext, tool};
use serde_json::{Value, json, value::RawValue};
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
            "empty", "text", "object", "number", "none", "nan", "error", "status",
        ] {
            let result = async |wire: &Wire| wire.call(name, json!({})).await.result().await;
            assert_eq!(result(&bare).await, result(&layered).await, "{name}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_result_of_any_size_is_one_event_in_a_body_of_known_length() {
    for (size, line_break) in [(10, "\r\n"), (20_000, ""), (20_000, "\r\n")] {
        let text = "x".repeat(size);
        let raw = RawValue::from_string(format!(r#"{{{line_break}"text":"{text}"}}"#)).unwrap();
        let report = async move |ctx: RequestContext| {
            ctx.progress(1).await;
            Json(raw).into_response()
        };
        let app = serve(McpRouter::default().tool("report", tool(report)));
        for version in ERAS {
            let wire = Wire::connect(&app, version).await;
            let mut reply = wire.call("report", json!({})).await;
            assert!(reply.is_sse() && reply.is_complete());
            let messages = reply.rest().await;
            assert_eq!(messages.len(), 2);
            let data = &messages[1]["result"]["structuredContent"];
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
