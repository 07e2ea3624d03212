//! Calls that start before their streams are opened.

use super::{BRIEF, Replicas, blank_session, drain, events, is_not_found, running, tests};
use crate::{
    SessionId,
    store::{Append, Limit, Limits, Next, Room, StoreError, StreamId},
};
use bytes::Bytes;

const SESSION_BYTES: usize = 32 << 10;

tests!(
    a_recorded_stream_is_resumed_evicted_and_expires_like_any_other,
    a_long_stream_is_recorded_whole,
);

tests!(TESTS_OF_ROOM:
    room_is_what_open_would_take,
    an_admitted_stream_is_opened_past_every_limit,
    the_unsent_events_of_running_streams_leave_no_room,
    a_reader_that_takes_nothing_counts_as_gone,
);

async fn room(replicas: &Replicas, id: SessionId) -> Room {
    let (session, room) = replicas.there.load_session_with_room(id).await.unwrap();
    assert_eq!(session, blank_session());
    room
}

pub(super) async fn knows_room(replicas: &Replicas) -> bool {
    room(replicas, replicas.session().await).await != Room::Unknown
}

fn filler(bytes: usize) -> Vec<Bytes> {
    vec![vec![b'x'; bytes].into()]
}

async fn a_recorded_stream_is_resumed_evicted_and_expires_like_any_other(replicas: &Replicas) {
    replicas
        .limit(|limits| (limits.max_session_bytes, limits.resume_window) = (SESSION_BYTES, BRIEF));
    let id = replicas.session().await;
    let record = async |stream, events| replicas.here.record(id, running(stream), events).await;
    record(1, events(&["one", "two"])).await.unwrap();
    assert!(replicas.there.running(id).await.unwrap().is_empty());
    let rest = drain(replicas.resume(id, 1, 1).await).await;
    assert_eq!((rest.events, rest.next), (events(&["two"]), Next::End));
    assert!(
        replicas
            .there
            .resume(id, StreamId(1), 2)
            .await
            .unwrap()
            .is_none()
    );

    record(2, filler(SESSION_BYTES)).await.unwrap();
    assert!(replicas.cannot_resume(id, 1, 0).await);
    replicas.outlive_brief().await;
    assert!(replicas.cannot_resume(id, 2, 0).await);
    replicas.there.delete_session(id).await.unwrap();
    assert!(is_not_found(record(3, events(&["late"])).await));
}

async fn a_long_stream_is_recorded_whole(replicas: &Replicas) {
    let id = replicas.session().await;
    let all: Vec<Bytes> = (0..5000).map(|number| format!("{number}").into()).collect();
    replicas
        .here
        .record(id, running(1), all.clone())
        .await
        .unwrap();
    assert!(drain(replicas.resume(id, 1, 0).await).await.events == all);
}

async fn room_is_what_open_would_take(replicas: &Replicas) {
    replicas.limit(|limits| {
        (limits.max_session_bytes, limits.max_calls_per_session) = (SESSION_BYTES, 2)
    });
    let id = replicas.session().await;
    assert_eq!(room(replicas, id).await, Room::Calls(2));
    let (writer, _) = replicas.open(id, 1).await;
    assert_eq!(room(replicas, id).await, Room::Calls(1));
    writer
        .append(Append::new(filler(SESSION_BYTES), Next::End))
        .await
        .unwrap();
    assert_eq!(room(replicas, id).await, Room::Full(Limit::SessionBytes));
    drain(replicas.resume(id, 1, 0).await).await;
    assert_eq!(room(replicas, id).await, Room::Calls(2));
}

async fn an_admitted_stream_is_opened_past_every_limit(replicas: &Replicas) {
    replicas.limit(|limits| (limits.max_session_bytes, limits.max_calls_per_session) = (0, 0));
    let id = replicas.session().await;
    let mut stream = running(1);
    stream.is_admitted = true;
    let _open = replicas.here.open(id, stream).await.unwrap();
    assert_eq!(replicas.there.running(id).await.unwrap().len(), 1);
}

async fn the_unsent_events_of_running_streams_leave_no_room(replicas: &Replicas) {
    replicas.limit(|limits| limits.max_session_bytes = SESSION_BYTES);
    let id = replicas.session().await;
    let mut stalled = Vec::new();
    for stream in 0..Limits::UNSENT_FACTOR as u64 {
        let (writer, reader) = replicas.open(id, stream).await;
        writer
            .append(Append::new(filler(SESSION_BYTES), Next::More))
            .await
            .unwrap();
        stalled.push((writer, reader));
    }
    assert_eq!(room(replicas, id).await, Room::Full(Limit::SessionBytes));
    assert!(matches!(
        replicas.try_open(id, 100).await,
        Err(StoreError::Full(Limit::SessionBytes))
    ));
}

async fn a_reader_that_takes_nothing_counts_as_gone(replicas: &Replicas) {
    replicas
        .limit(|limits| (limits.max_session_bytes, limits.resume_window) = (SESSION_BYTES, BRIEF));
    let (writer, _stalled) = replicas.open(replicas.session().await, 1).await;
    let events = [filler(SESSION_BYTES), filler(SESSION_BYTES)].concat();
    assert!(matches!(
        writer.append(Append::new(events, Next::More)).await,
        Err(StoreError::Abandoned)
    ));
}
