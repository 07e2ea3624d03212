//! Redis freezes, restarts, drops messages and loses data.

use crate::{
    server::{Server, cluster, eventually, soon},
    support::{assert_streams, blank_session, connect, drain, one, open, resume, running, session},
};
use mcp_layer::{
    SessionId,
    store::{EventStore, Next, SessionStore, Store, StoreError, StreamId},
};
use rustix::process::Signal;

fn is_unavailable<T>(result: Result<T, StoreError>) -> bool {
    matches!(result, Err(StoreError::Unavailable(_)))
}

#[tokio::test]
async fn an_append_that_timed_out_but_landed_is_stored_once() {
    let server = Server::start("");
    let store = connect(&server).await;
    let id = session(&store).await;
    let (writer, reader) = open(&store, id, 1).await;

    server.process.signal(Signal::STOP);
    // Once two requests have timed out, so has the append, and its second try is in the socket too.
    let outage = async {
        assert!(is_unavailable(store.load_session(id).await));
        assert!(is_unavailable(store.load_session(id).await));
        server.process.signal(Signal::CONT);
    };
    let (appended, ()) = tokio::join!(soon(writer.append(one("one", Next::More))), outage);
    appended.unwrap();
    writer.append(one("two", Next::End)).await.unwrap();
    assert_eq!(drain(reader).await, ["one", "two"]);
}

#[tokio::test]
async fn an_open_that_timed_out_but_landed_leaves_no_running_call() {
    let server = Server::start("");
    let store = connect(&server).await;
    let id = session(&store).await;

    server.process.signal(Signal::STOP);
    assert!(is_unavailable(store.open(id, running(1)).await));
    server.process.signal(Signal::CONT);
    let landed = eventually(async || store.resume(id, StreamId(1), 0).await.ok()?).await;
    assert_eq!(drain(landed.reader).await, running(1).farewell());
    assert_eq!(store.running(id).await.unwrap(), []);
}

#[tokio::test]
async fn a_stream_goes_on_after_redis_restarts_with_its_data() {
    let mut server = Server::start("--appendonly yes --appendfsync always");
    let store = connect(&server).await;
    let id = session(&store).await;
    let (writer, reader) = open(&store, id, 1).await;
    writer.append(one("one", Next::More)).await.unwrap();

    server.process.kill();
    let outage = async {
        assert!(is_unavailable(store.load_session(id).await));
        server.restart();
    };
    let writing = soon(writer.append(one("two", Next::End)));
    let (appended, read, ()) = tokio::join!(writing, drain(reader), outage);
    appended.unwrap();
    assert_eq!(read, ["one", "two"]);
}

#[tokio::test]
async fn events_and_signals_arrive_with_no_pub_sub() {
    let server = Server::start("");
    let (here, there) = (connect(&server).await, connect(&server).await);
    let id = session(&here).await;
    let (writer, reader) = open(&here, id, 1).await;

    server.run::<()>("ACL SETUSER default -publish");
    there.signal(id, StreamId(1), "reply".into()).await.unwrap();
    assert_eq!(soon(writer.next_signal()).await.unwrap(), "reply");
    writer.append(one("result", Next::End)).await.unwrap();
    assert_eq!(drain(reader).await, ["result"]);
}

#[tokio::test]
async fn cut_connections_are_replaced() {
    let server = Server::start("");
    let store = connect(&server).await;
    assert_eq!(server.run::<u32>("CLIENT KILL TYPE pubsub"), 1);
    assert!(server.run::<u32>("CLIENT KILL TYPE normal") >= 1);
    assert_streams(&store).await;
    let channels = || server.run::<Vec<String>>("PUBSUB CHANNELS");
    eventually(async || (channels().len() == 2).then_some(())).await;
}

#[tokio::test]
async fn when_redis_loses_all_the_sessions_go_and_the_secret_stays() {
    let server = Server::start("");
    let store = connect(&server).await;
    let secrets = store.shared_secrets();
    assert_eq!(secrets.len(), 1);
    let id = session(&store).await;
    let (writer, _reader) = open(&store, id, 1).await;

    server.run::<()>("FLUSHALL");
    let late = writer.append(one("late", Next::More)).await;
    assert!(matches!(late, Err(StoreError::NotFound)));
    let loaded = store.load_session(id).await;
    assert!(matches!(loaded, Err(StoreError::NotFound)));
    let is_restored = || server.run::<bool>("EXISTS mcp:1:{hub}:secrets");
    eventually(async || is_restored().then_some(())).await;
    assert_eq!(connect(&server).await.shared_secrets(), secrets);
    assert_streams(&store).await;
}

#[tokio::test]
async fn when_redis_goes_back_in_time_a_call_ends_with_an_error_and_no_gap() {
    let mut server = Server::start("");
    let store = connect(&server).await;
    let id = session(&store).await;
    let (writer, _) = open(&store, id, 1).await;
    writer.append(one("saved", Next::More)).await.unwrap();
    server.run::<()>("SAVE");
    writer.append(one("lost", Next::More)).await.unwrap();

    server.process.kill();
    server.restart();
    let after_gap = soon(writer.append(one("after a gap", Next::More))).await;
    assert!(matches!(after_gap, Err(StoreError::NotFound)));
    drop(writer);
    assert_eq!(
        drain(resume(&store, id, 1, 0).await).await,
        [vec!["saved".into()], running(1).farewell()].concat()
    );
}

#[tokio::test]
async fn a_full_redis_is_an_outage() {
    let server = Server::start("");
    let store = connect(&server).await;
    let id = session(&store).await;
    let (writer, reader) = open(&store, id, 1).await;

    server.run::<()>("CONFIG SET maxmemory 1");
    let outage = async {
        let refused = store.open(id, running(2)).await.err();
        assert!(format!("{refused:?}").contains("OOM"), "{refused:?}");
        server.run::<()>("CONFIG SET maxmemory 0");
    };
    let (appended, ()) = tokio::join!(soon(writer.append(one("result", Next::End))), outage);
    appended.unwrap();
    assert_eq!(drain(reader).await, ["result"]);
}

#[tokio::test]
async fn a_frozen_node_stops_only_its_own_sessions() {
    let nodes = cluster("--cluster-require-full-coverage no").await;
    let store = connect(&nodes[0]).await;
    let session_in = async |slots: std::ops::RangeInclusive<u16>| {
        let slot = |id: &SessionId| nodes[0].run(&format!("CLUSTER KEYSLOT {id}"));
        let mut ids = std::iter::repeat_with(SessionId::random);
        let id = ids.find(|id| slots.contains(&slot(id))).unwrap();
        store.create_session(id, blank_session()).await.unwrap();
        id
    };
    let (frozen, spared) = (session_in(0..=5460).await, session_in(5461..=16383).await);
    let (writer, reader) = open(&store, frozen, 1).await;

    nodes[0].process.signal(Signal::STOP);
    let outage = async {
        for _ in 0..2 {
            assert!(is_unavailable(store.load_session(frozen).await));
            store.load_session(spared).await.unwrap();
        }
        nodes[0].process.signal(Signal::CONT);
    };
    let (appended, ()) = tokio::join!(soon(writer.append(one("result", Next::End))), outage);
    appended.unwrap();
    assert_eq!(drain(reader).await, ["result"]);
}
