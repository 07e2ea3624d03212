use crate::{Error, error::excerpt};
use mcp_layer_protocol::{ErrorObject, RequestId};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::Value;

/// A JSON-RPC message from the server.
pub(crate) enum Message {
    Response(Response),
    Request(Ask),
    Notification { method: String, params: Value },
}

pub(crate) struct Response {
    id: Option<RequestId>,
    outcome: Result<Value, ErrorObject>,
}

/// A request from the server.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Ask {
    pub(crate) id: RequestId,
    pub(crate) method: String,
    pub(crate) params: Value,
}

#[derive(Deserialize)]
struct Envelope {
    id: Option<RequestId>,
    method: Option<String>,
    #[serde(default)]
    params: Value,
    result: Option<Value>,
    error: Option<ErrorObject>,
}

impl Message {
    /// Reads one message, or the batch that 2025-03-26 allows in its place.
    pub(super) fn parse(text: &[u8]) -> Result<Vec<Self>, Error> {
        let envelopes = if text.trim_ascii_start().starts_with(b"[") {
            serde_json::from_slice(text)
        } else {
            serde_json::from_slice(text).map(|envelope| vec![envelope])
        };
        let invalid = |fault: String| {
            let text = String::from_utf8_lossy(text);
            Error::InvalidResponse(format!("{fault}, in {:?}", excerpt(&text)))
        };
        let envelopes: Vec<Envelope> = envelopes.map_err(|error| invalid(error.to_string()))?;
        let messages: Option<_> = envelopes.into_iter().map(Self::open).collect();
        messages.ok_or_else(|| invalid("no method, result or error".into()))
    }

    fn open(envelope: Envelope) -> Option<Self> {
        let Envelope { id, params, .. } = envelope;
        Some(match (envelope.method, id) {
            (Some(method), Some(id)) => Self::Request(Ask { id, method, params }),
            (Some(method), None) => Self::Notification { method, params },
            (None, id) => {
                let outcome = envelope.error.map(Err).or(envelope.result.map(Ok))?;
                Self::Response(Response { id, outcome })
            }
        })
    }
}

impl Response {
    /// What this says about the request `expected`.
    pub(crate) fn to(self, expected: &RequestId) -> Result<Value, Error> {
        match (self.id, self.outcome) {
            (Some(received), _) if received != *expected => Err(Error::WrongId {
                expected: expected.clone(),
                received,
            }),
            (None, Ok(_)) => Err(Error::InvalidResponse("a result has no id".into())),
            // An error has no id when the server could not read the request's.
            (_, outcome) => outcome.map_err(Error::Protocol),
        }
    }

    pub(super) fn into_error(self) -> Option<ErrorObject> {
        self.outcome.err()
    }
}

pub(crate) fn decode<T: DeserializeOwned>(result: Value) -> Result<T, Error> {
    serde_json::from_value(result).map_err(|error| {
        Error::InvalidResponse(format!("malformed result: {}", excerpt(&error.to_string())))
    })
}
