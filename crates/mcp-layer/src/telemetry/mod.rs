//! Spans and metrics. Arguments, results and tokens are in neither.

pub(crate) mod metrics;
#[cfg(feature = "opentelemetry")]
mod trace_context;

use crate::{
    ProtocolError, SessionId,
    message::{Reply, Request},
    protocol::{ProtocolVersion, method},
    util::json,
};
use http::HeaderMap;
use std::sync::Arc;
use tracing::{Level, Span, field::Empty, level_filters::LevelFilter};

/// Stands for any method that a client made up, as OpenTelemetry's conventions have it.
const OTHER_METHOD: &str = "_OTHER";

/// Follows one request from its start to its outcome. Dropped before that, it was cancelled.
pub(crate) struct Observation {
    span: Span,
    timer: Option<metrics::Timer>,
}

impl Observation {
    pub(crate) fn start(
        request: &Request,
        version: ProtocolVersion,
        session: Option<SessionId>,
        headers: &HeaderMap,
    ) -> Self {
        let method = request.known_method().unwrap_or(OTHER_METHOD);
        // With no subscriber, tracing's `log` feature would make the fields even if nothing logs.
        let span = if Level::INFO <= LevelFilter::current() {
            span_of(request, method, version, session)
        } else {
            Span::none()
        };
        #[cfg(feature = "opentelemetry")]
        trace_context::adopt_parent(&span, request, headers);
        #[cfg(not(feature = "opentelemetry"))]
        let _ = headers;
        Self {
            span,
            timer: Some(metrics::Timer::start(method)),
        }
    }

    pub(crate) fn span(&self) -> &Span {
        &self.span
    }

    /// `name` is that of a registered tool, so clients cannot make up labels.
    pub(crate) fn set_tool(&mut self, name: &Arc<str>) {
        if let Some(timer) = &mut self.timer {
            timer.set_tool(name);
        }
    }

    /// `name` is that of a method that the application has registered.
    pub(crate) fn set_method(&mut self, name: &Arc<str>) {
        self.span
            .record("otel.name", &**name)
            .record("mcp.method.name", &**name);
        if let Some(timer) = &mut self.timer {
            timer.set_method(name);
        }
    }

    pub(crate) fn finish(&mut self, answer: &Result<Reply, ProtocolError>) {
        match answer {
            Ok(reply) if reply.is_error => {
                self.span
                    .record("error.type", "tool_error")
                    .record("otel.status_code", "ERROR");
                self.finish_as("tool_error");
            }
            Ok(_) => self.finish_as("ok"),
            Err(error) => {
                tracing::info!(parent: &self.span, code = error.code().0, cause = error.message(), "answered an MCP request with an error");
                self.fail(error);
            }
        }
    }

    /// For an error that is logged elsewhere.
    pub(crate) fn fail(&mut self, error: &ProtocolError) {
        let code = error.code().to_string();
        self.span
            .record("error.type", &code)
            .record("rpc.response.status_code", &code)
            .record("otel.status_code", "ERROR");
        self.finish_as("error");
    }

    pub(crate) fn finish_as(&mut self, outcome: &'static str) {
        if let Some(timer) = self.timer.take() {
            timer.stop(outcome);
        }
    }
}

fn span_of(
    request: &Request,
    method: &'static str,
    version: ProtocolVersion,
    session: Option<SessionId>,
) -> Span {
    let name = |methods: &[&str]| {
        request
            .params
            .name
            .as_deref()
            .filter(|_| methods.contains(&method))
            .map(json::clip)
    };
    tracing::info_span!(
        "mcp.request",
        otel.name = name(&[method::CALL_TOOL, method::GET_PROMPT])
            .map_or_else(|| method.into(), |name| format!("{method} {name}")),
        otel.kind = "server",
        otel.status_code = Empty,
        mcp.method.name = method,
        mcp.protocol.version = version.as_str(),
        mcp.session.id = session.map(|session| session.to_string()),
        mcp.resource.uri = name(&[
            method::READ_RESOURCE,
            method::SUBSCRIBE,
            method::UNSUBSCRIBE
        ]),
        jsonrpc.request.id = json::clip(&request.id.to_string()),
        gen_ai.operation.name = (method == method::CALL_TOOL).then_some("execute_tool"),
        gen_ai.tool.name = name(&[method::CALL_TOOL]),
        gen_ai.prompt.name = name(&[method::GET_PROMPT]),
        "error.type" = Empty,
        rpc.response.status_code = Empty,
    )
}

impl Drop for Observation {
    fn drop(&mut self) {
        self.finish_as("cancelled");
    }
}
