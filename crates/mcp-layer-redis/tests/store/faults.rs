//! Redis freezes, restarts, drops messages and loses data.

use crate::{
    relay::Relay,
    server::{PATIENCE, Server, eventually, soon},
    support::{
        assert_streams, connect, drain, filler, is_unavailable, limit, one, open, resume, running,
        session, take,
    },
};
use futures_util::StreamExt;
use mcp_layer::{
    TaskId,
    protocol::{Task, TaskStatus},
    store::{
        Append, EventStore, JournalChanges, Next, SessionStore, Store, StoreError, StreamId,
        TaskRecord, TaskStore,
    },
};
use rustix::process::Signal;
use std::time::Duration;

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
async fn when_redis_goes_back_in_time_a_journal_does_not_run_ahead_of_it() {
    let mut server = Server::start("");
    let store = connect(&server).await;
    let id = session(&store).await;
    let [(saving, _), (appending, _)] = [open(&store, id, 1).await, open(&store, id, 2).await];
    let change = || JournalChanges::from([("key".into(), Some("value".into()))]);
    saving.save_journal(change()).await.unwrap();
    appending.save_journal(change()).await.unwrap();
    server.run::<()>("SAVE");
    saving.save_journal(change()).await.unwrap();
    appending.append(one("lost", Next::More)).await.unwrap();

    server.process.kill();
    server.restart();
    for writer in [saving, appending] {
        let saved = soon(writer.save_journal(change())).await;
        assert!(matches!(saved, Err(StoreError::NotFound)));
    }
}

#[tokio::test]
async fn a_signal_after_one_that_redis_lost_is_not_swallowed() {
    let mut server = Server::start("");
    let store = connect(&server).await;
    let id = session(&store).await;
    let (call, _reader) = open(&store, id, 1).await;
    let (task_id, record) = (TaskId::random(), TaskRecord::new(None, Task::default()));
    let job = store
        .create_task(task_id, record, 2 * PATIENCE)
        .await
        .unwrap();
    let signal = async |text: &'static str| {
        eventually(async || store.signal(id, StreamId(1), text.into()).await.ok()).await;
        store.signal_task(task_id, text.into()).await.unwrap();
    };
    let receive = async |text: &str| {
        assert_eq!(soon(call.next_signal()).await.unwrap(), text);
        assert_eq!(soon(job.next_signal()).await.unwrap(), text);
    };

    server.run::<()>("SAVE");
    for text in ["lost", "lost", "cancel"] {
        signal(text).await;
        receive(text).await;
        server.process.kill();
        server.restart();
    }

    // This time Redis goes back to before it was told that a signal had arrived.
    signal("kept").await;
    server.run::<()>("SAVE");
    receive("kept").await;
    signal("lost").await;
    receive("lost").await;
    server.process.kill();
    server.restart();
    signal("last").await;
    receive("last").await;
}

#[tokio::test]
async fn events_whose_reply_was_lost_are_not_evicted() {
    // The large result is the same call's, or another's.
    let lose = async |is_own: bool| {
        let server = Server::start("");
        let relay = Relay::to(&server).await;
        let (here, there) = (connect(&server).await, relay.connect().await);
        limit(&here, |limits| limits.max_session_bytes = 32 << 10);
        let id = session(&here).await;
        let (writer, _) = open(&here, id, 1).await;
        let (mut events, large) = (vec![filler(20 << 10)], vec![filler(64 << 10)]);
        let next = if is_own { Next::More } else { Next::End };
        writer
            .append(Append::new(events.clone(), next))
            .await
            .unwrap();

        let mut reads = relay.count("read", 1);
        let reading = tokio::spawn(drain(resume(&there, id, 1, 0).await));
        soon(reads.wait_for(|reads| *reads > 0)).await.unwrap();
        if is_own {
            events.extend(large.clone());
            soon(writer.append(Append::new(large, Next::End)))
                .await
                .unwrap();
        } else {
            here.record(id, running(2), large).await.unwrap();
        }
        assert!(reading.await.unwrap() == events);
    };
    tokio::join!(lose(true), lose(false));
}

#[tokio::test]
async fn events_that_are_handed_over_arrive_once_although_a_reply_is_lost() {
    let server = Server::start("");
    let relay = Relay::to(&server).await;
    let store = relay.connect().await;
    let id = session(&store).await;
    let (writer, mut reader) = open(&store, id, 1).await;
    relay.count("append", 1);
    let writing = async {
        writer.append(one("one", Next::More)).await.unwrap();
        writer.append(one("two", Next::End)).await.unwrap();
    };
    let (events, ()) = tokio::join!(biased; take(&mut reader, 3), writing);
    assert_eq!(events, ["one", "two"]);
    assert_eq!(drain(resume(&store, id, 1, 0).await).await, events);
}

#[tokio::test]
async fn an_outage_does_not_count_as_waiting_for_a_reader() {
    let server = Server::start("");
    let relay = Relay::to(&server).await;
    let store = relay.connect().await;
    limit(&store, |limits| {
        (limits.max_session_bytes, limits.resume_window) = (1024, Duration::from_secs(2));
    });
    let id = session(&store).await;
    let (writer, reader) = open(&store, id, 1).await;
    let events = vec![filler(1024); 2];
    let outage = async {
        let is_blocked = || {
            server
                .run::<Vec<String>>(&format!("HVALS mcp:1:session:{{{id}}}:streams"))
                .concat()
                .contains("blocked")
        };
        eventually(async || is_blocked().then_some(())).await;
        // The writer looks again at once, and gets no reply for longer than the window.
        let mut appends = relay.count("append", 1);
        server.run::<()>("CLIENT KILL TYPE pubsub");
        soon(appends.wait_for(|appends| *appends > 1))
            .await
            .unwrap();
        drain(reader).await
    };
    let (appended, read) = tokio::join!(
        writer.append(Append::new(events.clone(), Next::End)),
        outage
    );
    assert!(appended.is_ok() && read == events, "{appended:?}");
}

#[tokio::test]
async fn a_passing_error_is_tried_again_and_a_lasting_one_is_not() {
    let server = Server::start("");
    let relay = Relay::to(&server).await;
    let store = relay.connect().await;
    relay.spoil("create", 2);
    let id = session(&store).await;
    let (writer, reader) = open(&store, id, 1).await;
    relay.spoil("append", 3);
    writer.append(one("result", Next::End)).await.unwrap();
    relay.spoil("read", 3);
    assert_eq!(drain(reader).await, ["result"]);

    let (writer, _reader) = open(&store, id, 2).await;
    relay.spoil("append", usize::MAX);
    assert!(is_unavailable(
        soon(writer.append(one("never", Next::End))).await
    ));
}
