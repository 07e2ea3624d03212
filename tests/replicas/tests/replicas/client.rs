//! Plain HTTP, since each request must go to the replica that the test picks.

use crate::{
    replica::{Endpoint, http},
    server::{eventually, soon},
};
use mcp_layer::protocol::{TASKS_EXTENSION, headers, meta};
use reqwest::{Method, RequestBuilder, Response};
use serde_json::{Value, json};

/// The id of every request.
pub(crate) const REQUEST_ID: u64 = 7;

/// The messages of a response, whether it is JSON or a stream.
pub(crate) struct Messages {
    response: Response,
    buffer: Vec<u8>,
    pub(crate) last_event_id: String,
}

impl Messages {
    pub(crate) async fn of(request: RequestBuilder) -> Self {
        let response = send(request).await;
        assert_eq!(response.status(), 200, "{:?}", response.text().await);
        Self::reading(response)
    }

    pub(crate) fn reading(response: Response) -> Self {
        Self {
            response,
            buffer: Vec::new(),
            last_event_id: String::new(),
        }
    }

    /// `None` at the end of the body.
    pub(crate) async fn try_next(&mut self) -> Option<Value> {
        // The time limit is around the loop, since heartbeat comments go on while a stream hangs.
        soon(self.read()).await.unwrap()
    }

    /// An id counts once its event is whole.
    pub(crate) async fn read(&mut self) -> reqwest::Result<Option<Value>> {
        loop {
            while let Some(end) = self.buffer.windows(2).position(|pair| pair == b"\n\n") {
                let event = String::from_utf8(self.buffer.drain(..end + 2).collect()).unwrap();
                let field = |name| event.lines().find_map(|line| line.strip_prefix(name));
                if let Some(id) = field("id: ") {
                    self.last_event_id = id.into();
                }
                if let Some(data) = field("data: ").filter(|data| !data.is_empty()) {
                    return Ok(Some(serde_json::from_str(data).unwrap()));
                }
            }
            match self.response.chunk().await? {
                Some(chunk) => self.buffer.extend(chunk),
                None => return Ok(serde_json::from_slice(&std::mem::take(&mut self.buffer)).ok()),
            }
        }
    }

    pub(crate) async fn next(&mut self) -> Value {
        self.try_next().await.expect("the response ended")
    }

    pub(crate) async fn rest(&mut self) -> Vec<Value> {
        let mut messages = Vec::new();
        while let Some(message) = self.try_next().await {
            messages.push(message);
        }
        messages
    }
}

pub(crate) async fn send(request: RequestBuilder) -> Response {
    soon(request.send()).await.unwrap()
}

pub(crate) async fn status(request: RequestBuilder) -> u16 {
    send(request).await.status().as_u16()
}

/// The last message of the response.
pub(crate) async fn answer(request: RequestBuilder) -> Value {
    let mut messages = Messages::of(request).await.rest().await;
    messages.pop().expect("there was no answer")
}

/// The text of a tool's result.
#[track_caller]
pub(crate) fn text(holder: &Value) -> &str {
    let text = holder["result"]["content"][0]["text"].as_str();
    text.unwrap_or_else(|| panic!("no text in {holder}"))
}

/// Checks that the messages are progress from 1 with no gap or repeat, and gives how many.
#[track_caller]
pub(crate) fn count_progress(messages: &[Value]) -> usize {
    for (message, step) in messages.iter().zip(1..) {
        assert_eq!(message["params"]["progress"].as_f64(), Some(step.into()));
    }
    messages.len()
}

pub(crate) fn sampled(text: &str) -> Value {
    json!({ "role": "assistant", "model": "test", "content": { "type": "text", "text": text } })
}

pub(crate) fn confirmed() -> Value {
    json!({ "action": "accept", "content": { "confirm": true } })
}

pub(crate) fn tool(name: &str, arguments: Value) -> Value {
    json!({ "name": name, "arguments": arguments, "_meta": { "progressToken": "steps" } })
}

/// It is stateless until it has a session.
#[derive(Clone, Default)]
pub(crate) struct Client {
    pub(crate) session: Option<String>,
    pub(crate) token: Option<String>,
}

impl Client {
    pub(crate) fn http(&self, method: Method, to: &Endpoint) -> RequestBuilder {
        let request = http().request(method, &to.url);
        let mut request = request.header("accept", "application/json, text/event-stream");
        if let Some(session) = &self.session {
            request = request.header(headers::SESSION_ID, session);
        }
        match &self.token {
            Some(token) => request.bearer_auth(token),
            None => request,
        }
    }

    pub(crate) fn post(&self, to: &Endpoint, mut message: Value) -> RequestBuilder {
        message["jsonrpc"] = "2.0".into();
        let request = self.http(Method::POST, to).body(message.to_string());
        request.header("content-type", "application/json")
    }

    pub(crate) fn initialize(&self, to: &Endpoint) -> RequestBuilder {
        let params = json!({
            "protocolVersion": "2025-11-25",
            "capabilities": { "sampling": {}, "elicitation": {} },
            "clientInfo": { "name": "test", "version": "1.0.0" },
        });
        let message = json!({ "id": REQUEST_ID, "method": "initialize", "params": params });
        self.post(to, message)
    }

    pub(crate) async fn in_session(mut self, on: &Endpoint) -> Self {
        let response = send(self.initialize(on)).await;
        assert_eq!(response.status(), 200, "{:?}", response.text().await);
        let id = response.headers()[headers::SESSION_ID].to_str();
        self.session = Some(id.unwrap().into());
        self
    }

    pub(crate) fn request(&self, to: &Endpoint, method: &str, params: Value) -> RequestBuilder {
        let mut message = json!({ "id": REQUEST_ID, "method": method, "params": params });
        if self.session.is_some() {
            return self.post(to, message);
        }
        let envelope = &mut message["params"]["_meta"];
        envelope[meta::PROTOCOL_VERSION] = "2026-07-28".into();
        envelope[meta::CLIENT_CAPABILITIES] =
            json!({ "sampling": {}, "elicitation": {}, "extensions": { TASKS_EXTENSION: {} } });
        let request = (self.post(to, message).header(headers::METHOD, method))
            .header(headers::PROTOCOL_VERSION, "2026-07-28");
        match params["name"].as_str().or(params["taskId"].as_str()) {
            Some(name) => request.header(headers::NAME, name),
            None => request,
        }
    }

    pub(crate) fn call(&self, to: &Endpoint, name: &str, arguments: Value) -> RequestBuilder {
        self.request(to, "tools/call", tool(name, arguments))
    }

    /// Answers a sampling request.
    pub(crate) fn reply(&self, to: &Endpoint, ask: &Value, text: &str) -> RequestBuilder {
        self.post(to, json!({ "id": ask["id"], "result": sampled(text) }))
    }

    pub(crate) fn resume(&self, to: &Endpoint, after: &Messages) -> RequestBuilder {
        self.resume_after(to, &after.last_event_id)
    }

    pub(crate) fn resume_after(&self, to: &Endpoint, event_id: &str) -> RequestBuilder {
        (self.http(Method::GET, to)).header(headers::LAST_EVENT_ID, event_id)
    }

    pub(crate) fn cancel(&self, to: &Endpoint) -> RequestBuilder {
        let params = json!({ "requestId": REQUEST_ID });
        let cancel = json!({ "method": "notifications/cancelled", "params": params });
        self.post(to, cancel)
    }

    /// Gives the parameters that name the task.
    pub(crate) async fn start_task(&self, on: &Endpoint, name: &str, arguments: Value) -> Value {
        let started = answer(self.call(on, name, arguments)).await;
        assert_eq!(started["result"]["resultType"], "task", "{started}");
        json!({ "taskId": started["result"]["taskId"] })
    }

    /// Polls until the task has stopped working.
    pub(crate) async fn poll_task(&self, on: &Endpoint, task: &Value) -> Value {
        eventually(async || {
            let mut polled = answer(self.request(on, "tasks/get", task.clone())).await;
            assert!(polled["error"].is_null(), "{polled}");
            Some(polled["result"].take()).filter(|task| task["status"] != "working")
        })
        .await
    }

    /// Opens `subscriptions/listen`, and takes its acknowledgement.
    pub(crate) async fn listen(&self, on: &Endpoint, filter: Value) -> Messages {
        let params = json!({ "notifications": filter });
        let mut messages = Messages::of(self.request(on, "subscriptions/listen", params)).await;
        messages.next().await;
        messages
    }
}
