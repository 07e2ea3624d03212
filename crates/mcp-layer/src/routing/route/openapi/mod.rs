//! The operations of an OpenAPI document, as tools.

mod describe;
mod document;
mod models;

use self::document::{follow, items, members};
use super::{
    dispatch::Destination,
    operation::{Operation, plain_name, unique_name},
};
use crate::{McpRouter, ToolRoute, Warning, routing::tool::is_tool_name};
use axum::Router;
use http::Method;
use serde::Serialize;
use serde_json::Value;
use std::{
    collections::{HashMap, HashSet},
    fmt,
    sync::Arc,
};

const METHODS: [&str; 9] = [
    "GET", "PUT", "POST", "DELETE", "OPTIONS", "HEAD", "PATCH", "TRACE", "QUERY",
];

/// Makes tools of the operations in an OpenAPI 3 document. None is exposed unless it is chosen.
///
/// Calls go through the router as they do for an [`Endpoint`](crate::Endpoint). `S` is the state
/// that the router still needs.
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
pub struct OpenApi<S = ()> {
    router: Router<S>,
    document: Value,
    base_path: String,
    callers_headers: Vec<String>,
    keeps_nulls: bool,
}

/// A document is not one of OpenAPI 3.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("expected a document of OpenAPI 3.0, 3.1 or later, but {0}")]
pub struct InvalidOpenApi(String);

/// An operation of a document, to be chosen or not. See [`OpenApi::tools_where`].
#[derive(Clone)]
pub struct OpenApiOperation<'a> {
    document: &'a Value,
    path: &'a str,
    item: &'a Value,
    method: Method,
    spec: &'a Value,
}

impl<'a> OpenApiOperation<'a> {
    /// Its `operationId`.
    pub fn id(&self) -> Option<&'a str> {
        self.spec["operationId"].as_str()
    }

    /// Its method.
    pub fn method(&self) -> &Method {
        &self.method
    }

    /// Its path as the document has it, such as `/pets/{id}`.
    pub fn path(&self) -> &'a str {
        self.path
    }

    /// Whether it has this tag.
    pub fn has_tag(&self, tag: &str) -> bool {
        items(&self.spec["tags"]).any(|it| it == tag)
    }

    /// Its Operation Object, for what else there is, such as `deprecated` or an `x-` field.
    pub fn as_json(&self) -> &'a Value {
        self.spec
    }

    /// A name that model APIs take, made of its id or else of its method and path.
    fn tool_name(&self, taken: &mut HashSet<String>) -> String {
        let from_route = || {
            plain_name(&format!(
                "{} {}",
                self.method.as_str().to_lowercase(),
                self.path
            ))
        };
        let name = self.id().map(plain_name).filter(|name| !name.is_empty());
        unique_name(&name.unwrap_or_else(from_route), taken)
    }
}

impl OpenApi {
    /// `document` describes `router`. It is anything that serialises as OpenAPI, such as the
    /// `OpenApi` of utoipa or aide. For a router that needs state, use [`try_new`](Self::try_new).
    ///
    /// # Panics
    ///
    /// If it is not an OpenAPI document of version 3.0 or later.
    #[track_caller]
    pub fn new(router: &Router, document: &impl Serialize) -> Self {
        match Self::try_new(router, document) {
            Ok(operations) => operations,
            Err(error) => panic!("{error}"),
        }
    }
}

impl<S: Clone + Send + Sync + 'static> OpenApi<S> {
    /// Like [`new`](OpenApi::new). If `router` still needs its state, it gets that from the
    /// `McpRouter`.
    ///
    /// # Errors
    ///
    /// If it is not an OpenAPI document of version 3.0 or later.
    pub fn try_new(router: &Router<S>, document: &impl Serialize) -> Result<Self, InvalidOpenApi> {
        let document = serde_json::to_value(document)
            .map_err(|fault| InvalidOpenApi(format!("it is not JSON: {fault}")))?;
        let version = &document["openapi"];
        if !version.as_str().is_some_and(|it| it.starts_with("3.")) {
            return Err(InvalidOpenApi(format!("its `openapi` is {version}")));
        }
        Ok(Self {
            router: router.clone(),
            document,
            base_path: String::new(),
            callers_headers: Vec::new(),
            keeps_nulls: false,
        })
    }

    /// Puts this before every path, for a router that nests the API under it, as in `/api/v2`. The
    /// document's `servers` are not read.
    #[must_use]
    pub fn base_path(mut self, path: &str) -> Self {
        self.base_path = path.trim_end_matches('/').to_owned();
        self
    }

    /// Never makes an argument of this required header, so that only the caller's own request can
    /// have it. Use it for a header that your gateway sets, or that says who the caller is.
    #[must_use]
    pub fn callers_header(mut self, name: &str) -> Self {
        self.callers_headers.push(name.to_ascii_lowercase());
        self
    }

    /// Does [`ToolRoute::keep_nulls`] for every tool.
    #[must_use]
    pub fn keep_nulls(mut self) -> Self {
        self.keeps_nulls = true;
        self
    }

    /// The operations with these ids, as tools of the same names.
    ///
    /// # Panics
    ///
    /// If one is not in the document, or cannot be a tool.
    #[track_caller]
    pub fn tools<'a>(&self, operation_ids: impl IntoIterator<Item = &'a str>) -> McpRouter<S> {
        let mut by_id = HashMap::new();
        for operation in self.operations() {
            by_id.entry(operation.id()).or_insert(operation);
        }
        let (mut router, mut names) = (McpRouter::default(), HashSet::new());
        let destination = Destination::new(&self.router);
        for id in operation_ids {
            let Some(operation) = by_id.get(&Some(id)) else {
                panic!("the OpenAPI document has no operation with the id {id:?}");
            };
            let name = match is_tool_name(id) {
                true => id.to_owned(),
                false => operation.tool_name(&mut names),
            };
            router = router.tool(name, self.tool_of(operation, destination.clone()));
        }
        router
    }

    /// The operations with this tag. See [`tools_where`](Self::tools_where).
    pub fn tools_tagged(&self, tag: &str) -> McpRouter<S> {
        self.tools_where(|operation| operation.has_tag(tag))
    }

    /// The operations for which `is_chosen` holds. Each is named for its id, or else for its method
    /// and path.
    ///
    /// One that cannot be a tool is left out, with a [warning](crate::McpLayer::warnings) that gives
    /// the reason and its place in the document.
    pub fn tools_where(
        &self,
        mut is_chosen: impl FnMut(&OpenApiOperation<'_>) -> bool,
    ) -> McpRouter<S> {
        let (mut router, mut names) = (McpRouter::default(), HashSet::new());
        for (path, item) in members(&self.document["paths"]) {
            if let Err(fault) = follow(&self.document, item) {
                let objection =
                    format!("the operations of the path `{path}` are left out: {fault}");
                router.options.warnings.push(Warning::new(None, objection));
            }
        }
        let destination = Destination::new(&self.router);
        // Ids that are names as they stand come first, so that no made name takes one.
        let mut operations: Vec<_> = self.operations().collect();
        operations.sort_by_cached_key(|it| it.id().is_none_or(|id| plain_name(id) != id));
        for operation in operations {
            // Every operation takes its name, so that no name depends on what else is chosen.
            let name = operation.tool_name(&mut names);
            if !is_chosen(&operation) {
                continue;
            }
            let tool = self.tool_of(&operation, destination.clone());
            match tool.fault(&name) {
                None => router = router.tool(name, tool),
                Some(mut fault) => {
                    if !fault.contains("(at #/") {
                        fault = format!("{fault} (at {})", operation.place());
                    }
                    let warning = Warning::new(Some(&name), format!("it is left out: {fault}"));
                    router.options.warnings.push(warning);
                }
            }
        }
        if router.tools.is_empty() && router.options.warnings.is_empty() {
            let objection =
                "no operation of an OpenAPI document was chosen; check the tag or the predicate";
            router
                .options
                .warnings
                .push(Warning::new(None, objection.into()));
        }
        router
    }

    /// One operation, to be given another name, a scope or a layer.
    ///
    /// # Panics
    ///
    /// If it is not in the document.
    #[track_caller]
    pub fn tool(&self, operation_id: &str) -> ToolRoute<S> {
        match self.operations().find(|it| it.id() == Some(operation_id)) {
            Some(operation) => self.tool_of(&operation, Destination::new(&self.router)),
            None => panic!("the OpenAPI document has no operation with the id {operation_id:?}"),
        }
    }

    /// Like [`tool`](Self::tool), by its method and its path in the document.
    ///
    /// # Panics
    ///
    /// If it is not in the document.
    #[track_caller]
    pub fn tool_at(&self, method: Method, path: &str) -> ToolRoute<S> {
        match self
            .operations()
            .find(|it| it.method == method && it.path == path)
        {
            Some(operation) => self.tool_of(&operation, Destination::new(&self.router)),
            None => panic!("the OpenAPI document has no operation {method} {path}"),
        }
    }

    fn operations(&self) -> impl Iterator<Item = OpenApiOperation<'_>> {
        let document = &self.document;
        members(&document["paths"]).flat_map(move |(path, item)| {
            let item = follow(document, item).unwrap_or(item);
            METHODS.into_iter().filter_map(move |method| {
                Some(OpenApiOperation {
                    spec: item.get(method.to_ascii_lowercase())?,
                    method: method.parse().ok()?,
                    document,
                    path,
                    item,
                })
            })
        })
    }

    fn tool_of(
        &self,
        chosen: &OpenApiOperation<'_>,
        destination: Arc<Destination<S>>,
    ) -> ToolRoute<S> {
        let path = format!("{}{}", self.base_path, chosen.path);
        let mut operation = Operation::new(chosen.method.clone(), &path);
        let described = chosen.describe(&mut operation, &self.callers_headers);
        let mut tool = operation.into_tool(destination, described);
        let texts = ["summary", "description"].map(|key| chosen.spec[key].as_str());
        let mut texts: Vec<_> = texts
            .into_iter()
            .flatten()
            .filter(|it| !it.is_empty())
            .collect();
        texts.dedup();
        tool.definition.description = Some(match &texts[..] {
            [] => format!("{} {}", chosen.method, chosen.path),
            texts => texts.join("\n\n"),
        });
        tool.definition.output_schema = chosen.output_schema();
        tool.details.is_output_documented = true;
        if self.keeps_nulls {
            tool.keep_nulls()
        } else {
            tool
        }
    }
}

impl<S> fmt::Debug for OpenApi<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OpenApi")
            .field("title", &self.document["info"]["title"])
            .finish_non_exhaustive()
    }
}

impl fmt::Debug for OpenApiOperation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OpenApiOperation")
            .field("method", &self.method)
            .field("path", &self.path)
            .finish_non_exhaustive()
    }
}
