use crate::server::{Server, soon};
use bytes::Bytes;
use futures_util::StreamExt;
use mcp_layer::{
    SessionId,
    protocol::ProtocolVersion,
    store::{
        Append, EventStore, EventWriter, Next, Reader, RunningStream, Session, SessionStore,
        StoreError, StreamId,
    },
};
use mcp_layer_redis::RedisStore;

pub(crate) async fn connect(server: &Server) -> RedisStore {
    RedisStore::connect(server.url()).await.unwrap()
}

pub(crate) fn blank_session() -> Session {
    Session::new(ProtocolVersion::V2025_11_25, "{}".into())
}

pub(crate) async fn session(store: &RedisStore) -> SessionId {
    let id = SessionId::random();
    store.create_session(id, blank_session()).await.unwrap();
    id
}

pub(crate) fn running(stream: u64) -> RunningStream {
    RunningStream::new(StreamId(stream), vec!["call".to_owned().into()])
}

pub(crate) async fn open(
    store: &RedisStore,
    session: SessionId,
    stream: u64,
) -> (Box<dyn EventWriter>, Reader) {
    store.open(session, running(stream)).await.unwrap()
}

pub(crate) async fn resume(store: &RedisStore, id: SessionId, stream: u64, after: u64) -> Reader {
    let resumed = store.resume(id, StreamId(stream), after).await;
    resumed.unwrap().unwrap().reader
}

pub(crate) async fn listen(store: &RedisStore, session: SessionId, stream: u64) -> Reader {
    let resumed = store.listen(session, StreamId(stream), 0).await;
    resumed.unwrap().reader
}

pub(crate) fn one(event: &'static str, next: Next) -> Append {
    Append::new(vec![event.into()], next)
}

/// Reads until `count` events have come, or the reader ends.
pub(crate) async fn take(reader: &mut Reader, count: usize) -> Vec<Bytes> {
    let mut events = Vec::new();
    while events.len() < count
        && let Some(delivery) = soon(reader.next()).await
    {
        events.extend(delivery.unwrap().events);
    }
    events
}

pub(crate) async fn drain(mut reader: Reader) -> Vec<Bytes> {
    take(&mut reader, usize::MAX).await
}

/// Needs commands, scripts and pub/sub to work.
pub(crate) async fn assert_streams(store: &RedisStore) {
    let (writer, reader) = open(store, session(store).await, 1).await;
    writer.append(one("result", Next::End)).await.unwrap();
    assert_eq!(drain(reader).await, ["result"]);
}

pub(crate) fn is_unavailable<T>(result: Result<T, StoreError>) -> bool {
    matches!(result, Err(StoreError::Unavailable(_)))
}
