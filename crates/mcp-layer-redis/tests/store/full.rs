//! Redis reaches its `maxmemory`.

use crate::{
    server::{PATIENCE, Server, eventually, soon},
    support::{
        assert_streams, blank_session, connect, drain, filler, is_unavailable, limit, listen, one,
        open, resume, running, session, take,
    },
};
use mcp_layer::{
    Change, SessionId, TaskId,
    protocol::Task,
    store::{
        Append, Bus, EventStore, Next, Notice, Room, SessionStore, StreamId, TaskRecord, TaskStore,
    },
};
use std::time::Duration;

#[tokio::test]
async fn reading_freeing_and_joining_still_work() {
    let server = Server::start("");
    let store = connect(&server).await;
    let id = session(&store).await;
    store
        .record(id, running(1), vec!["quick".into()])
        .await
        .unwrap();
    let (cancelled, _) = open(&store, id, 2).await;
    cancelled.append(one("progress", Next::More)).await.unwrap();
    let (ending, reader) = open(&store, id, 3).await;
    let (task_id, record) = (TaskId::random(), TaskRecord::new(None, Task::default()));
    let job = store
        .create_task(task_id, record.clone(), PATIENCE)
        .await
        .unwrap();

    server.run::<()>("CONFIG SET maxmemory 1");
    let newcomer = connect(&server).await;
    assert_eq!(newcomer.load_session(id).await.unwrap(), blank_session());
    assert_eq!(drain(resume(&newcomer, id, 1, 0).await).await, ["quick"]);
    assert_eq!(newcomer.load_task(task_id).await.unwrap(), record);
    let mut listener = listen(&newcomer, id, 4).await;
    store.publish(Change::Tools);
    assert_eq!(
        take(&mut listener, 1).await,
        [Notice::from(&Change::Tools).event]
    );

    ending.append(one("result", Next::End)).await.unwrap();
    assert_eq!(drain(reader).await, ["result"]);
    newcomer
        .signal(id, StreamId(2), "cancel".into())
        .await
        .unwrap();
    newcomer
        .signal_task(task_id, "cancel".into())
        .await
        .unwrap();
    assert_eq!(soon(cancelled.next_signal()).await.unwrap(), "cancel");
    assert_eq!(soon(job.next_signal()).await.unwrap(), "cancel");
    drop(cancelled);
    assert_eq!(
        drain(resume(&newcomer, id, 2, 1).await).await,
        running(2).interruption_errors()
    );
    newcomer.delete_session(id).await.unwrap();
}

#[tokio::test]
async fn new_work_is_refused_and_running_work_waits() {
    let server = Server::start("");
    let store = connect(&server).await;
    let id = session(&store).await;
    let (writer, reader) = open(&store, id, 1).await;
    let room = async || store.load_session_with_room(id).await.unwrap().1;

    server.run::<()>("CONFIG SET maxmemory 1");
    let outage = async {
        let refused = store.open(id, running(2)).await.err();
        assert!(format!("{refused:?}").contains("OOM"), "{refused:?}");
        assert!(is_unavailable(store.record(id, running(3), vec![]).await));
        assert!(is_unavailable(
            store
                .create_session(SessionId::random(), blank_session())
                .await
        ));
        // So the layer starts no handler before it has a stream.
        assert_eq!(room().await, Room::Unknown);
        server.run::<()>("CONFIG SET maxmemory 0");
    };
    let (appended, ()) = tokio::join!(soon(writer.append(one("progress", Next::More))), outage);
    appended.unwrap();
    writer.append(one("result", Next::End)).await.unwrap();
    assert_eq!(drain(reader).await, ["progress", "result"]);
    assert!(matches!(room().await, Room::Calls(_)));
}

#[tokio::test]
async fn a_redis_that_running_calls_have_filled_recovers_by_itself() {
    let server = Server::start("--maxmemory 16mb");
    let store = connect(&server).await;
    limit(&store, |limits| {
        (limits.resume_window, limits.max_session_bytes) = (Duration::from_secs(1), 1 << 30);
    });
    let id = session(&store).await;
    let (writer, _) = open(&store, id, 1).await;
    let error = soon(async {
        loop {
            let append = Append::new(vec![filler(64 << 10)], Next::More);
            if let Err(error) = writer.append(append).await {
                return error;
            }
        }
    });
    assert!(format!("{:?}", error.await).contains("OOM"));
    drop(writer);
    server.until_no_key("*:events:*").await;
    eventually(async || store.open(id, running(2)).await.ok().map(drop)).await;
    assert_streams(&store).await;
}
