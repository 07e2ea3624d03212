use super::{
    body::{self, BodyWriter, Format},
    dispatch::Destination,
    operation::{Location, Operation},
    style::{Kind, Style},
};
use crate::{ToolRoute, handler::names_extractor, schema};
use axum::{Router, routing::any};
use http::Method;
use schemars::JsonSchema;
use serde_json::{Value, json};
use std::any::type_name;

/// Makes a tool of any axum handler, or of a route, by saying what request it takes.
///
/// The fields of the path, the query and the body make one flat input schema. A body that is not a
/// struct is the argument `body`. A call becomes a request with the caller's headers and
/// extensions, and no argument can change its route or add to its query.
///
/// ```
/// use axum::{extract::{Path, Query, State}, response::IntoResponse};
/// use mcp_layer::{Endpoint, McpRouter};
///
/// #[derive(serde::Deserialize, schemars::JsonSchema)]
/// struct View {
///     comments: Option<bool>,
/// }
///
/// async fn show(State(project): State<String>, Path(id): Path<u32>, Query(view): Query<View>) -> impl IntoResponse {
///     format!("{project}-{id}, with comments: {:?}", view.comments)
/// }
///
/// let show = Endpoint::get("/issues/{id}").path::<u32>().query::<View>().handler(show);
/// let mcp: McpRouter = McpRouter::new("tracker", "1.0.0")
///     .tool("show_issue", show.description("Show an issue"))
///     .with_state("SHOP".to_owned());
/// ```
///
/// A JSON answer becomes structured content, and text and images become content. A redirect is a
/// success that gives its location. A 401 or 403 stays an HTTP status, and other failures become
/// `isError`. A mistake in the description is reported when the tool is registered.
#[derive(Debug, Clone)]
#[must_use]
pub struct Endpoint {
    method: Method,
    pattern: String,
    path: Option<Value>,
    queries: Vec<Value>,
    body: Option<(BodyWriter, Value)>,
    files: Vec<String>,
}

macro_rules! methods {
    ($($name:ident => $method:ident),*) => {
        $(
            #[doc = concat!("A `", stringify!($method), "` of this path.")]
            pub fn $name(path: &str) -> Self {
                Self::new(Method::$method, path)
            }
        )*
    };
}

/// `None` for `()`.
fn schema_of<T: JsonSchema>() -> Option<Value> {
    Some(schema::for_input::<T>().schema).filter(|schema| schema["type"] != "null")
}

impl Endpoint {
    /// A request for a path as axum writes it, such as `/issues/{id}`.
    ///
    /// A safe method marks the tool as read-only, and PUT and DELETE mark it as idempotent.
    pub fn new(method: Method, path: &str) -> Self {
        Self {
            method,
            pattern: path.to_owned(),
            path: None,
            queries: Vec::new(),
            body: None,
            files: Vec::new(),
        }
    }

    methods!(get => GET, post => POST, put => PUT, patch => PATCH, delete => DELETE);

    /// It takes `Path<T>`: a struct, a tuple, or the one variable. By default each is a string.
    pub fn path<T: JsonSchema>(mut self) -> Self {
        self.path = schema_of::<T>();
        self
    }

    /// It takes `Query<T>`. A list repeats its name, and a nested struct is written as `a[b]=c`.
    pub fn query<T: JsonSchema>(mut self) -> Self {
        self.queries.extend(schema_of::<T>());
        self
    }

    /// It takes `Json<T>`, or a wrapper of that.
    pub fn json<T: JsonSchema>(self) -> Self {
        self.body(Format::Json, body::JSON, schema_of::<T>())
    }

    /// It takes `T` as `application/merge-patch+json`, in which `null` clears a field.
    pub fn merge_patch<T: JsonSchema>(self) -> Self {
        self.body(Format::Json, body::MERGE_PATCH, schema_of::<T>())
    }

    /// It takes `Form<T>`. As in axum, the form of a GET is its query.
    pub fn form<T: JsonSchema>(self) -> Self {
        if self.method == Method::GET {
            return self.query::<T>();
        }
        self.body(Format::Form, body::FORM, schema_of::<T>())
    }

    /// It takes `Multipart`, with a part for each field of `T`. See also [`file`](Self::file).
    pub fn multipart<T: JsonSchema>(self) -> Self {
        self.body(Format::Multipart, body::MULTIPART, schema_of::<T>())
    }

    /// It takes `Multipart`, with a file of this name. The argument holds the file in base64.
    pub fn file(mut self, name: impl Into<String>) -> Self {
        self.files.push(name.into());
        self
    }

    /// It takes the argument `body` as text of this media type, such as `text/markdown`.
    pub fn text(self, media_type: &str) -> Self {
        self.body(Format::Text, media_type, Some(json!({ "type": "string" })))
    }

    /// It takes bytes of this media type. The argument `body` holds them in base64.
    pub fn bytes(self, media_type: &str) -> Self {
        self.body(
            Format::Binary,
            media_type,
            Some(body::file_schema(Format::Binary)),
        )
    }

    fn body(mut self, format: Format, media_type: &str, schema: Option<Value>) -> Self {
        self.body = schema.map(|schema| (BodyWriter::new(format, media_type), schema));
        self
    }

    /// The tool that calls this handler. It gets its state from the `McpRouter`.
    ///
    /// No layer of the application's router is around it. To keep those, use [`route`](Self::route).
    ///
    /// # Panics
    ///
    /// If axum's `Router::route` panics for the path.
    #[track_caller]
    pub fn handler<H, T, S>(self, handler: H) -> ToolRoute<S>
    where
        H: axum::handler::Handler<T, S>,
        T: 'static,
        S: Clone + Send + Sync + 'static,
    {
        let objections = self.objections_to(type_name::<T>());
        let mut router = Router::new().without_v07_checks();
        // axum would panic here, where registering the tool gives the reason.
        if self.pattern.starts_with('/') {
            router = router.route(&self.pattern, any(handler));
        }
        let tool = self.route(&router);
        tool.details.objections.extend(objections);
        tool
    }

    /// The tool whose calls go through `router`, in process, so that its layers apply.
    ///
    /// If the router still needs its state, it gets that from the `McpRouter`.
    pub fn route<S: Clone + Send + Sync + 'static>(self, router: &Router<S>) -> ToolRoute<S> {
        let mut operation = Operation::new(self.method.clone(), &self.pattern);
        let described = self.describe(&mut operation);
        operation.into_tool(Destination::new(router), described)
    }

    /// `extractors` is the name of the tuple of a handler's extractors.
    fn objections_to(&self, extractors: &str) -> Vec<String> {
        let takes = |extractor| names_extractor(extractors, extractor);
        let format = self.body.as_ref().map(|(writer, _)| writer.format);
        let has_query = !self.queries.is_empty();
        let has_form = format == Some(Format::Form) || (has_query && self.method == Method::GET);
        let has_parts = format == Some(Format::Multipart) || !self.files.is_empty();
        let is_raw = extractors.ends_with(" alloc::string::String)");
        let mistakes = [
            (
                takes("Query") && !has_query,
                "`Query`",
                "add `.query::<T>()` to its `Endpoint`",
            ),
            (
                takes("Json") && format != Some(Format::Json),
                "`Json`",
                "add `.json::<T>()` to its `Endpoint`",
            ),
            (
                takes("Form") && !has_form,
                "`Form`",
                "add `.form::<T>()` to its `Endpoint`",
            ),
            (
                takes("Multipart") && !has_parts,
                "`Multipart`",
                "add `.file(..)` to its `Endpoint`",
            ),
            (
                is_raw && format.is_none(),
                "a body",
                "add `.text(..)` to its `Endpoint`",
            ),
            (
                takes("Path") && !self.pattern.contains('{'),
                "`Path`",
                "its path has no variable such as `{id}`",
            ),
        ];
        (mistakes.into_iter().filter(|(is_made, ..)| *is_made))
            .map(|(_, what, fix)| {
                format!("its handler takes {what}, which no argument fills; {fix}")
            })
            .collect()
    }

    fn describe(self, operation: &mut Operation) -> Result<(), String> {
        describe_path(operation, self.path)?;
        for mut query in self.queries {
            operation
                .definitions
                .extend(schema::take_definitions(&mut query, "Query"));
            let query = schema::as_one_object(&query)
                .ok_or("the type of its query must be a struct with named fields, or a map")?;
            operation.add_fields(&query, |field| {
                // Only a struct that contains itself is a reference.
                let is_reference = [field, &field["anyOf"][0]]
                    .iter()
                    .any(|it| it["$ref"].is_string());
                let kind =
                    if field["type"] == "object" || field["properties"].is_object() || is_reference
                    {
                        Kind::DeepObject
                    } else {
                        Kind::Form
                    };
                Location::Query(Style::new(kind, true))
            });
        }

        let no_fields = || {
            (
                BodyWriter::new(Format::Multipart, body::MULTIPART),
                json!({ "properties": {} }),
            )
        };
        let Some((mut writer, mut body)) = self
            .body
            .or_else(|| (!self.files.is_empty()).then(no_fields))
        else {
            return Ok(());
        };
        if !self.files.is_empty()
            && (writer.format != Format::Multipart || !body["properties"].is_object())
        {
            return Err("it has a file, so its body must be a `multipart` of named fields".into());
        }
        for name in self.files {
            body["properties"][&name] = body::file_schema(Format::Multipart);
            schema::require(&mut body, &name);
            writer.encodings.entry(name).or_default().is_file = true;
        }
        let contains_itself = body.to_string().contains(r##""$ref":"#""##);
        operation
            .definitions
            .extend(schema::take_definitions(&mut body, "Body"));
        if body["additionalProperties"] == json!({}) {
            body["additionalProperties"] = true.into();
        }
        if contains_itself {
            operation.add_whole_body(writer, body, true);
        } else {
            operation.add_body(writer, body, true);
        }
        Ok(())
    }
}

/// As in axum, `Path` holds a struct, a tuple, or the one variable.
fn describe_path(operation: &mut Operation, path: Option<Value>) -> Result<(), String> {
    let location = || Location::Path(Style::new(Kind::Simple, false));
    let variables = operation.variables();
    let schemas = match path {
        Some(schema) if schema["properties"].is_object() => {
            operation.add_fields(&json!({ "properties": schema["properties"] }), |_| {
                location()
            });
            return Ok(());
        }
        Some(schema) if schema["type"] != "object" => schema["prefixItems"]
            .as_array()
            .cloned()
            .unwrap_or_else(|| vec![schema]),
        _ => vec![json!({ "type": "string" }); variables.len()],
    };
    if schemas.len() != variables.len() {
        return Err(format!(
            "its path has {} variables, but the path's type has {}",
            variables.len(),
            schemas.len()
        ));
    }
    for (name, schema) in variables.iter().zip(schemas) {
        operation.add(location(), name, Some(schema), true);
    }
    Ok(())
}
