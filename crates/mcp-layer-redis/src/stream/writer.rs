use super::reader::Seat;
use crate::{
    claim::Claim,
    signals::Signals,
    wake::{LOOK_AGAIN, Token},
};
use bytes::Bytes;
use mcp_layer::store::{Append, EventWriter, Next, StoreError, async_trait};
use std::sync::{
    Arc, Weak,
    atomic::{AtomicU64, Ordering::Relaxed},
};
use tokio::time::Instant;

/// A part of an append stops growing at either, so that one script does not hold Redis up.
const PART_BYTES: usize = 256 << 10;
const PART_EVENTS: usize = 512;

pub(super) struct Writer {
    claim: Arc<Claim>,
    signals: Signals,
    /// The reader of the POST that opened the stream.
    first_reader: Weak<Seat>,
    /// Numbers the appends, so that one sent twice is stored once.
    appends: AtomicU64,
    stored_events: AtomicU64,
}

impl Writer {
    pub(super) fn new(claim: Claim, first_reader: &Arc<Seat>) -> Self {
        let claim = Arc::new(claim);
        Self {
            signals: Signals::new(claim.clone()),
            claim,
            first_reader: Arc::downgrade(first_reader),
            appends: AtomicU64::new(0),
            stored_events: AtomicU64::new(0),
        }
    }

    /// `waiter` is woken when there is room. For sent events it is the reader that they went to.
    async fn store(&self, append: &Append, waiter: &Token) -> Result<(), StoreError> {
        let backend = self.claim.backend();
        let number = self.appends.fetch_add(1, Relaxed) + 1;
        let (mut offset, mut stuck) = (0, None::<(u64, Instant)>);
        loop {
            let rest = append.events.get(offset..).unwrap_or_default();
            let part = first_part(rest);
            let next = match append.next {
                _ if part.len() < rest.len() => "part",
                Next::More => "more",
                Next::Disconnect => "disconnect",
                Next::End => "end",
            };
            let operation = (self.claim.operation("append").text(waiter))
                .text(number)
                .text(offset)
                .text(self.stored_events.load(Relaxed))
                .bytes(next)
                .flag(append.sent)
                .each(part.iter().cloned());
            let (taken, is_done, read_to): (usize, bool, u64) = backend.insist(operation).await?;
            let added = taken.saturating_sub(std::mem::replace(&mut offset, taken));
            self.stored_events.fetch_add(added as u64, Relaxed);
            if is_done {
                return Ok(());
            }
            stuck.take_if(|(stuck_at, _)| added > 0 || *stuck_at != read_to);
            if added >= part.len() {
                continue;
            }

            let (_, since) = stuck.get_or_insert_with(|| (read_to, Instant::now()));
            let time_left = backend.limits().resume_window.checked_sub(since.elapsed());
            waiter
                .wait(time_left.ok_or(StoreError::Abandoned)?.min(LOOK_AGAIN))
                .await;
        }
    }
}

pub(super) fn first_part(events: &[Bytes]) -> &[Bytes] {
    let mut bytes = 0;
    let fits = |event: &&Bytes| {
        let has_room = bytes < PART_BYTES;
        bytes += event.len();
        has_room
    };
    &events[..events.iter().take(PART_EVENTS).take_while(fits).count()]
}

#[async_trait]
impl EventWriter for Writer {
    async fn append(&self, append: Append) -> Result<(), StoreError> {
        let has_ended = append.next == Next::End;
        match append.sent.then(|| self.first_reader.upgrade()).flatten() {
            Some(reader) => {
                self.store(&append, &reader.claim.token).await?;
                (reader.cursor).store(self.stored_events.load(Relaxed), Relaxed);
                // The script has let this reader go too, which saves a quick call a round trip.
                if has_ended {
                    reader.claim.end();
                }
            }
            None => (self.store(&append, &self.claim.store.replica.token())).await?,
        }
        if has_ended {
            self.claim.end();
        }
        Ok(())
    }

    async fn next_signal(&self) -> Result<Bytes, StoreError> {
        self.signals.next().await
    }
}
