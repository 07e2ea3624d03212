//! A seeded mix of drops, stalls, resumes, cancels and shutdown. Every call must be whole, or end
//! cleanly after an unbroken start.

use crate::{
    GONE,
    app::{App, Probe},
    serve,
    wire::{Reply, SESSION, STATELESS, Wire, sampled},
};
use axum::{Json, extract::State};
use fastrand::Rng;
use mcp_layer::{AskError, McpRouter, RequestContext, tool};
use serde_json::{Value, json};
use std::{sync::Arc, time::Duration};
use tokio::{sync::watch, task::JoinSet, time::timeout};

const CLIENTS: u64 = 8;
const CALLS_EACH: u64 = 12;
/// Only a hang takes this long.
const HANG: Duration = Duration::from_secs(120);

#[derive(serde::Deserialize, schemars::JsonSchema)]
struct Work {
    steps: u64,
    padding: usize,
    wait_every: u64,
    close_after: u64,
    ask_after: u64,
}

async fn work(
    State(probe): State<Probe>,
    ctx: RequestContext,
    Json(work): Json<Work>,
) -> Result<&'static str, AskError> {
    let _alive = probe.alive();
    for step in 1..=work.steps {
        if step % work.wait_every == 0 {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        ctx.progress(step).message("x".repeat(work.padding)).await;
        if step == work.close_after {
            ctx.close_stream();
        }
        if step == work.ask_after {
            ctx.sample("go on?").await?;
        }
    }
    Ok("done")
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum End {
    Whole,
    Cancelled,
    /// The server was stopping, and said so or was gone.
    Stopped,
}

struct Client {
    wire: Wire,
    random: Rng,
    /// How many calls of all clients have ended.
    ended: Arc<watch::Sender<u64>>,
    is_stopping: watch::Receiver<bool>,
}

impl Client {
    fn stopped(&self, why: impl std::fmt::Debug) -> End {
        assert!(
            *self.is_stopping.borrow(),
            "a call ended for no reason: {why:?}"
        );
        End::Stopped
    }

    async fn call(&mut self, id: u64) -> End {
        let (random, in_session) = (&mut self.random, !self.wire.version.is_stateless());
        let steps = random.choice([0, 1, 20, 400]).unwrap();
        let arguments = json!({
            "steps": steps,
            "padding": random.choice([0, 300]).unwrap(),
            "wait_every": random.choice([1, 50, 1000]).filter(|_| steps < 100).unwrap_or(50),
            "close_after": random.u64(0..=2 * steps),
            "ask_after": if in_session { random.u64(0..=2 * steps) } else { 0 },
        });
        let mut message = self.wire.call_message("work", arguments);
        message["id"] = id.into();
        let mut reply = self.wire.send(message).await;

        let (mut seen, mut is_cancelled) = (0, false);
        loop {
            match reply.status.as_u16() {
                200 => {}
                204 if is_cancelled => return End::Cancelled,
                _ if reply.status == GONE || reply.status == 503 => {
                    return self.stopped(reply.status);
                }
                status => panic!("{status}: {}", reply.last().await),
            }
            let Some(message) = reply.next().await else {
                if !in_session {
                    return self.stopped("its stream closed");
                }
                reply = self.wire.resume(&reply.cursor).await;
                continue;
            };
            match message["method"].as_str() {
                Some("notifications/progress") => {
                    seen += 1;
                    assert_eq!(
                        message["params"]["progress"], seen,
                        "an event was lost or repeated"
                    );
                }
                Some("sampling/createMessage") => {
                    drop(self.wire.answer(&message, sampled("yes")).await)
                }
                Some("notifications/cancelled") => {}
                _ => return self.last(id, &message, seen == steps, reply).await,
            }
            match self.random.u8(..200) {
                0 if !in_session => return End::Cancelled,
                0 => is_cancelled = self.wire.cancel(id as i64).await.status == 202,
                1..4 if in_session => {
                    // Half of the old connections linger, unread, until they are replaced.
                    let cursor = reply.cursor.clone();
                    let _lingering = Some(reply).filter(|_| self.random.bool());
                    reply = self.wire.resume(&cursor).await;
                }
                4 => self.stall().await,
                _ => {}
            }
        }
    }

    /// Reads nothing until another call has ended, unless the others are stalled or done too.
    async fn stall(&self) {
        timeout(Duration::from_millis(50), self.ended.subscribe().changed())
            .await
            .ok();
    }

    async fn last(&self, id: u64, message: &Value, has_all_steps: bool, mut reply: Reply) -> End {
        assert_eq!(message["id"], id);
        assert_eq!(reply.next().await, None);
        if message["error"].is_object() {
            return self.stopped(message);
        }
        assert!(
            has_all_steps && message["result"]["content"][0]["text"] == "done",
            "{message}"
        );
        End::Whole
    }
}

async fn run(seed: u64) -> Vec<End> {
    let app = App::build(McpRouter::default().tool("work", tool(work)), |layer| {
        layer.shutdown_grace(Duration::from_millis(if seed.is_multiple_of(2) {
            5
        } else {
            500
        }))
    });
    let served = serve(&app).await;
    let (ended, stopping) = (Arc::new(watch::Sender::new(0)), watch::Sender::new(false));
    let shared_session = Wire::connect(&served.client, SESSION).await;
    let mut clients = JoinSet::new();
    for number in 0..CLIENTS {
        let wire = match number % 4 {
            0 => Wire::new(&served.client, STATELESS),
            1 => Wire::connect(&served.client, SESSION).await,
            _ => shared_session.clone(),
        };
        let random = Rng::with_seed(seed * CLIENTS + number);
        let mut client = Client {
            wire,
            random,
            ended: ended.clone(),
            is_stopping: stopping.subscribe(),
        };
        clients.spawn(async move {
            let mut ends = Vec::new();
            for call in 0..CALLS_EACH {
                ends.push(client.call(number * CALLS_EACH + call).await);
                client.ended.send_modify(|ended| *ended += 1);
            }
            ends
        });
    }

    let shutdown = async {
        let most_calls = CLIENTS * CALLS_EACH * 3 / 4;
        ended
            .subscribe()
            .wait_for(|ended| *ended >= most_calls)
            .await
            .unwrap();
        stopping.send_replace(true);
        served.stop.send(()).unwrap();
        served.stopped.await.unwrap();
    };
    let (ends, ()) = tokio::join!(clients.join_all(), shutdown);
    assert_eq!(
        app.probe.running(),
        0,
        "seed {seed}: a handler outlived the server"
    );
    ends.concat()
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn every_call_is_whole_or_cleanly_ended() {
    let mut ends = Vec::new();
    for seed in 0..6 {
        println!("seed {seed}");
        ends.extend(timeout(HANG, run(seed)).await.expect("it hung"));
    }
    ends.sort();
    ends.dedup();
    assert_eq!(ends, [End::Whole, End::Cancelled, End::Stopped]);
}
