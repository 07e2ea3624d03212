//! Routes of the application, as tools.

use super::ToolRoute;
use crate::{
    context::Phase,
    handler::{Answer, Endpoint, Invocation, invalid_arguments},
    json,
    protocol::JsonObject,
    schema::{self, Generated, Input},
};
use axum::{
    Router,
    body::Body,
    extract::{DefaultBodyLimit, MatchedPath, OriginalUri, Request},
    response::{IntoResponse, Response},
};
use http::{HeaderValue, Method, Uri, header, request::Parts};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use schemars::JsonSchema;
use serde_json::{Value, json};
use std::{fmt::Display, sync::Arc};
use tower::ServiceExt;

/// The argument that holds a body which is not an object of named fields.
const BODY: &str = "body";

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

/// Exposes a route of `router` as a tool.
///
/// `P`, `Q` and `B` are what the route takes as `Path`, `Query` and `Json`, with `()` for none.
/// Their fields make one flat input schema; a body that is not a struct is the argument `body`.
///
/// A call goes through `router` in process, with the caller's headers and extensions, so the
/// route's extractors, state and layers apply. A JSON answer becomes structured content, text and
/// images become content, a 401 or 403 stays an HTTP status, and other failures become `isError`.
/// No argument can change the route or add to the query.
///
/// ```
/// use axum::{Router, extract::Path, http::Method, routing::get};
/// use mcp_layer::{McpLayer, McpRouter, route};
///
/// let api = Router::new().route("/orders/{id}", get(async |Path(id): Path<u32>| format!("order {id}")));
/// let mcp = McpRouter::new("shop", "1.0.0")
///     .tool("get_order", route::<u32, (), ()>(&api, Method::GET, "/orders/{id}").description("Look up an order"));
/// let app = api.layer(McpLayer::new(mcp));
/// ```
///
/// The tool needs no state. In a router that still does, add it after `with_state`.
pub fn route<P, Q, B>(router: &Router, method: Method, path: &str) -> ToolRoute
where
    P: JsonSchema,
    Q: JsonSchema,
    B: JsonSchema,
{
    let given = |generated: Generated| {
        Some(generated).filter(|generated| generated.schema["type"] != "null")
    };
    let mut operation = Operation::new(method, path);
    let described = (|| {
        operation.describe_path(given(schema::for_input::<P>()))?;
        given(schema::for_input::<Q>()).map_or(Ok(()), |query| {
            operation.add_fields(Place::Query, query.schema)
        })?;
        given(schema::for_input::<B>()).map_or(Ok(()), |body| operation.add_body(body.schema, true))
    })();
    operation.into_tool(router, described)
}

/// Percent-encodes all but letters, digits and `-._~`.
pub(super) fn escape(text: &str) -> impl Display {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
        .remove(b'-')
        .remove(b'.')
        .remove(b'_')
        .remove(b'~');
    utf8_percent_encode(text, ESCAPED)
}

/// Where an argument goes in the request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    Path,
    Query,
    /// In the query, with the items of a list joined by commas.
    #[cfg(feature = "openapi")]
    JoinedQuery,
    BodyField,
    Body,
}

enum Piece {
    Text(String),
    Variable { name: String, is_wildcard: bool },
}

/// A route, and how a call's arguments fill it.
pub(super) struct Operation {
    method: Method,
    pieces: Vec<Piece>,
    places: Vec<(String, Place)>,
    has_object_body: bool,
    pub(super) schema: Value,
}

impl Operation {
    pub(super) fn new(method: Method, path: &str) -> Self {
        let mut pieces = Vec::new();
        let mut rest = path;
        while let Some((text, (name, tail))) = rest
            .split_once('{')
            .and_then(|(text, tail)| Some((text, tail.split_once('}')?)))
        {
            pieces.push(Piece::Text(text.into()));
            pieces.push(Piece::Variable {
                name: name.trim_start_matches('*').into(),
                is_wildcard: name.starts_with('*'),
            });
            rest = tail;
        }
        pieces.push(Piece::Text(rest.into()));
        Self {
            method,
            pieces,
            places: Vec::new(),
            has_object_body: false,
            schema: json!({ "type": "object", "properties": {} }),
        }
    }

    fn variables(&self) -> Vec<String> {
        let name = |piece: &Piece| match piece {
            Piece::Variable { name, .. } => Some(name.clone()),
            Piece::Text(_) => None,
        };
        self.pieces.iter().filter_map(name).collect()
    }

    pub(super) fn add(
        &mut self,
        place: Place,
        name: &str,
        schema: Value,
        required: bool,
    ) -> Result<(), String> {
        if let Some((_, other)) = self.places.iter().find(|(taken, _)| taken == name) {
            return Err(format!(
                "the name `{name}` is in both its {} and its {}; rename one",
                other.noun(),
                place.noun()
            ));
        }
        self.places.push((name.to_owned(), place));
        self.schema["properties"][name] = schema;
        if required || place == Place::Path {
            match &mut self.schema["required"] {
                Value::Array(names) => names.push(name.into()),
                none => *none = json!([name]),
            }
        }
        Ok(())
    }

    fn add_fields(&mut self, place: Place, mut object: Value) -> Result<(), String> {
        let Value::Object(fields) = object
            .get_mut("properties")
            .map(Value::take)
            .unwrap_or_default()
        else {
            return Err(format!(
                "the type of its {} must be a struct with named fields",
                place.noun()
            ));
        };
        for (name, field) in fields {
            let required = object["required"]
                .as_array()
                .is_some_and(|required| required.contains(&name.as_str().into()));
            self.add(place, &name, field, required)?;
        }
        for (name, definition) in object["$defs"].as_object().into_iter().flatten() {
            self.schema["$defs"][name] = definition.clone();
        }
        Ok(())
    }

    /// As in axum, `Path` holds a struct, a tuple, or the one variable.
    fn describe_path(&mut self, path: Option<Generated>) -> Result<(), String> {
        let variables = self.variables();
        let schemas = match path.map(|path| path.schema) {
            None => vec![json!({ "type": "string" }); variables.len()],
            Some(schema) if schema["type"] == "object" => {
                return self.add_fields(Place::Path, schema);
            }
            Some(schema) => schema["prefixItems"]
                .as_array()
                .cloned()
                .unwrap_or_else(|| vec![schema]),
        };
        if schemas.len() != variables.len() {
            return Err(format!(
                "its path has {} variables, but the path's type has {}",
                variables.len(),
                schemas.len()
            ));
        }
        variables
            .iter()
            .zip(schemas)
            .try_for_each(|(name, schema)| self.add(Place::Path, name, schema, true))
    }

    pub(super) fn add_body(&mut self, mut body: Value, required: bool) -> Result<(), String> {
        let is_plain = ["oneOf", "anyOf", "allOf"]
            .iter()
            .all(|keyword| body[keyword].is_null())
            && !body["additionalProperties"].is_object();
        let refers_to_itself = body.to_string().contains(r##""$ref":"#""##);
        if required && is_plain && !refers_to_itself && body["properties"].is_object() {
            self.has_object_body = true;
            return self.add_fields(Place::BodyField, body);
        }
        if refers_to_itself || body.get("$defs").is_some() {
            schema::move_references(&mut body, "/properties/body");
        }
        self.add(Place::Body, BODY, body, required)
    }

    pub(super) fn into_tool(self, router: &Router, described: Result<(), String>) -> ToolRoute {
        let input = described.and_then(|()| self.check_path()).and_then(|()| {
            Input::generated(Generated {
                schema: self.schema.clone(),
                needs_validation: true,
            })
        });
        let method = self.method.clone();
        let dispatch = Arc::new((self, router.clone()));
        let endpoint = Endpoint::bound(Arc::new(move |invocation| {
            let dispatch = dispatch.clone();
            Box::pin(async move { dispatch.0.call(dispatch.1.clone(), invocation).await })
        }));
        match ToolRoute::new(endpoint, input) {
            tool if method.is_safe() => tool.read_only(),
            tool if method.is_idempotent() => tool.idempotent(),
            tool => tool,
        }
    }

    fn check_path(&self) -> Result<(), String> {
        let is_path = |piece: &Piece| !matches!(piece, Piece::Text(text) if text.contains(['?', '#', '{', '}', ' ']));
        if !matches!(&self.pieces[0], Piece::Text(start) if start.starts_with('/'))
            || !self.pieces.iter().all(is_path)
        {
            return Err("its path must look like `/orders/{id}`".into());
        }
        let mut variables = self.variables();
        let mut described: Vec<_> = self
            .places
            .iter()
            .filter(|(_, place)| *place == Place::Path)
            .map(|(name, _)| name.clone())
            .collect();
        variables.sort();
        described.sort();
        if variables == described {
            Ok(())
        } else {
            Err(format!(
                "its path has the variables {variables:?}, but {described:?} are described"
            ))
        }
    }

    async fn call(&self, router: Router, invocation: Invocation) -> Response {
        let Invocation {
            parts,
            arguments,
            input,
            convert,
            context,
        } = invocation;
        let request = match input
            .check(&arguments, convert)
            .and_then(|arguments| self.request(parts, arguments))
        {
            Ok(request) => request,
            Err(fault) => return invalid_arguments(&fault),
        };
        context.begin(Phase::InRoute).await;
        let response = router.oneshot(request).await.into_response();
        Answer::read(response, context.max_answer_bytes())
            .await
            .into_response()
    }

    fn request(&self, mut parts: Parts, mut arguments: Value) -> Result<Request, String> {
        let mut uri = self.path(&arguments)?;
        let mut query = Vec::new();
        let mut body = self
            .has_object_body
            .then(|| Value::Object(JsonObject::new()));
        for (name, place) in &self.places {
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
                Place::Path => {}
                Place::Query => query.extend(
                    escaped()?
                        .iter()
                        .map(|item| format!("{}={item}", escape(name))),
                ),
                #[cfg(feature = "openapi")]
                Place::JoinedQuery => {
                    query.push(format!("{}={}", escape(name), escaped()?.join(",")))
                }
                Place::BodyField => body.get_or_insert_default()[name] = value,
                Place::Body => body = Some(value),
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
        parts.extensions.remove::<MatchedPath>();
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

impl Place {
    fn noun(self) -> &'static str {
        match self {
            Self::Path => "path",
            Self::BodyField | Self::Body => "body",
            _ => "query",
        }
    }
}
