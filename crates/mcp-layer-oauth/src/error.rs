use crate::store::StoreError;
use axum::{
    Json,
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use serde_json::json;

const MAX_DESCRIPTION: usize = 300;

/// The values of `error` that this server uses.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ErrorCode {
    AccessDenied,
    InvalidClient,
    InvalidClientMetadata,
    InvalidGrant,
    InvalidRedirectUri,
    InvalidRequest,
    InvalidScope,
    InvalidTarget,
    TemporarilyUnavailable,
    UnsupportedGrantType,
    UnsupportedResponseType,
}

impl ErrorCode {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::AccessDenied => "access_denied",
            Self::InvalidClient => "invalid_client",
            Self::InvalidClientMetadata => "invalid_client_metadata",
            Self::InvalidGrant => "invalid_grant",
            Self::InvalidRedirectUri => "invalid_redirect_uri",
            Self::InvalidRequest => "invalid_request",
            Self::InvalidScope => "invalid_scope",
            Self::InvalidTarget => "invalid_target",
            Self::TemporarilyUnavailable => "temporarily_unavailable",
            Self::UnsupportedGrantType => "unsupported_grant_type",
            Self::UnsupportedResponseType => "unsupported_response_type",
        }
    }

    /// RFC 6749 allows only some of ASCII in a description.
    pub(crate) fn because(self, description: impl AsRef<str>) -> OAuthError {
        let allowed = |character| match character {
            '"' => '\'',
            ' '..='~' if character != '\\' => character,
            _ => '?',
        };
        let characters = description.as_ref().chars().take(MAX_DESCRIPTION);
        OAuthError {
            code: self,
            description: characters.map(allowed).collect(),
        }
    }
}

/// A refusal. Its description reaches the client and the log, so it holds no secret.
#[derive(Debug, Clone)]
pub(crate) struct OAuthError {
    pub(crate) code: ErrorCode,
    pub(crate) description: String,
}

impl OAuthError {
    pub(crate) fn log(&self) {
        let (error, cause) = (self.code.as_str(), &self.description);
        tracing::info!(error, cause, "refused an OAuth request");
    }

    pub(crate) fn status(&self) -> StatusCode {
        match self.code {
            ErrorCode::TemporarilyUnavailable => StatusCode::SERVICE_UNAVAILABLE,
            ErrorCode::AccessDenied => StatusCode::FORBIDDEN,
            _ => StatusCode::BAD_REQUEST,
        }
    }
}

/// Never `invalid_grant`, on which a client would throw its tokens away.
impl From<StoreError> for OAuthError {
    fn from(error: StoreError) -> Self {
        tracing::warn!(cause = error.to_string(), "refused an OAuth request");
        ErrorCode::TemporarilyUnavailable.because("grants cannot be read or stored just now")
    }
}

impl IntoResponse for OAuthError {
    fn into_response(self) -> Response {
        self.log();
        let body = json!({ "error": self.code.as_str(), "error_description": self.description });
        let mut response = (self.status(), Json(body)).into_response();
        let (name, value) = match self.code {
            ErrorCode::InvalidClient => {
                *response.status_mut() = StatusCode::UNAUTHORIZED;
                (header::WWW_AUTHENTICATE, r#"Basic realm="OAuth clients""#)
            }
            ErrorCode::TemporarilyUnavailable => (header::RETRY_AFTER, "1"),
            _ => return response,
        };
        (response.headers_mut()).insert(name, HeaderValue::from_static(value));
        response
    }
}
