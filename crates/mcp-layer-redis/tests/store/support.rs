use crate::{
    relay::Relay,
    server::{Server, eventually, soon},
};
use bytes::Bytes;
use futures_util::StreamExt;
use mcp_layer::{
    SessionId,
    protocol::ProtocolVersion,
    store::{
        Append, EventStore, EventWriter, Limits, Next, Reader, RunningStream, Session,
        SessionStore, Store, StoreError, StreamId,
    },
};
use mcp_layer_redis::RedisStore;
use std::{fs, sync::Arc};
use tempfile::NamedTempFile;
use tokio::sync::watch;
use tracing::subscriber::DefaultGuard;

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

pub(crate) fn limit(store: &RedisStore, change: impl FnOnce(&mut Limits)) {
    let mut limits = Limits::default();
    change(&mut limits);
    store.configure(&limits);
}

pub(crate) fn filler(bytes: usize) -> Bytes {
    vec![b'x'; bytes].into()
}

/// Reads on in a task of its own, as a connection does.
pub(crate) fn keep_reading(reader: Reader) -> tokio::task::JoinHandle<usize> {
    tokio::spawn(reader.count())
}

/// Where a command has this word as an argument.
fn positions(chunk: &[u8], word: &str) -> Vec<usize> {
    let word = format!("\r\n{word}\r\n");
    let windows = chunk.windows(word.len()).enumerate();
    windows
        .filter(|(_, it)| *it == word.as_bytes())
        .map(|(at, _)| at)
        .collect()
}

impl Relay {
    pub(crate) async fn connect(&self) -> RedisStore {
        RedisStore::connect(self.url()).await.unwrap()
    }

    /// Has Redis answer `ERR` to this operation, the next few `times`.
    pub(crate) fn spoil(&self, operation: &'static str, mut times: usize) {
        self.tap(move |chunk| {
            for at in positions(chunk, operation).into_iter().take(times) {
                let verb = chunk[..at].windows(4).rposition(|it| it == b"EVAL");
                chunk[verb.unwrap()] = b'X';
                times -= 1;
            }
            true
        });
    }

    /// Counts this operation. The first few `silencing` ones end the replies on their connection.
    pub(crate) fn count(
        &self,
        operation: &'static str,
        silencing: usize,
    ) -> watch::Receiver<usize> {
        let (count, counted) = watch::channel(0);
        self.tap(move |chunk| {
            let (found, before) = (positions(chunk, operation).len(), *count.borrow());
            count.send_replace(before + found);
            found == 0 || before >= silencing
        });
        counted
    }
}

/// All that this thread logs while it lives.
pub(crate) struct Log(
    NamedTempFile,
    #[allow(dead_code, reason = "it is a guard")] DefaultGuard,
);

impl Log {
    pub(crate) fn start() -> Self {
        let file = NamedTempFile::new().unwrap();
        let subscriber = tracing_subscriber::fmt()
            .with_max_level(tracing::Level::TRACE)
            .with_writer(Arc::new(file.reopen().unwrap()));
        Self(file, tracing::subscriber::set_default(subscriber.finish()))
    }

    /// Waits for a line with all these parts, and gives the whole log.
    pub(crate) async fn with(&self, parts: &[&str]) -> String {
        let has_all = |line: &str| parts.iter().all(|part| line.contains(part));
        eventually(async || {
            fs::read_to_string(&self.0)
                .ok()
                .filter(|log| log.lines().any(has_all))
        })
        .await
    }
}
