//! Makes a call's arguments a request, and sends it through the application's router.

use super::operation::{Location, Operation, Piece};
use crate::{
    call::Phase,
    handler::{HandlerResponse, Invocation, invalid_arguments},
    protocol::JsonObject,
    routing::unroute::unroute,
    util::json,
};
use axum::{
    Router,
    body::{Body, HttpBody},
    extract::{DefaultBodyLimit, OriginalUri, Request},
    response::{IntoResponse, Response},
};
use http::{HeaderValue, Uri, header, request::Parts};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;
use std::fmt::Display;
use tower::ServiceExt;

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
        let request = match input
            .check(&arguments, convert)
            .and_then(|arguments| self.request(*parts, arguments))
        {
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

    fn request(&self, mut parts: Parts, mut arguments: Value) -> Result<Request, String> {
        let mut uri = self.path(&arguments)?;
        let mut query = Vec::new();
        let mut body = self
            .has_object_body
            .then(|| Value::Object(JsonObject::new()));
        for (name, place) in &self.locations {
            let Some(value) = arguments.get_mut(name).map(Value::take) else {
                continue;
            };
            let items = || {
                value
                    .as_array()
                    .map_or(std::slice::from_ref(&value), Vec::as_slice)
                    .iter()
                    .filter(|item| !item.is_null())
            };
            let escaped = || {
                items()
                    .map(|item| Ok(escape(&text(name, item)?).to_string()))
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
                Location::BodyField => body.get_or_insert_default()[name] = value,
                Location::Body => body = Some(value),
            }
        }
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
        let body = body.map(|body| json::to_bytes(&body));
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

    fn path(&self, arguments: &Value) -> Result<String, String> {
        let mut path = String::new();
        for piece in &self.pieces {
            match piece {
                Piece::Text(text) => path.push_str(text),
                Piece::Variable { name, is_wildcard } => {
                    let value = text(name, &arguments[name])?;
                    let segments: Vec<&str> = if *is_wildcard {
                        value.split('/').collect()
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

fn text(name: &str, value: &Value) -> Result<String, String> {
    match value {
        Value::String(text) => Ok(text.clone()),
        Value::Number(_) | Value::Bool(_) => Ok(value.to_string()),
        _ => Err(format!(
            "`{name}`: expected a string, a number or a boolean"
        )),
    }
}
