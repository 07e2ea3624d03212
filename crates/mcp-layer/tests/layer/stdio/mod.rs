//! The router on a pair of pipes.

pub(crate) mod bridge;
mod calls;
mod ending;
mod lines;
mod refusals;

use crate::wire::{Wire, assert_mentions};
use axum::Router;
use mcp_layer::{ProtocolVersion, ServeStdio, serve_stdio};
use serde_json::{Value, json};
use std::{io, time::Duration};
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader, DuplexStream, Lines, duplex},
    task::JoinHandle,
    time::timeout,
};

const PIPE_BYTES: usize = 4096;
/// On the paused clock, this passes only when nothing else can happen.
const FOR_EVER: Duration = Duration::from_secs(3 * 60 * 60);

/// The client's ends of the pipes.
struct Pipe {
    input: DuplexStream,
    output: Lines<BufReader<DuplexStream>>,
    serving: JoinHandle<io::Result<()>>,
    /// Only makes messages.
    wire: Wire,
}

impl Pipe {
    fn to(server: ServeStdio, version: ProtocolVersion) -> Self {
        let ((input, reader), (writer, output)) = (duplex(PIPE_BYTES), duplex(PIPE_BYTES));
        Self {
            input,
            output: BufReader::new(output).lines(),
            serving: tokio::spawn(server.streams(reader, writer).into_future()),
            wire: Wire::new(&Router::new(), version),
        }
    }

    async fn connect(app: &Router, version: ProtocolVersion) -> Self {
        Self::to(serve_stdio(app.clone()), version).start().await
    }

    async fn start(mut self) -> Self {
        if !self.wire.version.is_stateless() {
            self.send(self.initialize()).await;
            assert!(self.next().await["result"].is_object());
            self.notify("notifications/initialized", json!({})).await;
        }
        self
    }

    fn initialize(&self) -> Value {
        let info = json!({ "name": "pipe", "version": "1" });
        let Wire {
            version,
            capabilities,
            ..
        } = &self.wire;
        let params =
            json!({ "protocolVersion": version, "capabilities": capabilities, "clientInfo": info });
        self.request(0, "initialize", params)
    }

    fn request(&self, id: i64, method: &str, params: Value) -> Value {
        let mut message = self.wire.message(method, params);
        message["id"] = id.into();
        message
    }

    async fn write(&mut self, bytes: impl AsRef<[u8]>) {
        self.input.write_all(bytes.as_ref()).await.unwrap();
    }

    async fn send(&mut self, message: Value) {
        self.write(format!("{message}\n")).await;
    }

    async fn ask(&mut self, id: i64, method: &str, params: Value) {
        self.send(self.request(id, method, params)).await;
    }

    async fn call(&mut self, id: i64, tool: &str, arguments: Value) {
        let params =
            json!({ "name": tool, "arguments": arguments, "_meta": { "progressToken": id } });
        self.ask(id, "tools/call", params).await;
    }

    async fn notify(&mut self, method: &str, params: Value) {
        self.send(json!({ "jsonrpc": "2.0", "method": method, "params": params }))
            .await;
    }

    async fn cancel(&mut self, id: i64) {
        self.notify("notifications/cancelled", json!({ "requestId": id }))
            .await;
    }

    async fn try_next(&mut self) -> Option<Value> {
        let line = timeout(FOR_EVER, self.output.next_line()).await.ok()?;
        Some(serde_json::from_str(&line.unwrap()?).unwrap())
    }

    async fn next(&mut self) -> Value {
        self.try_next().await.expect("there was no message")
    }

    /// All that arrives until the output ends or falls silent.
    async fn rest(&mut self) -> Vec<Value> {
        let mut messages = Vec::new();
        while let Some(message) = self.try_next().await {
            messages.push(message);
        }
        messages
    }

    async fn assert_error(&mut self, id: Option<i64>, code: i64, cause: &str) {
        let message = self.next().await;
        let found = (message["id"].as_i64(), message["error"]["code"].as_i64());
        assert_eq!(found, (id, Some(code)), "{message}");
        assert_mentions(message["error"]["message"].as_str().unwrap(), cause);
    }

    async fn assert_works(&mut self) {
        self.call(99, "add", json!({ "a": 1, "b": 2 })).await;
        let message = self.next().await;
        assert_eq!(message["result"]["content"][0]["text"], "3", "{message}");
    }
}
