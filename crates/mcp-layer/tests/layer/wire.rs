//! A client for tests in which the bytes are the point.

use axum::{Router, body::Body, extract::Request, response::Response};
use http::{HeaderMap, HeaderName, Method, StatusCode};
use http_body_util::BodyExt;
use mcp_layer::{
    ProtocolVersion, SessionId,
    protocol::{headers, meta},
};
use serde_json::{Value, json};
use std::time::Duration;
use tokio::time::timeout;
use tower::ServiceExt;

pub(crate) const OLDEST: ProtocolVersion = ProtocolVersion::V2025_03_26;
pub(crate) const SESSION: ProtocolVersion = ProtocolVersion::V2025_11_25;
pub(crate) const STATELESS: ProtocolVersion = ProtocolVersion::V2026_07_28;
pub(crate) const ERAS: [ProtocolVersion; 2] = [SESSION, STATELESS];

/// On the paused clock, this passes only when nothing else can happen.
const FOR_EVER: Duration = Duration::from_secs(3 * 60 * 60);

#[derive(Clone)]
pub(crate) struct Wire {
    pub(crate) app: Router,
    pub(crate) version: ProtocolVersion,
    pub(crate) capabilities: Value,
    /// Put on every request, in place of the usual ones. An empty value removes the header.
    pub(crate) headers: Vec<(&'static str, String)>,
}

impl Wire {
    pub(crate) fn new(app: &Router, version: ProtocolVersion) -> Self {
        let capabilities = json!({ "sampling": { "tools": {} }, "elicitation": { "form": {}, "url": {} }, "roots": {} });
        Self {
            app: app.clone(),
            version,
            capabilities,
            headers: Vec::new(),
        }
    }

    pub(crate) async fn connect(app: &Router, version: ProtocolVersion) -> Self {
        Self::new(app, version).start().await
    }

    pub(crate) async fn start(self) -> Self {
        if self.version.is_stateless() {
            return self;
        }
        let reply = self.initialize(self.version.as_str()).await;
        assert_eq!(reply.status, 200);
        self.with(headers::SESSION_ID, reply.header(headers::SESSION_ID))
    }

    pub(crate) async fn initialize(&self, version: &str) -> Reply {
        let client = json!({ "name": "wire", "version": "1" });
        let params = json!({ "protocolVersion": version, "capabilities": self.capabilities, "clientInfo": client });
        self.send(json!({ "jsonrpc": "2.0", "id": 0, "method": "initialize", "params": params }))
            .await
    }

    pub(crate) fn with(&self, name: &'static str, value: &str) -> Self {
        let mut wire = self.clone();
        wire.headers.push((name, value.to_owned()));
        wire
    }

    pub(crate) fn session(&self) -> SessionId {
        let (_, id) = self
            .headers
            .iter()
            .rfind(|(name, _)| *name == headers::SESSION_ID)
            .unwrap();
        id.parse().unwrap()
    }

    /// A request with id 1, and `_meta` as the version wants it.
    pub(crate) fn message(&self, method: &str, mut params: Value) -> Value {
        if self.version.is_stateless() {
            params["_meta"][meta::PROTOCOL_VERSION] = self.version.as_str().into();
            params["_meta"][meta::CLIENT_CAPABILITIES] = self.capabilities.clone();
        }
        json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params })
    }

    pub(crate) fn request(&self, method: Method, message: &Value, body: Body) -> Request {
        let name = message["method"]
            .as_str()
            .and_then(headers::name_parameter)
            .and_then(|field| message["params"][field].as_str());
        let mirrored = |text: Option<&str>| {
            headers::encode_value(
                text.filter(|_| self.version.is_stateless())
                    .unwrap_or_default(),
            )
            .into_owned()
        };
        let usual = [
            ("accept", "application/json, text/event-stream".to_owned()),
            ("content-type", "application/json".to_owned()),
            (headers::PROTOCOL_VERSION, self.version.to_string()),
            (headers::METHOD, mirrored(message["method"].as_str())),
            (headers::NAME, mirrored(name)),
        ];
        let mut request = Request::builder()
            .method(method)
            .uri("/mcp")
            .body(body)
            .unwrap();
        for (name, value) in usual.iter().chain(&self.headers) {
            request.headers_mut().remove(*name);
            if !value.is_empty() {
                request.headers_mut().insert(
                    HeaderName::from_static(name),
                    http::HeaderValue::from_bytes(value.as_bytes()).unwrap(),
                );
            }
        }
        request
    }

    pub(crate) fn post_request(&self, message: &Value) -> Request {
        self.request(Method::POST, message, message.to_string().into())
    }

    pub(crate) async fn fetch(&self, request: Request) -> Reply {
        let response = timeout(FOR_EVER, self.app.clone().oneshot(request)).await;
        Reply::new(response.expect("no response came").unwrap())
    }

    pub(crate) async fn send(&self, message: Value) -> Reply {
        self.fetch(self.post_request(&message)).await
    }

    /// Sends any body, with the headers that `message` would have.
    pub(crate) async fn send_as(&self, message: &Value, body: impl Into<Body>) -> Reply {
        self.fetch(self.request(Method::POST, message, body.into()))
            .await
    }

    pub(crate) async fn post(&self, method: &str, params: Value) -> Reply {
        self.send(self.message(method, params)).await
    }

    pub(crate) async fn result(&self, method: &str, params: Value) -> Value {
        self.post(method, params).await.result().await
    }

    /// A call that asks for progress and logs.
    pub(crate) fn call_message(&self, tool: &str, arguments: Value) -> Value {
        let meta = json!({ "progressToken": "p", meta::LOG_LEVEL: "debug" });
        self.message(
            "tools/call",
            json!({ "name": tool, "arguments": arguments, "_meta": meta }),
        )
    }

    pub(crate) async fn call(&self, tool: &str, arguments: Value) -> Reply {
        self.send(self.call_message(tool, arguments)).await
    }

    pub(crate) async fn add(&self) -> Reply {
        self.call("add", json!({ "a": 1, "b": 2 })).await
    }

    pub(crate) async fn assert_works(&self) {
        assert_eq!(self.add().await.text().await, "3");
    }

    pub(crate) async fn bodiless(&self, method: Method) -> Reply {
        self.fetch(self.request(method, &Value::Null, Body::empty()))
            .await
    }

    pub(crate) async fn get(&self) -> Reply {
        self.bodiless(Method::GET).await
    }

    pub(crate) async fn resume(&self, last: &str) -> Reply {
        self.with(headers::LAST_EVENT_ID, last).get().await
    }

    /// Opens the era's stream of changes to the tools, and reads up to the first of them.
    pub(crate) async fn listen(&self) -> Reply {
        self.listen_for(json!({ "toolsListChanged": true })).await
    }

    /// The same, for changes to every list and to these resources.
    pub(crate) async fn listen_to_all(&self, uris: &[&str]) -> Reply {
        for uri in uris.iter().filter(|_| !self.version.is_stateless()) {
            (self.result("resources/subscribe", json!({ "uri": uri }))).await;
        }
        let all = json!({ "toolsListChanged": true, "promptsListChanged": true, "resourcesListChanged": true, "resourceSubscriptions": uris });
        self.listen_for(all).await
    }

    async fn listen_for(&self, filter: Value) -> Reply {
        if !self.version.is_stateless() {
            return self.get().await;
        }
        let params = json!({ "notifications": filter });
        let mut reply = self.post("subscriptions/listen", params).await;
        if reply.status == 200 {
            assert_eq!(
                reply.next().await.unwrap()["method"],
                "notifications/subscriptions/acknowledged"
            );
        }
        reply
    }

    pub(crate) async fn answer(&self, question: &Value, result: Value) -> Reply {
        self.send(json!({ "jsonrpc": "2.0", "id": question["id"], "result": result }))
            .await
    }

    pub(crate) async fn cancel(&self, id: i64) -> Reply {
        self.send(json!({ "jsonrpc": "2.0", "method": "notifications/cancelled", "params": { "requestId": id } })).await
    }
}

pub(crate) fn sampled(text: &str) -> Value {
    json!({ "role": "assistant", "model": "m", "content": { "type": "text", "text": text } })
}

pub(crate) fn accepted(content: Value) -> Value {
    json!({ "action": "accept", "content": content })
}

#[track_caller]
pub(crate) fn assert_mentions(text: impl ToString, part: &str) {
    let text = text.to_string();
    assert!(text.contains(part), "{text:?} does not mention {part:?}");
}

pub(crate) struct Reply {
    pub(crate) status: StatusCode,
    pub(crate) headers: HeaderMap,
    /// The id of the last event read.
    pub(crate) cursor: String,
    body: Body,
    unread: Vec<u8>,
}

impl Reply {
    fn new(response: Response) -> Self {
        let (parts, body) = response.into_parts();
        Self {
            status: parts.status,
            headers: parts.headers,
            cursor: String::new(),
            body,
            unread: Vec::new(),
        }
    }

    pub(crate) fn header(&self, name: &str) -> &str {
        self.headers
            .get(name)
            .map_or("", |value| value.to_str().unwrap())
    }

    pub(crate) fn is_sse(&self) -> bool {
        self.header("content-type") == "text/event-stream"
    }

    /// Whether the whole body was there when the response began.
    pub(crate) fn is_complete(&self) -> bool {
        http_body::Body::size_hint(&self.body).exact().is_some()
    }

    /// The body's own buffers, with no copy made.
    #[allow(dead_code, reason = "tests/memory uses it")]
    pub(crate) async fn chunks(self) -> http_body_util::Collected<bytes::Bytes> {
        self.body.collect().await.unwrap()
    }

    /// The next event or comment as it was written, or the whole body if it is not SSE.
    pub(crate) async fn frame(&mut self) -> Option<String> {
        loop {
            if let Some(end) = self
                .unread
                .windows(2)
                .position(|pair| pair == b"\n\n")
                .filter(|_| self.is_sse())
            {
                let frame = String::from_utf8(self.unread.drain(..end + 2).collect()).unwrap();
                if let Some(id) = frame.lines().find_map(|line| line.strip_prefix("id: ")) {
                    self.cursor = id.to_owned();
                }
                return Some(frame);
            }
            match self.body.frame().await {
                Some(frame) => self.unread.extend(frame.unwrap().into_data().unwrap()),
                None => {
                    return Some(String::from_utf8(std::mem::take(&mut self.unread)).unwrap())
                        .filter(|rest| !rest.is_empty());
                }
            }
        }
    }

    /// The next message, or `None` when the connection closes.
    pub(crate) async fn next(&mut self) -> Option<Value> {
        let read = async {
            loop {
                let frame = self.frame().await?;
                let data = if self.is_sse() {
                    frame.lines().find_map(|line| line.strip_prefix("data: "))
                } else {
                    Some(&*frame)
                };
                if let Some(data) = data.filter(|data| !data.is_empty()) {
                    return Some(serde_json::from_str(data).unwrap());
                }
            }
        };
        timeout(FOR_EVER, read)
            .await
            .expect("the stream neither went on nor closed")
    }

    pub(crate) async fn rest(&mut self) -> Vec<Value> {
        let mut messages = Vec::new();
        while let Some(message) = self.next().await {
            messages.push(message);
        }
        messages
    }

    /// Whether the connection stays open with no message.
    pub(crate) async fn is_quiet(&mut self) -> bool {
        timeout(Duration::from_millis(100), self.next())
            .await
            .is_err()
    }

    /// The messages that arrive until the stream falls silent.
    pub(crate) async fn until_quiet(&mut self) -> Vec<Value> {
        let mut messages = Vec::new();
        while let Ok(message) = timeout(Duration::from_secs(1), self.next()).await {
            messages.push(message.unwrap());
        }
        messages
    }

    pub(crate) async fn last(mut self) -> Value {
        self.rest().await.pop().expect("there was no message")
    }

    pub(crate) async fn result(self) -> Value {
        let mut last = self.last().await;
        assert!(last["result"].is_object(), "not a result: {last}");
        last["result"].take()
    }

    pub(crate) async fn text(self) -> String {
        let result = self.result().await;
        assert!(result["isError"].is_null(), "an error: {result}");
        result["content"][0]["text"].as_str().unwrap().to_owned()
    }

    pub(crate) async fn tool_error(self) -> String {
        let result = self.result().await;
        assert!(
            result["isError"] == true && result["structuredContent"].is_null(),
            "not an error: {result}"
        );
        result["content"][0]["text"].as_str().unwrap().to_owned()
    }

    pub(crate) async fn assert_error(self, status: u16, code: i64, cause: &str) -> Value {
        let sent = self.status;
        let last = self.last().await;
        assert!(
            sent == status && last["error"]["code"] == code,
            "expected {status} and {code}, got {sent} and {last}"
        );
        assert_mentions(last["error"]["message"].as_str().unwrap(), cause);
        last
    }
}

/// Messages in short: progress as its number, a log as its data, a result as its text.
pub(crate) fn gist(messages: &[Value]) -> Vec<String> {
    let gist = |message: &Value| {
        let params = &message["params"];
        let parts = [
            &params["progress"],
            &params["data"],
            &message["result"]["content"][0]["text"],
            &message["method"],
            message,
        ];
        let part = parts.into_iter().find(|part| !part.is_null()).unwrap();
        part.as_str().map_or_else(|| part.to_string(), Into::into)
    };
    messages.iter().map(gist).collect()
}

/// The gist of `count` from step `first` on.
pub(crate) fn counted(first: u64, last: u64) -> Vec<String> {
    (first..=last)
        .map(|step| step.to_string())
        .chain(["done".into()])
        .collect()
}
