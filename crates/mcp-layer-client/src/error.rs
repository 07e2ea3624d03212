use http::{HeaderMap, StatusCode, header::CONTENT_TYPE};
use mcp_layer_protocol::{ErrorCode, ErrorObject, RequestId};
use serde_json::Value;
use std::{fmt, sync::Arc};
use tower::BoxError;

type Source = Arc<dyn std::error::Error + Send + Sync>;

/// Why a request has no result.
///
/// A tool that ran and failed is not an error here: it gives a result with `is_error` set.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The server answered with a JSON-RPC error.
    #[error(transparent)]
    Protocol(ErrorObject),

    /// The HTTP response is not an MCP answer: a 401, say, or a proxy's error page.
    #[error(transparent)]
    Http(HttpError),

    /// The request could not be sent, or its response could not be read. The server may have run
    /// the request.
    #[error("the connection to the server failed")]
    Transport(#[source] Source),

    /// The connection ended early, and could not be resumed or failed too many times in a row.
    #[error("the connection to the server was lost")]
    #[non_exhaustive]
    Disconnected {
        /// The last failure, unless the server simply closed the stream.
        #[source]
        cause: Option<Box<Error>>,
    },

    /// The server no longer knows the session. The call is not repeated, since it may have been
    /// run. The next call starts a new session.
    #[error("the session has expired")]
    SessionExpired,

    /// A time limit passed.
    #[error("the server did not answer in time")]
    Timeout,

    /// The server ended the call without a result.
    #[error("the call was cancelled")]
    Cancelled,

    /// [`Client::close`](crate::Client::close) has been called.
    #[error("the client is closed")]
    Closed,

    /// The client and the server have no version in common.
    #[error("no protocol version in common: the server offers {offered:?}")]
    #[non_exhaustive]
    UnsupportedVersion {
        /// The versions that the server named.
        offered: Vec<String>,
    },

    /// A response or event is over [`max_message_size`](crate::ClientBuilder::max_message_size).
    #[error("the server sent a message of more than {limit} bytes, which is `max_message_size`")]
    #[non_exhaustive]
    TooLarge {
        /// The limit, in bytes.
        limit: usize,
    },

    /// A call was still asking for input after [`max_rounds`](crate::ClientBuilder::max_rounds).
    #[error("the server still wants input after {limit} rounds, which is `max_rounds`")]
    #[non_exhaustive]
    TooManyRounds {
        /// The limit.
        limit: usize,
    },

    /// A list had not ended after [`max_pages`](crate::ClientBuilder::max_pages).
    #[error("the list has more than {limit} pages, which is `max_pages`")]
    #[non_exhaustive]
    TooManyPages {
        /// The limit.
        limit: usize,
    },

    /// The server answered some other request.
    #[error("expected the answer to request `{expected}`, but got the answer to `{received}`")]
    #[non_exhaustive]
    WrongId {
        /// The id of the request.
        expected: RequestId,
        /// The id of the answer.
        received: RequestId,
    },

    /// The server sent something that the protocol does not allow. The text says what.
    #[error("invalid response: {0}")]
    InvalidResponse(String),

    /// A URL, a header or the arguments cannot be sent. The text says which.
    #[error("invalid request: {0}")]
    InvalidRequest(String),

    /// A stateless call asked a question whose callback failed or is missing.
    #[error("a question from the server could not be answered")]
    Unanswered(#[source] ErrorObject),

    /// The callback given to [`bearer_with`](crate::ClientBuilder::bearer_with) failed.
    #[error("no bearer token could be obtained")]
    Bearer(#[source] Source),

    /// The URL serves the HTTP+SSE transport of 2024-11-05, which this client does not speak.
    #[error(
        "this URL serves the older HTTP+SSE transport, and this client speaks only Streamable HTTP; the server may have that at another path, often /mcp"
    )]
    #[non_exhaustive]
    UnsupportedTransport,

    /// The client could not sign in, so the request has not been run.
    #[error(transparent)]
    SignIn(SignInError),

    /// A skill's file is not what the skill's entry says, so it must not be used.
    #[error("{:?} cannot be used: {reason}", excerpt(uri))]
    #[non_exhaustive]
    Unverified {
        /// The file's URI.
        uri: String,
        /// What is wrong.
        reason: String,
    },
}

impl Error {
    pub(crate) fn transport(error: impl Into<BoxError>) -> Self {
        Self::Transport(error.into().into())
    }

    pub(crate) fn disconnected(cause: Option<Self>) -> Self {
        Self::Disconnected {
            cause: cause.map(Box::new),
        }
    }

    pub(crate) fn has_code(&self, code: ErrorCode) -> bool {
        matches!(self, Self::Protocol(error) if error.code == code)
    }

    pub(crate) fn has_status(&self, status: StatusCode) -> bool {
        matches!(self, Self::Http(error) if error.status() == status)
    }

    /// Whether the same request may succeed a little later.
    pub(crate) fn is_transient(&self) -> bool {
        match self {
            Self::Transport(_) | Self::Timeout | Self::Disconnected { .. } | Self::Bearer(_) => {
                true
            }
            Self::SignIn(error) => error.is_transient,
            // 409 comes from servers that have not yet noticed that the last connection is dead.
            Self::Http(error) => matches!(error.status().as_u16(), 408 | 409 | 429 | 500..),
            _ => self.has_code(ErrorCode::INTERNAL_ERROR),
        }
    }
}

/// Why the client could not sign in. Its text holds no token or secret.
#[derive(Debug, Clone, thiserror::Error)]
#[error("could not sign in: {message}")]
pub struct SignInError {
    message: String,
    code: Option<String>,
    is_transient: bool,
    source: Option<Source>,
}

impl SignInError {
    /// The authorization server's `error`, such as `access_denied`, if that server refused the
    /// sign-in.
    pub fn code(&self) -> Option<&str> {
        self.code.as_deref()
    }
}

#[cfg(feature = "oauth")]
impl SignInError {
    fn new(message: impl ToString) -> Self {
        Self {
            message: message.to_string(),
            code: None,
            is_transient: false,
            source: None,
        }
    }
}

#[cfg(feature = "oauth")]
impl Error {
    pub(crate) fn sign_in(message: impl ToString) -> Self {
        Self::SignIn(SignInError::new(message))
    }

    pub(crate) fn sign_in_outage(message: impl ToString, cause: BoxError) -> Self {
        let source = Some(cause.into());
        Self::SignIn(SignInError {
            source,
            is_transient: true,
            ..SignInError::new(message)
        })
    }

    pub(crate) fn sign_in_refusal(what: &str, code: &str, description: Option<&str>) -> Self {
        let (code, description) = (excerpt(code), excerpt(description.unwrap_or_default()));
        Self::SignIn(SignInError {
            code: Some(code.into()),
            is_transient: matches!(code, "temporarily_unavailable" | "server_error"),
            ..SignInError::new(format!("{what} was refused: {code:?} {description:?}"))
        })
    }

    pub(crate) fn browser_failed(cause: BoxError) -> Self {
        let source = Some(cause.into());
        Self::SignIn(SignInError {
            source,
            ..SignInError::new("the browser step failed")
        })
    }
}

/// An HTTP response that is not an MCP answer.
#[derive(Clone)]
pub struct HttpError(Arc<http::Response<String>>);

impl HttpError {
    pub(crate) fn new(parts: http::response::Parts, body: &[u8]) -> Self {
        let body = String::from_utf8_lossy(body).into_owned();
        Self(Arc::new(http::Response::from_parts(parts, body)))
    }

    /// The response's status.
    pub fn status(&self) -> StatusCode {
        self.0.status()
    }

    /// The response's headers, such as `WWW-Authenticate`.
    pub fn headers(&self) -> &HeaderMap {
        self.0.headers()
    }

    /// The start of the response's body, up to 64 KiB.
    pub fn body(&self) -> &str {
        self.0.body()
    }
}

// Without the headers, which may hold cookies and the session id.
impl fmt::Debug for HttpError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HttpError")
            .field("status", &self.status())
            .field("body", &excerpt(self.body()))
            .finish_non_exhaustive()
    }
}

impl fmt::Display for HttpError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "unexpected HTTP response: {}", self.status())?;
        if let Some(Ok(kind)) = self.headers().get(CONTENT_TYPE).map(|kind| kind.to_str()) {
            write!(f, " ({kind})")?;
        }
        let json: Value = serde_json::from_str(self.body()).unwrap_or_default();
        match excerpt(json["error"]["message"].as_str().unwrap_or(self.body())) {
            "" if self.status() == StatusCode::NOT_FOUND => {
                f.write_str("; is the endpoint at this path (`ClientBuilder::endpoint`)?")
            }
            "" => Ok(()),
            body => write!(f, ": {body:?}"),
        }
    }
}

impl std::error::Error for HttpError {}

/// As much of `text` as belongs in an error message.
pub(crate) fn excerpt(text: &str) -> &str {
    text[..text.floor_char_boundary(200)].trim()
}
