//! A store written outside the crate. It keeps a journal of events, and can be taken down.

use crate::{
    app::App,
    wire::{SESSION, STATELESS, Wire, counted, gist},
};
use bytes::Bytes;
use mcp_layer::{Change, SessionId, TaskId, store::*};
use parking_lot::Mutex;
use serde_json::json;
use std::{
    sync::{
        Arc, Weak,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::Duration,
};

#[derive(Clone, Default)]
struct Journalled {
    inner: MemoryStore,
    journal: Arc<Mutex<Vec<Bytes>>>,
    is_down: Arc<AtomicBool>,
    /// Streams are not opened while a test holds it.
    gate: Arc<tokio::sync::Mutex<()>>,
}

impl Journalled {
    fn up(&self) -> Result<&MemoryStore, StoreError> {
        if self.is_down.load(SeqCst) {
            Err(StoreError::Unavailable("unplugged".into()))
        } else {
            Ok(&self.inner)
        }
    }
}

struct Writer(Box<dyn EventWriter>, Journalled);

#[async_trait]
impl EventWriter for Writer {
    async fn append(&self, append: Append) -> Result<(), StoreError> {
        self.1.journal.lock().extend(append.events.iter().cloned());
        self.0.append(append).await
    }

    async fn next_signal(&self) -> Result<Bytes, StoreError> {
        self.0.next_signal().await
    }
}

macro_rules! delegate {
    ($store:ident { $($name:ident($($argument:ident: $kind:ty),*) -> $output:ty;)* } $($own:tt)*) => {
        #[async_trait]
        impl $store for Journalled {
            $(async fn $name(&self, $($argument: $kind),*) -> Result<$output, StoreError> {
                self.up()?.$name($($argument),*).await
            })*
            $($own)*
        }
    };
}

delegate!(SessionStore {
    create_session(id: SessionId, session: Session) -> ();
    load_session(id: SessionId) -> Session;
    update_session(id: SessionId, update: SessionUpdate) -> ();
    subscriptions(id: SessionId) -> Vec<String>;
    delete_session(id: SessionId) -> ();
});

delegate!(TaskStore {
    create_task(id: TaskId, record: TaskRecord, lifetime: Duration) -> Box<dyn TaskWriter>;
    load_task(id: TaskId) -> TaskRecord;
    watch_task(id: TaskId) -> TaskWatch;
    signal_task(id: TaskId, signal: Bytes) -> ();
});

delegate!(EventStore {
    resume(id: SessionId, stream: StreamId, after: u64) -> Option<Resumed>;
    listen(id: SessionId, stream: StreamId, after: u64) -> Resumed;
    disconnect(id: SessionId, stream: Option<StreamId>) -> ();
    running(id: SessionId) -> Vec<RunningStream>;
    signal(id: SessionId, stream: StreamId, signal: Bytes) -> ();
}
    async fn open(&self, id: SessionId, stream: RunningStream) -> Result<(Box<dyn EventWriter>, Reader), StoreError> {
        drop(self.gate.lock().await);
        let (writer, reader) = self.up()?.open(id, stream).await?;
        Ok((Box::new(Writer(writer, self.clone())), reader))
    }
);

delegate!(Bus { notify(id: SessionId, notice: Notice) -> (); }
    fn publish(&self, change: Change) {
        self.inner.publish(change);
    }

    fn subscribe(&self, subscriber: Weak<dyn Subscriber>) {
        self.inner.subscribe(subscriber);
    }
);

impl Store for Journalled {
    fn configure(&self, limits: &Limits) {
        self.inner.configure(limits);
    }
}

#[tokio::test(start_paused = true)]
async fn two_layers_serve_one_stream_through_it() {
    let store = Journalled::default();
    let [first, second] = [(); 2].map(|()| App::with(|layer| layer.store(store.clone())));
    let mut wire = Wire::connect(&first.router, SESSION).await;
    let mut reply = wire
        .call("count", json!({ "n": 3, "delay_ms": 10, "close_after": 1 }))
        .await;
    reply.rest().await;
    wire.app = second.router;
    assert_eq!(
        gist(&wire.resume(&reply.cursor).await.rest().await),
        counted(2, 3)
    );
    assert_eq!(store.journal.lock().len(), 4);
}

#[tokio::test(start_paused = true)]
async fn an_outage_is_503_and_spares_stateless_calls() {
    let store = Journalled::default();
    let app = App::with(|layer| layer.store(store.clone()));
    let wire = Wire::connect(&app.router, SESSION).await;
    let mut stateless = Wire::new(&app.router, STATELESS);
    stateless.capabilities = crate::tasks::capabilities();

    store.is_down.store(true, SeqCst);
    for reply in [
        wire.add().await,
        wire.get().await,
        stateless.call("job", json!({ "n": 1 })).await,
    ] {
        assert_eq!(reply.header("retry-after"), "1");
        reply.assert_error(503, -32603, "unavailable").await;
    }
    assert!(app.probe.calls.lock().is_empty());
    stateless.assert_works().await;
    store.is_down.store(false, SeqCst);
    wire.assert_works().await;
}

#[tokio::test(start_paused = true)]
async fn a_call_that_is_cancelled_while_its_stream_is_opened_never_starts() {
    let store = Journalled::default();
    let app = App::with(|layer| layer.store(store.clone()));
    let wire = Wire::connect(&app.router, SESSION).await;
    let closed = store.gate.lock().await;
    let (mut reply, ()) = tokio::join!(biased; wire.add(), async {
        assert_eq!(wire.cancel(1).await.status, 202);
        drop(closed);
    });
    assert!(reply.rest().await.is_empty());
}
