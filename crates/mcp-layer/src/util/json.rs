//! Small helpers around serde_json.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use bytes::Bytes;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use serde_path_to_error::Path;
use sha2::{Digest, Sha256};
use std::borrow::Cow;

/// The largest integer that every JSON reader holds exactly.
const MAX_SAFE_INTEGER: f64 = 9_007_199_254_740_991.0;
/// How much of a client's text an error repeats.
const QUOTED_CHARS: usize = 200;
/// What a `Value` takes for an object, which is one node of a B-tree, and for each member or item.
const OBJECT_BYTES: usize = 640;
const MEMBER_BYTES: usize = 96;
/// The most that a client's JSON may take as a `Value` of ours.
const MAX_TREE_BYTES: usize = 16 << 20;

/// Appends a value of our own types, which always serialise.
pub(crate) fn write<T: Serialize + ?Sized>(buffer: &mut Vec<u8>, value: &T) {
    serde_json::to_writer(buffer, value).expect("wire types serialise");
}

/// Appends a JSON string. For a long text this is many times as fast as [`write()`].
pub(crate) fn write_text(buffer: &mut Vec<u8>, mut text: &str) {
    // The escaper wants room for six times its input, so it is given a piece at a time.
    const PIECE_BYTES: usize = 4 << 10;
    const SHORT_TEXT: usize = 128;

    if text.len() <= SHORT_TEXT {
        return write(buffer, text);
    }
    let mut quoted = Vec::new();
    buffer.push(b'"');
    while !text.is_empty() {
        let (piece, rest) = text.split_at(text.floor_char_boundary(PIECE_BYTES));
        quoted.clear();
        escape_simd::json::escape_into(piece, &mut quoted);
        buffer.extend_from_slice(&quoted[1..quoted.len() - 1]);
        text = rest;
    }
    buffer.push(b'"');
}

pub(crate) fn to_bytes<T: Serialize + ?Sized>(value: &T) -> Bytes {
    let mut buffer = Vec::with_capacity(128);
    write(&mut buffer, value);
    exact(buffer)
}

pub(crate) fn to_value<T: Serialize>(value: &T) -> Value {
    serde_json::to_value(value).expect("wire types serialise")
}

/// Gives spare capacity back, since stores count an event by its length.
pub(crate) fn exact(buffer: Vec<u8>) -> Bytes {
    buffer.into_boxed_slice().into()
}

/// An object of these names, each with its value as JSON.
pub(crate) fn object<'a>(members: impl Iterator<Item = (impl AsRef<str>, &'a str)>) -> Bytes {
    let mut buffer = vec![b'{'];
    for (name, value) in members {
        write(&mut buffer, name.as_ref());
        buffer.push(b':');
        buffer.extend_from_slice(value.as_bytes());
        buffer.push(b',');
    }
    buffer.pop_if(|last| *last == b',');
    buffer.push(b'}');
    exact(buffer)
}

/// Appends an array of these items, each of which is JSON.
pub(crate) fn write_array(buffer: &mut Vec<u8>, items: impl IntoIterator<Item: AsRef<[u8]>>) {
    buffer.push(b'[');
    for item in items {
        buffer.extend_from_slice(item.as_ref());
        buffer.push(b',');
    }
    buffer.pop_if(|last| *last == b',');
    buffer.push(b']');
}

pub(crate) fn array(items: impl IntoIterator<Item: AsRef<[u8]>>) -> Bytes {
    let mut buffer = Vec::new();
    write_array(&mut buffer, items);
    exact(buffer)
}

/// The same JSON with no line break. A raw one is only ever white space.
pub(crate) fn one_line(json: &[u8]) -> Cow<'_, [u8]> {
    let mut line = Cow::Borrowed(json);
    for offset in memchr::memchr2_iter(b'\n', b'\r', json) {
        line.to_mut()[offset] = b' ';
    }
    line
}

pub(crate) fn is_object(json: &[u8]) -> bool {
    json.trim_ascii_start().starts_with(b"{")
}

/// The value of a JSON string, copied only if it has escapes.
pub(crate) fn string(raw: &str) -> Option<Cow<'_, str>> {
    let inner = raw.strip_prefix('"')?.strip_suffix('"')?;
    if inner.contains('\\') {
        serde_json::from_str(raw).ok().map(Cow::Owned)
    } else {
        Some(Cow::Borrowed(inner))
    }
}

/// Parses JSON. The error names the field and what was expected, in words that are not Rust's.
pub(crate) fn parse<T: DeserializeOwned>(json: &[u8]) -> Result<T, String> {
    parse_locating(json, |_, _| String::new())
}

/// Like [`parse`]. `locate` is given the path that serde knows and the fault, and adds to the path.
pub(crate) fn parse_locating<T: DeserializeOwned>(
    json: &[u8],
    locate: impl FnOnce(&Path, &str) -> String,
) -> Result<T, String> {
    serde_json::from_slice(json).map_err(|plain| {
        let fault = describe(&plain);
        let mut reader = serde_json::Deserializer::from_slice(json);
        let Err(traced) = serde_path_to_error::deserialize::<_, T>(&mut reader) else {
            return fault;
        };
        let (known, rest) = (traced.path(), locate(traced.path(), &fault));
        let path = match known.iter().next() {
            Some(_) => format!("{known}{rest}"),
            None if rest.is_empty() => return fault,
            None => rest.strip_prefix('.').unwrap_or(&rest).to_owned(),
        };
        format!("`{}`: {fault}", clip(&path))
    })
}

/// Why the type does not read this JSON, if it does not.
pub(crate) fn fault<T: DeserializeOwned>(json: &[u8]) -> Option<String> {
    serde_json::from_slice::<T>(json)
        .err()
        .as_ref()
        .map(describe)
}

/// Like [`parse`], for a type that holds `Value`s, which can be a hundred times as large as their text.
pub(crate) fn parse_sparse<T: DeserializeOwned>(json: &[u8]) -> Result<T, String> {
    if is_too_dense(json) {
        return Err("it has too many arrays, objects and members to be read".into());
    }
    parse(json)
}

pub(crate) fn is_too_dense(json: &[u8]) -> bool {
    json.len() > MAX_TREE_BYTES / OBJECT_BYTES && tree_bytes(json) > MAX_TREE_BYTES
}

/// About what the arrays and objects of this JSON take as a `Value`.
pub(crate) fn tree_bytes(json: &[u8]) -> usize {
    let cost = |byte| match byte {
        b'{' => OBJECT_BYTES,
        b'[' | b',' => MEMBER_BYTES,
        _ => 0,
    };
    outside_strings(json).map(cost).sum()
}

/// The bytes that are not inside a string.
pub(crate) fn outside_strings(json: &[u8]) -> impl Iterator<Item = u8> {
    let (mut in_string, mut escaped) = (false, false);
    json.iter().copied().filter(move |byte| {
        match byte {
            _ if escaped => escaped = false,
            b'\\' if in_string => escaped = true,
            b'"' => in_string = !in_string,
            _ => {}
        }
        !in_string
    })
}

fn describe(error: &serde_json::Error) -> String {
    let text = error.to_string();
    let position = format!(" at line {} column {}", error.line(), error.column());
    let text = text.strip_suffix(&position).unwrap_or(&text);
    let Some((found, expected)) = text.rsplit_once(", expected ") else {
        return clip(text);
    };
    let expected = match expected {
        "u8" => range(u8::MIN, u8::MAX),
        "u16" => range(u16::MIN, u16::MAX),
        "u32" => range(u32::MIN, u32::MAX),
        "u64" | "usize" => range(u64::MIN, u64::MAX),
        "i8" => range(i8::MIN, i8::MAX),
        "i16" => range(i16::MIN, i16::MAX),
        "i32" => range(i32::MIN, i32::MAX),
        "i64" | "isize" => "an integer of at most 64 bits".into(),
        "f32" | "f64" => "a number".into(),
        "a sequence" => "an array".into(),
        _ if expected == "a map" || expected.starts_with("struct ") => "an object".into(),
        _ => expected.into(),
    };
    format!("{}, expected {expected}", clip(found))
}

fn range<T: std::fmt::Display>(least: T, most: T) -> String {
    format!("an integer from {least} to {most}")
}

/// Shortens a client's text for an error message.
pub(crate) fn clip(text: &str) -> String {
    clip_to(text, QUOTED_CHARS)
}

pub(crate) fn clip_to(text: &str, characters: usize) -> String {
    match text.char_indices().nth(characters) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

/// A client's text for an error message: shortened, quoted and escaped.
pub(crate) fn quote(text: &str) -> String {
    format!("{:?}", clip(text))
}

/// The integer that a float such as `30.0` stands for beyond doubt.
pub(crate) fn whole(float: f64) -> Option<i64> {
    let integer = float as i64;
    (integer as f64 == float && float.abs() <= MAX_SAFE_INTEGER).then_some(integer)
}

/// The SHA-256 of a value's [`canonical`] spelling, in unpadded base64url.
pub(crate) fn digest(value: &Value) -> String {
    let mut spelling = Vec::new();
    canonical(value, &mut spelling);
    BASE64_URL_SAFE_NO_PAD.encode(Sha256::digest(spelling))
}

/// One spelling for equal values, whatever their key order and however their numbers are written.
fn canonical(value: &Value, buffer: &mut Vec<u8>) {
    match value {
        Value::Object(object) => {
            let mut members: Vec<_> = object.iter().collect();
            members.sort_unstable_by_key(|(key, _)| *key);
            buffer.push(b'{');
            for (key, value) in members {
                write(buffer, key);
                buffer.push(b':');
                canonical(value, buffer);
                buffer.push(b',');
            }
            buffer.push(b'}');
        }
        Value::Array(items) => {
            buffer.push(b'[');
            for item in items {
                canonical(item, buffer);
                buffer.push(b',');
            }
            buffer.push(b']');
        }
        Value::Number(number) if number.is_f64() => match number.as_f64().and_then(whole) {
            Some(integer) => write(buffer, &integer),
            None => write(buffer, &number.as_f64()),
        },
        _ => write(buffer, value),
    }
}

/// Whether arrays and objects nest deeper than `limit`. serde_json does not count in what it skips.
pub(crate) fn is_deeper_than(json: &[u8], limit: usize) -> bool {
    // Each level takes two brackets, or else the text is no JSON.
    let count = |byte| memchr::memchr_iter(byte, json).count();
    if json.len() / 2 <= limit || count(b'{') + count(b'[') <= limit {
        return false;
    }
    let mut depth = 0_usize;
    outside_strings(json).any(|byte| {
        match byte {
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth = depth.saturating_sub(1),
            _ => {}
        }
        depth > limit
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_text_is_written_as_serde_json_writes_it() {
        let mut random = fastrand::Rng::with_seed(1);
        let odd = ['"', '\\', '\n', '\0', '\u{1f}', '\u{7f}', 'é', '€', '😀'];
        for length in (0..300).chain(4000..4200).chain([20_000]) {
            let one_in = random.choice([1, 10, 1000]).unwrap();
            let text: String = (0..length)
                .map(|_| match random.u32(..one_in) {
                    0 => random.choice(odd).unwrap(),
                    _ => 'x',
                })
                .collect();
            let mut written = b"[".to_vec();
            write_text(&mut written, &text);
            assert_eq!(written[1..], to_bytes(&text), "{text:?}");
        }
    }
}
