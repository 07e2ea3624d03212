use crate::{claim::Claim, link::Lane, replica::Replica, scope::Scope, wake::LOOK_AGAIN};
use bytes::Bytes;
use futures_util::{
    StreamExt, TryStreamExt,
    stream::{self, BoxStream},
};
use mcp_layer::store::{StoreError, StreamId};
use std::{collections::VecDeque, sync::Arc};
use tokio::sync::Mutex;

/// How many ids are remembered. A failover can bring back signals that were confirmed.
const REMEMBERED: usize = 128;

/// Leaves a signal for the writer of a stream, or of a task if there is no `stream`.
pub(crate) async fn send(
    replica: &Replica,
    scope: Scope,
    stream: Option<StreamId>,
    signal: Bytes,
) -> Result<(), StoreError> {
    let stream = stream.map(|stream| stream.to_string());
    let send = scope.operation("signal").each(stream);
    let send = send.text(replica.token(scope)).bytes(signal);
    replica.backend.ask(send.needing_room_if_large()).await
}

/// The signals for one writer.
///
/// A fetch outlives the future that began it. Otherwise a busy task, which starts waiting afresh
/// after each step, would never hear that it is cancelled.
pub(crate) struct Signals(Mutex<BoxStream<'static, Result<Bytes, StoreError>>>);

impl Signals {
    pub(crate) fn new(writer: Arc<Claim>) -> Self {
        let fetcher = Fetcher {
            writer,
            unconfirmed: String::new(),
            received: VecDeque::new(),
        };
        let pages = stream::try_unfold(fetcher, async |mut fetcher| {
            let page = fetcher.next_page().await?;
            Ok::<_, StoreError>(Some((stream::iter(page).map(Ok), fetcher)))
        });
        Self(Mutex::new(pages.try_flatten().boxed()))
    }

    pub(crate) async fn next(&self) -> Result<Bytes, StoreError> {
        let next = self.0.lock().await.next().await;
        next.unwrap_or(Err(StoreError::NotFound))
    }
}

struct Fetcher {
    writer: Arc<Claim>,
    /// The ids of the last page, joined.
    unconfirmed: String,
    received: VecDeque<String>,
}

impl Fetcher {
    async fn next_page(&mut self) -> Result<Vec<Bytes>, StoreError> {
        let lane = if self.unconfirmed.is_empty() {
            self.writer.token.wait(LOOK_AGAIN).await
        } else {
            Lane::Front
        };
        let fetch = self.writer.operation("signals").in_lane(lane);
        let fetch = fetch.bytes(std::mem::take(&mut self.unconfirmed));
        let page: Vec<(String, Bytes)> = self.writer.backend().insist(fetch).await?;
        let mut fresh = Vec::new();
        for (id, signal) in page {
            self.unconfirmed += &id;
            if !self.received.contains(&id) {
                self.received.truncate(REMEMBERED - 1);
                self.received.push_front(id);
                fresh.push(signal);
            }
        }
        Ok(fresh)
    }
}
