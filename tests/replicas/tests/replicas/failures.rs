//! Replicas die, and Redis goes away.

use crate::{
    client::{
        Client, Messages, REQUEST_ID, answer, confirmed, count_progress, sampled, send, text,
    },
    replica::Replica,
    server::Server,
    stateless::{assert_checkout_alternates, checkout, next_round},
};
use mcp_layer::Change;
use reqwest::Method;
use rustix::process::Signal;
use serde_json::{Value, json};
use std::time::{Duration, Instant};

#[tokio::test]
async fn sessions_results_and_rounds_survive_a_restart_of_every_replica() {
    let redis = Server::start("");
    let ([here, there], stateless) = (Replica::pair_on(&redis), Client::default());
    let client = Client::default().in_session(&here).await;
    let call = client.call(&here, "count", json!({ "n": 3, "close_after": 0 }));
    let mut closed = Messages::of(call).await;
    assert_eq!(closed.try_next().await, None);
    let before = Messages::of(client.resume(&there, &closed))
        .await
        .rest()
        .await;
    let task = stateless
        .start_task(&there, "job", json!({ "steps": 3 }))
        .await;
    stateless.poll_task(&here, &task).await;
    let first = answer(stateless.request(&here, "tools/call", checkout())).await;

    drop((here, there));
    let new = Replica::on(&redis);
    let after = Messages::of(client.resume(&new, &closed))
        .await
        .rest()
        .await;
    assert_eq!((text(&after[3]), &after), ("done", &before));
    let sum = answer(client.call(&new, "add", json!({ "a": 1, "b": 2 }))).await;
    assert_eq!(text(&sum), "3");
    assert_eq!(text(&stateless.poll_task(&new, &task).await), "done");
    let round = async |params| answer(stateless.request(&new, "tools/call", params)).await;
    let second = round(next_round(&first, confirmed())).await;
    let last = round(next_round(&second, sampled("Thanks."))).await;
    assert_eq!(text(&last), "bought tea: Thanks.");
}

#[tokio::test]
async fn a_replica_that_is_told_to_stop_lets_go_of_its_streams() {
    let redis = Server::start("");
    let mut replica = Replica::on(&redis);
    let mut streams = Vec::new();
    for _ in 0..100 {
        let client = Client::default().in_session(&replica).await;
        streams.push(Messages::of(client.http(Method::GET, &replica)).await);
    }
    replica.process.signal(Signal::TERM);
    assert!(replica.process.0.wait().unwrap().success());
    assert_eq!(redis.keys("*:h[eo]ld*"), [""; 0]);
}

#[tokio::test]
async fn a_call_that_has_run_is_answered_although_redis_is_full() {
    let redis = Server::start("");
    let replica = Replica::on(&redis);
    let client = Client::default().in_session(&replica).await;
    let add = || client.call(&replica, "add", json!({ "a": 1, "b": 2 }));
    redis.run::<()>("CONFIG SET maxmemory 1");
    let mut unstored = Messages::of(add()).await;
    assert_eq!(
        (text(&unstored.next().await), &*unstored.last_event_id),
        ("3", "")
    );
    assert_eq!(send(add()).await.status(), 503);
    assert_eq!(
        answer(client.request(&replica, "ping", json!({}))).await["result"],
        json!({})
    );
    redis.run::<()>("CONFIG SET maxmemory 0");
    assert_eq!(text(&answer(add()).await), "3");
}

#[track_caller]
fn assert_interrupted(holder: &Value) {
    let message = holder["error"]["message"].as_str().unwrap_or_default();
    assert!(message.contains("the server stopped"), "{holder}");
}

#[tokio::test]
async fn the_calls_and_tasks_of_a_killed_replica_end_with_an_error() {
    let redis = Server::start("");
    let ([mut doomed, survivor], stateless) = (Replica::pair_on(&redis), Client::default());
    let client = Client::default().in_session(&doomed).await;
    let endless = json!({ "n": u32::MAX, "steps": u32::MAX, "delay_ms": 20 });
    let mut first = Messages::of(client.call(&doomed, "count", endless.clone())).await;
    let mut messages = vec![first.next().await];
    let mut followed = Messages::of(client.resume(&survivor, &first)).await;
    messages.push(followed.next().await);
    let other = Client::default().in_session(&doomed).await;
    let mut held = Messages::of(other.call(&doomed, "ask", json!({ "prompt": "Hello?" }))).await;
    held.next().await;
    let polled = stateless.start_task(&doomed, "job", endless.clone()).await;
    let watched = stateless.start_task(&doomed, "job", endless).await;
    let filter = json!({ "taskIds": [watched["taskId"]] });
    let mut watch = stateless.listen(&survivor, filter).await;
    let mut unharmed =
        Messages::of(client.call(&survivor, "ask", json!({ "prompt": "Hi?" }))).await;
    let ask = unharmed.next().await;

    doomed.process.kill();
    let killed_at = Instant::now();
    let (rest, resumed, polled, changes) = tokio::join!(
        followed.rest(),
        answer(other.resume(&survivor, &held)),
        stateless.poll_task(&survivor, &polled),
        watch.rest(),
    );
    let took = killed_at.elapsed();
    println!("all ended {took:?} after the kill");
    assert!(took < Duration::from_secs(20));

    messages.extend(rest);
    let last = messages.pop().unwrap();
    count_progress(&messages);
    assert_eq!(last["id"], REQUEST_ID);
    let watched = &changes[changes.len() - 2]["params"];
    for ended in [&last, &resumed, &polled, watched] {
        assert_interrupted(ended);
    }
    assert_eq!([&polled["status"], &watched["status"]], ["failed"; 2]);
    send(client.reply(&survivor, &ask, "Hi.")).await;
    assert_eq!(text(&unharmed.next().await), "Hi.");
}

/// The outage lasts longer than a replica may be silent, and must not make any look dead.
async fn rides_out(mut redis: Server, begin: fn(&mut Server), end: fn(&mut Server)) {
    let (replicas, stateless) = (Replica::pair_on(&redis), Client::default());
    let [here, there] = &replicas;
    let client = Client::default().in_session(here).await;
    let mut standalone = Messages::of(client.http(Method::GET, there)).await;
    let slow = json!({ "n": 500, "steps": 500, "delay_ms": 10 });
    let task = stateless.start_task(here, "job", slow.clone()).await;
    let mut first = Messages::of(client.call(here, "count", slow)).await;
    let mut messages = vec![first.next().await];
    let mut stream = Messages::of(client.resume(there, &first)).await;

    begin(&mut redis);
    for request in [
        client.call(here, "add", json!({ "a": 1, "b": 2 })),
        client.resume(there, &first),
        client.http(Method::DELETE, there),
        stateless.initialize(here),
        stateless.request(there, "tasks/get", task.clone()),
        stateless.call(there, "job", json!({ "steps": 1 })),
    ] {
        let sent_at = Instant::now();
        let response = send(request).await;
        let took = sent_at.elapsed();
        println!("{} after {took:?}", response.status());
        assert_eq!(response.status(), 503);
        assert!(response.headers().contains_key("retry-after"));
        assert!(took < Duration::from_secs(5));
    }
    assert_checkout_alternates(&replicas).await;
    here.announce_tools().await;
    assert_eq!(here.stat("running").await, 2);

    end(&mut redis);
    messages.extend(stream.rest().await);
    assert_eq!(text(&messages.pop().unwrap()), "done");
    assert_eq!(count_progress(&messages), 500);
    assert_eq!(text(&stateless.poll_task(there, &task).await), "done");
    assert_eq!(standalone.next().await["method"], Change::Tools.method());
}

#[tokio::test]
async fn while_redis_is_frozen_requests_get_503_and_handlers_wait() {
    rides_out(
        Server::start(""),
        |redis| redis.process.signal(Signal::STOP),
        |redis| redis.process.signal(Signal::CONT),
    )
    .await;
}

#[tokio::test]
async fn while_redis_is_down_requests_get_503_and_handlers_wait() {
    let redis = Server::start("--appendonly yes --appendfsync always");
    rides_out(redis, |redis| redis.process.kill(), Server::restart).await;
}
