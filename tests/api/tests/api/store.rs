use bytes::Bytes;
use futures_util::StreamExt;
use mcp_layer::{
    Change, McpLayer, McpRouter, ProtocolVersion, SessionId, TaskId,
    protocol::{Task, TaskStatus},
    store::*,
};
use mcp_layer_client::{Client, Error};
use std::{sync::Weak, time::Duration};

/// Implements every trait with only its required methods.
struct Unplugged;

macro_rules! unplugged {
    ($($store:ident { $($name:ident($($kind:ty),*) -> $output:ty;)* } [$($own:tt)*])*) => {$(
        #[async_trait]
        impl $store for Unplugged {
            $(async fn $name(&self, $(_: $kind),*) -> Result<$output, StoreError> {
                Err(StoreError::Unavailable("unplugged".into()))
            })*
            $($own)*
        }
    )*};
}

unplugged! {
    SessionStore {
        create_session(SessionId, Session) -> ();
        load_session(SessionId) -> Session;
        update_session(SessionId, SessionUpdate) -> ();
        subscriptions(SessionId) -> Vec<String>;
        delete_session(SessionId) -> ();
    } []
    EventStore {
        open(SessionId, RunningStream) -> (Box<dyn EventWriter>, Reader);
        resume(SessionId, StreamId, u64) -> Option<Resumed>;
        listen(SessionId, StreamId, u64) -> Resumed;
        disconnect(SessionId, Option<StreamId>) -> ();
        running(SessionId) -> Vec<RunningStream>;
        signal(SessionId, StreamId, Bytes) -> ();
    } []
    EventWriter { append(Append) -> (); next_signal() -> Bytes; } []
    TaskStore {
        create_task(TaskId, TaskRecord, Duration) -> Box<dyn TaskWriter>;
        load_task(TaskId) -> TaskRecord;
        watch_task(TaskId) -> TaskWatch;
        signal_task(TaskId, Bytes) -> ();
    } []
    TaskWriter { save(&Task) -> (); next_signal() -> Bytes; } []
    Bus { notify(SessionId, Notice) -> (); } [
        fn publish(&self, _: Change) {}
        fn subscribe(&self, _: Weak<dyn Subscriber>) {}
    ]
    Subscriber {} [
        fn changed(&self, _: &Change) {}
        fn lagged(&self) {}
    ]
    Store {} [
        fn configure(&self, _: &Limits) {}
    ]
}

#[tokio::test(start_paused = true)]
async fn a_store_of_ones_own() {
    let app = McpLayer::new(McpRouter::default())
        .store(Unplugged)
        .into_router();
    let connected = Client::in_process(app)
        .version(ProtocolVersion::V2025_11_25)
        .await;
    assert!(matches!(connected, Err(Error::Http(error)) if error.status() == 503));
    Unplugged.sweep();
    assert!(Unplugged.shared_secrets().is_empty());
}

#[tokio::test(start_paused = true)]
async fn the_contract_and_the_records() {
    let store = MemoryStore::default();
    assert_eq!((store.session_count(), store.retained_bytes()), (0, 0));
    contract::run(async || {
        let store = MemoryStore::new();
        (store.clone(), store)
    })
    .await;

    let stream = RunningStream::new(StreamId(1), vec![1.into()]);
    let Append {
        events, next, sent, ..
    } = Append::new(stream.farewell(), Next::End);
    let delivery = Delivery::new(events, next);
    assert!(!sent && delivery.events.len() == stream.requests.len() && stream.id.0 == 1);
    let Resumed {
        mut reader,
        after,
        missed,
        ..
    } = Resumed::new(futures_util::stream::iter([Ok(delivery)]).boxed(), 0);
    assert_eq!(
        (reader.next().await.unwrap().unwrap().next, after, missed),
        (Next::End, 0, false)
    );

    let Session {
        version: _,
        owner,
        client,
        log_level: _,
        ..
    } = Session::new(ProtocolVersion::V2025_11_25, Bytes::new());
    assert!(Notice::from(&Change::Tools).collapses && Notice::new(client).event.is_empty());
    let mut record = TaskRecord::new(owner, Task::default());
    record.interrupt();
    assert_eq!(
        (record.owner, record.task.status),
        (None, TaskStatus::Failed)
    );
}

/// Stores match these with no wildcard.
const _: fn(SessionUpdate, Next) = |update, next| {
    let (SessionUpdate::LogLevel(_) | SessionUpdate::Subscribe(_) | SessionUpdate::Unsubscribe(_)) =
        update;
    let (Next::More | Next::Disconnect | Next::End) = next;
};

const _: fn() -> [StoreError; 3] = || {
    [
        StoreError::NotFound,
        StoreError::BadCursor,
        StoreError::Abandoned,
    ]
};

const _: fn(Limits) -> [Duration; 2] = |limits| [limits.resume_window, limits.session_idle_timeout];

const _: fn(Limits) -> [usize; 7] = |limits| {
    [
        limits.max_sessions,
        limits.max_calls_per_session,
        limits.max_subscriptions,
        limits.max_session_bytes,
        limits.max_retained_bytes,
        limits.max_task_bytes,
        Limits::STANDALONE_STREAMS,
    ]
};

const _: fn() -> [StoreError; 6] = || {
    [
        Limit::Sessions,
        Limit::Calls,
        Limit::Subscriptions,
        Limit::SessionBytes,
        Limit::RetainedBytes,
        Limit::TaskBytes,
    ]
    .map(StoreError::Full)
};

const _: fn(&dyn EventWriter, &RunningStream) =
    |writer, stream| writer.abort(stream.interruption_errors());
