use super::{Exchange, direct::json_response};
use crate::{
    ProtocolError,
    auth::{Challenge, Denial, OAuth, VerifyError},
    call::Rejection,
    message::{self, Malformed},
    protocol::{ErrorCode, ProtocolVersion, RequestId},
    store::{Limit, StoreError},
    telemetry::metrics,
    util::json,
};
use axum::response::{IntoResponse, Response};
use http::{HeaderName, HeaderValue, StatusCode, header};
use serde_json::json;

/// For a person who has opened the endpoint in a browser.
const WHAT_THIS_IS: &str = "This is a Model Context Protocol (MCP) endpoint, not a web page. \
    To connect, give this URL to an MCP client as a Streamable HTTP server.";

/// Answers a GET that can have no stream. On 405 a client goes on without one, or tries a POST.
pub(super) fn no_stream(exchange: &Exchange) -> Response {
    let status = StatusCode::METHOD_NOT_ALLOWED;
    let message = format!(
        "{WHAT_THIS_IS} There is no stream for this GET, and the older HTTP+SSE transport is not served."
    );
    let mut response = if exchange.accept.html {
        tracing::info!(status = 405, "a browser opened the MCP endpoint");
        (status, message).into_response()
    } else {
        Refusal::new(status, message).into_response()
    };
    let allowed = HeaderValue::from_static("POST, OPTIONS");
    response.headers_mut().insert(header::ALLOW, allowed);
    response
}

/// An HTTP error with a JSON-RPC error as its body. It is logged once, as it becomes a response.
#[derive(Debug)]
pub(super) struct Refusal(Box<Details>);

#[derive(Debug)]
struct Details {
    status: StatusCode,
    error: ProtocolError,
    id: Option<RequestId>,
    header: Option<(HeaderName, HeaderValue)>,
    /// For the log alone.
    source: Option<String>,
}

impl Refusal {
    pub(super) fn new(status: StatusCode, message: impl Into<String>) -> Self {
        let is_ours = status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS;
        let error = if is_ours {
            ProtocolError::internal(message)
        } else {
            ProtocolError::invalid_request(message)
        };
        let header = is_ours.then(|| (header::RETRY_AFTER, HeaderValue::from_static("1")));
        Self(Box::new(Details {
            status,
            error,
            id: None,
            header,
            source: None,
        }))
    }

    pub(super) fn with_id(mut self, id: Option<&RequestId>) -> Self {
        self.0.id = id.cloned();
        self
    }

    fn with_header(mut self, name: HeaderName, value: HeaderValue) -> Self {
        self.0.header = Some((name, value));
        self
    }

    pub(super) fn with_source(mut self, source: impl ToString) -> Self {
        self.0.source = Some(source.to_string());
        self
    }

    pub(super) fn error(&self) -> &ProtocolError {
        &self.0.error
    }

    /// Passes on what a tool's own layer or extractor has said.
    pub(super) fn rejected(
        Rejection {
            status,
            text,
            challenge,
        }: Rejection,
    ) -> Self {
        // A client takes these for the end of its session, or of its stream.
        let is_misleading = matches!(
            status,
            StatusCode::NOT_FOUND | StatusCode::METHOD_NOT_ALLOWED
        );
        let refusal = if is_misleading || status.is_redirection() {
            Self::new(StatusCode::FORBIDDEN, text)
        } else {
            Self::new(status, text)
        };
        match challenge {
            Some(challenge) => refusal.with_header(header::WWW_AUTHENTICATE, challenge),
            None => refusal,
        }
    }

    pub(super) fn shutting_down() -> Self {
        Self::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "the server is shutting down",
        )
    }

    pub(super) fn method_not_allowed(exchange: &Exchange) -> Self {
        let message = format!(
            "{} is not served for this request. {WHAT_THIS_IS}",
            json::clip(exchange.parts.method.as_str())
        );
        Self::new(StatusCode::METHOD_NOT_ALLOWED, message).with_header(
            header::ALLOW,
            HeaderValue::from_static(exchange.server.allowed_methods()),
        )
    }

    pub(super) fn not_acceptable(needed: &str) -> Self {
        Self::new(
            StatusCode::NOT_ACCEPTABLE,
            format!("the Accept header must allow {needed}. {WHAT_THIS_IS}"),
        )
    }

    pub(super) fn unsupported_version(requested: &str, served: &[ProtocolVersion]) -> Self {
        let supported: Vec<&str> = served.iter().map(|version| version.as_str()).collect();
        let message = format!(
            "the protocol version {} is not served; this server speaks {} (McpLayer::versions)",
            json::quote(requested),
            supported.join(", ")
        );
        ProtocolError::new(ErrorCode::UNSUPPORTED_VERSION, message)
            .with_data(json!({ "supported": supported, "requested": json::clip(requested) }))
            .into()
    }

    pub(super) fn denied(oauth: Option<&OAuth>, denial: Denial) -> Self {
        let challenge = |status, error, scopes: &[String], message: String| {
            Self::new(status, message).with_header(
                header::WWW_AUTHENTICATE,
                Challenge {
                    oauth,
                    error,
                    scopes,
                }
                .header(),
            )
        };
        match denial {
            Denial::NoToken(scopes) => challenge(
                StatusCode::UNAUTHORIZED,
                None,
                &scopes,
                format!("a bearer token is required. {WHAT_THIS_IS}"),
            ),
            Denial::Token(VerifyError::Unavailable(source)) => Self::new(
                StatusCode::SERVICE_UNAVAILABLE,
                "tokens cannot be checked just now",
            )
            .with_source(source),
            Denial::Token(error) => challenge(
                StatusCode::UNAUTHORIZED,
                Some("invalid_token"),
                &[],
                format!("the token is refused: {error}"),
            ),
            Denial::Scopes(scopes) => {
                let message = format!(
                    "insufficient_scope: this needs a caller with the scopes `{}`",
                    scopes.join(" ")
                );
                challenge(
                    StatusCode::FORBIDDEN,
                    Some("insufficient_scope"),
                    &scopes,
                    message,
                )
            }
        }
    }
}

impl From<ProtocolError> for Refusal {
    fn from(error: ProtocolError) -> Self {
        Malformed::from(error).into()
    }
}

impl From<Malformed> for Refusal {
    fn from(Malformed { id, error }: Malformed) -> Self {
        Self(Box::new(Details {
            status: StatusCode::BAD_REQUEST,
            error,
            id,
            header: None,
            source: None,
        }))
    }
}

/// `NotFound` is taken to be about a session.
impl From<StoreError> for Refusal {
    fn from(error: StoreError) -> Self {
        let message = error.to_string();
        match error {
            StoreError::NotFound => Self::new(
                StatusCode::NOT_FOUND,
                "the session is unknown or has expired; start a new one with `initialize`",
            ),
            // Not 404, which clients read as a lost session.
            StoreError::BadCursor => Self::new(
                StatusCode::BAD_REQUEST,
                format!("Last-Event-ID cannot be resumed: {message}"),
            ),
            StoreError::Full(Limit::Calls | Limit::Subscriptions | Limit::SessionBytes) => {
                Self::new(StatusCode::TOO_MANY_REQUESTS, message)
            }
            StoreError::Unavailable(source) => {
                Self::new(StatusCode::SERVICE_UNAVAILABLE, message).with_source(source)
            }
            StoreError::Full(_) | StoreError::Abandoned => {
                Self::new(StatusCode::SERVICE_UNAVAILABLE, message)
            }
        }
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let Details {
            status,
            error,
            id,
            header,
            source,
        } = *self.0;
        let (code, cause) = (status.as_u16(), error.message());
        // These are the ones that a setting or an outage can be behind.
        if status.is_server_error() || matches!(code, 403 | 413 | 429) {
            tracing::warn!(status = code, cause, source, "refused an MCP request");
        } else {
            tracing::info!(status = code, cause, "refused an MCP request");
        }
        metrics::refused(status);
        let mut response = json_response(status, message::error(id.as_ref(), &error));
        response.headers_mut().extend(header);
        response
    }
}
