//! Quick answers, and logs that are long.

use crate::{
    server::{Server, eventually},
    support::{connect, drain, filler, limit, open, resume, running, session, take},
};
use bytes::Bytes;
use mcp_layer::{
    SessionId,
    store::{Append, EventStore, Limit, Next, Room, SessionStore, StoreError, StreamId},
};
use std::time::Duration;

#[tokio::test]
async fn any_bytes_come_back_as_they_were() {
    let server = Server::start("");
    let store = connect(&server).await;
    let id = session(&store).await;
    let odd: [&[u8]; 6] = [b"", b"3:abc", b"\0\xff\r\n", b"12", b":", b""];
    let events = odd.map(Bytes::from_static).to_vec();
    for after in 0..odd.len() {
        let stream = after as u64;
        store
            .record(id, running(stream), events.clone())
            .await
            .unwrap();
        assert_eq!(
            drain(resume(&store, id, stream, stream).await).await,
            events[after..]
        );
    }
    store.record(id, running(9), Vec::new()).await.unwrap();
    assert!(store.resume(id, StreamId(9), 0).await.unwrap().is_none());
}

#[tokio::test]
async fn the_oldest_make_room() {
    const ROOM: usize = 64 << 10;
    let server = Server::start("");
    let store = connect(&server).await;
    limit(&store, |limits| limits.max_session_bytes = ROOM);
    let id = session(&store).await;
    for stream in 0..500 {
        store
            .record(id, running(stream), vec![filler(1000)])
            .await
            .unwrap();
    }
    let keys = server.keys("*:answers*");
    let values = keys
        .iter()
        .flat_map(|key| server.run::<Vec<String>>(&format!("HVALS {key}")));
    let bytes: usize = values.map(|value| value.len()).sum();
    assert!((ROOM / 5..ROOM / 2).contains(&bytes), "{bytes}");
    let oldest = store.resume(id, StreamId(0), 0).await;
    assert!(matches!(oldest, Err(StoreError::BadCursor)));
    for stream in 490..500 {
        assert_eq!(
            drain(resume(&store, id, stream, 0).await).await,
            [filler(1000)]
        );
    }
}

#[tokio::test]
async fn they_expire_and_their_session_does_not_while_it_goes_on_calling() {
    let server = Server::start("");
    let store = connect(&server).await;
    limit(&store, |limits| {
        limits.resume_window = Duration::from_secs(2);
        limits.session_idle_timeout = Duration::from_secs(2);
    });
    let (id, idle) = (session(&store).await, session(&store).await);
    let mut streams = 0..;
    eventually(async || {
        store.load_session_with_room(id).await.unwrap();
        store
            .record(id, running(streams.next()?), vec![filler(10)])
            .await
            .unwrap();
        let has = |key| {
            server.run::<bool>(&format!(
                "HEXISTS mcp:1:session:{{{id}}}:{key} {}",
                StreamId(0)
            ))
        };
        let is_idle_gone = !server.run::<bool>(&format!("EXISTS mcp:1:session:{{{idle}}}"));
        (is_idle_gone && !has("answers") && !has("answers:older")).then_some(())
    })
    .await;
}

#[tokio::test]
async fn an_unknown_session_is_left_with_no_key() {
    let server = Server::start("");
    let (store, id) = (connect(&server).await, SessionId::random());
    let recorded = store.record(id, running(1), vec![filler(1)]).await;
    assert!(matches!(recorded, Err(StoreError::NotFound)));
    assert!(matches!(
        store.load_session_with_room(id).await,
        Err(StoreError::NotFound)
    ));
    assert_eq!(server.keys("*session:*"), [""; 0]);
}

#[tokio::test]
async fn a_session_that_has_just_had_an_answer_is_not_the_idlest() {
    let server = Server::start("");
    let store = connect(&server).await;
    limit(&store, |limits| limits.max_sessions = 2);
    let (used, unused) = (session(&store).await, session(&store).await);
    server.run::<()>(&format!("ZINCRBY mcp:1:{{hub}}:sessions -1000 {used}"));
    server.run::<()>(&format!("HINCRBY mcp:1:session:{{{used}}} active -2000"));
    server.run::<()>(&format!("HINCRBY mcp:1:session:{{{unused}}} active -500"));
    server.run::<()>(&format!("ZINCRBY mcp:1:{{hub}}:sessions -400 {unused}"));
    store
        .record(used, running(1), vec![filler(1)])
        .await
        .unwrap();
    session(&store).await;
    store.load_session(used).await.unwrap();
    assert!(matches!(
        store.load_session(unused).await,
        Err(StoreError::NotFound)
    ));
}

/// Each step here takes several scripts.
#[tokio::test]
async fn a_long_log_is_resumed_and_evicted_with_its_sums_kept() {
    let server = Server::start("");
    let store = connect(&server).await;
    limit(&store, |limits| limits.max_session_bytes = 1 << 20);
    let id = session(&store).await;
    let events: Vec<Bytes> = (0..10_000)
        .map(|number| format!("{number}").into())
        .collect();
    let (writer, mut reader) = open(&store, id, 1).await;
    writer
        .append(Append::new(events.clone(), Next::More))
        .await
        .unwrap();
    assert!(take(&mut reader, events.len()).await == events);
    for after in [1, 9000, 2500] {
        reader = resume(&store, id, 1, after as u64).await;
        assert_eq!(take(&mut reader, 1).await[0], events[after]);
    }

    let (far, near) = tokio::join!(resume(&store, id, 1, 9990), resume(&store, id, 1, 10));
    drop((reader, far, near));
    let reader = resume(&store, id, 1, 9999).await;
    let result = filler(2 << 20);
    let ending = writer.append(Append::new(vec![result.clone()], Next::End));
    let (ended, rest) = tokio::join!(ending, drain(reader));
    assert!(ended.is_ok() && rest == [events[9999].clone(), result]);
    let room = async || store.load_session_with_room(id).await.unwrap().1;
    assert!(matches!(room().await, Room::Calls(_)));
    drop(resume(&store, id, 1, 10_000).await);
    assert_eq!(room().await, Room::Full(Limit::SessionBytes));
}
