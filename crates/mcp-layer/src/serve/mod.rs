//! `axum::serve`, with what an MCP server needs around it.

mod listener;
mod signal;

use self::{listener::Listener, signal::Signals};
use crate::server::ReachedServers;
use axum::{
    Router,
    extract::{ConnectInfo, Request},
    serve::IncomingStream,
};
use futures_util::{
    FutureExt,
    future::{BoxFuture, select},
};
use std::{convert::Infallible, fmt, future::ready, io, pin::pin, time::Duration};
use tokio::{net::TcpListener, time::sleep};
use tokio_util::sync::CancellationToken;
use tower::{ServiceExt, service_fn};

/// Serves a router until SIGTERM or Ctrl-C, and then stops in bounded time.
///
/// ```no_run
/// use axum::Router;
/// use mcp_layer::{McpLayer, McpRouter};
///
/// #[tokio::main]
/// async fn main() -> std::io::Result<()> {
///     let app = Router::new().layer(McpLayer::new(McpRouter::new("shop", "1.0.0")));
///     let listener = tokio::net::TcpListener::bind("127.0.0.1:3000").await?;
///     mcp_layer::serve(listener, app).await
/// }
/// ```
///
/// This is `axum::serve` with three additions:
///
/// - It sets `TCP_NODELAY`, so that events are not held back.
/// - Handlers can extract `ConnectInfo<SocketAddr>`.
/// - At the signal, it [shuts down](crate::McpHandle::shutdown) every MCP layer in the router.
///   Other requests then get [`drain_timeout`](Serve::drain_timeout) to finish, and after that
///   their connections are closed. A second signal closes the connections at once.
pub fn serve(listener: TcpListener, app: Router) -> Serve {
    Serve {
        listener,
        app,
        signal: None,
        drain_timeout: Duration::from_secs(3),
    }
}

/// The server that [`serve`] returns. Set its options, and then await it.
#[must_use = "nothing is served until this is awaited"]
pub struct Serve {
    listener: TcpListener,
    app: Router,
    signal: Option<BoxFuture<'static, ()>>,
    drain_timeout: Duration,
}

impl Serve {
    /// Shuts down when this future ends. SIGTERM and Ctrl-C are then not caught.
    pub fn with_graceful_shutdown(mut self, signal: impl Future + Send + 'static) -> Self {
        self.signal = Some(signal.map(drop).boxed());
        self
    }

    /// How long ordinary requests and unread responses get to finish, once the MCP layers have shut
    /// down. Default: 3 seconds.
    pub fn drain_timeout(mut self, timeout: Duration) -> Self {
        self.drain_timeout = timeout;
        self
    }

    async fn run(self, mut signals: Signals) -> io::Result<()> {
        let (reached, draining) = (ReachedServers::default(), CancellationToken::new());
        let closing = CancellationToken::new();
        let _closes_connections = closing.clone().drop_guard();
        // Without `with_state`, axum would prepare each handler anew for each request.
        let (app, carried): (Router, _) = (self.app.with_state(()), reached.clone());
        let for_connection = service_fn(move |stream: IncomingStream<'_, Listener>| {
            let (client, reached) = (ConnectInfo(*stream.remote_addr()), carried.clone());
            let service = app.clone().map_request(move |mut request: Request| {
                request.extensions_mut().insert(client);
                request.extensions_mut().insert(reached.clone());
                request
            });
            ready(Ok::<_, Infallible>(service))
        });
        let serving = axum::serve(Listener::new(self.listener, closing), for_connection)
            .with_graceful_shutdown(draining.clone().cancelled_owned());
        let _ends_axums_task = draining.clone().drop_guard();

        // Connections are still accepted while the layers shut down, since clients answer and poll.
        let drain = async {
            reached.shut_down().await;
            draining.cancel();
            sleep(self.drain_timeout).await;
        };
        let stop = async {
            signals.next().await;
            select(pin!(drain), pin!(signals.next())).await;
            tracing::warn!("closing connections that are still in use (Serve::drain_timeout)");
        };
        tokio::select! {
            served = serving => served,
            () = stop => Ok(()),
        }
    }
}

impl IntoFuture for Serve {
    type Output = io::Result<()>;
    type IntoFuture = BoxFuture<'static, io::Result<()>>;

    /// Signals are caught from here on.
    fn into_future(mut self) -> Self::IntoFuture {
        let signals =
            (self.signal.take()).map_or_else(Signals::of_process, |it| Ok(Signals::of_future(it)));
        Box::pin(async { self.run(signals?).await })
    }
}

impl fmt::Debug for Serve {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Serve")
            .field("listener", &self.listener)
            .field("drain_timeout", &self.drain_timeout)
            .finish_non_exhaustive()
    }
}
