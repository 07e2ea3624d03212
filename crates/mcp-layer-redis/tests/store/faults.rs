//! Redis freezes, restarts, drops messages and loses data.

use crate::{
    server::{PATIENCE, Server, eventually, soon},
    support::{
        assert_streams, connect, drain, is_unavailable, one, open, resume, running, session,
    },
};
use futures_util::StreamExt;
use mcp_layer::{
    TaskId,
    protocol::{Task, TaskStatus},
    store::{EventStore, Next, SessionStore, Store, StoreError, StreamId, TaskRecord, TaskStore},
};
use rustix::process::Signal;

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
    assert_eq!(drain(landed.reader).await, running(1).interruption_errors());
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
        [vec!["saved".into()], running(1).interruption_errors()].concat()
    );
}

#[tokio::test]
async fn when_redis_loses_a_result_its_call_or_task_ends_with_an_error() {
    let mut server = Server::start("");
    let store = connect(&server).await;
    let id = session(&store).await;
    let (call, _) = open(&store, id, 1).await;
    let (task_id, mut task) = (TaskId::random(), Task::default());
    let record = TaskRecord::new(None, task.clone());
    let job = store
        .create_task(task_id, record, 2 * PATIENCE)
        .await
        .unwrap();
    server.run::<()>("SAVE");
    call.append(one("lost", Next::End)).await.unwrap();
    task.status = TaskStatus::Completed;
    job.save(&task).await.unwrap();
    drop((call, job));

    server.process.kill();
    server.restart();
    eventually(async || store.load_session(id).await.ok()).await;
    let reader = resume(&store, id, 1, 0).await;
    let watch = store.watch_task(task_id).await.unwrap();
    let (events, states) = tokio::join!(drain(reader), soon(watch.collect::<Vec<_>>()));
    assert_eq!(events, running(1).interruption_errors());
    assert_eq!(states.last().unwrap().status, TaskStatus::Failed);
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
