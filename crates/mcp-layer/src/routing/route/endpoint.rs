use super::{
    body::{self, BodyWriter, Format},
    dispatch::Destination,
    operation::{Location, Operation},
    style::{Kind, Style},
};
use crate::{
    ToolRoute,
    handler::{ForTheModel, names_extractor},
    schema,
};
use axum::{Router, middleware::map_response, response::Response, routing::any};
use http::{Method, StatusCode, header::WWW_AUTHENTICATE};
use schemars::JsonSchema;
use serde_json::{Value, json};
use std::any::type_name;

/// Makes a tool from any axum handler or route, by describing the HTTP request that it takes.
///
/// Start with the method and the path. Name the types that the handler extracts. Finish with
/// [`handler`](Self::handler) or [`route`](Self::route).
///
/// ```
/// use axum::{extract::{Path, Query}, response::IntoResponse};
/// use mcp_layer::{Endpoint, McpRouter};
///
/// #[derive(serde::Deserialize, schemars::JsonSchema)]
/// struct View {
///     comments: Option<bool>,
/// }
///
/// async fn show(Path(id): Path<u32>, Query(view): Query<View>) -> impl IntoResponse {
///     format!("Issue {id}, with comments: {:?}", view.comments)
/// }
///
/// let show = Endpoint::get("/issues/{id}").path::<u32>().query::<View>().handler(show);
/// let mcp: McpRouter = McpRouter::new("tracker", "1.0.0")
///     .tool("show_issue", show.description("Show an issue"));
/// ```
///
/// # Arguments
///
/// The fields of the path, the query and the body make one flat input schema. If the body is not a
/// struct, it is one argument named `body`. A call becomes a request with the caller's headers and
/// extensions. Text in an argument cannot change the request's route or add to its query.
///
/// If the `Endpoint` has a mistake, that is reported when the tool is registered.
///
/// # Results
///
/// | the response | the client gets |
/// |---|---|
/// | JSON | structured content |
/// | text or an image | content |
/// | a 302 or 303, or any redirect of a safe method | a success that gives the location |
/// | 401, or 403 with `WWW-Authenticate` | that HTTP status |
/// | any other 403 | an `isError` result from [`handler`](Self::handler); that HTTP status from [`route`](Self::route), where it may be a guard's |
/// | any other failure | an `isError` result |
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
    /// Describes a request with this method and path. Write the path as in axum: `/issues/{id}`.
    ///
    /// A safe method, such as GET, marks the tool as read-only. PUT and DELETE mark the tool as
    /// idempotent. The common methods have shorthands:
    ///
    /// ```
    /// # use axum::http::Method;
    /// # use mcp_layer::Endpoint;
    /// let exists = Endpoint::new(Method::HEAD, "/issues/{id}");
    /// let list = Endpoint::get("/issues");
    /// let create = Endpoint::post("/issues");
    /// let replace = Endpoint::put("/issues/{id}");
    /// let update = Endpoint::patch("/issues/{id}");
    /// let remove = Endpoint::delete("/issues/{id}");
    /// ```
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

    /// Says that the handler takes `Path<T>`. `T` is a struct, a tuple, or the type of the only
    /// variable. By default each variable is a string.
    ///
    /// ```
    /// # use axum::extract::Path;
    /// # use mcp_layer::{Endpoint, ToolRoute};
    /// async fn show(Path((repo, id)): Path<(String, u32)>) -> String {
    ///     format!("{repo}#{id}")
    /// }
    ///
    /// let show: ToolRoute =
    ///     Endpoint::get("/{repo}/issues/{id}").path::<(String, u32)>().handler(show);
    /// ```
    pub fn path<T: JsonSchema>(mut self) -> Self {
        self.path = schema_of::<T>();
        self
    }

    /// Says that the handler takes `Query<T>`. A list is written by repeating its name, and a
    /// nested struct as `a[b]=c`.
    ///
    /// ```
    /// # use axum::extract::Query;
    /// # use mcp_layer::{Endpoint, ToolRoute};
    /// # #[derive(serde::Deserialize, schemars::JsonSchema)]
    /// # struct Filter { label: String }
    /// async fn list(Query(filter): Query<Filter>) -> String {
    ///     format!("The issues with the label {}", filter.label)
    /// }
    ///
    /// let list: ToolRoute = Endpoint::get("/issues").query::<Filter>().handler(list);
    /// ```
    pub fn query<T: JsonSchema>(mut self) -> Self {
        self.queries.extend(schema_of::<T>());
        self
    }

    /// Says that the handler takes `Json<T>`, or an extractor that wraps `Json<T>`.
    ///
    /// ```
    /// # use axum::{Json, http::StatusCode, response::IntoResponse};
    /// # use mcp_layer::{Endpoint, ToolRoute};
    /// # #[derive(serde::Deserialize, schemars::JsonSchema)]
    /// # struct NewIssue { title: String }
    /// async fn create(Json(issue): Json<NewIssue>) -> impl IntoResponse {
    ///     (StatusCode::CREATED, issue.title)
    /// }
    ///
    /// let create: ToolRoute = Endpoint::post("/issues").json::<NewIssue>().handler(create);
    /// ```
    pub fn json<T: JsonSchema>(self) -> Self {
        self.body(Format::Json, body::JSON, schema_of::<T>())
    }

    /// Says that the handler takes `T` as `application/merge-patch+json`, in which `null` clears a
    /// field.
    ///
    /// ```
    /// # use axum::Json;
    /// # use mcp_layer::{Endpoint, ToolRoute};
    /// # async fn update(Json(_): Json<serde_json::Value>) {}
    /// #[derive(schemars::JsonSchema)]
    /// struct IssuePatch {
    ///     assignee: Option<String>,
    /// }
    ///
    /// let update: ToolRoute =
    ///     Endpoint::patch("/issues/{id}").merge_patch::<IssuePatch>().handler(update);
    /// ```
    pub fn merge_patch<T: JsonSchema>(self) -> Self {
        self.body(Format::Json, body::MERGE_PATCH, schema_of::<T>())
    }

    /// Says that the handler takes `Form<T>`. As in axum, the form of a GET is its query.
    ///
    /// ```
    /// # use axum::{Form, response::Redirect};
    /// # use mcp_layer::{Endpoint, ToolRoute};
    /// # #[derive(serde::Deserialize, schemars::JsonSchema)]
    /// # struct Post { slug: String }
    /// async fn publish(Form(post): Form<Post>) -> Redirect {
    ///     Redirect::to(&format!("/posts/{}", post.slug))
    /// }
    ///
    /// let publish: ToolRoute = Endpoint::post("/posts").form::<Post>().handler(publish);
    /// ```
    pub fn form<T: JsonSchema>(self) -> Self {
        if self.method == Method::GET {
            return self.query::<T>();
        }
        self.body(Format::Form, body::FORM, schema_of::<T>())
    }

    /// Says that the handler takes `Multipart`, with a part for each field of `T`. Add files with
    /// [`file`](Self::file).
    ///
    /// ```
    /// # use mcp_layer::{Endpoint, ToolRoute};
    /// # async fn upload(_: axum::extract::Multipart) {}
    /// #[derive(schemars::JsonSchema)]
    /// struct Photo {
    ///     caption: String,
    /// }
    ///
    /// let upload: ToolRoute =
    ///     Endpoint::post("/photos").multipart::<Photo>().file("image").handler(upload);
    /// ```
    pub fn multipart<T: JsonSchema>(self) -> Self {
        self.body(Format::Multipart, body::MULTIPART, schema_of::<T>())
    }

    /// Says that the handler takes `Multipart`, with a file of this name. The tool's argument of
    /// the same name holds the file in base64.
    ///
    /// ```
    /// # use mcp_layer::{Endpoint, ToolRoute};
    /// # async fn attach(_: axum::extract::Multipart) {}
    /// let attach: ToolRoute =
    ///     Endpoint::post("/issues/{id}/attachments").file("attachment").handler(attach);
    /// ```
    pub fn file(mut self, name: impl Into<String>) -> Self {
        self.files.push(name.into());
        self
    }

    /// Says that the handler takes a text body of this media type. The tool's argument `body` holds
    /// the text.
    ///
    /// ```
    /// # use mcp_layer::{Endpoint, ToolRoute};
    /// async fn import(csv: String) -> String {
    ///     format!("Imported {} rows", csv.lines().count())
    /// }
    ///
    /// let import: ToolRoute = Endpoint::post("/import").text("text/csv").handler(import);
    /// ```
    pub fn text(self, media_type: &str) -> Self {
        self.body(Format::Text, media_type, Some(json!({ "type": "string" })))
    }

    /// Says that the handler takes a binary body of this media type. The tool's argument `body`
    /// holds the bytes in base64.
    ///
    /// ```
    /// # use axum::body::Bytes;
    /// # use mcp_layer::{Endpoint, ToolRoute};
    /// async fn set_logo(png: Bytes) -> String {
    ///     format!("Saved {} bytes", png.len())
    /// }
    ///
    /// let set_logo: ToolRoute = Endpoint::put("/logo").bytes("image/png").handler(set_logo);
    /// ```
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

    /// Makes a tool that calls this handler. The handler gets its state from the `McpRouter`.
    ///
    /// The layers of the application's router do not run. To keep those layers, use
    /// [`route`](Self::route).
    ///
    /// ```
    /// # use axum::{extract::State, response::IntoResponse};
    /// # use mcp_layer::{Endpoint, McpRouter};
    /// async fn motto(State(motto): State<&'static str>) -> impl IntoResponse {
    ///     motto
    /// }
    ///
    /// let mcp: McpRouter = McpRouter::new("shop", "1.0.0")
    ///     .tool("motto", Endpoint::get("/motto").handler(motto))
    ///     .with_state("Open all hours");
    /// ```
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
            router = router.route(
                &self.pattern,
                any(handler).layer(map_response(mark_plain_403)),
            );
        }
        let tool = self.route(&router);
        tool.details.objections.extend(objections);
        tool
    }

    /// Makes a tool whose calls go through `router`, in process, so that the router's layers apply.
    ///
    /// If `router` still needs its state, it gets the state from the `McpRouter`. An auth layer on
    /// `router` guards only the tools that go through `router`. It does not guard the MCP endpoint.
    ///
    /// ```
    /// # use axum::{Router, routing::get};
    /// # use mcp_layer::{Endpoint, McpLayer, McpRouter};
    /// let api: Router = Router::new().route("/time", get(async || "noon"));
    /// let time = Endpoint::get("/time").route(&api).description("Tell the time");
    /// let app = api.layer(McpLayer::new(McpRouter::new("clock", "1.0.0").tool("time", time)));
    /// ```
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

/// A handler's 403 with no challenge means "not this record". A client can do nothing with that
/// status, but the model can with its text.
async fn mark_plain_403(mut response: Response) -> Response {
    if response.status() == StatusCode::FORBIDDEN
        && !response.headers().contains_key(WWW_AUTHENTICATE)
    {
        response.extensions_mut().insert(ForTheModel);
    }
    response
}
