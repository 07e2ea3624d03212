use crate::number;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::{Number, Value};
use std::fmt;

/// The id of a request, or a progress token: a string or an integer.
///
/// `1` and `"1"` are different ids. [`Display`](fmt::Display) writes the bare value.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct RequestId(Id);

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
enum Id {
    Unsigned(u64),
    Negative(i64),
    Text(String),
}

impl RequestId {
    /// The id, if it is a string.
    pub fn as_str(&self) -> Option<&str> {
        match &self.0 {
            Id::Text(text) => Some(text),
            _ => None,
        }
    }
}

impl From<i64> for RequestId {
    fn from(id: i64) -> Self {
        Self(u64::try_from(id).map_or(Id::Negative(id), Id::Unsigned))
    }
}

impl From<String> for RequestId {
    fn from(id: String) -> Self {
        Self(Id::Text(id))
    }
}

impl From<&str> for RequestId {
    fn from(id: &str) -> Self {
        id.to_owned().into()
    }
}

impl fmt::Display for RequestId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Id::Unsigned(id) => id.fmt(f),
            Id::Negative(id) => id.fmt(f),
            Id::Text(id) => id.fmt(f),
        }
    }
}

impl Serialize for RequestId {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        match &self.0 {
            Id::Unsigned(id) => output.serialize_u64(*id),
            Id::Negative(id) => output.serialize_i64(*id),
            Id::Text(id) => output.serialize_str(id),
        }
    }
}

impl<'de> Deserialize<'de> for RequestId {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct Visitor;

        impl<'de> de::Visitor<'de> for Visitor {
            type Value = RequestId;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a string or an integer")
            }

            fn visit_u64<E>(self, id: u64) -> Result<RequestId, E> {
                Ok(RequestId(Id::Unsigned(id)))
            }

            fn visit_i64<E>(self, id: i64) -> Result<RequestId, E> {
                Ok(id.into())
            }

            /// Clients that hold every number as a float write `1.0`.
            fn visit_f64<E: de::Error>(self, id: f64) -> Result<RequestId, E> {
                let whole = number::whole(id).map(RequestId::from);
                whole.ok_or_else(|| E::invalid_type(de::Unexpected::Float(id), &self))
            }

            /// serde_json's `arbitrary_precision` hands a float over as a map.
            fn visit_map<A: de::MapAccess<'de>>(self, map: A) -> Result<RequestId, A::Error> {
                let number = Number::deserialize(de::value::MapAccessDeserializer::new(map));
                match number.map(|number| number.as_f64()) {
                    Ok(Some(id)) => self.visit_f64(id),
                    _ => Err(de::Error::invalid_type(de::Unexpected::Map, &self)),
                }
            }

            fn visit_str<E>(self, id: &str) -> Result<RequestId, E> {
                Ok(id.into())
            }
        }

        input.deserialize_any(Visitor)
    }
}

/// The code of a JSON-RPC error.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct ErrorCode(pub i64);

impl ErrorCode {
    /// The body is not JSON.
    pub const PARSE_ERROR: Self = Self(-32700);
    /// The JSON is not an acceptable request.
    pub const INVALID_REQUEST: Self = Self(-32600);
    /// The method is not served.
    pub const METHOD_NOT_FOUND: Self = Self(-32601);
    /// The parameters are wrong, or name something that does not exist.
    pub const INVALID_PARAMS: Self = Self(-32602);
    /// The receiver failed.
    pub const INTERNAL_ERROR: Self = Self(-32603);
    /// No such resource, before 2026-07-28.
    pub const RESOURCE_NOT_FOUND: Self = Self(-32002);
    /// An `Mcp-*` header is missing or disagrees with the body.
    pub const HEADER_MISMATCH: Self = Self(-32020);
    /// The request needs a capability that the client did not declare.
    pub const MISSING_CAPABILITY: Self = Self(-32021);
    /// The server does not speak the request's version.
    pub const UNSUPPORTED_VERSION: Self = Self(-32022);
}

impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The `error` of a JSON-RPC response.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, thiserror::Error)]
#[error("{message} ({code})")]
#[non_exhaustive]
pub struct ErrorObject {
    /// The kind of error.
    pub code: ErrorCode,
    /// What went wrong, in a sentence.
    pub message: String,
    /// Details for programs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub data: Option<Value>,
}

impl ErrorObject {
    /// An error with no `data`.
    pub fn new(code: ErrorCode, message: impl Into<String>) -> Self {
        Self {
            code,
            message: message.into(),
            data: None,
        }
    }

    /// Sets `data`.
    #[must_use]
    pub fn with_data(mut self, data: Value) -> Self {
        self.data = Some(data);
        self
    }
}
