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

/// Makes tools from the operations in an OpenAPI 3 document. Only the operations that you choose
/// become tools.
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
/// let operations = OpenApi::new(&api, &document);
/// let mcp = McpRouter::new("clock", "1.0.0").merge(operations.tools(["get_time"]));
/// ```
pub struct OpenApi<S = ()> {
    router: Router<S>,
    document: Value,
    base_path: String,
    callers_headers: Vec<String>,
    keeps_nulls: bool,
}

/// The document is not an OpenAPI 3 document.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("expected a document of OpenAPI 3.0, 3.1 or later, but {0}")]
pub struct InvalidOpenApi(String);

/// An operation of the document, as the predicate of [`OpenApi::tools_where`] sees it.
#[derive(Clone)]
pub struct OpenApiOperation<'a> {
    document: &'a Value,
    path: &'a str,
    item: &'a Value,
    method: Method,
    spec: &'a Value,
}

impl<'a> OpenApiOperation<'a> {
    /// The operation's `operationId`.
    pub fn id(&self) -> Option<&'a str> {
        self.spec["operationId"].as_str()
    }

    /// The operation's HTTP method.
    pub fn method(&self) -> &Method {
        &self.method
    }

    /// The operation's path as the document has it, such as `/pets/{id}`.
    pub fn path(&self) -> &'a str {
        self.path
    }

    /// Whether the operation has this tag.
    pub fn has_tag(&self, tag: &str) -> bool {
        items(&self.spec["tags"]).any(|it| it == tag)
    }

    /// The whole Operation Object, for other fields such as `deprecated` or an `x-` field.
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
    /// Reads `document`, which describes the routes of `router`.
    ///
    /// The document can be anything that serialises as OpenAPI, such as the `OpenApi` of utoipa or
    /// aide. If the router still needs its state, use [`try_new`](Self::try_new).
    ///
    /// ```
    /// # use mcp_layer::OpenApi;
    /// # use utoipa::OpenApi as _;
    /// # #[utoipa::path(get, path = "/time")]
    /// # async fn get_time() {}
    /// #[derive(utoipa::OpenApi)]
    /// #[openapi(paths(get_time))]
    /// struct ApiDoc;
    ///
    /// # fn main() {
    /// # let api = axum::Router::new();
    /// let tools = OpenApi::new(&api, &ApiDoc::openapi()).tools(["get_time"]);
    /// # }
    /// ```
    ///
    /// # Panics
    ///
    /// If `document` is not an OpenAPI document of version 3.0 or later.
    #[track_caller]
    pub fn new(router: &Router, document: &impl Serialize) -> Self {
        match Self::try_new(router, document) {
            Ok(operations) => operations,
            Err(error) => panic!("{error}"),
        }
    }
}

impl<S: Clone + Send + Sync + 'static> OpenApi<S> {
    /// Like [`new`](OpenApi::new), but returns an error instead of panicking. It also takes a
    /// router that still needs its state. That router gets the state from the `McpRouter`.
    ///
    /// ```
    /// # use axum::{Router, extract::State, routing::get};
    /// # use mcp_layer::{McpRouter, OpenApi};
    /// # let paths = serde_json::json!({ "/motto": { "get": { "operationId": "get_motto" } } });
    /// # let document = serde_json::json!({ "openapi": "3.1.0", "paths": paths });
    /// let api = Router::new().route("/motto", get(async |State(motto): State<String>| motto));
    /// let mcp: McpRouter = McpRouter::new("shop", "1.0.0")
    ///     .merge(OpenApi::try_new(&api, &document)?.tools(["get_motto"]))
    ///     .with_state("Open all hours".to_owned());
    /// # Ok::<(), mcp_layer::InvalidOpenApi>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If `document` is not an OpenAPI document of version 3.0 or later.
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

    /// Puts `path` before every path of the document. Use it if the router nests the API under a
    /// prefix. The document's `servers` are not read.
    ///
    /// ```
    /// # use mcp_layer::{McpRouter, OpenApi};
    /// # let api: axum::Router = axum::Router::new();
    /// # let document = serde_json::json!({ "openapi": "3.1.0", "paths": { "/pets": {
    /// #     "get": { "operationId": "list_pets", "tags": ["pets"] },
    /// #     "patch": { "operationId": "update_pet" },
    /// # } } });
    /// let app = axum::Router::new().nest("/api/v2", api);
    /// let tools = OpenApi::new(&app, &document).base_path("/api/v2").tools(["list_pets"]);
    /// ```
    #[must_use]
    pub fn base_path(mut self, path: &str) -> Self {
        self.base_path = path.trim_end_matches('/').to_owned();
        self
    }

    /// Takes this header only from the caller's own request, and never from the model.
    ///
    /// By default a required header becomes an argument of the tool. Use this method for a header
    /// that your gateway sets, or that says who the caller is.
    ///
    /// ```
    /// # use mcp_layer::{McpRouter, OpenApi};
    /// # let api: axum::Router = axum::Router::new();
    /// # let document = serde_json::json!({ "openapi": "3.1.0", "paths": { "/pets": {
    /// #     "get": { "operationId": "list_pets", "tags": ["pets"] },
    /// #     "patch": { "operationId": "update_pet" },
    /// # } } });
    /// let operations = OpenApi::new(&api, &document).callers_header("x-user-id");
    /// let tools = operations.tools(["list_pets"]);
    /// ```
    #[must_use]
    pub fn callers_header(mut self, name: &str) -> Self {
        self.callers_headers.push(name.to_ascii_lowercase());
        self
    }

    /// Applies [`ToolRoute::keep_nulls`] to every tool.
    ///
    /// ```
    /// # use mcp_layer::{McpRouter, OpenApi};
    /// # let api: axum::Router = axum::Router::new();
    /// # let document = serde_json::json!({ "openapi": "3.1.0", "paths": { "/pets": {
    /// #     "get": { "operationId": "list_pets", "tags": ["pets"] },
    /// #     "patch": { "operationId": "update_pet" },
    /// # } } });
    /// let operations = OpenApi::new(&api, &document).keep_nulls();
    /// let tools = operations.tools(["update_pet"]);
    /// ```
    #[must_use]
    pub fn keep_nulls(mut self) -> Self {
        self.keeps_nulls = true;
        self
    }

    /// Makes a router with a tool for each of these operations. Each tool is named after its
    /// operation's id.
    ///
    /// ```
    /// # use mcp_layer::{McpRouter, OpenApi};
    /// # let api: axum::Router = axum::Router::new();
    /// # let document = serde_json::json!({ "openapi": "3.1.0", "paths": { "/pets": {
    /// #     "get": { "operationId": "list_pets", "tags": ["pets"] },
    /// #     "patch": { "operationId": "update_pet" },
    /// # } } });
    /// let tools = OpenApi::new(&api, &document).tools(["list_pets", "update_pet"]);
    /// let mcp = McpRouter::new("pets", "1.0.0").merge(tools);
    /// ```
    ///
    /// # Panics
    ///
    /// If an id is not in the document, or its operation cannot be a tool.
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

    /// Like [`tools_where`](Self::tools_where), for the operations with this tag.
    ///
    /// ```
    /// # use mcp_layer::{McpRouter, OpenApi};
    /// # let api: axum::Router = axum::Router::new();
    /// # let document = serde_json::json!({ "openapi": "3.1.0", "paths": { "/pets": {
    /// #     "get": { "operationId": "list_pets", "tags": ["pets"] },
    /// #     "patch": { "operationId": "update_pet" },
    /// # } } });
    /// let tools = OpenApi::new(&api, &document).tools_tagged("pets");
    /// let mcp = McpRouter::new("pets", "1.0.0").merge(tools);
    /// ```
    pub fn tools_tagged(&self, tag: &str) -> McpRouter<S> {
        self.tools_where(|operation| operation.has_tag(tag))
    }

    /// Makes a router with a tool for each operation for which `is_chosen` holds.
    ///
    /// Each tool is named after its operation's id. If there is no id, the name comes from the
    /// method and the path. If an operation cannot be a tool, it is left out. A
    /// [warning](crate::McpLayer::warnings) then gives the reason and the operation's place in the
    /// document.
    ///
    /// ```
    /// # use axum::http::Method;
    /// # use mcp_layer::{McpRouter, OpenApi};
    /// # let api: axum::Router = axum::Router::new();
    /// # let document = serde_json::json!({ "openapi": "3.1.0", "paths": { "/pets": {
    /// #     "get": { "operationId": "list_pets", "tags": ["pets"] },
    /// #     "patch": { "operationId": "update_pet" },
    /// # } } });
    /// let tools = OpenApi::new(&api, &document).tools_where(|operation| {
    ///     operation.method() == Method::GET && !operation.path().starts_with("/admin")
    /// });
    /// let mcp = McpRouter::new("pets", "1.0.0").merge(tools);
    /// ```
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

    /// Makes a tool from one operation, so that you can give it another name, a scope or a layer.
    ///
    /// ```
    /// # use mcp_layer::{McpRouter, OpenApi};
    /// # let api: axum::Router = axum::Router::new();
    /// # let document = serde_json::json!({ "openapi": "3.1.0", "paths": { "/pets": {
    /// #     "get": { "operationId": "list_pets", "tags": ["pets"] },
    /// #     "patch": { "operationId": "update_pet" },
    /// # } } });
    /// let update = OpenApi::new(&api, &document).tool("update_pet").scope("pets:write");
    /// let mcp = McpRouter::new("pets", "1.0.0").tool("edit_pet", update);
    /// ```
    ///
    /// # Panics
    ///
    /// If the document has no operation with this id.
    #[track_caller]
    pub fn tool(&self, operation_id: &str) -> ToolRoute<S> {
        match self.operations().find(|it| it.id() == Some(operation_id)) {
            Some(operation) => self.tool_of(&operation, Destination::new(&self.router)),
            None => panic!("the OpenAPI document has no operation with the id {operation_id:?}"),
        }
    }

    /// Like [`tool`](Self::tool), but finds the operation by its method and its path in the
    /// document.
    ///
    /// ```
    /// # use axum::http::Method;
    /// # use mcp_layer::{McpRouter, OpenApi};
    /// # let api: axum::Router = axum::Router::new();
    /// # let document = serde_json::json!({ "openapi": "3.1.0", "paths": { "/pets": {
    /// #     "get": { "operationId": "list_pets", "tags": ["pets"] },
    /// #     "patch": { "operationId": "update_pet" },
    /// # } } });
    /// let list = OpenApi::new(&api, &document).tool_at(Method::GET, "/pets");
    /// let mcp = McpRouter::new("pets", "1.0.0").tool("all_pets", list);
    /// ```
    ///
    /// # Panics
    ///
    /// If the document has no such operation.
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
