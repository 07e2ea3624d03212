//! A session whose requests go to two replicas.

use crate::{
    client::{Client, Messages, answer, count_progress, status, text},
    replica::{Replica, handle_on},
    server::{Server, cluster},
};
use mcp_layer::Change;
use reqwest::Method;
use serde_json::json;

async fn setup() -> (Server, [Replica; 2], Client) {
    let redis = Server::start("");
    let replicas = Replica::pair_on(&redis);
    let client = Client::default().in_session(&replicas[0]).await;
    (redis, replicas, client)
}

async fn follows_a_call_from_replica_to_replica(replicas: &[Replica; 2]) {
    let client = Client::default().in_session(&replicas[1]).await;
    let call = client.call(&replicas[0], "count", json!({ "n": 200, "delay_ms": 5 }));
    let mut stream = Messages::of(call).await;
    let mut progress = Vec::new();
    for replica in replicas.iter().cycle().skip(1).take(20) {
        for _ in 0..10 {
            progress.push(stream.next().await);
        }
        stream = Messages::of(client.resume(replica, &stream)).await;
    }
    assert_eq!(count_progress(&progress), 200);
    assert_eq!(text(&stream.next().await), "done");
    assert_eq!(status(client.resume(&replicas[1], &stream)).await, 204);

    let other = Client::default().in_session(&replicas[0]).await;
    assert_eq!(status(other.resume(&replicas[1], &stream)).await, 400);
}

#[tokio::test]
async fn a_stream_is_resumed_on_any_replica() {
    let redis = Server::start("");
    follows_a_call_from_replica_to_replica(&Replica::pair_on(&redis)).await;
}

#[tokio::test]
async fn a_stream_is_resumed_on_any_replica_of_a_cluster() {
    let nodes = cluster("").await;
    follows_a_call_from_replica_to_replica(&[Replica::on(&nodes[0]), Replica::on(&nodes[2])]).await;
}

#[tokio::test]
async fn a_reply_reaches_the_handler_and_the_result_comes_live() {
    let (_redis, [here, there], client) = setup().await;
    let call = client.call(&here, "ask", json!({ "prompt": "Hello?", "close": true }));
    let mut closed = Messages::of(call).await;
    assert_eq!(closed.try_next().await, None);

    let mut resumed = Messages::of(client.resume(&there, &closed)).await;
    let ask = resumed.next().await;
    assert_eq!(status(client.reply(&there, &ask, "Hello.")).await, 202);
    assert_eq!(text(&resumed.next().await), "Hello.");
}

#[tokio::test]
async fn a_backlog_larger_than_the_log_arrives_whole() {
    let (_redis, [here, there], client) = setup().await;
    let call = client.call(&here, "count", json!({ "n": 50_000, "close_after": 0 }));
    let mut closed = Messages::of(call).await;
    assert_eq!(closed.try_next().await, None);

    let mut messages = Messages::of(client.resume(&there, &closed))
        .await
        .rest()
        .await;
    assert_eq!(text(&messages.pop().unwrap()), "done");
    assert_eq!(count_progress(&messages), 50_000);
    assert_eq!(status(client.resume(&here, &closed)).await, 400);
}

#[tokio::test]
async fn a_cancellation_and_a_delete_reach_the_handler() {
    let (_redis, [here, there], client) = setup().await;
    for (stop, accepted) in [
        (client.cancel(&there), 202),
        (client.http(Method::DELETE, &there), 204),
    ] {
        let mut stream = Messages::of(client.call(&here, "sleep", json!({ "ms": 600_000 }))).await;
        here.until_running(1).await;
        assert_eq!(status(stop).await, accepted);
        assert_eq!(stream.try_next().await, None);
        here.until_running(0).await;
    }
    assert_eq!(status(client.request(&here, "ping", json!({}))).await, 404);
}

#[tokio::test]
async fn a_cancellation_reaches_a_call_whose_response_has_not_begun() {
    let (_redis, [here, there], client) = setup().await;
    let call = Messages::of(client.call(&here, "sleep", json!({ "ms": 600_000 })));
    let (mut stream, accepted) = tokio::join!(call, async {
        here.until_running(1).await;
        status(client.cancel(&there)).await
    });
    assert_eq!((accepted, stream.try_next().await), (202, None));
    here.until_running(0).await;
}

#[tokio::test]
async fn a_quick_answer_is_resumed_on_any_replica() {
    let (_redis, [here, there], client) = setup().await;
    let mut stream = Messages::of(client.call(&here, "sleep", json!({ "ms": 1 }))).await;
    assert_eq!(text(&stream.next().await), "slept");
    assert_eq!(status(client.resume(&there, &stream)).await, 204);
    stream.last_event_id.replace_range(20.., "0");
    assert_eq!(text(&answer(client.resume(&there, &stream)).await), "slept");
}

#[tokio::test]
async fn a_handle_closes_streams_that_another_replica_holds() {
    let (redis, [here, there], client) = setup().await;
    let (handle, _server) = handle_on(&redis).await;
    let session = handle.session(client.session.as_ref().unwrap().parse().unwrap());
    let mut standalone = Messages::of(client.http(Method::GET, &there)).await;
    let mut stream = Messages::of(client.call(&here, "ask", json!({ "prompt": "Hello?" }))).await;
    let ask = stream.next().await;

    // No tool tells its call's id, but the half of it that names the stream is in the event id.
    let hex = &stream.last_event_id[3..19];
    let call = format!(
        "{}-{}-{}-8000-{:012}",
        &hex[..8],
        &hex[8..12],
        &hex[12..],
        0
    );
    session
        .close_call_stream(call.parse().unwrap())
        .await
        .unwrap();
    assert_eq!(stream.try_next().await, None);
    assert_eq!(status(client.reply(&there, &ask, "Hello.")).await, 202);
    assert_eq!(
        text(&answer(client.resume(&there, &stream)).await),
        "Hello."
    );

    session.close_standalone_stream().await.unwrap();
    assert_eq!(standalone.try_next().await, None);
    session.announce(Change::Prompts).await.unwrap();
    let mut resumed = Messages::of(client.resume(&here, &standalone)).await;
    assert_eq!(resumed.next().await["method"], Change::Prompts.method());
}

#[tokio::test]
async fn the_log_level_and_subscriptions_hold_on_every_replica() {
    let (redis, [here, there], client) = setup().await;
    let chatter = async || {
        let call = client.call(&there, "chatter", json!({ "n": 2, "tag": "log" }));
        Messages::of(call).await.rest().await.len()
    };
    assert_eq!(chatter().await, 3);
    answer(client.request(&here, "logging/setLevel", json!({ "level": "error" }))).await;
    assert_eq!(chatter().await, 1);

    let (handle, _server) = handle_on(&redis).await;
    let mut standalone = Messages::of(client.http(Method::GET, &there)).await;
    let watched = "test://watched-resource";
    answer(client.request(&here, "resources/subscribe", json!({ "uri": watched }))).await;
    handle.announce(Change::Resource("test://static-text".into()));
    handle.announce(Change::Resource(watched.into()));
    assert_eq!(standalone.next().await["params"]["uri"], watched);
}

#[tokio::test]
async fn a_broadcast_reaches_every_client_once_in_both_eras() {
    let (redis, replicas, away) = setup().await;
    let (handle, _server) = handle_on(&redis).await;
    let (mut listeners, mut superseded) = (Vec::new(), Vec::new());
    for (replica, other) in replicas.iter().zip(replicas.iter().rev()) {
        let client = Client::default().in_session(other).await;
        let older = Messages::of(client.http(Method::GET, other)).await;
        listeners.push(Messages::of(client.http(Method::GET, replica)).await);
        superseded.push((client, older));
        let filter = json!({ "toolsListChanged": true, "promptsListChanged": true });
        listeners.push(Client::default().listen(replica, filter).await);
    }

    // A second copy of one change would come ahead of the next.
    for replica in &replicas {
        replica.announce_tools().await;
        for listener in &mut listeners {
            assert_eq!(listener.next().await["method"], Change::Tools.method());
        }
        handle.announce(Change::Prompts);
        for listener in &mut listeners {
            assert_eq!(listener.next().await["method"], Change::Prompts.method());
        }
    }
    let mut late = Messages::of(away.http(Method::GET, &replicas[1])).await;
    assert_eq!(late.next().await["method"], Change::Tools.method());
    assert_eq!(late.next().await["method"], Change::Prompts.method());

    for (client, mut stream) in superseded {
        assert_eq!(status(client.http(Method::DELETE, &replicas[0])).await, 204);
        assert_eq!(stream.try_next().await, None);
    }
}
