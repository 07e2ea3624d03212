use crate::message::Request;
use http::HeaderMap;
use opentelemetry::{Context, propagation::TextMapPropagator, trace::TraceContextExt};
use opentelemetry_sdk::propagation::TraceContextPropagator;
use serde::Deserialize;
use std::collections::HashMap;
use tracing::Span;
use tracing_opentelemetry::OpenTelemetrySpanExt;

#[derive(Deserialize)]
struct TraceMeta {
    traceparent: String,
    tracestate: Option<String>,
}

/// `_meta` comes first: it names the MCP request, while the headers may name a proxy's hop.
pub(super) fn adopt_parent(span: &Span, request: &Request, headers: &HeaderMap) {
    if span.is_disabled() {
        return;
    }
    let from_meta = || request.params.meta.whole.typed().and_then(extract);
    let header = |name| Some(headers.get(name)?.to_str().ok()?.to_owned());
    let from_headers = || {
        extract(TraceMeta {
            traceparent: header("traceparent")?,
            tracestate: header("tracestate"),
        })
    };
    if let Some(parent) = from_meta().or_else(from_headers) {
        // It fails only where no OpenTelemetry layer is installed.
        span.set_parent(parent).ok();
    }
}

fn extract(
    TraceMeta {
        traceparent,
        tracestate,
    }: TraceMeta,
) -> Option<Context> {
    let fields = HashMap::from([
        ("traceparent".to_owned(), traceparent),
        ("tracestate".to_owned(), tracestate.unwrap_or_default()),
    ]);
    let context = TraceContextPropagator::new().extract_with_context(&Context::new(), &fields);
    let is_valid = context.span().span_context().is_valid();
    is_valid.then_some(context)
}
