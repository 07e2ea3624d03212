//! HTTP headers of the Streamable HTTP transport, and how they mirror a request's body.
//!
//! From 2026-07-28, a client repeats parts of a request's body in headers, so that a gateway can
//! route the request without reading the body. [`METHOD`] carries the method, and [`NAME`] carries
//! the tool's name or a similar parameter.
//!
//! ```
//! use mcp_layer_protocol::{headers, method};
//!
//! assert_eq!(headers::name_parameter(method::READ_RESOURCE), Some("uri"));
//!
//! // A value that is not plain ASCII is sent in base64.
//! let value = headers::encode_value("notes://größe");
//! assert!(value.starts_with("=?base64?"));
//! assert_eq!(headers::decode_value(value.as_bytes()).as_deref(), Some("notes://größe"));
//! ```
//!
//! A tool's schema can also ask for arguments to be mirrored. See [`ParamHeader`].

use crate::{method, number::whole};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::Value;
use std::borrow::Cow;

/// The session that a request belongs to.
pub const SESSION_ID: &str = "mcp-session-id";
/// The version of a request.
pub const PROTOCOL_VERSION: &str = "mcp-protocol-version";
/// Mirrors `method`.
pub const METHOD: &str = "mcp-method";
/// Mirrors the parameter that [`name_parameter`] names.
pub const NAME: &str = "mcp-name";
/// The event after which a stream is resumed.
pub const LAST_EVENT_ID: &str = "last-event-id";

const ANNOTATION: &str = "x-mcp-header";
const BASE64_START: &str = "=?base64?";
const BASE64_END: &str = "?=";

/// The parameter that `Mcp-Name` mirrors in requests of this method.
pub fn name_parameter(method: &str) -> Option<&'static str> {
    match method {
        method::CALL_TOOL | method::GET_PROMPT => Some("name"),
        method::READ_RESOURCE => Some("uri"),
        method::GET_TASK | method::UPDATE_TASK | method::CANCEL_TASK => Some("taskId"),
        _ => None,
    }
}

/// Encodes any text as the value of `Mcp-Name` or `Mcp-Param-*`. If a header cannot carry the text
/// as it is, the value is in base64.
pub fn encode_value(text: &str) -> Cow<'_, str> {
    let printable = text.bytes().all(|byte| matches!(byte, b' '..=b'~'));
    if printable && text.trim() == text && base64_payload(text).is_none() {
        Cow::Borrowed(text)
    } else {
        format!("{BASE64_START}{}{BASE64_END}", BASE64_STANDARD.encode(text)).into()
    }
}

/// Reads the value of `Mcp-Name` or `Mcp-Param-*`. `None` if it is malformed.
pub fn decode_value(value: &[u8]) -> Option<Cow<'_, str>> {
    if !value.iter().all(|byte| matches!(byte, b'\t' | b' '..=b'~')) {
        return None;
    }
    let text = str::from_utf8(value.trim_ascii()).ok()?;
    match base64_payload(text) {
        Some(payload) => String::from_utf8(BASE64_STANDARD.decode(payload).ok()?)
            .ok()
            .map(Cow::Owned),
        None => Some(Cow::Borrowed(text)),
    }
}

fn base64_payload(text: &str) -> Option<&str> {
    text.strip_prefix(BASE64_START)?.strip_suffix(BASE64_END)
}

/// An argument that a tool's schema mirrors in an `Mcp-Param-*` header.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ParamHeader {
    name: String,
    path: Vec<String>,
}

impl ParamHeader {
    /// Finds every `x-mcp-header` annotation of an input schema.
    ///
    /// # Errors
    ///
    /// If an annotation breaks the specification's rules. The whole tool is then invalid.
    pub fn all_in(schema: &Value) -> Result<Vec<Self>, InvalidParamHeader> {
        let mut found = Vec::new();
        collect(schema, Some(&[]), &mut found)?;
        Ok(found)
    }

    /// The header's whole name, in lower case.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The keys that lead to the mirrored argument.
    pub fn path(&self) -> &[String] {
        &self.path
    }

    /// The mirrored argument, or `None` if the argument is absent or `null`.
    pub fn argument<'a>(&self, arguments: &'a Value) -> Option<&'a Value> {
        let argument = self
            .path
            .iter()
            .try_fold(arguments, |value, key| value.get(key))?;
        (!argument.is_null()).then_some(argument)
    }

    /// Whether the header can stand for these arguments. The mirrored argument must be absent or
    /// have a [`text`](Self::text). Each value on the path to the argument must be an object.
    pub fn can_mirror(&self, arguments: &Value) -> bool {
        let mut value = arguments;
        for key in &self.path {
            match value.as_object().map(|members| members.get(key)) {
                None => return false,
                Some(None | Some(Value::Null)) => return true,
                Some(Some(member)) => value = member,
            }
        }
        self.text(arguments).is_some()
    }

    /// The text that the header carries for these arguments, before [`encode_value`].
    ///
    /// `None` unless the argument is a string, a boolean, or an integer that JavaScript holds.
    pub fn text(&self, arguments: &Value) -> Option<String> {
        match self.argument(arguments)? {
            Value::String(text) => Some(text.clone()),
            Value::Bool(flag) => Some(flag.to_string()),
            Value::Number(number) => Some(whole(number.as_f64()?)?.to_string()),
            _ => None,
        }
    }
}

/// An `x-mcp-header` annotation breaks the specification's rules.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("the annotation `x-mcp-header: {annotation}` {fault}")]
pub struct InvalidParamHeader {
    annotation: String,
    fault: &'static str,
}

/// `path` is `None` below any keyword but `properties`, where no annotation may stand.
fn collect(
    schema: &Value,
    path: Option<&[String]>,
    found: &mut Vec<ParamHeader>,
) -> Result<(), InvalidParamHeader> {
    let keywords = match schema {
        Value::Object(keywords) => keywords,
        Value::Array(schemas) => {
            return schemas
                .iter()
                .try_for_each(|schema| collect(schema, None, found));
        }
        _ => return Ok(()),
    };
    for (keyword, value) in keywords {
        match keyword.as_str() {
            ANNOTATION => {
                let header =
                    check(schema, value, path, found).map_err(|fault| InvalidParamHeader {
                        annotation: value.to_string(),
                        fault,
                    })?;
                found.push(header);
            }
            "properties" | "patternProperties" | "dependentSchemas" | "$defs" | "definitions" => {
                for (name, schema) in value.as_object().into_iter().flatten() {
                    let path = path
                        .filter(|_| keyword == "properties")
                        .map(|path| [path, std::slice::from_ref(name)].concat());
                    collect(schema, path.as_deref(), found)?;
                }
            }
            "const" | "default" | "enum" | "examples" => {}
            _ => collect(value, None, found)?,
        }
    }
    Ok(())
}

fn check(
    schema: &Value,
    annotation: &Value,
    path: Option<&[String]>,
    found: &[ParamHeader],
) -> Result<ParamHeader, &'static str> {
    let is_token = |byte: u8| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&byte);
    let suffix = annotation
        .as_str()
        .filter(|name| !name.is_empty() && name.bytes().all(is_token))
        .ok_or("is not a valid header name")?;
    let path = path
        .filter(|path| !path.is_empty())
        .ok_or("is not on a property that is reached through `properties` alone")?;

    let is_primitive =
        |kind: &Value| matches!(kind.as_str(), Some("string" | "integer" | "boolean"));
    let primitive = match &schema["type"] {
        Value::Array(kinds) => {
            kinds.iter().any(is_primitive)
                && kinds
                    .iter()
                    .all(|kind| is_primitive(kind) || kind == "null")
        }
        kind => is_primitive(kind),
    };
    if !primitive {
        return Err("is not on a string, an integer or a boolean");
    }

    let name = format!("mcp-param-{}", suffix.to_ascii_lowercase());
    if found.iter().any(|header| header.name == name) {
        return Err("is used twice");
    }
    Ok(ParamHeader {
        name,
        path: path.to_vec(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::json;

    #[test]
    fn any_text_survives_a_header() {
        for text in [
            "plain",
            "",
            " padded ",
            "two\nlines",
            "héllo",
            "=?base64?x?=",
            "a b",
        ] {
            let encoded = encode_value(text);
            assert!(encoded.bytes().all(|byte| matches!(byte, b' '..=b'~')));
            assert_eq!(decode_value(encoded.as_bytes()).as_deref(), Some(text));
        }
        assert_eq!(encode_value("a b"), "a b");
    }

    #[test]
    fn malformed_values_are_refused() {
        for value in ["=?base64?aGk?=", "=?base64?!!!!?=", "=?base64?/w==?=", "é"] {
            assert_eq!(decode_value(value.as_bytes()), None, "{value}");
        }
    }

    #[test]
    fn nested_annotations_are_found_and_lookalikes_are_not() {
        let schema = json!({"properties": {
            "x-mcp-header": {"type": "string", "default": {"x-mcp-header": ""}},
            "to": {"properties": {"zone": {"type": "integer", "x-mcp-header": "Zone"}}},
        }});
        let [header] = &ParamHeader::all_in(&schema).unwrap()[..] else {
            panic!("expected one header")
        };
        assert_eq!(header.name(), "mcp-param-zone");
        assert_eq!(header.text(&json!({"to": {"zone": 4.0}})).unwrap(), "4");
        assert_eq!(header.text(&json!({"to": {"zone": null}})), None);
    }

    #[test]
    fn invalid_annotations_name_their_fault() {
        let on = |kind: &str, name: &str| json!({"type": kind, "x-mcp-header": name});
        for (properties, fault) in [
            (json!({"a": on("string", "")}), "valid header name"),
            (json!({"a": on("string", "a b")}), "valid header name"),
            (json!({"a": on("number", "A")}), "not on a string"),
            (
                json!({"a": on("string", "A"), "b": on("string", "a")}),
                "twice",
            ),
            (
                json!({"a": {"items": on("string", "A")}}),
                "`properties` alone",
            ),
            (
                json!({"a": {"anyOf": [on("string", "A")]}}),
                "`properties` alone",
            ),
        ] {
            let error = ParamHeader::all_in(&json!({"properties": properties})).unwrap_err();
            assert!(error.to_string().contains(fault), "{error}");
        }
    }
}
