//! No label takes its value from a client. Without the feature, all of this compiles to nothing.

#![cfg_attr(not(feature = "metrics"), allow(unused_variables, dead_code))]

use http::StatusCode;
use std::sync::Arc;

pub(super) struct Timer {
    #[cfg(feature = "metrics")]
    method: metrics::SharedString,
    #[cfg(feature = "metrics")]
    tool: Option<Arc<str>>,
    #[cfg(feature = "metrics")]
    started: tokio::time::Instant,
}

impl Timer {
    pub(super) fn start(method: &'static str) -> Self {
        Self {
            #[cfg(feature = "metrics")]
            method: method.into(),
            #[cfg(feature = "metrics")]
            tool: None,
            #[cfg(feature = "metrics")]
            started: tokio::time::Instant::now(),
        }
    }

    pub(super) fn set_method(&mut self, name: &Arc<str>) {
        #[cfg(feature = "metrics")]
        {
            self.method = name.clone().into();
        }
    }

    pub(super) fn set_tool(&mut self, name: &Arc<str>) {
        #[cfg(feature = "metrics")]
        self.tool.replace(name.clone());
    }

    pub(super) fn stop(self, outcome: &'static str) {
        #[cfg(feature = "metrics")]
        {
            let tool = self
                .tool
                .map_or_else(Default::default, metrics::SharedString::from);
            let labels = [
                ("method", self.method),
                ("tool", tool),
                ("outcome", outcome.into()),
            ];
            metrics::counter!("mcp_requests_total", &labels).increment(1);
            metrics::histogram!("mcp_request_duration_seconds", &labels)
                .record(self.started.elapsed());
        }
    }
}

/// Counts an SSE connection while it lives.
pub(crate) struct OpenStream(());

impl OpenStream {
    pub(crate) fn new() -> Self {
        #[cfg(feature = "metrics")]
        metrics::gauge!("mcp_open_streams").increment(1);
        Self(())
    }
}

#[cfg(feature = "metrics")]
impl Drop for OpenStream {
    fn drop(&mut self) {
        metrics::gauge!("mcp_open_streams").decrement(1);
    }
}

pub(crate) fn session_started() {
    #[cfg(feature = "metrics")]
    metrics::counter!("mcp_sessions_started_total").increment(1);
}

pub(crate) fn resumed() {
    #[cfg(feature = "metrics")]
    metrics::counter!("mcp_resumes_total").increment(1);
}

pub(crate) fn refused(status: StatusCode) {
    #[cfg(feature = "metrics")]
    metrics::counter!("mcp_refusals_total", "status" => status.as_str().to_owned()).increment(1);
}

pub(crate) fn store_size(sessions: usize, retained_bytes: usize) {
    #[cfg(feature = "metrics")]
    {
        metrics::gauge!("mcp_sessions").set(sessions as f64);
        metrics::gauge!("mcp_retained_bytes").set(retained_bytes as f64);
    }
}
