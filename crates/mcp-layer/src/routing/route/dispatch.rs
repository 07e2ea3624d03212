//! Makes a call's arguments a request, and sends it through the application's router.

use super::operation::{Location, Operation, Piece};
use crate::{
    call::Phase,
    handler::{HandlerResponse, Invocation, invalid_arguments},
    routing::unroute::unroute,
    schema::{Document, JsonKind, Node},
    util::json,
};
use axum::{
    Router,
    body::{Body, HttpBody},
    extract::{DefaultBodyLimit, OriginalUri, Request},
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use http::{HeaderValue, Uri, header, request::Parts};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use std::{borrow::Cow, fmt::Display};
use tower::ServiceExt;

/// As in the `http` crate.
const MAX_URI_LENGTH: usize = u16::MAX as usize;

/// They describe the POST that carries the call, or what its client can read.
const CARRIER_HEADERS: [header::HeaderName; 10] = [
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

impl Operation {
    pub(super) async fn call(&self, router: Router, invocation: Invocation) -> Response {
        let Invocation {
            parts,
            arguments,
            input,
            convert,
            context,
        } = invocation;
        let checked = input.check(&arguments, convert).await;
        let request =
            match checked.and_then(|json| self.request(*parts, Document::parse(&json)?.root())) {
                Ok(request) => request,
                Err(fault) => return invalid_arguments(&fault),
            };
        context.begin(Phase::InRoute).await;
        let response = router.oneshot(request).await.into_response();
        let status = response.status();
        // This is also how the router answers a method or path that was mistyped.
        if matches!(status.as_u16(), 404 | 405) && response.body().is_end_stream() {
            return (
                status,
                format!("{status}: {} {}", self.method, self.pattern),
            )
                .into_response();
        }
        HandlerResponse::read(response, context.max_answer_bytes())
            .await
            .into_response()
    }

    fn request(&self, mut parts: Parts, arguments: Node<'_>) -> Result<Request, String> {
        let mut uri = self.path(arguments)?;
        let (mut query, mut fields, mut body) = (Vec::new(), Vec::new(), None);
        for (name, place) in &self.locations {
            let Some(value) = arguments.get(name) else {
                continue;
            };
            let escaped = || {
                let items = (value.kind() != JsonKind::Array)
                    .then_some(value)
                    .into_iter()
                    .chain(value.items());
                // More would not fit in a URI either.
                let items = items
                    .filter(|item| item.kind() != JsonKind::Null)
                    .take(MAX_URI_LENGTH);
                items
                    .map(|item| Ok(escape(&text(name, Some(item))?).to_string()))
                    .collect::<Result<Vec<_>, String>>()
            };
            match place {
                Location::Path => {}
                Location::Query => query.extend(
                    escaped()?
                        .iter()
                        .map(|item| format!("{}={item}", escape(name))),
                ),
                #[cfg(feature = "openapi")]
                Location::JoinedQuery => {
                    query.push(format!("{}={}", escape(name), escaped()?.join(",")))
                }
                Location::BodyField => fields.push((name, value.text())),
                Location::Body => body = Some(Bytes::copy_from_slice(value.text().as_bytes())),
            }
        }
        let has_fields = self.has_object_body || !fields.is_empty();
        let body = body.or_else(|| has_fields.then(|| json::object(fields.into_iter())));
        if !query.is_empty() {
            uri = format!("{uri}?{}", query.join("&"));
        }

        parts.method = self.method.clone();
        parts.uri = uri
            .parse::<Uri>()
            .map_err(|fault| format!("they do not fit in a URI: {fault}"))?;
        parts.extensions.remove::<OriginalUri>();
        unroute(&mut parts);
        for name in CARRIER_HEADERS {
            parts.headers.remove(name);
        }
        parts.headers.insert(
            header::ACCEPT,
            HeaderValue::from_static("application/json, */*;q=0.8"),
        );
        if let Some(body) = &body {
            parts.headers.insert(
                header::CONTENT_TYPE,
                HeaderValue::from_static("application/json"),
            );
            parts
                .headers
                .insert(header::CONTENT_LENGTH, body.len().into());
        }
        let mut request = Request::from_parts(parts, body.map(Body::from).unwrap_or_default());
        // The POST has been held to our own limit.
        DefaultBodyLimit::disable().apply(&mut request);
        Ok(request)
    }

    fn path(&self, arguments: Node<'_>) -> Result<String, String> {
        let mut path = String::new();
        for piece in &self.pieces {
            match piece {
                Piece::Text(text) => path.push_str(text),
                Piece::Variable { name, is_wildcard } => {
                    let value = text(name, arguments.get(name))?;
                    let segments: Vec<&str> = if *is_wildcard {
                        value.split('/').take(MAX_URI_LENGTH).collect()
                    } else {
                        vec![&value]
                    };
                    if segments
                        .iter()
                        .any(|segment| matches!(*segment, "" | "." | ".."))
                    {
                        return Err(format!(
                            "`{name}`: expected a path segment that is not empty, `.` or `..`"
                        ));
                    }
                    let segments: Vec<String> =
                        segments.into_iter().map(hide_from_router).collect();
                    path.push_str(&segments.join("/"));
                }
            }
        }
        Ok(path)
    }
}

/// Percent-encodes all but letters, digits and `-._~`.
pub(in crate::routing) fn escape(text: &str) -> impl Display {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
        .remove(b'-')
        .remove(b'.')
        .remove(b'_')
        .remove(b'~');
    utf8_percent_encode(text, ESCAPED)
}

/// axum matches routes before it decodes. With its first byte encoded, the id `export` cannot turn
/// `/orders/{id}` into `/orders/export`, and `Path` still reads `export`.
fn hide_from_router(segment: &str) -> String {
    match segment.split_at_checked(1) {
        Some((first, rest)) => format!(
            "%{:02X}{}",
            first.as_bytes()[0],
            utf8_percent_encode(rest, NON_ALPHANUMERIC)
        ),
        None => utf8_percent_encode(segment, NON_ALPHANUMERIC).to_string(),
    }
}

fn text<'a>(name: &str, value: Option<Node<'a>>) -> Result<Cow<'a, str>, String> {
    let text = |value: Node<'a>| match value.kind() {
        JsonKind::String => value.as_str(),
        JsonKind::Number => Some(value.as_number()?.to_string().into()),
        JsonKind::Integer | JsonKind::Boolean => Some(value.text().into()),
        _ => None,
    };
    value
        .and_then(text)
        .ok_or_else(|| format!("`{name}`: expected a string, a number or a boolean"))
}
