use crate::{
    app::{App, pass},
    logs::Logs,
    wire::{ERAS, SESSION, Wire, assert_mentions},
};
use mcp_layer::{McpRouter, tool};
use serde_json::json;
use std::time::Duration;

#[tokio::test(start_paused = true)]
async fn one_span_lasts_as_long_as_the_handler_and_holds_no_arguments() {
    let slow = async |_: axum::Json<serde_json::Value>| {
        pass(Duration::from_secs(5)).await;
        tracing::info!("inside");
        Err::<(), _>("private result")
    };
    let app = App::serving(McpRouter::default().tool("slow", tool(slow)));
    for version in ERAS {
        let wire = Wire::connect(&app.router, version).await;
        let logs = Logs::capture();
        wire.call("slow", json!({ "card": "private argument" }))
            .await
            .tool_error()
            .await;
        pass(Duration::from_secs(1)).await;

        let text = logs.text();
        let [inside, closed] = text.lines().collect::<Vec<_>>()[..] else {
            panic!("{text}")
        };
        for field in [
            r#"otel.name="tools/call slow""#,
            r#"mcp.method.name="tools/call""#,
            r#"gen_ai.tool.name="slow""#,
            r#"jsonrpc.request.id="1""#,
            version.as_str(),
            "inside",
        ] {
            assert_mentions(inside, field);
        }
        assert_eq!(inside.contains("mcp.session.id"), !version.is_stateless());
        assert_mentions(closed, r#"error.type="tool_error""#);
        assert!(!text.contains("private"));
    }
}

#[tokio::test(start_paused = true)]
async fn a_refusal_is_logged_once_on_one_line_with_its_setting() {
    let wire = Wire::connect(&App::with(|layer| layer.max_body_size(400)).router, SESSION).await;
    let logs = Logs::capture();
    wire.with("origin", "https://evil.test").add().await;
    wire.call("echo", json!({ "text": "x".repeat(400) })).await;
    wire.call("forged\nERROR line", json!({})).await;
    let text = logs.text();
    let counts = ["allow_origin", "max_body_size", "there is no tool"]
        .map(|cause| text.matches(cause).count());
    assert_eq!(counts, [1, 1, 1], "{text}");
    assert!(!text.contains("\nERROR line"));
    for (cause, level) in [
        ("allow_origin", "WARN"),
        ("max_body_size", "WARN"),
        ("there is no tool", "INFO"),
    ] {
        assert_mentions(
            text.lines().find(|line| line.contains(cause)).unwrap(),
            level,
        );
    }
}

#[cfg(feature = "metrics")]
#[tokio::test(start_paused = true)]
async fn metrics_count_calls_and_take_no_label_from_a_client() {
    use metrics_util::debugging::{DebugValue, DebuggingRecorder};

    let recorder = DebuggingRecorder::new();
    let _guard = metrics::set_default_local_recorder(&recorder);
    let wire = Wire::connect(&App::new().router, SESSION).await;
    wire.assert_works().await;
    wire.call("add", json!({})).await;
    wire.call("made-up", json!({})).await;
    wire.post("made-up", json!({})).await;
    let mut call = wire.call("sleep", json!({ "ms": 60_000 })).await;
    call.frame().await;
    let _resumed = wire.resume(&call.cursor).await;
    drop(call);
    wire.resume("made-up").await;
    pass(Duration::from_secs(11)).await;
    wire.cancel(1).await;
    pass(Duration::from_secs(1)).await;
    let catalogue = async || {
        McpRouter::default()
            .tool("made-up", tool(async || ()))
            .method("made-up", mcp_layer::method(async || ()))
    };
    let tenants =
        McpRouter::default().catalogues(mcp_layer::Catalogues::new(async || "a", catalogue));
    let tenant = Wire::new(
        &mcp_layer::McpLayer::new(tenants).into_router(),
        crate::wire::STATELESS,
    );
    tenant.call("made-up", json!({})).await.result().await;
    tenant.result("made-up", json!({})).await;

    let lines = recorder
        .snapshotter()
        .snapshot()
        .into_vec()
        .into_iter()
        .map(|(key, _, _, value)| {
            let labels: Vec<_> = key.key().labels().map(|label| label.value()).collect();
            let value = match value {
                DebugValue::Counter(count) => count as f64,
                DebugValue::Gauge(level) => level.0,
                DebugValue::Histogram(values) => values[0].0.round(),
            };
            format!("{} {} = {value}\n", key.key().name(), labels.join(","))
        });
    let text: String = lines.collect();
    for line in [
        "mcp_requests_total tools/call,add,ok = 1\n",
        "mcp_requests_total tools/call,add,tool_error = 1\n",
        "mcp_requests_total tools/call,,error = 1\n",
        "mcp_requests_total _OTHER,,error = 1\n",
        "mcp_request_duration_seconds tools/call,sleep,cancelled = 11\n",
        "mcp_refusals_total 400 = 1\n",
        "mcp_sessions_started_total  = 1\n",
        "mcp_sessions  = 1\n",
        "mcp_open_streams  = 1\n",
        "mcp_resumes_total  = 1\n",
        "mcp_retained_bytes  = ",
    ] {
        assert_mentions(&text, line);
    }
    assert!(!text.contains("made-up") && !text.contains("mcp_retained_bytes  = 0"));
}

#[cfg(feature = "opentelemetry")]
#[tokio::test(start_paused = true)]
async fn traceparent_from_meta_or_the_headers_becomes_the_parent() {
    use opentelemetry::trace::{TraceContextExt, TracerProvider};
    use tracing_opentelemetry::OpenTelemetrySpanExt;
    use tracing_subscriber::prelude::*;

    crate::logs::keep_call_sites_open();
    let provider = opentelemetry_sdk::trace::SdkTracerProvider::builder().build();
    let _guard = tracing::subscriber::set_default(
        tracing_subscriber::registry()
            .with(tracing_opentelemetry::layer().with_tracer(provider.tracer("test"))),
    );
    let trace = async || {
        tracing::Span::current()
            .context()
            .span()
            .span_context()
            .trace_id()
            .to_string()
    };
    let app = App::serving(McpRouter::default().tool("trace", tool(trace)));
    let parent = |digit: &str| format!("00-{}-00f067aa0ba902b7-01", digit.repeat(32));
    for version in ERAS {
        let wire = Wire::connect(&app.router, version)
            .await
            .with("traceparent", &parent("1"));
        for (meta, expected) in [
            (json!({}), "1"),
            (json!({ "traceparent": parent("2") }), "2"),
            (json!({ "traceparent": "junk" }), "1"),
        ] {
            assert_eq!(
                wire.post("tools/call", json!({ "name": "trace", "_meta": meta }))
                    .await
                    .text()
                    .await,
                expected.repeat(32)
            );
        }
    }
}
