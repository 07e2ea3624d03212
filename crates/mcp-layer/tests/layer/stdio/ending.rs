//! The client leaves.

use super::Pipe;
use crate::{
    app::{App, pass},
    wire::{ERAS, SESSION, gist},
};
use mcp_layer::{Catalogues, McpRouter, serve_stdio};
use serde_json::json;
use std::time::Duration;
use tokio::{io::AsyncWriteExt, time::timeout};

const PROMPTLY: Duration = Duration::from_secs(2);

#[tokio::test(start_paused = true)]
async fn at_the_end_of_input_quick_calls_are_answered_and_others_cancelled() {
    for version in ERAS {
        let app = App::new();
        let mut pipe = Pipe::connect(&app.router, version).await;
        pipe.call(1, "sleep", json!({ "ms": 60_000 })).await;
        pipe.call(2, "sleep", json!({ "ms": 100 })).await;
        pipe.input.shutdown().await.unwrap();
        let last = timeout(PROMPTLY, pipe.rest()).await.unwrap();
        assert_eq!(gist(&last), ["slept"]);
        pipe.serving.await.unwrap().unwrap();
        assert_eq!(app.running().await, 0);
    }
}

#[tokio::test(start_paused = true)]
async fn it_returns_if_the_output_is_closed_or_is_never_read() {
    for (version, is_closed) in ERAS.into_iter().flat_map(|it| [(it, true), (it, false)]) {
        let app = App::new();
        let mut pipe = Pipe::connect(&app.router, version).await;
        pipe.call(1, "count", json!({ "n": 1_000_000_000 })).await;
        pass(Duration::from_secs(1)).await;
        assert_eq!(app.running().await, 1);
        if is_closed {
            drop(pipe.output);
        } else {
            drop(pipe.input);
        }
        let served = timeout(PROMPTLY, pipe.serving).await;
        served.unwrap().unwrap().unwrap();
        assert_eq!(app.running().await, 0);
    }
}

#[tokio::test(start_paused = true)]
async fn it_returns_while_initialize_hangs() {
    let hangs = Catalogues::new(std::future::pending::<String>, async || {
        McpRouter::default()
    });
    let app = App::serving(McpRouter::default().catalogues(hangs));
    let mut pipe = Pipe::to(serve_stdio(app.router), SESSION);
    pipe.send(pipe.initialize()).await;
    pipe.call(1, "add", json!({})).await;
    drop(pipe.input);
    let served = timeout(PROMPTLY, pipe.serving).await;
    served.unwrap().unwrap().unwrap();
}

#[tokio::test(start_paused = true)]
async fn dropping_it_cancels_its_calls() {
    for version in ERAS {
        let app = App::new();
        let mut pipe = Pipe::connect(&app.router, version).await;
        pipe.call(1, "sleep", json!({ "ms": 60_000 })).await;
        assert_eq!(app.running().await, 1);
        pipe.serving.abort();
        assert_eq!(app.running().await, 0);
    }
}

#[tokio::test(start_paused = true)]
async fn calls_go_on_after_the_end_of_input_while_they_keep_finishing_but_not_for_ever() {
    let mut pipe = Pipe::connect(&App::new().router, SESSION).await;
    for id in 1..=100 {
        pipe.call(id, "sleep", json!({ "ms": id * 300 })).await;
    }
    pipe.input.shutdown().await.unwrap();
    assert_eq!(gist(&pipe.rest().await), ["slept"; 33]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_call_that_the_end_of_input_cancels_is_not_told_of_a_lost_session() {
    let leave = async || {
        let mut pipe = Pipe::connect(&App::new().router, SESSION).await;
        pipe.call(1, "ask", json!({ "text": "a" })).await;
        pipe.input.shutdown().await.unwrap();
        pipe.rest().await
    };
    let written = futures_util::future::join_all((0..200).map(|_| leave())).await;
    let errors = written
        .iter()
        .flatten()
        .filter(|it| it.get("error").is_some());
    assert_eq!(errors.count(), 0);
}
