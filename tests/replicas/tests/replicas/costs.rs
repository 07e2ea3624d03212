//! What a replica asks of Redis.

use crate::{
    client::{Client, Messages, answer, send, text},
    replica::Replica,
    server::{Server, eventually},
};
use futures_util::future::join_all;
use reqwest::Method;
use serde_json::json;

#[tokio::test]
async fn a_quick_call_in_a_session_takes_two_round_trips_and_five_commands() {
    let redis = Server::start("");
    let replica = Replica::on(&redis);
    let client = Client::default().in_session(&replica).await;
    let add = async || answer(client.call(&replica, "add", json!({ "a": 1, "b": 2 }))).await;
    // The first loads a script.
    add().await;
    const CALLS: usize = 20;
    let (round_trips, commands) = count_commands(&redis, async {
        for _ in 0..CALLS {
            assert_eq!(text(&add().await), "3");
        }
    })
    .await;
    assert_eq!((round_trips, commands), (2 * CALLS, 5 * CALLS));
}

#[tokio::test]
async fn an_event_that_is_read_where_it_is_written_takes_one_round_trip() {
    let redis = Server::start("");
    let replica = Replica::on(&redis);
    let client = Client::default().in_session(&replica).await;
    let call = client.call(&replica, "count", json!({ "n": 100, "delay_ms": 10 }));
    let (round_trips, _) = count_commands(&redis, async { drop(answer(call).await) }).await;
    assert!(round_trips < 130, "{round_trips}");
}

/// The round trips about sessions during `work`, and their commands.
async fn count_commands(redis: &Server, work: impl Future<Output = ()>) -> (usize, usize) {
    let mut monitor = redis.connection();
    redis::cmd("MONITOR").exec(&mut monitor).unwrap();
    work.await;
    redis.run::<()>("ECHO end-of-work");
    let next = || redis::from_redis_value::<String>(monitor.recv_response().unwrap()).ok();
    let commands: Vec<_> = std::iter::from_fn(next)
        .take_while(|line| !line.contains("end-of-work"))
        .filter(|line| line.contains("mcp:1:session:"))
        .collect();
    let sent = commands.iter().filter(|line| !line.contains(" lua] "));
    (sent.count(), commands.len())
}

#[tokio::test]
async fn a_replica_holds_two_connections_however_many_streams_are_open() {
    let redis = Server::start("");
    let replica = Replica::on(&redis);
    let mut streams = Vec::new();
    for _ in 0..50 {
        let client = Client::default().in_session(&replica).await;
        streams.push(Messages::of(client.http(Method::GET, &replica)).await);
        streams.push(Messages::of(client.call(&replica, "sleep", json!({ "ms": 600_000 }))).await);
    }
    replica.until_running(50).await;
    let clients: String = redis.run("CLIENT LIST");
    assert_eq!(
        clients.lines().count(),
        3,
        "with the one that asks:\n{clients}"
    );
}

#[tokio::test]
async fn commands_are_sent_without_waiting_for_earlier_ones() {
    let redis = Server::start("");
    let replica = Replica::on(&redis);
    let client = Client::default().in_session(&replica).await;

    redis.run::<()>("CLIENT PAUSE 60000 WRITE");
    let pings = (0..100).map(|_| send(client.request(&replica, "ping", json!({}))));
    // A command is about 500 bytes. These are the ones that wait behind the first.
    let is_piled_up = || {
        let clients: String = redis.run("CLIENT LIST");
        let mut unread = (clients.split(' ')).filter_map(|field| field.strip_prefix("qbuf="));
        unread.any(|bytes| bytes.parse::<u32>().unwrap() > 10_000)
    };
    tokio::join!(join_all(pings), async {
        eventually(async || is_piled_up().then_some(())).await;
        redis.run::<()>("CLIENT UNPAUSE");
    });
}
