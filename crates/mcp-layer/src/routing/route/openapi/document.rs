//! Finds things in an OpenAPI document.

use crate::util::header;
use serde_json::Value;

/// Bounds a chain of references to references.
pub(super) const MAX_HOPS: usize = 16;

/// What a `$ref` names.
pub(super) fn target<'a>(document: &'a Value, reference: &str) -> Result<&'a Value, String> {
    let found = reference.strip_prefix('#').and_then(|pointer| {
        let decoded = || {
            document.pointer(
                &percent_encoding::percent_decode_str(pointer)
                    .decode_utf8()
                    .ok()?,
            )
        };
        document.pointer(pointer).or_else(decoded)
    });
    found.ok_or_else(|| {
        format!("the reference {reference:?} is not in the document, and none is ever fetched")
    })
}

/// The value, or what its references lead to.
pub(super) fn follow<'a>(document: &'a Value, mut value: &'a Value) -> Result<&'a Value, String> {
    for _ in 0..MAX_HOPS {
        match value["$ref"].as_str() {
            Some(reference) => value = target(document, reference)?,
            None => return Ok(value),
        }
    }
    Err(format!("the reference {} is part of a loop", value["$ref"]))
}

pub(super) fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

pub(super) fn members(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

/// Whether a schema stands for raw bytes, in the words of OpenAPI 3.0 or 3.1.
pub(super) fn is_file(schema: &Value) -> bool {
    match schema["contentEncoding"].as_str() {
        Some(encoding) => encoding == "binary",
        None => {
            let is_raw = |media_type: &str| !header::is_json(media_type);
            schema["format"] == "binary"
                || schema["type"] == "file"
                || schema["contentMediaType"].as_str().is_some_and(is_raw)
        }
    }
}
