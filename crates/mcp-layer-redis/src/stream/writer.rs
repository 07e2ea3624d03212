use super::seat::{Loan, Seat, StreamKey};
use crate::{
    backend::Patience,
    claim::{Claim, Receipt},
    journal::JournalSaves,
    scope::Scope,
    signals::Signals,
    wake::{LOOK_AGAIN, Token},
};
use bytes::Bytes;
use mcp_layer::store::{
    Append, Delivery, EventWriter, JournalChanges, Next, StoreError, async_trait,
};
use parking_lot::Mutex;
use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};
use tokio::time::{Instant, sleep};

/// A part of an append stops growing at either, so that one script does not hold Redis up.
const PART_BYTES: usize = 256 << 10;
const PART_EVENTS: usize = 512;
/// As much as a reader would fetch at once.
const HANDED_BYTES: usize = 64 << 10;
/// Small events that come faster than this are stored a few at a time, since each script costs Redis
/// far more than each event does. An event after a quiet spell never waits.
const PACE: Duration = Duration::from_millis(4);
const PACED_BYTES: usize = 4 << 10;

pub(crate) struct Writer {
    claim: Arc<Claim>,
    key: StreamKey,
    signals: Signals,
    /// Numbers the appends, so that one sent twice is stored once.
    appends: AtomicU64,
    stored_events: AtomicU64,
    journal_saves: JournalSaves,
    last_append: Mutex<Option<Instant>>,
}

/// What one run of the script's `append` has done.
struct Progress {
    /// How many events of the append are stored.
    taken: usize,
    is_done: bool,
    /// Some of the part found no room.
    is_blocked: bool,
    read_to: u64,
}

impl Writer {
    pub(crate) fn new(claim: Claim, key: StreamKey, stored_events: u64) -> Self {
        let claim = Arc::new(claim);
        Self {
            signals: Signals::new(claim.clone()),
            claim,
            key,
            journal_saves: JournalSaves::default(),
            last_append: Mutex::default(),
            appends: AtomicU64::new(0),
            stored_events: stored_events.into(),
        }
    }

    fn local_reader(&self) -> Option<Arc<Seat>> {
        self.claim.store.replica.seats.find(self.key)
    }

    /// `waiter` is woken when there is room. For sent events it is the reader that they went to.
    async fn store(&self, append: &Append, waiter: &Token) -> Result<(), StoreError> {
        let number = self.appends.fetch_add(1, Relaxed) + 1;
        // Time in which Redis is away does not count as waiting for a reader.
        let (mut offset, mut read_to, mut waited) = (0, 0, Duration::ZERO);
        loop {
            let progress = self.store_part(append, number, offset, waiter).await?;
            let added = progress.taken.saturating_sub(offset);
            self.stored_events.fetch_add(added as u64, Relaxed);
            if progress.is_done {
                return Ok(());
            }
            if added > 0 || progress.read_to != read_to {
                waited = Duration::ZERO;
            }
            (offset, read_to) = (progress.taken, progress.read_to);
            if progress.is_blocked {
                let window = self.claim.backend().limits().resume_window;
                let time_left = window.checked_sub(waited).ok_or(StoreError::Abandoned)?;
                let since = Instant::now();
                waiter.wait(time_left.min(LOOK_AGAIN)).await;
                waited += since.elapsed();
            }
        }
    }

    async fn store_part(
        &self,
        append: &Append,
        number: u64,
        offset: usize,
        waiter: &Token,
    ) -> Result<Progress, StoreError> {
        let backend = self.claim.backend();
        // The response of sent events has not begun, and is better sent unstored than held up.
        let patience = if append.sent {
            Patience::Request
        } else {
            Patience::Work
        };
        let rest = append.events.get(offset..).unwrap_or_default();
        let (part, stored) = (first_part(rest), self.stored_events.load(Relaxed));
        let bytes: usize = part.iter().map(Bytes::len).sum();
        let is_whole = part.len() == append.events.len() && !append.sent;
        let is_small = bytes <= HANDED_BYTES.min(backend.limits().max_session_bytes / 4);
        let loan = (is_whole && (is_small || part.len() == 1))
            .then(|| self.local_reader()?.borrow_at(stored))
            .flatten();
        if bytes > 2 * PART_BYTES {
            let (session, stream) = self.key;
            let make_room = Scope::Session(session).operation("make_room").text(stream);
            let make_room = make_room.text(bytes).flag(append.sent || loan.is_some());
            let () = backend.run(make_room, patience).await?;
        }

        let next = match append.next {
            _ if part.len() < rest.len() => "part",
            Next::More => "more",
            Next::Disconnect => "disconnect",
            Next::End => "end",
        };
        let carrier = match &loan {
            Some(Loan { seat, .. }) => seat.claim.token.to_string(),
            None if append.sent => "layer".into(),
            None => String::new(),
        };
        let operation = (self.claim.operation("append").text(waiter))
            .text(number)
            .text(offset)
            .text(stored)
            .bytes(next)
            .bytes(carrier)
            .each(part.iter().cloned());
        let operation = match next {
            "end" => operation.needing_room_if_large(),
            _ => operation.needing_room(),
        };
        let (taken, is_done, read_to, is_handed): (_, _, _, bool) =
            backend.run(operation, patience).await?;
        if let Some(loan) = loan.filter(|_| is_handed) {
            loan.hand_over(Delivery::new(part.to_vec(), append.next));
        }
        Ok(Progress {
            taken,
            is_done,
            is_blocked: taken < offset + part.len(),
            read_to,
        })
    }
}

fn first_part(events: &[Bytes]) -> &[Bytes] {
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
        let is_hurried = (self.last_append.lock()).is_some_and(|last| last.elapsed() < PACE);
        match append.sent.then(|| self.local_reader()).flatten() {
            Some(reader) => {
                self.store(&append, &reader.claim.token).await?;
                reader.set_receipt(Receipt::settled(self.stored_events.load(Relaxed)));
                // The script has let this reader go too, which saves a round trip.
                if has_ended {
                    reader.claim.end();
                }
            }
            None => {
                let waiter = self.claim.store.replica.token(Scope::Session(self.key.0));
                self.store(&append, &waiter).await?;
            }
        }
        if has_ended {
            self.claim.end();
        }
        let is_small = append.events.iter().map(Bytes::len).sum::<usize>() <= PACED_BYTES;
        if is_hurried && is_small && append.next == Next::More {
            sleep(PACE).await;
        }
        *self.last_append.lock() = Some(Instant::now());
        Ok(())
    }

    async fn save_journal(&self, changes: JournalChanges) -> Result<(), StoreError> {
        // A step waits for its events, so pacing would only slow it.
        self.last_append.lock().take();
        self.journal_saves
            .save(&self.claim, self.stored_events.load(Relaxed), changes)
            .await
            .map(drop)
    }

    async fn next_signal(&self) -> Result<Bytes, StoreError> {
        self.signals.next().await
    }
}
