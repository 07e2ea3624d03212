use http::{HeaderMap, header};

/// The `Content-Type` without its parameters, in the case that it was written in.
pub(crate) fn of(headers: &HeaderMap) -> Option<&[u8]> {
    let value = headers.get(header::CONTENT_TYPE)?.as_bytes();
    Some(value.split(|byte| *byte == b';').next()?.trim_ascii())
}
