//! Compares the URIs of resources.
//!
//! Clients spell one URI in many ways. To learn whether two URIs name the same resource, compare
//! their normal forms from [`normalize`]:
//!
//! ```
//! use mcp_layer_protocol::uri::normalize;
//!
//! assert_eq!(normalize("notes://x/größe"), normalize("NOTES://X/gr%c3%b6%c3%9fe"));
//! ```
//!
//! For a piece of a URI, use [`normalize_escapes`]. A resource's URI is often not strictly valid,
//! so both functions take any text.

use percent_encoding::percent_encode_byte;

/// The characters besides letters and digits that mean the same when they are escaped.
const UNRESERVED: &[u8] = b"-._~";
/// The characters whose escapes mean something else.
const RESERVED: &[u8] = b":/?#[]@!$&'()*+,;=";

/// The normal form of RFC 3986, section 6.2.2. URIs with the same normal form name the same
/// resource.
///
/// ```
/// use mcp_layer_protocol::uri::normalize;
///
/// assert_eq!(normalize("Notes://X/a/../%67röße"), "notes://x/gr%C3%B6%C3%9Fe");
/// ```
pub fn normalize(uri: &str) -> String {
    let uri = normalize_escapes(uri);
    let (hierarchy, suffix) = uri.split_at(uri.find(['?', '#']).unwrap_or(uri.len()));
    let Some((scheme, rest)) = hierarchy.split_once(':') else {
        return uri;
    };
    let path_start = match rest.strip_prefix("//") {
        Some(rest) => 2 + rest.find('/').unwrap_or(rest.len()),
        None => 0,
    };
    let (authority, path) = rest.split_at(path_start);
    let (user, host) = authority.split_at(authority.rfind('@').unwrap_or(0));
    format!(
        "{}:{user}{}{}{suffix}",
        scheme.to_ascii_lowercase(),
        normalize_escapes(&host.to_ascii_lowercase()),
        without_dot_segments(path),
    )
}

/// Normalises only the percent-escapes, so it works on any piece of a URI. A character is escaped
/// only if it must be, and escapes are in upper case. [`normalize`] includes this step.
pub fn normalize_escapes(text: &str) -> String {
    let mut normal = String::with_capacity(text.len());
    let mut rest = text.as_bytes();
    while let Some((&first, tail)) = rest.split_first() {
        let escaped = unescape(rest);
        let byte = escaped.unwrap_or(first);
        if byte.is_ascii_alphanumeric()
            || UNRESERVED.contains(&byte)
            || (escaped.is_none() && RESERVED.contains(&byte))
        {
            normal.push(byte.into());
        } else {
            normal.push_str(percent_encode_byte(byte));
        }
        rest = if escaped.is_some() { &tail[2..] } else { tail };
    }
    normal
}

/// The byte of an escape at the start of `text`.
fn unescape(text: &[u8]) -> Option<u8> {
    let [b'%', high, low, ..] = *text else {
        return None;
    };
    let digit = |byte| char::from(byte).to_digit(16);
    u8::try_from(digit(high)? * 16 + digit(low)?).ok()
}

fn without_dot_segments(path: &str) -> String {
    let Some(segments) = path.strip_prefix('/') else {
        return path.to_owned();
    };
    let mut kept = Vec::new();
    for segment in segments.split('/') {
        match segment {
            "." => {}
            ".." => drop(kept.pop()),
            _ => kept.push(segment),
        }
    }
    if path.ends_with("/.") || path.ends_with("/..") {
        kept.push("");
    }
    format!("/{}", kept.join("/"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_changes_no_meaning_is_changed() {
        for (uri, normal) in [
            ("HTTP://User@Host:80/A?Q#F", "http://User@host:80/A?Q#F"),
            ("a://%c3%bcB/%7e%2f%41 ü", "a://%C3%BCb/~%2FA%20%C3%BC"),
            ("a://x/b/./c/../../../d/..?../e", "a://x/?../e"),
            ("a://x//b/%2e", "a://x//b/"),
            ("a://x/100%/%%34%31%4", "a://x/100%25/%2541%254"),
            ("urn:ISBN:./1", "urn:ISBN:./1"),
            ("no scheme", "no%20scheme"),
            ("", ""),
        ] {
            assert_eq!(normalize(uri), normal);
            assert_eq!(normalize(normal), normal);
        }
    }
}
