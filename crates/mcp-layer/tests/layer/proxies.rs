//! What keeps a stream flowing through proxies and layers.

use crate::{
    app::{App, wires},
    wire::{ERAS, Wire},
};
use serde_json::json;
use std::time::Duration;
use tokio::time::Instant;
use tower_http::compression::CompressionLayer;

#[tokio::test(start_paused = true)]
async fn a_slow_silent_tool_gets_headers_within_a_second_and_then_heartbeats() {
    for wire in wires().await {
        let started = Instant::now();
        let mut reply = wire.call("sleep", json!({ "ms": 50_000 })).await;
        assert!(started.elapsed() <= Duration::from_secs(1) && reply.is_sse());
        assert_eq!(
            (
                reply.header("x-accel-buffering"),
                reply.header("cache-control")
            ),
            ("no", "no-cache, no-transform")
        );
        reply.frame().await;
        for _ in 0..3 {
            let since = Instant::now();
            assert_eq!(
                (&*reply.frame().await.unwrap(), since.elapsed().as_secs()),
                (":\n\n", 15)
            );
        }
        assert_eq!(reply.text().await, "slept");
    }
}

#[tokio::test(start_paused = true)]
async fn events_pass_a_compression_layer_as_they_are_sent() {
    let app = App::new().router.layer(CompressionLayer::new());
    for version in ERAS {
        let wire = Wire::connect(&app, version)
            .await
            .with("accept-encoding", "gzip");
        let started = Instant::now();
        let mut reply = wire
            .call("count", json!({ "n": 2, "delay_ms": 5000 }))
            .await;
        assert_eq!(
            (
                reply.next().await.unwrap()["params"]["progress"].as_u64(),
                started.elapsed().as_secs()
            ),
            (Some(1), 5)
        );
    }
}
