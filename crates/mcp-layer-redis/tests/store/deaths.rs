//! Replicas fall silent or leave, and nothing that they held stays.

use crate::{
    relay::Relay,
    server::{Server, eventually, soon},
    support::{
        connect, drain, filler, keep_reading, limit, listen, one, open, resume, running, session,
        take,
    },
};
use mcp_layer::{
    Change,
    store::{Append, Bus, EventStore, Next, SessionStore, Store},
};
use std::time::Duration;

const WINDOW: Duration = Duration::from_secs(1);

#[tokio::test]
async fn a_replica_that_was_taken_for_dead_serves_new_calls() {
    let server = Server::start("");
    let relay = Relay::to(&server).await;
    let (silent, other) = (relay.connect().await, connect(&server).await);
    let id = session(&other).await;
    let _old = open(&silent, id, 1).await;
    relay.spoil("beat", usize::MAX);
    server.outlast_the_lease(1).await;
    eventually(async || other.running(id).await.unwrap().is_empty().then_some(())).await;

    let (writer, _) = open(&silent, id, 2).await;
    let reader = resume(&other, id, 2, 0).await;
    soon(writer.append(one("result", Next::End))).await.unwrap();
    assert_eq!(drain(reader).await, ["result"]);
}

#[tokio::test]
async fn a_call_of_a_dead_replica_expires_although_no_client_comes() {
    let server = Server::start("");
    let relay = Relay::to(&server).await;
    let (doomed, survivor) = (relay.connect().await, connect(&server).await);
    limit(&survivor, |limits| limits.resume_window = WINDOW);
    let id = session(&doomed).await;
    let (writer, _reader) = open(&doomed, id, 1).await;
    writer.append(one("unread", Next::More)).await.unwrap();
    eventually(async || {
        server
            .run::<bool>("EXISTS mcp:1:{hub}:holders")
            .then_some(())
    })
    .await;

    drop(relay);
    server.outlast_the_lease(1).await;
    server.until_no_key("mcp:1:session:*}:*").await;
    server.until_no_key("*:hold*").await;
    survivor.load_session(id).await.unwrap();
}

#[tokio::test]
async fn streams_expire_in_a_session_with_an_open_get() {
    let server = Server::start("");
    let store = connect(&server).await;
    limit(&store, |limits| limits.resume_window = WINDOW);
    let id = session(&store).await;
    let _listening = keep_reading(listen(&store, id, 0).await);
    for stream in 1..200 {
        let (writer, reader) = open(&store, id, stream).await;
        writer.append(one("result", Next::End)).await.unwrap();
        drain(reader).await;
        store
            .record(id, running(1000 + stream), vec!["quick".into()])
            .await
            .unwrap();
    }
    let size = |command, key| server.run::<u32>(&format!("{command} mcp:1:session:{{{id}}}:{key}"));
    // The standalone stream has a record and a mark, and there are the totals.
    let sizes = || {
        [
            size("HLEN", "streams"),
            size("LLEN", "marks"),
            size("ZCARD", "due"),
        ]
    };
    eventually(async || (sizes() == [2, 1, 0]).then_some(())).await;
    server.until_no_key("*:answers*").await;
}

#[tokio::test]
async fn a_flush_waits_until_redis_has_been_told_everything() {
    let server = Server::start("");
    let store = connect(&server).await;
    let id = session(&store).await;
    let held = (open(&store, id, 1).await, listen(&store, id, 2).await);
    held.0
        .0
        .append(Append::new(vec![filler(100)], Next::More))
        .await
        .unwrap();
    store.publish(Change::Tools);
    drop(held);
    store.flush().await;
    // The runtime has one thread, so nothing more is sent.
    assert_eq!(server.keys("*:h[eo]ld*"), [""; 0]);
    assert_eq!(server.run::<u32>("XLEN mcp:1:{hub}:changes"), 1);
}

const LISTENERS: usize = 500;

#[tokio::test]
async fn an_exit_wakes_no_listener_and_an_announcement_wakes_few_at_a_time() {
    let server = Server::start("");
    let relay = Relay::to(&server).await;
    let (store, leaving) = (relay.connect().await, connect(&server).await);
    server.run::<()>("HINCRBY mcp:1:{hub} uptime 12000");
    let mut hears = relay.count("hear", 0);
    let mut listeners = Vec::new();
    for _ in 0..LISTENERS {
        let mut reader = listen(&store, session(&store).await, 1).await;
        listeners.push(tokio::spawn(async move { take(&mut reader, 1).await }));
    }
    soon(hears.wait_for(|hears| *hears >= LISTENERS))
        .await
        .unwrap();

    let id = session(&leaving).await;
    let (hears, mut beats) = (relay.count("hear", 0), server.connection());
    drop(leaving);
    server.outlast_the_lease(1).await;
    let mut last_beat = || {
        redis::cmd("HGET")
            .arg("mcp:1:{hub}")
            .arg("beat")
            .query::<u64>(&mut beats)
    };
    for _ in 0..2 {
        let seen = last_beat().unwrap();
        eventually(async || (last_beat().unwrap() != seen).then_some(())).await;
    }
    assert!(*hears.borrow() < LISTENERS / 10, "{hears:?}");

    let mut hears = relay.count("hear", 1);
    store.publish(Change::Tools);
    soon(hears.wait_for(|hears| *hears > 0)).await.unwrap();
    // No reply comes until that connection is given up, so these were all sent at once.
    store.load_session(id).await.ok();
    assert!(*hears.borrow() < LISTENERS / 2, "{hears:?}");
    for listener in listeners {
        assert_eq!(listener.await.unwrap().len(), 1);
    }
}
