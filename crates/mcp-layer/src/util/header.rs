//! Reads header values.

use crate::protocol::headers;
use http::{HeaderMap, HeaderName, header};

// A name that is given as text would be parsed at each lookup.
pub(crate) static SESSION_ID: HeaderName = HeaderName::from_static(headers::SESSION_ID);
pub(crate) static PROTOCOL_VERSION: HeaderName = HeaderName::from_static(headers::PROTOCOL_VERSION);
pub(crate) static METHOD: HeaderName = HeaderName::from_static(headers::METHOD);
pub(crate) static NAME: HeaderName = HeaderName::from_static(headers::NAME);
pub(crate) static LAST_EVENT_ID: HeaderName = HeaderName::from_static(headers::LAST_EVENT_ID);

/// A header that is empty is absent, and one that is not ASCII matches nothing.
pub(crate) fn text<'a>(headers: &'a HeaderMap, name: &HeaderName) -> Option<&'a str> {
    let value = one_copy(headers.get(name)?.as_bytes());
    let text = str::from_utf8(value).ok().filter(|text| text.is_ascii());
    Some(text.unwrap_or("\u{FFFD}")).filter(|text| !text.is_empty())
}

/// The `Content-Type` without its parameters, in the case that it was written in.
pub(crate) fn media_type(headers: &HeaderMap) -> Option<&[u8]> {
    let value = one_copy(headers.get(header::CONTENT_TYPE)?.as_bytes());
    Some(value.split(|byte| *byte == b';').next()?.trim_ascii())
}

pub(crate) fn is_json(media_type: &str) -> bool {
    let essence = media_type.split(';').next().unwrap_or_default().trim();
    essence.eq_ignore_ascii_case("application/json") || essence.ends_with("+json")
}

/// The value of a header that has no commas of its own.
pub(crate) fn one_copy(value: &[u8]) -> &[u8] {
    if memchr::memchr(b',', value).is_none() {
        return value.trim_ascii();
    }
    repeated_parts(value).next().unwrap_or(value).trim_ascii()
}

/// What a header may have said before its equal copies were joined with commas, shortest first.
/// `fetch` joins them when a header is set twice in different letter case.
pub(crate) fn repeated_parts(value: &[u8]) -> impl Iterator<Item = &[u8]> {
    let commas = memchr::memchr_iter(b',', value);
    let pieces = commas.clone().count() + 1;
    let split = |text| <[u8]>::split(text, |byte| *byte == b',').map(<[u8]>::trim_ascii);
    (commas.zip(1..))
        .filter(move |(_, count)| pieces.is_multiple_of(*count))
        .map(|(end, _)| &value[..end])
        .filter(move |part| split(part).cycle().take(pieces).eq(split(value)))
        .map(<[u8]>::trim_ascii)
}
