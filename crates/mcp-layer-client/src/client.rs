use crate::{
    Call, Changes, ClientBuilder, Error, ResumeToken, Server,
    call::{Mirrors, Position, Start},
    lock,
    renewable::Renewable,
    session::Session,
    transport::{self, Endpoint, Transport, decode, within},
};
use axum_core::body::Body;
use bytes::Bytes;
use http::{HeaderMap, Request, Response};
use mcp_layer_protocol::{
    CallToolResult, Change, CompleteParams, Completion, GetPromptResult, JsonObject, Prompt,
    ReadResourceResult, Resource, ResourceTemplate, Tool, method,
};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};
use std::{
    fmt,
    sync::{Arc, Mutex},
};
use tokio::sync::watch;
use tower::{BoxError, Service};

/// A connection to one MCP server. Clones share it, and any number of calls may run at once.
///
/// Once the last clone, call and [`Changes`] are dropped, the session is ended in the background,
/// unless a [`ResumeToken`] was taken from it.
#[derive(Clone)]
pub struct Client(pub(crate) Arc<Inner>);

pub(crate) struct Inner {
    pub(crate) endpoint: Arc<Endpoint>,
    pub(crate) mirrors: Mirrors,
    pub(crate) closed: watch::Sender<bool>,
    session: Renewable<Arc<Session>>,
    server: Mutex<Server>,
}

impl Client {
    /// Returns a builder for a client that calls `service` directly: an axum `Router`, or any tower
    /// service from HTTP requests to responses.
    ///
    /// With [`endpoint`](ClientBuilder::endpoint), the service can also be an HTTP client of your
    /// own.
    pub fn in_process<S, B>(service: S) -> ClientBuilder
    where
        S: Service<Request<Body>, Response = Response<B>> + Clone + Send + Sync + 'static,
        S::Future: Send + 'static,
        S::Error: Into<BoxError>,
        B: http_body::Body<Data = Bytes> + Send + 'static,
        B::Error: Into<BoxError>,
    {
        ClientBuilder::new(Transport::Given(transport::in_process(service)))
    }

    /// Returns a builder for a client of an `http` or `https` URL. Needs the feature `http`.
    ///
    /// The client trusts the system's certificates. It follows only a 307 or 308 redirect within
    /// the same origin.
    #[cfg(feature = "http")]
    pub fn http(url: impl AsRef<str>) -> ClientBuilder {
        ClientBuilder::new(Transport::Network(Vec::new())).endpoint(url)
    }

    pub(crate) async fn connect(endpoint: Arc<Endpoint>) -> Result<Self, Error> {
        let session = within(endpoint.settings.timeout, Session::negotiate(&endpoint)).await?;
        Ok(Self(Arc::new(Inner {
            endpoint,
            mirrors: Mirrors::default(),
            closed: watch::Sender::default(),
            server: Mutex::new(session.server.clone()),
            session: Renewable::new(Some(session)),
        })))
    }

    /// The session for a new request: the current one, or a new one if that has expired.
    pub(crate) async fn session(&self) -> Result<Arc<Session>, Error> {
        self.check_open()?;
        // Boxed because it is large and seldom runs.
        let renew = Box::pin(async {
            let session = Session::initialize(&self.0.endpoint, self.server().version).await?;
            self.check_open()?;
            *lock(&self.0.server) = session.server.clone();
            Ok(session)
        });
        let expired = |session: &Arc<Session>| session.link.has_ended();
        let session = self.0.session.get(expired, renew).await?;
        session.standalone.revive();
        Ok(session)
    }

    pub(crate) fn check_open(&self) -> Result<(), Error> {
        if *self.0.closed.borrow() {
            return Err(Error::Closed);
        }
        Ok(())
    }

    /// The version in use, and what the server said of itself.
    pub fn server(&self) -> Server {
        lock(&self.0.server).clone()
    }

    /// The id of the current session, if any. Treat the id as a secret.
    pub fn session_id(&self) -> Option<String> {
        let session = self.0.session.current()?;
        let id = session.link.session_id()?;
        (!session.link.has_ended()).then(|| id.to_owned())
    }

    /// Calls a tool. `arguments` must serialize as an object, or be `()` for none.
    ///
    /// Arguments that the tool's schema marks with `x-mcp-header` are mirrored in headers. The
    /// client learns of those arguments from [`list_tools`](Self::list_tools). If the server says
    /// that a header is missing, the client calls `list_tools` by itself.
    pub fn call_tool(&self, name: &str, arguments: impl Serialize) -> Call<CallToolResult> {
        self.call_named(method::CALL_TOOL, name, arguments)
    }

    /// Gets a prompt. `arguments` must serialize as an object of strings, or be `()` for none.
    pub fn get_prompt(&self, name: &str, arguments: impl Serialize) -> Call<GetPromptResult> {
        self.call_named(method::GET_PROMPT, name, arguments)
    }

    fn call_named<T>(&self, method: &str, name: &str, arguments: impl Serialize) -> Call<T> {
        let params = object(arguments, "arguments")
            .and_then(|arguments| object(json!({"name": name, "arguments": arguments}), "params"));
        self.call(method, params)
    }

    /// Reads a resource.
    pub fn read_resource(&self, uri: &str) -> Call<ReadResourceResult> {
        self.request(method::READ_RESOURCE, json!({"uri": uri}))
    }

    /// Sends any request, such as an extension's request. `params` must serialize as an object, or
    /// be `()` for none.
    pub fn request<T>(&self, method: &str, params: impl Serialize) -> Call<T> {
        self.call(method, object(params, "params"))
    }

    /// Sends any notification, such as an extension's, and waits for the server to accept it.
    /// `params` must serialize as an object, or be `()` for none.
    pub async fn notify(&self, method: &str, params: impl Serialize) -> Result<(), Error> {
        let params = object(params, "params")?;
        within(self.0.endpoint.settings.timeout, async {
            self.session().await?.link.notify(method, params).await
        })
        .await
    }

    fn call<T>(&self, method: &str, params: Result<JsonObject, Error>) -> Call<T> {
        let method = method.to_owned();
        Call::new(self, params.map(|params| Start::Send { method, params }))
    }

    /// Continues a call from the point at which `token` was taken. The token may come from any
    /// client of the same server.
    pub fn resume<T>(&self, token: ResumeToken<T>) -> Call<T> {
        Call::new(self, Ok(Start::Resume(token.position)))
    }

    /// Follows the task with this id to its result, as if this client had made the call.
    pub fn resume_task(&self, task_id: &str) -> Call<CallToolResult> {
        let id = task_id.to_owned();
        Call::new(self, Ok(Start::Resume(Position::Task { id })))
    }

    /// Asks how an argument may be completed.
    pub async fn complete(&self, params: CompleteParams) -> Result<Completion, Error> {
        let mut result: JsonObject = self.request(method::COMPLETE, params).await?;
        decode(result.remove("completion").unwrap_or_default())
    }

    /// Lists the tools of every page.
    ///
    /// In the stateless era, a tool with an invalid `x-mcp-header` is left out with a warning in
    /// the log.
    pub async fn list_tools(&self) -> Result<Vec<Tool>, Error> {
        self.list_tools_with(&HeaderMap::new()).await
    }

    pub(crate) async fn list_tools_with(&self, headers: &HeaderMap) -> Result<Vec<Tool>, Error> {
        let mut tools = self
            .pages(method::LIST_TOOLS, json!({}), "tools", headers)
            .await?;
        if self.server().version.is_stateless() {
            self.0.mirrors.learn(&mut tools);
        }
        Ok(tools)
    }

    /// Lists the prompts of every page.
    pub async fn list_prompts(&self) -> Result<Vec<Prompt>, Error> {
        self.list(method::LIST_PROMPTS, "prompts").await
    }

    /// Lists the resources of every page.
    pub async fn list_resources(&self) -> Result<Vec<Resource>, Error> {
        self.list(method::LIST_RESOURCES, "resources").await
    }

    /// Lists the resource templates of every page.
    pub async fn list_resource_templates(&self) -> Result<Vec<ResourceTemplate>, Error> {
        self.list(method::LIST_RESOURCE_TEMPLATES, "resourceTemplates")
            .await
    }

    pub(crate) async fn list<T: DeserializeOwned>(
        &self,
        method: &str,
        field: &str,
    ) -> Result<Vec<T>, Error> {
        self.pages(method, json!({}), field, &HeaderMap::new())
            .await
    }

    pub(crate) async fn pages<T: DeserializeOwned>(
        &self,
        method: &str,
        mut params: Value,
        field: &str,
        headers: &HeaderMap,
    ) -> Result<Vec<T>, Error> {
        let limit = self.0.endpoint.settings.max_pages;
        let mut items = Vec::new();
        for _ in 0..limit {
            let call = self.request(method, &params).with_headers(headers.clone());
            let mut page: JsonObject = call.await?;
            items.extend(decode::<Vec<T>>(page.remove(field).unwrap_or_default())?);
            match decode::<Option<String>>(page.remove("nextCursor").unwrap_or_default())? {
                Some(cursor) => params["cursor"] = cursor.into(),
                None => return Ok(items),
            }
        }
        Err(Error::TooManyPages { limit })
    }

    /// Listens for these changes. Changes that happen after this method has returned are delivered.
    ///
    /// ```
    /// use mcp_layer_client::protocol::Change;
    ///
    /// # async fn watch(client: mcp_layer_client::Client) -> Result<(), mcp_layer_client::Error> {
    /// let readme = Change::Resource("docs://readme".into());
    /// let mut changes = client.listen([Change::Tools, readme]).await?;
    /// while let Some(change) = changes.next().await {
    ///     println!("{:?} has changed", change?);
    /// }
    /// # Ok(())
    /// # }
    /// ```
    pub async fn listen(&self, wanted: impl IntoIterator<Item = Change>) -> Result<Changes, Error> {
        Changes::open(self, wanted.into_iter().collect()).await
    }

    /// Ends the session, if any, and the calls that run in the session.
    ///
    /// Every [`Changes`] ends, and new calls through any clone fail with [`Error::Closed`].
    pub async fn close(&self) -> Result<(), Error> {
        self.0.closed.send_replace(true);
        match self.0.session.current() {
            Some(session) if session.link.end() => session.link.delete().await,
            _ => Ok(()),
        }
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Server { version, info, .. } = self.server();
        f.debug_struct("Client")
            .field("version", &version)
            .field("server", &info)
            .finish_non_exhaustive()
    }
}

fn object(value: impl Serialize, what: &str) -> Result<JsonObject, Error> {
    match serde_json::to_value(value) {
        Ok(Value::Object(fields)) => Ok(fields),
        Ok(Value::Null) => Ok(JsonObject::new()),
        Ok(_) => Err(Error::InvalidRequest(format!("{what} must be an object"))),
        Err(error) => Err(Error::InvalidRequest(format!("bad {what}: {error}"))),
    }
}
