//! The layer under `axum::serve`, over loopback and on several threads.

#[allow(dead_code)]
#[path = "../layer/app.rs"]
mod app;
#[allow(dead_code)]
#[path = "../layer/wire.rs"]
mod wire;

mod mix;
#[cfg(feature = "serve")]
mod serving;

use app::App;
use axum::{
    Router,
    body::Body,
    extract::Request,
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use futures_util::StreamExt;
use hyper_util::rt::TokioIo;
use serde_json::json;
use std::net::SocketAddr;
use tokio::{
    net::{TcpListener, TcpSocket},
    sync::oneshot,
    task::JoinHandle,
};
use wire::{ERAS, Wire};

/// The status that [`client_of`] gives when the server is no longer there.
const GONE: StatusCode = StatusCode::BAD_GATEWAY;

struct Served {
    /// Each request to it goes to the server on a connection of its own.
    client: Router,
    stop: oneshot::Sender<()>,
    stopped: JoinHandle<()>,
}

/// Serves the app as the README does, with Nagle's algorithm on.
async fn serve(app: &App) -> Served {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let client = client_of(listener.local_addr().unwrap());
    let (stop, signal) = oneshot::channel();
    let server = axum::serve(listener, app.router.clone())
        .with_graceful_shutdown(app.handle.shutdown_on(signal));
    Served {
        client,
        stop,
        stopped: tokio::spawn(async { server.await.unwrap() }),
    }
}

fn client_of(address: SocketAddr) -> Router {
    Router::new().fallback(async move |request| {
        forward(address, request)
            .await
            .unwrap_or_else(|_| GONE.into_response())
    })
}

/// Dropping the response, or this future, closes the connection.
async fn forward(address: SocketAddr, mut request: Request) -> Result<Response, axum::BoxError> {
    let socket = TcpSocket::new_v4()?;
    // A reader that stalls then soon holds the server up.
    socket.set_recv_buffer_size(32 << 10)?;
    let io = TokioIo::new(socket.connect(address).await?);
    let (mut sender, connection) = hyper::client::conn::http1::handshake(io).await?;
    let connection = tokio_util::task::AbortOnDropHandle::new(tokio::spawn(connection));
    request
        .headers_mut()
        .insert(header::HOST, HeaderValue::from_static("localhost"));
    let response = sender.send_request(request).await?;
    Ok(response.map(|body| {
        Body::from_stream(Body::new(body).into_data_stream().inspect(move |_| {
            let _open = &connection;
        }))
    }))
}

/// A response of known length is one write, which Nagle's algorithm cannot hold back.
#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn a_tool_that_awaits_a_query_is_answered_in_one_write() {
    // The default would do, but for a test machine that is busy.
    let app = App::with(|layer| layer.session_response_hold(std::time::Duration::from_secs(1)));
    let served = serve(&app).await;
    for version in ERAS {
        let reply = Wire::connect(&served.client, version)
            .await
            .call("sleep", json!({ "ms": 2 }))
            .await;
        assert_ne!(reply.header("content-length"), "");
        assert_eq!(reply.text().await, "slept");
    }
}
