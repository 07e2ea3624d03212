//! A replica of the first release runs beside one of today, on one Redis.

use crate::{
    client::{Client, Messages, answer, count_progress, status, text},
    replica::Replica,
    server::Server,
};
use mcp_layer::Change;
use reqwest::Method;
use rustix::process::Signal;
use serde_json::json;

/// Runs a test with the handler on each of them, and the other beside it.
async fn both_ways(test: impl AsyncFn(&mut Replica, &Replica, Client)) {
    let one_way = async |is_here_old: bool| {
        let redis = Server::start("");
        let mut replicas = [Replica::released_on(&redis), Replica::on(&redis)];
        replicas.rotate_left(usize::from(!is_here_old));
        let [here, there] = &mut replicas;
        let client = Client::default().in_session(there).await;
        test(here, there, client).await;
    };
    tokio::join!(one_way(true), one_way(false));
}

#[tokio::test]
async fn a_session_has_the_same_settings_and_ends_on_both() {
    both_ways(async |here, there, client| {
        let chatter = async || {
            let call = client.call(here, "chatter", json!({ "n": 2, "tag": "log" }));
            Messages::of(call).await.rest().await.len()
        };
        assert_eq!(chatter().await, 3);
        answer(client.request(there, "logging/setLevel", json!({ "level": "error" }))).await;
        assert_eq!(chatter().await, 1);
        assert_eq!(status(client.http(Method::DELETE, there)).await, 204);
        assert_eq!(status(client.request(here, "ping", json!({}))).await, 404);
    })
    .await;
}

#[tokio::test]
async fn streams_are_resumed_on_both() {
    both_ways(async |here, there, client| {
        for (steps, delay) in [(200, 5), (50_000, 0)] {
            let count = json!({ "n": steps, "delay_ms": delay, "close_after": 0 });
            let mut stream = Messages::of(client.call(here, "count", count)).await;
            let mut progress = stream.rest().await;
            for replica in [there, here].into_iter().cycle().take(10) {
                stream = Messages::of(client.resume(replica, &stream)).await;
                for _ in 0..10 {
                    progress.push(stream.next().await);
                }
            }
            progress.extend(
                Messages::of(client.resume(there, &stream))
                    .await
                    .rest()
                    .await,
            );
            assert_eq!(text(&progress.pop().unwrap()), "done");
            assert_eq!(count_progress(&progress), steps);
        }
    })
    .await;
}

#[tokio::test]
async fn only_today_s_replica_resumes_a_quick_answer_of_its_own() {
    let redis = Server::start("");
    let (old, new) = (Replica::released_on(&redis), Replica::on(&redis));
    let client = Client::default().in_session(&old).await;
    let quick = async |on| {
        let mut stream = Messages::of(client.call(on, "add", json!({ "a": 1, "b": 2 }))).await;
        stream.rest().await;
        stream.last_event_id.replace_range(20.., "0");
        stream
    };
    let (of_old, of_new) = (quick(&old).await, quick(&new).await);
    assert_eq!(status(client.resume(&old, &of_new)).await, 400);
    for (replica, stream) in [(&new, &of_old), (&new, &of_new), (&old, &of_new)] {
        assert_eq!(text(&answer(client.resume(replica, stream)).await), "3");
    }
}

#[tokio::test]
async fn replies_and_cancellations_cross() {
    both_ways(async |here, there, client| {
        let call = client.call(here, "ask", json!({ "prompt": "Hello?" }));
        let mut stream = Messages::of(call).await;
        let ask = stream.next().await;
        for (replica, level) in [(there, "error"), (here, "info"), (there, "error")] {
            answer(client.request(replica, "logging/setLevel", json!({ "level": level }))).await;
        }
        assert_eq!(status(client.reply(there, &ask, "Hello.")).await, 202);
        assert_eq!(text(&stream.next().await), "Hello.");

        let mut stream = Messages::of(client.call(here, "sleep", json!({ "ms": 600_000 }))).await;
        assert_eq!(status(client.cancel(there)).await, 202);
        assert_eq!(stream.try_next().await, None);
        here.until_running(0).await;
    })
    .await;
}

#[tokio::test]
async fn tasks_are_polled_watched_and_cancelled_on_both() {
    both_ways(async |here, there, _| {
        let client = Client::default();
        let short = client.start_task(here, "job", json!({ "steps": 3 })).await;
        assert_eq!(text(&client.poll_task(there, &short).await), "done");
        let endless = json!({ "steps": u32::MAX, "delay_ms": 20 });
        let task = client.start_task(here, "job", endless).await;
        let mut watch = client
            .listen(there, json!({ "taskIds": [task["taskId"]] }))
            .await;
        answer(client.request(there, "tasks/cancel", task)).await;
        let changes = watch.rest().await;
        assert_eq!(changes[changes.len() - 2]["params"]["status"], "cancelled");
        here.until_running(0).await;
    })
    .await;
}

#[tokio::test]
async fn announcements_cross() {
    both_ways(async |here, there, client| {
        let filter = json!({ "toolsListChanged": true });
        let mut listener = Client::default().listen(there, filter).await;
        let mut standalone = Messages::of(client.http(Method::GET, there)).await;
        for replica in [here, there] {
            replica.announce_tools().await;
            for stream in [&mut listener, &mut standalone] {
                assert_eq!(stream.next().await["method"], Change::Tools.method());
            }
            standalone = Messages::of(client.resume(replica, &standalone)).await;
        }
    })
    .await;
}

#[tokio::test]
async fn each_ends_the_calls_of_the_other_when_that_is_killed() {
    both_ways(async |here, there, client| {
        let mut stream = Messages::of(client.call(here, "ask", json!({ "prompt": "Hi?" }))).await;
        stream.next().await;
        here.process.kill();
        let last = answer(client.resume(there, &stream)).await;
        assert_eq!(last["error"]["code"], -32603, "{last}");
    })
    .await;
}

#[tokio::test]
async fn an_old_replica_ends_a_durable_call_with_an_error_and_a_new_one_agrees() {
    let redis = Server::start("");
    let (old, [mut leaving, new]) = (Replica::released_on(&redis), Replica::pair_on(&redis));
    let (client, stateless) = (Client::default().in_session(&old).await, Client::default());
    let endless = json!({ "steps": u32::MAX, "delay_ms": 20 });
    let task = stateless
        .start_task(&leaving, "migrate", endless.clone())
        .await;
    let mut stream = Messages::of(client.call(&leaving, "migrate", endless)).await;
    let first = stream.next().await;
    leaving.process.signal(Signal::TERM);
    leaving.process.0.wait().unwrap();

    let rest = Messages::of(client.resume(&old, &stream))
        .await
        .rest()
        .await;
    let (last, progress) = rest.split_last().unwrap();
    count_progress(&[&[first], progress].concat());
    assert_eq!(last["error"]["code"], -32603);
    assert_eq!(stateless.poll_task(&old, &task).await["status"], "failed");
    assert_eq!(stateless.poll_task(&new, &task).await["status"], "failed");
    assert_eq!(
        Messages::of(client.resume(&new, &stream))
            .await
            .rest()
            .await,
        rest
    );
    assert_eq!(new.stat("steps").await, 0);
}
