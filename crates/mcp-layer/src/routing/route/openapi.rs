use super::operation::{Location, Operation};
use crate::{ToolRoute, protocol::JsonObject, schema};
use axum::Router;
use http::Method;
use serde::Serialize;
use serde_json::{Value, json};

const METHODS: [Method; 7] = [
    Method::GET,
    Method::PUT,
    Method::POST,
    Method::DELETE,
    Method::OPTIONS,
    Method::HEAD,
    Method::PATCH,
];
/// Bounds a chain of references to references.
const MAX_HOPS: usize = 16;

/// Makes tools of the operations in an OpenAPI 3.1 document. None is exposed unless it is chosen.
///
/// Calls go through the router as they do for [`route`](crate::route). Header and cookie
/// parameters are not arguments: the route sees those of the caller.
///
/// ```
/// use axum::{Router, routing::get};
/// use mcp_layer::{McpRouter, OpenApi};
///
/// let api = Router::new().route("/time", get(async || "noon"));
/// let document = serde_json::json!({
///     "openapi": "3.1.0",
///     "paths": { "/time": { "get": { "operationId": "get_time", "summary": "Tell the time" } } },
/// });
/// let mcp = McpRouter::new("clock", "1.0.0").merge(OpenApi::new(&api, &document).tools(["get_time"]));
/// ```
#[derive(Debug)]
pub struct OpenApi {
    router: Router,
    document: Value,
}

impl OpenApi {
    /// `document` describes `router`. It is anything that serialises as OpenAPI, such as the
    /// `OpenApi` of utoipa or aide.
    ///
    /// # Panics
    ///
    /// If it is not an OpenAPI document of version 3.1 or later.
    #[track_caller]
    pub fn new(router: &Router, document: &impl Serialize) -> Self {
        let document = serde_json::to_value(document).unwrap_or_default();
        let version = &document["openapi"];
        let is_supported = version
            .as_str()
            .is_some_and(|version| version.starts_with("3.") && !version.starts_with("3.0"));
        assert!(
            is_supported,
            "expected an OpenAPI 3.1 document, but its `openapi` is {version}"
        );
        Self {
            router: router.clone(),
            document,
        }
    }

    /// The operations with these ids, as tools of the same names.
    ///
    /// # Panics
    ///
    /// If one is not in the document, or cannot be a tool.
    #[track_caller]
    pub fn tools<'a>(&self, operation_ids: impl IntoIterator<Item = &'a str>) -> crate::McpRouter {
        let mut router = crate::McpRouter::default();
        for id in operation_ids {
            router = router.tool(id, self.tool(id));
        }
        router
    }

    /// One operation, to be given another name, a scope or a layer.
    ///
    /// # Panics
    ///
    /// If it is not in the document.
    #[track_caller]
    pub fn tool(&self, operation_id: &str) -> ToolRoute {
        let items = self.document["paths"].as_object().into_iter().flatten();
        let mut operations = items.flat_map(|(path, item)| {
            METHODS.map(|method| {
                (
                    path,
                    item,
                    &item[method.as_str().to_ascii_lowercase()],
                    method,
                )
            })
        });
        let Some((path, item, spec, method)) =
            operations.find(|(_, _, spec, _)| spec["operationId"] == operation_id)
        else {
            panic!("the OpenAPI document has no operation with the id {operation_id:?}");
        };

        let mut operation = Operation::new(method, path);
        let described = self.describe(&mut operation, item, spec);
        let mut tool = operation.into_tool(&self.router, described);
        let texts: Vec<&str> = ["summary", "description"]
            .iter()
            .filter_map(|key| spec[key].as_str())
            .collect();
        tool.definition.description =
            Some(texts.join("\n\n")).filter(|description| !description.is_empty());
        tool.definition.output_schema = self.output_schema(spec);
        tool
    }

    fn describe(
        &self,
        operation: &mut Operation,
        item: &Value,
        spec: &Value,
    ) -> Result<(), String> {
        let mut inliner = Inliner::new(&self.document);
        let mut seen = Vec::new();
        // An operation's own parameters override those of its path.
        for parameter in [spec, item]
            .into_iter()
            .filter_map(|owner| owner["parameters"].as_array())
            .flatten()
        {
            let parameter = follow(&self.document, parameter)?;
            let identity = (&parameter["name"], &parameter["in"]);
            let place = match parameter["in"].as_str() {
                _ if seen.contains(&identity) => continue,
                Some("path") => Location::Path,
                Some("query") if parameter["explode"] == false => Location::JoinedQuery,
                Some("query") => Location::Query,
                _ => continue,
            };
            seen.push(identity);
            let mut schema = inliner.inline(
                parameter
                    .get("schema")
                    .unwrap_or(&json!({ "type": "string" })),
            )?;
            if let (Some(description), true) = (parameter.get("description"), schema.is_object()) {
                schema["description"] = description.clone();
            }
            let name = parameter["name"]
                .as_str()
                .ok_or("a parameter has no name")?;
            operation.add(place, name, schema, parameter["required"] == true)?;
        }

        if let Some(body) = spec.get("requestBody") {
            let body = follow(&self.document, body)?;
            let schema = json_schema(body).ok_or("its body is not JSON")?;
            operation.add_body(inliner.inline(schema)?, body["required"] == true)?;
        }
        operation.schema = schema::portable_input(inliner.finish(operation.schema.take())?).schema;
        Ok(())
    }

    /// Declared only if every success has the same JSON schema, since clients hold results to it.
    fn output_schema(&self, spec: &Value) -> Option<Value> {
        let successes = spec["responses"]
            .as_object()?
            .iter()
            .filter(|(status, _)| status.starts_with('2'));
        let mut schemas =
            successes.map(|(_, response)| json_schema(follow(&self.document, response).ok()?));
        let first = schemas.next()??;
        if !schemas.all(|other| other == Some(first)) {
            return None;
        }
        let mut inliner = Inliner::new(&self.document);
        let schema = inliner.inline(first).ok()?;
        schema::portable_output(inliner.finish(schema).ok()?)
    }
}

fn json_schema(owner: &Value) -> Option<&Value> {
    let mut media = owner["content"].as_object()?.iter();
    media
        .find(|(media_type, _)| media_type.starts_with("application/json"))?
        .1
        .get("schema")
}

fn target<'a>(document: &'a Value, reference: &str) -> Result<&'a Value, String> {
    let found = reference
        .strip_prefix('#')
        .and_then(|pointer| document.pointer(pointer));
    found.ok_or_else(|| {
        format!("the reference {reference:?} is not in the document, and none is ever fetched")
    })
}

fn follow<'a>(document: &'a Value, mut value: &'a Value) -> Result<&'a Value, String> {
    for _ in 0..MAX_HOPS {
        match value["$ref"].as_str() {
            Some(reference) => value = target(document, reference)?,
            None => return Ok(value),
        }
    }
    Err("its references form a loop".into())
}

/// Copies what a schema refers to into it. Recursive types go under `$defs`.
struct Inliner<'a> {
    document: &'a Value,
    open: Vec<String>,
    recursive: Vec<String>,
}

impl<'a> Inliner<'a> {
    fn new(document: &'a Value) -> Self {
        Self {
            document,
            open: Vec::new(),
            recursive: Vec::new(),
        }
    }

    fn inline(&mut self, schema: &Value) -> Result<Value, String> {
        let keywords = match schema {
            Value::Object(keywords) => keywords,
            Value::Array(items) => return items.iter().map(|item| self.inline(item)).collect(),
            _ => return Ok(schema.clone()),
        };
        let mut inlined = match schema["$ref"].as_str() {
            Some(reference) => self.expand(reference)?,
            None => JsonObject::new(),
        };
        for (keyword, value) in keywords
            .iter()
            .filter(|(keyword, value)| !(*keyword == "$ref" && value.is_string()))
        {
            inlined.insert(keyword.clone(), self.inline(value)?);
        }
        Ok(inlined.into())
    }

    fn expand(&mut self, reference: &str) -> Result<JsonObject, String> {
        if self.open.iter().any(|open| open == reference) {
            if !self.recursive.iter().any(|known| known == reference) {
                self.recursive.push(reference.into());
            }
            return Ok(JsonObject::from_iter([(
                "$ref".into(),
                format!("#/$defs/{}", name(reference)).into(),
            )]));
        }
        self.open.push(reference.into());
        let inlined = self.inline(target(self.document, reference)?)?;
        self.open.pop();
        Ok(inlined.as_object().cloned().unwrap_or_default())
    }

    fn finish(mut self, mut root: Value) -> Result<Value, String> {
        let mut done = 0;
        while let Some(reference) = self.recursive.get(done).cloned() {
            root["$defs"][name(&reference)] = self.expand(&reference)?.into();
            done += 1;
        }
        Ok(root)
    }
}

fn name(reference: &str) -> &str {
    reference.rsplit('/').next().unwrap_or(reference)
}
