use super::seat::Seat;
use crate::{
    broadcast::{Hearing, Subscriptions},
    claim::Receipt,
    link::Lane,
    operation::unreadable,
    wake::LOOK_AGAIN,
};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use mcp_layer::store::{Delivery, Next, Reader, StoreError};
use std::{sync::Arc, time::Duration};

/// Standalone streams are many and mostly idle, and no call waits on them.
const STANDALONE_LOOK_AGAIN: Duration = Duration::from_secs(30);
/// A delivery of this size is confirmed at once. The receipt for less goes with the next read.
const LARGE_DELIVERY: usize = 16 << 10;

/// There is nothing to ask for until the first append.
pub(super) fn of_new_stream(seat: Arc<Seat>) -> Reader {
    Reading::new(seat, 0, None).caught_up().into_reader()
}

/// A standalone stream has a `hearing`.
pub(super) fn after(seat: Arc<Seat>, position: u64, hearing: Option<Hearing>) -> Reader {
    Reading::new(seat, position, hearing).into_reader()
}

struct Reading {
    seat: Arc<Seat>,
    hearing: Option<Hearing>,
    /// The lane for a look that is due. `None` while there is nothing more to read.
    due: Option<Lane>,
}

impl Reading {
    fn new(seat: Arc<Seat>, position: u64, hearing: Option<Hearing>) -> Self {
        seat.set_receipt(Receipt::settled(position));
        let lane = if hearing.is_some() {
            Lane::Background
        } else {
            seat.claim.store.replica.seats.add(&seat);
            Lane::Front
        };
        Self {
            seat,
            hearing,
            due: Some(lane),
        }
    }

    fn caught_up(self) -> Self {
        Self { due: None, ..self }
    }

    fn into_reader(self) -> Reader {
        let deliveries = stream::unfold(Some(self), async |reading| {
            let mut reading = reading?;
            match reading.next_delivery().await {
                Ok(delivery) if delivery.next == Next::More => Some((Ok(delivery), Some(reading))),
                // Another reader has taken over, or the session is gone.
                Err(StoreError::NotFound) => {
                    reading.seat.claim.end();
                    None
                }
                last => Some((last, None)),
            }
        });
        deliveries.fuse().boxed()
    }

    async fn next_delivery(&mut self) -> Result<Delivery, StoreError> {
        loop {
            if self.due.is_none()
                && let Some(handed) = self.wait().await
            {
                return Ok(handed);
            }
            let lane = self.due.take().unwrap_or(Lane::Front);
            let (events, next) = self.fetch(lane).await?;
            let receipt = self.seat.receipt().followed_by(&events);
            self.seat.set_receipt(receipt);
            if next == "more" || receipt.bytes >= LARGE_DELIVERY {
                self.due = Some(if self.hearing.is_some() {
                    lane
                } else {
                    Lane::Front
                });
            }
            let next = match &*next {
                "wait" | "more" if events.is_empty() => continue,
                "wait" | "more" => Next::More,
                "disconnect" => Next::Disconnect,
                "end" => Next::End,
                _ => return Err(unreadable("delivery")),
            };
            // The session has its room back before the client can call again.
            if next != Next::More {
                self.seat.claim.release_now().await;
            }
            return Ok(Delivery::new(events, next));
        }
    }

    /// Gives what a writer in this replica has handed over, if that ended the wait.
    async fn wait(&mut self) -> Option<Delivery> {
        let token = &self.seat.claim.token;
        let Some(hearing) = &mut self.hearing else {
            let handed;
            (self.due, handed) = self.seat.wait(token.wait(LOOK_AGAIN)).await;
            return handed;
        };
        // These looks also free the session's expired streams.
        let window = self.seat.claim.backend().limits().resume_window;
        let at_most = window.clamp(LOOK_AGAIN / 10, STANDALONE_LOOK_AGAIN);
        self.due = Some(tokio::select! {
            lane = token.wait(at_most) => lane,
            () = hearing.wait_for_news() => Lane::Background,
        });
        None
    }

    async fn fetch(&mut self, lane: Lane) -> Result<(Vec<Bytes>, String), StoreError> {
        let claim = &self.seat.claim;
        let operation = |name| {
            claim
                .operation(name)
                .text(self.seat.receipt())
                .in_lane(lane)
        };
        let Some(hearing) = &mut self.hearing else {
            let (events, next, writer) = claim.backend().insist(operation("read")).await?;
            claim.token.set_awaited(writer);
            return Ok((events, next));
        };
        let hear = hearing.add_news(operation("hear"));
        let (events, next, heard, revision, subscriptions): (_, _, _, _, Option<Subscriptions>) =
            claim.backend().insist(hear).await?;
        hearing.update(heard, revision, subscriptions);
        claim.store.replica.activity.add(self.seat.key.0);
        Ok((events, next))
    }
}
