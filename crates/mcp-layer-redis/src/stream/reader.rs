use crate::{
    RedisStore,
    broadcast::{Hearing, Subscriptions},
    claim::Claim,
    operation::{Scope, unreadable},
    wake::LOOK_AGAIN,
};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use mcp_layer::{
    SessionId,
    store::{Delivery, Next, Reader, StoreError, StreamId},
};
use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

/// Standalone streams are many and mostly idle, and no call waits on them.
const STANDALONE_LOOK_AGAIN: Duration = Duration::from_secs(30);

/// A reader's place on a stream. The writer moves it past events that the layer sent itself.
pub(super) struct Seat {
    pub(super) claim: Claim,
    pub(super) cursor: AtomicU64,
    session: SessionId,
}

impl Seat {
    pub(super) fn new(store: &RedisStore, session: SessionId, stream: StreamId) -> Arc<Self> {
        Arc::new(Self {
            claim: Claim::new(store, Scope::Session(session), Some(stream)),
            cursor: AtomicU64::new(0),
            session,
        })
    }

    /// There is nothing to ask for until the first append.
    pub(super) fn read_new_stream(self: Arc<Self>) -> Reader {
        self.into_reader(None, true)
    }

    /// A standalone stream has a `hearing`.
    pub(super) fn read(self: Arc<Self>, after: u64, hearing: Option<Hearing>) -> Reader {
        self.cursor.store(after, Relaxed);
        self.into_reader(hearing, false)
    }

    fn into_reader(self: Arc<Self>, hearing: Option<Hearing>, is_caught_up: bool) -> Reader {
        let reading = Reading {
            seat: self,
            hearing,
            is_caught_up,
        };
        let deliveries = stream::unfold(Some(reading), async |reading| {
            let mut reading = reading?;
            match reading.next_delivery().await {
                Ok(delivery) if delivery.next == Next::More => Some((Ok(delivery), Some(reading))),
                Ok(last) => {
                    reading.seat.claim.end();
                    Some((Ok(last), None))
                }
                // Another reader has taken over, or the session is gone.
                Err(StoreError::NotFound) => {
                    reading.seat.claim.end();
                    None
                }
                Err(error) => Some((Err(error), None)),
            }
        });
        deliveries.fuse().boxed()
    }
}

struct Reading {
    seat: Arc<Seat>,
    hearing: Option<Hearing>,
    is_caught_up: bool,
}

impl Reading {
    async fn next_delivery(&mut self) -> Result<Delivery, StoreError> {
        loop {
            if self.is_caught_up {
                self.wait().await;
            }
            let (events, next) = self.fetch().await?;
            self.seat.cursor.fetch_add(events.len() as u64, Relaxed);
            self.is_caught_up = next == "wait";
            let next = match &*next {
                "wait" | "more" if events.is_empty() => continue,
                "wait" | "more" => Next::More,
                "disconnect" => Next::Disconnect,
                "end" => Next::End,
                _ => return Err(unreadable("delivery")),
            };
            return Ok(Delivery::new(events, next));
        }
    }

    async fn wait(&mut self) {
        let token = &self.seat.claim.token;
        match &mut self.hearing {
            None => drop(token.wait(LOOK_AGAIN).await),
            Some(hearing) => tokio::select! {
                _ = token.wait(STANDALONE_LOOK_AGAIN) => {}
                () = hearing.wait_for_news() => {}
            },
        }
    }

    async fn fetch(&mut self) -> Result<(Vec<Bytes>, String), StoreError> {
        let (claim, after) = (&self.seat.claim, self.seat.cursor.load(Relaxed));
        let Some(hearing) = &mut self.hearing else {
            let read = claim.operation("read").text(after);
            return claim.backend().insist(read).await;
        };
        let hear = hearing.add_news(claim.operation("hear").text(after));
        let (events, next, heard, revision, subscriptions): (_, _, _, _, Option<Subscriptions>) =
            claim.backend().insist(hear).await?;
        hearing.update(heard, revision, subscriptions);
        claim.store.replica.used_sessions.add(self.seat.session);
        Ok((events, next))
    }
}
