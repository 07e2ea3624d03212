//! The tests that every store must pass. Needs the feature `store-contract`.
//!
//! Call [`run`] from a test of your own. Give it a function that makes a new, empty backend and
//! returns two handles to that backend, as two replicas would hold them.
//!
//! ```
//! use mcp_layer::store::{MemoryStore, contract};
//!
//! # #[tokio::main(flavor = "current_thread", start_paused = true)]
//! # async fn main() {
//! contract::run(async || {
//!     let store = MemoryStore::new();
//!     (store.clone(), store)
//! })
//! .await;
//! # }
//! ```
//!
//! Each test's name is printed before it runs, so the last name in the output is the test that
//! failed. The [`store`](super) module says where to begin with a store, and its traits state the
//! rules that these tests check.

mod calls;
mod full_logs;
mod holding;
mod journals;
mod notices;
mod sessions;
mod tasks;

use super::{
    Append, Delivery, EventWriter, Limits, Next, Reader, RunningStream, Session, Store, StoreError,
    StreamId,
};
use crate::{SessionId, protocol::ProtocolVersion};
use bytes::Bytes;
use futures_util::{StreamExt, future::LocalBoxFuture};
use std::{sync::Arc, time::Duration};
use tokio::time::{sleep, timeout};

/// How long a test may take before it counts as hung.
const TEST_TIMEOUT: Duration = Duration::from_secs(30);
/// The lifetime that tests of expiry set.
const BRIEF: Duration = Duration::from_millis(400);

type Test = (
    &'static str,
    for<'a> fn(&'a Replicas) -> LocalBoxFuture<'a, ()>,
);

macro_rules! tests {
    ($list:ident: $($test:ident),* $(,)?) => {
        pub(super) const $list: &[super::Test] = &[$((stringify!($test), |replicas| Box::pin($test(replicas))),)*];
    };
    ($($test:ident),* $(,)?) => {
        tests!(TESTS: $($test),*);
    };
}

use tests;

/// Runs every test. For each test, `connect` must return two handles to a new, empty backend, as
/// two replicas would hold them.
///
/// If the store gives [`Room::Unknown`](super::Room::Unknown), the tests of room are skipped. If it
/// has no [`journals`](Store::journals), the tests of durable calls are skipped. Tests of expiry
/// set lifetimes under a second, and wait for them on tokio's clock.
///
/// # Panics
///
/// When a test fails. Each test's name is printed before it runs.
pub async fn run<S: Store>(mut connect: impl AsyncFnMut() -> (S, S)) {
    let mut fresh = async || {
        let (here, there) = connect().await;
        let replicas = Replicas {
            here: Arc::new(here),
            there: Arc::new(there),
        };
        replicas.limit(|_| {});
        replicas
    };
    let mut tests = [
        sessions::TESTS,
        calls::TESTS,
        holding::TESTS,
        full_logs::TESTS,
        notices::TESTS,
        tasks::TESTS,
    ]
    .concat();
    if holding::knows_room(&fresh().await).await {
        tests.extend(holding::TESTS_OF_ROOM);
    }
    if fresh().await.here.journals().is_some() {
        tests.extend(journals::TESTS);
    }
    for (name, test) in tests {
        println!("store contract: {name}");
        let replicas = fresh().await;
        assert!(
            timeout(TEST_TIMEOUT, test(&replicas)).await.is_ok(),
            "{name} hung"
        );
    }
}

/// Handlers run `here`, and clients come back `there`.
struct Replicas {
    here: Arc<dyn Store>,
    there: Arc<dyn Store>,
}

impl Replicas {
    fn limit(&self, change: impl FnOnce(&mut Limits)) {
        let mut limits = Limits::default();
        change(&mut limits);
        self.here.configure(&limits);
        self.there.configure(&limits);
    }

    async fn session(&self) -> SessionId {
        let id = SessionId::random();
        self.here.create_session(id, blank_session()).await.unwrap();
        id
    }

    async fn try_open(
        &self,
        session: SessionId,
        stream: u64,
    ) -> Result<(Box<dyn EventWriter>, Reader), StoreError> {
        self.here.open(session, running(stream)).await
    }

    async fn open(&self, session: SessionId, stream: u64) -> (Box<dyn EventWriter>, Reader) {
        self.try_open(session, stream).await.unwrap()
    }

    async fn resume(&self, session: SessionId, stream: u64, after: u64) -> Reader {
        let resumed = self
            .there
            .resume(session, StreamId(stream), after)
            .await
            .unwrap()
            .expect("the stream has not ended there");
        assert_eq!((resumed.after, resumed.missed), (after, false));
        resumed.reader
    }

    async fn cannot_resume(&self, session: SessionId, stream: u64, after: u64) -> bool {
        matches!(
            self.there.resume(session, StreamId(stream), after).await,
            Err(StoreError::BadCursor)
        )
    }

    /// Lets a [`BRIEF`] lifetime run out.
    async fn outlive_brief(&self) {
        sleep(BRIEF * 2).await;
        self.here.sweep();
        self.there.sweep();
    }
}

fn blank_session() -> Session {
    Session::new(ProtocolVersion::V2025_11_25, Bytes::from_static(b"{}"))
}

fn running(stream: u64) -> RunningStream {
    RunningStream::new(StreamId(stream), vec![format!("request {stream}").into()])
}

fn events(texts: &[&'static str]) -> Vec<Bytes> {
    texts.iter().map(|text| Bytes::from(*text)).collect()
}

async fn append(writer: &dyn EventWriter, texts: &[&'static str], next: Next) {
    writer
        .append(Append::new(events(texts), next))
        .await
        .unwrap();
}

/// Reads until `count` events have come.
async fn take(reader: &mut Reader, count: usize) -> Vec<Bytes> {
    let mut taken = Vec::new();
    while taken.len() < count {
        taken.extend(
            reader
                .next()
                .await
                .expect("the reader ended early")
                .unwrap()
                .events,
        );
    }
    taken
}

/// Reads to the reader's last delivery.
async fn drain(mut reader: Reader) -> Delivery {
    let mut all = Delivery::new(Vec::new(), Next::More);
    while all.next == Next::More {
        let delivery = reader
            .next()
            .await
            .expect("the reader ended with no last delivery")
            .unwrap();
        all.events.extend(delivery.events);
        all.next = delivery.next;
    }
    all
}

fn is_not_found<T>(result: Result<T, StoreError>) -> bool {
    matches!(result, Err(StoreError::NotFound))
}

#[cfg(test)]
#[tokio::test(start_paused = true)]
async fn the_memory_store_keeps_the_contract() {
    run(async || {
        let store = super::MemoryStore::new();
        (store.clone(), store)
    })
    .await;
}
