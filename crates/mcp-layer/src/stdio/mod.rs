//! The stdio transport, as an HTTP client of the application's own router.
//!
//! ```text
//! input       splits the input into lines
//! connection  gives each line a task
//! room        bounds those tasks
//! client      chooses the era, and finds the request that a cancellation names
//! session     the session that `initialize` began, and its standalone stream
//! relay       posts a line, and writes the messages of the response, resuming it if it is closed
//! output      writes one line at a time
//! ```

mod client;
mod connection;
mod events;
mod input;
mod mirrors;
mod output;
mod process;
mod refusal;
mod relay;
mod room;
mod session;

use self::{connection::Connection, input::Lines, output::Output, relay::Relay};
use crate::auth::Caller;
use axum::Router;
use futures_util::future::BoxFuture;
use http::{HeaderName, HeaderValue, Request, request::Builder};
use std::{fmt, io, pin::Pin};
use tokio::io::{AsyncRead, AsyncWrite};

type Reader = Pin<Box<dyn AsyncRead + Send>>;
type Writer = Pin<Box<dyn AsyncWrite + Send>>;

/// Serves a router's MCP endpoint on standard input and output. Needs the feature `stdio`.
///
/// Each line becomes a request to the router, so the router's state, layers and route tools work as
/// they do over HTTP. No port is opened.
///
/// ```no_run
/// use axum::Router;
/// use mcp_layer::{McpLayer, McpRouter, tool};
///
/// #[tokio::main]
/// async fn main() -> std::io::Result<()> {
///     let mcp = McpRouter::new("clock", "1.0.0").tool("time", tool(async || "noon"));
///     mcp_layer::serve_stdio(Router::new().layer(McpLayer::new(mcp))).await
/// }
/// ```
///
/// Serving ends when the input ends or the output is closed. After the input ends, running calls go
/// on for as long as a call finishes every half second, and for ten seconds at most. The remaining
/// calls are cancelled.
///
/// On Unix, the server takes both streams for itself. From then on `println!` writes to standard
/// error, and standard input is empty for the rest of the program. On other systems, print only to
/// standard error.
pub fn serve_stdio(app: Router) -> ServeStdio {
    ServeStdio {
        app,
        head: Request::builder().uri("/mcp"),
        max_line_length: 16 << 20,
        streams: None,
    }
}

/// The server that [`serve_stdio`] returns. Set its options, and then await it.
///
/// If the path or a header is not valid, awaiting the server returns an error.
#[must_use = "nothing is served until this is awaited"]
pub struct ServeStdio {
    app: Router,
    /// What every request starts from.
    head: Builder,
    max_line_length: usize,
    streams: Option<(Reader, Writer)>,
}

impl ServeStdio {
    /// Says where the endpoint is in the router. Default: `/mcp`.
    pub fn path(mut self, path: &str) -> Self {
        self.head = self.head.uri(path);
        self
    }

    /// Adds a header to every request, such as a token from the environment.
    pub fn header<N, V>(mut self, name: N, value: V) -> Self
    where
        N: TryInto<HeaderName, Error: Into<http::Error>>,
        V: TryInto<HeaderValue, Error: Into<http::Error>>,
    {
        self.head = self.head.header(name, value);
        self
    }

    /// Sets the caller of every request. If the layer has [`oauth`](crate::McpLayer::oauth), give a
    /// token in the `authorization` [header](Self::header) instead.
    pub fn caller(self, caller: Caller) -> Self {
        self.request_extension(caller)
    }

    /// Adds a value to the extensions of every request.
    pub fn request_extension(mut self, value: impl Clone + Send + Sync + 'static) -> Self {
        self.head = self.head.extension(value);
        self
    }

    /// Bytes in one line of input. A longer line gets an error with no id, so keep this limit above
    /// [`max_body_size`](crate::McpLayer::max_body_size). Default: 16 MiB.
    pub fn max_line_length(mut self, bytes: usize) -> Self {
        self.max_line_length = bytes;
        self
    }

    /// Serves on these streams instead of standard input and output. They can be the halves of a
    /// Unix socket, or of a pipe in a test.
    pub fn streams(
        mut self,
        input: impl AsyncRead + Send + 'static,
        output: impl AsyncWrite + Send + 'static,
    ) -> Self {
        self.streams = Some((Box::pin(input), Box::pin(output)));
        self
    }

    async fn run(self) -> io::Result<()> {
        let head = self.head.body(()).map_err(|error| {
            let fault = format!("the path or a header for stdio is not valid: {error}");
            io::Error::new(io::ErrorKind::InvalidInput, fault)
        })?;
        let (reader, (output, writing)) = match self.streams {
            Some((reader, writer)) => (reader, Output::to_stream(writer)),
            None => {
                let (reader, writer) = process::take_streams()?;
                (input::on_thread(reader)?, Output::on_thread(writer)?)
            }
        };
        let connection = Connection::new(Relay::new(self.app, head, output));
        let read = connection.serve(Lines::new(reader, self.max_line_length));
        read.await.and(writing.finish().await)
    }
}

impl IntoFuture for ServeStdio {
    type Output = io::Result<()>;
    type IntoFuture = BoxFuture<'static, io::Result<()>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(self.run())
    }
}

// Without the headers, which may hold secrets.
impl fmt::Debug for ServeStdio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ServeStdio")
            .field("path", &self.head.uri_ref())
            .field("max_line_length", &self.max_line_length)
            .finish_non_exhaustive()
    }
}
