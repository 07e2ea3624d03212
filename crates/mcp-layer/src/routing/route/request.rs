//! Makes a call's arguments a request.

use super::{
    body::Written,
    operation::{Argument, Location, Operation, Piece},
    style::{Bounded, Kind, Style, is_compound, scalar},
};
use crate::{
    routing::unroute::unroute,
    schema::{Document, JsonKind, Node},
    util::json,
};
use axum::{
    body::Body,
    extract::{DefaultBodyLimit, OriginalUri, Request},
};
use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Uri, header, request::Parts};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

/// As in the `http` crate. It bounds a header too.
const MAX_URI_LENGTH: usize = u16::MAX as usize;
/// What a form may take beyond three times its arguments, which is the most that escaping makes.
const SPARE_FORM_BYTES: usize = 1 << 20;

/// They describe the POST that carries the call, or what its client can read.
const CARRIER_HEADERS: [HeaderName; 10] = [
    header::ACCEPT_ENCODING,
    header::CONTENT_ENCODING,
    header::CONTENT_LENGTH,
    header::CONTENT_TYPE,
    header::EXPECT,
    header::IF_MATCH,
    header::IF_MODIFIED_SINCE,
    header::IF_NONE_MATCH,
    header::RANGE,
    header::TRANSFER_ENCODING,
];

fn blame(key: &str) -> impl Fn(String) -> String {
    move |fault| format!("`{}`: {fault}", json::clip(key))
}

impl Operation {
    /// An argument whose name is no fit key may still be given by that name.
    pub(super) fn with_keys(&self, arguments: Bytes) -> Result<Bytes, String> {
        if self.arguments.iter().all(|it| it.key == it.name) {
            return Ok(arguments);
        }
        let document = Document::parse(&arguments)?;
        let mut members = Vec::new();
        for (given, value) in document.root().members() {
            let given = given.string();
            let meant = (self.arguments.iter().find(|it| it.name == given))
                .filter(|_| !self.has_key(&given));
            match meant {
                Some(Argument { key, .. }) if document.root().get(key).is_some() => {
                    return Err(format!(
                        "`{given}` and `{key}` are one argument; give only `{key}`"
                    ));
                }
                Some(Argument { key, .. }) => members.push((key.into(), value.text())),
                None => members.push((given, value.text())),
            }
        }
        Ok(json::object(members.into_iter()))
    }

    fn has_key(&self, key: &str) -> bool {
        self.arguments.iter().any(|argument| argument.key == key)
    }

    /// `parts` are those of the POST that carries the call.
    pub(super) fn request(&self, mut parts: Parts, arguments: Node<'_>) -> Result<Request, String> {
        for name in CARRIER_HEADERS {
            parts.headers.remove(name);
        }
        let accept = HeaderValue::from_static("application/json, */*;q=0.8");
        parts.headers.insert(header::ACCEPT, accept);
        for argument in &self.arguments {
            if let Location::Header(style) = &argument.location {
                let value = arguments.get(&argument.key);
                set_header(&mut parts.headers, &argument.name, style, value)
                    .map_err(blame(&argument.key))?;
            }
        }

        let named = self.arguments.iter().filter_map(|it| {
            Some((
                &it.location,
                (it.name.as_str().into(), arguments.get(&it.key)?),
            ))
        });
        let others = self.others.iter().flat_map(|location| {
            let members = arguments
                .members()
                .map(|(key, value)| (key.string(), value));
            members
                .filter(|(key, _)| !self.has_key(key))
                .map(move |field| (location, field))
        });
        let (mut query, mut fields, mut whole) = (Bounded::new(MAX_URI_LENGTH), Vec::new(), None);
        for (location, (name, value)) in named.chain(others) {
            match location {
                Location::Query(style) if value.kind() != JsonKind::Null => {
                    style
                        .write_pairs(&name, value, &mut query)
                        .map_err(blame(&name))?;
                }
                Location::BodyField => fields.push((name, value)),
                Location::Body => whole = Some(value),
                _ => {}
            }
        }
        let limit = 3 * arguments.text().len() + SPARE_FORM_BYTES;
        let body = match (&self.body, whole) {
            (Some(writer), Some(whole)) => Some(writer.whole(whole, limit).map_err(blame("body"))?),
            (Some(writer), None) if self.has_flat_body => {
                Some(writer.fields(fields.into_iter(), limit)?)
            }
            _ => None,
        };

        let mut uri = self.path(arguments)?;
        if !query.text.is_empty() {
            uri.extend(["?", &query.text]);
        }
        parts.method = self.method.clone();
        parts.uri =
            (uri.parse::<Uri>()).map_err(|fault| format!("they do not fit in a URI: {fault}"))?;
        parts.extensions.remove::<OriginalUri>();
        unroute(&mut parts);
        with_body(parts, body)
    }

    fn path(&self, arguments: Node<'_>) -> Result<String, String> {
        let mut path = Bounded::new(MAX_URI_LENGTH);
        for piece in &self.pieces {
            let (name, is_wildcard) = match piece {
                Piece::Text(text) => {
                    path.text.push_str(text);
                    continue;
                }
                Piece::Variable { name, is_wildcard } => (name, *is_wildcard),
            };
            for argument in self.arguments.iter().filter(|it| it.name == *name) {
                if let Location::Path(style) = &argument.location {
                    (arguments
                        .get(&argument.key)
                        .ok_or_else(|| "it is required".to_owned()))
                    .and_then(|value| write_variable(name, style, is_wildcard, value, &mut path))
                    .map_err(blame(&argument.key))?;
                }
            }
        }
        Ok(path.text)
    }
}

fn write_variable(
    name: &str,
    style: &Style,
    is_wildcard: bool,
    value: Node<'_>,
    path: &mut Bounded,
) -> Result<(), String> {
    let check = |segment: &str| match segment {
        "" | "." | ".." => Err("expected a path segment that is not empty, `.` or `..`".to_owned()),
        _ => Ok(()),
    };
    if style.kind != Kind::Simple || (is_compound(value) && !is_wildcard) {
        let start = path.text.len();
        let encode = if style.kind == Kind::Simple {
            hide_from_router
        } else {
            escape_all
        };
        style.write_value(name, value, encode, path)?;
        return check(
            &percent_encoding::percent_decode_str(&path.text[start..]).decode_utf8_lossy(),
        );
    }
    for (index, segment) in scalar(value)?
        .split(|it| is_wildcard && it == '/')
        .enumerate()
    {
        check(segment)?;
        path.push(if index == 0 { "" } else { "/" })?;
        path.push(hide_from_router(segment))?;
    }
    Ok(())
}

fn escape_all(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

/// axum matches routes before it decodes. With its first byte encoded, the id `export` cannot turn
/// `/orders/{id}` into `/orders/export`, and `Path` still reads `export`.
fn hide_from_router(segment: &str) -> String {
    match segment.split_at_checked(1) {
        Some((first, rest)) => format!("%{:02X}{}", first.as_bytes()[0], escape_all(rest)),
        None => escape_all(segment),
    }
}

/// The caller's own header wins, since a gateway may have set it.
fn set_header(
    headers: &mut HeaderMap,
    name: &str,
    style: &Style,
    value: Option<Node<'_>>,
) -> Result<(), String> {
    let name = HeaderName::try_from(name).map_err(|fault| fault.to_string())?;
    let Some(value) =
        value.filter(|it| it.kind() != JsonKind::Null && !headers.contains_key(&name))
    else {
        return Ok(());
    };
    let mut text = Bounded::new(MAX_URI_LENGTH);
    style.write_value("", value, str::to_owned, &mut text)?;
    let value =
        HeaderValue::try_from(text.text).map_err(|_| "a header cannot hold control characters")?;
    headers.insert(name, value);
    Ok(())
}

fn with_body(mut parts: Parts, body: Option<Written>) -> Result<Request, String> {
    let mut bytes = Bytes::new();
    if let Some((written, media_type)) = body {
        let media_type = HeaderValue::try_from(media_type).map_err(|fault| fault.to_string())?;
        // An argument may have chosen among several types.
        parts
            .headers
            .entry(header::CONTENT_TYPE)
            .or_insert(media_type);
        parts
            .headers
            .insert(header::CONTENT_LENGTH, written.len().into());
        bytes = written;
    }
    let mut request = Request::from_parts(parts, Body::from(bytes));
    // The POST has been held to our own limit.
    DefaultBodyLimit::disable().apply(&mut request);
    Ok(request)
}
