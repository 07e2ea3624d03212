//! `mcp_layer::serve`.

use crate::{
    app::App,
    client_of,
    wire::{SESSION, STATELESS, Wire, gist, sampled},
};
use axum::{Router, body::Body, extract::ConnectInfo, routing::get};
use mcp_layer::{McpLayer, McpRouter, tool};
use serde_json::json;
use std::{convert::Infallible, future::pending, io, net::SocketAddr, time::Duration};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::{mpsc, oneshot},
    task::JoinHandle,
    time::timeout,
};

/// Only a test that fails waits this long.
const PATIENCE: Duration = Duration::from_secs(60);

struct Serving {
    address: SocketAddr,
    stop: oneshot::Sender<()>,
    stopped: JoinHandle<io::Result<()>>,
}

async fn serve(app: Router, drain_timeout: Duration) -> Serving {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (address, (stop, signal)) = (listener.local_addr().unwrap(), oneshot::channel());
    let serving = mcp_layer::serve(listener, app)
        .with_graceful_shutdown(signal)
        .drain_timeout(drain_timeout);
    Serving {
        address,
        stop,
        stopped: tokio::spawn(serving.into_future()),
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn it_shuts_down_every_layer_in_the_router_and_lets_calls_finish() {
    let who = async |ConnectInfo(client): ConnectInfo<SocketAddr>| client.ip().to_string();
    let layer = |path| McpLayer::new(McpRouter::default().tool("who", tool(who))).path(path);
    let routes = layer("/second").into_router::<()>();
    let app = App::new().router.layer(layer("/third"));
    let serving = serve(
        Router::new().merge(routes).fallback_service(app),
        Duration::MAX,
    )
    .await;
    let at = |path: &'static str| {
        let reroute = move |mut request: axum::extract::Request| async move {
            *request.uri_mut() = path.parse().unwrap();
            request
        };
        client_of(serving.address).layer(axum::middleware::map_request(reroute))
    };
    let (second, third) = (
        Wire::new(&at("/second"), STATELESS),
        Wire::new(&at("/third"), STATELESS),
    );
    assert_eq!(
        second.call("who", json!({})).await.text().await,
        "127.0.0.1"
    );
    let wire = Wire::connect(&at("/mcp"), SESSION).await;
    let listeners = [wire.listen().await, second.listen().await];
    let mut call = wire.call("ask", json!({ "text": "Still there?" })).await;
    let question = call.next().await.unwrap();

    serving.stop.send(()).unwrap();
    for mut listener in listeners {
        timeout(PATIENCE, listener.rest()).await.unwrap();
    }
    assert_eq!(third.call("who", json!({})).await.status, 503);
    wire.answer(&question, sampled("Yes")).await;
    assert_eq!(gist(&call.rest().await), ["Yes"]);
    timeout(PATIENCE, serving.stopped)
        .await
        .unwrap()
        .unwrap()
        .unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn it_returns_and_closes_connections_that_stall_in_any_way() {
    // Each handler says that it has begun, and holds the channel open until it is dropped.
    let (alive, mut begun) = mpsc::unbounded_channel();
    let (hanging, flooding) = (alive.downgrade(), alive.downgrade());
    let hang = async move || {
        let alive = hanging.upgrade().unwrap();
        alive.send(()).unwrap();
        pending::<()>().await;
    };
    let flood = async move || {
        let alive = flooding.upgrade().unwrap();
        alive.send(()).unwrap();
        Body::from_stream(futures_util::stream::repeat_with(move || {
            let _alive = &alive;
            Ok::<_, Infallible>([0; 4096].as_slice())
        }))
    };
    let app = App::with(|layer| layer.shutdown_grace(Duration::ZERO));
    let routes = Router::new()
        .route("/hang", get(hang))
        .route("/flood", get(flood));
    let serving = serve(routes.fallback_service(app.router.clone()), Duration::ZERO).await;

    let mut stalled = Vec::new();
    for sent in [
        "",
        "GET /health HTT",
        "POST /mcp HTTP/1.1\r\ncontent-type: application/json\r\ncontent-length: 99\r\n\r\n{",
        "GET /hang HTTP/1.1\r\n\r\n",
        "GET /flood HTTP/1.1\r\n\r\n",
    ] {
        stalled.push(TcpStream::connect(serving.address).await.unwrap());
        (stalled.last_mut().unwrap().write_all(sent.as_bytes()).await).unwrap();
    }
    let wire = Wire::new(&client_of(serving.address), STATELESS);
    let _unread = wire.call("count", json!({ "n": u64::MAX })).await;
    (begun.recv().await.and(begun.recv().await)).unwrap();
    drop(alive);

    serving.stop.send(()).unwrap();
    timeout(PATIENCE, serving.stopped)
        .await
        .unwrap()
        .unwrap()
        .unwrap();
    assert_eq!(timeout(PATIENCE, begun.recv()).await, Ok(None));
    for mut connection in stalled {
        // A reset is as good as an end.
        let closed = timeout(PATIENCE, connection.read_to_end(&mut Vec::new())).await;
        assert!(closed.is_ok());
    }
}
