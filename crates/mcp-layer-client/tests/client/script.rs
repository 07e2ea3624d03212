//! A tower service that hands every request to the test, which answers it.

use axum::body::{Body, to_bytes};
use bytes::Bytes;
use http::{Request, Response, request::Parts};
use mcp_layer_client::{
    Call, Client, ClientBuilder, Error, Event,
    protocol::{CallToolResult, ProtocolVersion},
};
use serde_json::{Value, json};
use std::{io, time::Duration};
use tokio::{
    sync::{mpsc, oneshot},
    task::JoinHandle,
    time::{Instant, timeout},
};
use tower::{BoxError, service_fn};

/// On a paused clock this passes only once nothing else can happen.
const FOR_EVER: Duration = Duration::from_secs(1_000_000);

pub(crate) struct Script(mpsc::Receiver<Incoming>);

pub(crate) fn script() -> (ClientBuilder, Script) {
    let (sender, receiver) = mpsc::channel(16);
    let service = service_fn(move |request: Request<Body>| {
        let sender = sender.clone();
        async move {
            let (head, body) = request.into_parts();
            let body = to_bytes(body, usize::MAX).await?;
            let (respond, response) = oneshot::channel();
            let incoming = Incoming {
                head,
                body: serde_json::from_slice(&body).unwrap_or_default(),
                at: Instant::now(),
                respond,
            };
            sender.send(incoming).await.map_err(|_| "refused")?;
            Ok::<_, BoxError>(response.await?)
        }
    });
    (Client::in_process(service), Script(receiver))
}

/// A client in the session `s1`. Its standalone stream, if it wants one, is refused.
pub(crate) async fn session(set: impl FnOnce(ClientBuilder) -> ClientBuilder) -> (Client, Script) {
    let (builder, mut server) = script();
    let mut connecting = spawn(set(builder.version(ProtocolVersion::V2025_11_25)));
    server.initialize("s1").await;
    loop {
        tokio::select! {
            client = &mut connecting => return (client.unwrap().unwrap(), server),
            get = server.get(None) => get.status(405),
        }
    }
}

pub(crate) async fn stateless(
    set: impl FnOnce(ClientBuilder) -> ClientBuilder,
) -> (Client, Script) {
    let (builder, mut server) = script();
    let connecting = spawn(set(builder));
    server.post("server/discover").await.result(discovered());
    (connecting.await.unwrap().unwrap(), server)
}

impl Script {
    pub(crate) async fn next(&mut self) -> Incoming {
        let incoming = timeout(FOR_EVER, self.0.recv()).await;
        incoming.ok().flatten().expect("no request came")
    }

    pub(crate) async fn post(&mut self, method: &str) -> Incoming {
        let incoming = self.next().await;
        assert_eq!(incoming.head.method, "POST");
        assert_eq!(incoming.body["method"], method);
        incoming
    }

    pub(crate) async fn get(&mut self, cursor: Option<&str>) -> Incoming {
        let incoming = self.next().await;
        assert_eq!(incoming.head.method, "GET", "{}", incoming.body);
        assert_eq!(incoming.header("last-event-id"), cursor);
        incoming
    }

    /// Takes a tool call, and answers with a stream.
    pub(crate) async fn call(&mut self) -> (Value, Feed) {
        let call = self.post("tools/call").await;
        (call.id(), call.stream())
    }

    pub(crate) async fn initialize(&mut self, session: &str) {
        let request = self.post("initialize").await;
        assert_eq!(request.header("mcp-session-id"), None);
        let version = request.params()["protocolVersion"].clone();
        request.initialized(session, version);
        let notice = self.post("notifications/initialized").await;
        assert_eq!(notice.header("mcp-session-id"), Some(session));
        notice.status(202);
    }

    pub(crate) async fn assert_quiet(&mut self) {
        if let Ok(Some(incoming)) = timeout(FOR_EVER, self.0.recv()).await {
            panic!("unexpected {} {}", incoming.head.method, incoming.body);
        }
    }
}

/// A request. Dropping it unanswered is a network failure.
pub(crate) struct Incoming {
    pub(crate) head: Parts,
    pub(crate) body: Value,
    pub(crate) at: Instant,
    respond: oneshot::Sender<Response<Body>>,
}

impl Incoming {
    pub(crate) fn id(&self) -> Value {
        self.body["id"].clone()
    }

    pub(crate) fn params(&self) -> &Value {
        &self.body["params"]
    }

    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        Some(self.head.headers.get(name)?.to_str().unwrap())
    }

    pub(crate) fn respond(self, status: u16, headers: &[(&str, &str)], body: impl Into<Body>) {
        let mut response = Response::builder().status(status);
        for (name, value) in headers {
            response = response.header(*name, *value);
        }
        let _ = self.respond.send(response.body(body.into()).unwrap());
    }

    pub(crate) fn status(self, status: u16) {
        self.respond(status, &[], ());
    }

    pub(crate) fn json(self, status: u16, body: Value) {
        let kind = ("content-type", "application/json; charset=utf-8");
        self.respond(status, &[kind], body.to_string());
    }

    pub(crate) fn result(self, result: Value) {
        let id = self.id();
        self.json(200, response(&id, result));
    }

    pub(crate) fn error(self, status: u16, code: i64, data: Value) {
        let error = json!({"code": code, "message": "no", "data": data});
        let body = json!({"jsonrpc": "2.0", "id": self.id(), "error": error});
        self.json(status, body);
    }

    pub(crate) fn initialized(self, session: &str, version: Value) {
        let result = json!({
            "protocolVersion": version,
            "serverInfo": {"name": "scripted", "version": "1"},
            "capabilities": {
                "tools": {"listChanged": true}, "resources": {"subscribe": true}, "logging": {},
            },
        });
        let body = response(&self.id(), result).to_string();
        let kind = ("content-type", "application/json");
        self.respond(200, &[kind, ("mcp-session-id", session)], body);
    }

    pub(crate) fn stream(self) -> Feed {
        let (sender, mut receiver) = mpsc::channel(1024);
        let chunks = futures_util::stream::poll_fn(move |cx| receiver.poll_recv(cx));
        let kind = ("content-type", "text/event-stream");
        self.respond(200, &[kind], Body::from_stream(chunks));
        Feed(sender)
    }
}

/// One connection of a stream. Dropping it closes the connection gracefully.
pub(crate) struct Feed(mpsc::Sender<io::Result<Bytes>>);

impl Feed {
    pub(crate) fn raw(&self, bytes: impl AsRef<[u8]>) -> &Self {
        let chunk = Bytes::copy_from_slice(bytes.as_ref());
        assert!(self.0.capacity() > 0);
        let _ = self.0.try_send(Ok(chunk));
        self
    }

    pub(crate) fn prime(&self, id: &str, retry: u32) -> &Self {
        self.raw(format!("id: {id}\nretry: {retry}\ndata:\n\n"))
    }

    pub(crate) fn event(&self, id: &str, message: Value) -> &Self {
        self.raw(format!("id: {id}\ndata: {message}\n\n"))
    }

    pub(crate) fn send(&self, message: Value) -> &Self {
        self.raw(format!("data: {message}\n\n"))
    }

    pub(crate) fn reset(&self) {
        let error = io::ErrorKind::ConnectionReset.into();
        self.0.try_send(Err(error)).unwrap();
    }

    pub(crate) async fn dropped(&self) {
        let closed = timeout(FOR_EVER, self.0.closed()).await;
        closed.expect("the client kept the connection");
    }
}

pub(crate) fn spawn<F>(work: F) -> JoinHandle<F::Output>
where
    F: IntoFuture<IntoFuture: Send + 'static, Output: Send + 'static>,
{
    tokio::spawn(work.into_future())
}

/// Runs a call to its end, and gives its events and the text of its result.
pub(crate) fn watch(
    mut call: Call<CallToolResult>,
) -> JoinHandle<(Vec<Event>, Result<String, Error>)> {
    spawn(async move {
        let mut events = Vec::new();
        while let Some(event) = call.next().await {
            events.push(event);
        }
        (events, call.await.map(|result| result.text()))
    })
}

/// Starts a call of the tool `work`, and gives the text of its result.
pub(crate) fn work(client: &Client) -> impl Future<Output = Result<String, Error>> + use<> {
    let call = watch(client.call_tool("work", ()));
    async { call.await.unwrap().1 }
}

pub(crate) fn steps(events: &[Event]) -> Vec<f64> {
    let step = |event: &Event| match event {
        Event::Progress(report) => Some(report.progress),
        _ => None,
    };
    events.iter().filter_map(step).collect()
}

pub(crate) fn discovered() -> Value {
    json!({
        "supportedVersions": ["2025-11-25", "2026-07-28", "2099-01-01"],
        "capabilities": {"tools": {}},
        "_meta": {"io.modelcontextprotocol/serverInfo": {"name": "scripted", "version": "1"}},
    })
}

pub(crate) fn response(id: &Value, result: Value) -> Value {
    json!({"jsonrpc": "2.0", "id": id, "result": result})
}

pub(crate) fn text(text: &str) -> Value {
    json!({"content": [{"type": "text", "text": text}]})
}

pub(crate) fn done(id: &Value) -> Value {
    response(id, text("done"))
}

pub(crate) fn notification(method: &str, params: Value) -> Value {
    json!({"jsonrpc": "2.0", "method": method, "params": params})
}

pub(crate) fn progress(id: &Value, step: f64) -> Value {
    let params = json!({"progressToken": id, "progress": step});
    notification("notifications/progress", params)
}

/// The `method` and `params` of a form.
pub(crate) fn form(message: &str) -> Value {
    let schema = json!({"type": "object", "properties": {
        "name": {"type": "string", "default": "nobody"},
        "share": {"type": "number", "default": 0.5},
    }});
    json!({"method": "elicitation/create", "params": {"message": message, "requestedSchema": schema}})
}

pub(crate) fn ask(id: &str, mut question: Value) -> Value {
    question["jsonrpc"] = "2.0".into();
    question["id"] = id.into();
    question
}

pub(crate) fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}
