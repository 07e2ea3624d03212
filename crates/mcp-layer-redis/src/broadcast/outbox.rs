use super::{ANYTHING, encode};
use crate::{backend::Backend, operation::BATCH, replica::cause, scope::Scope};
use mcp_layer::Change;
use parking_lot::Mutex;
use std::collections::HashMap;
use tokio::sync::Notify;
use tokio_util::task::task_tracker::TaskTrackerToken;

const MAX_WAITING: usize = 10_000;

/// Changes on their way to Redis.
#[derive(Default)]
pub(crate) struct Outbox {
    waiting: Mutex<Waiting>,
    bell: Notify,
}

#[derive(Default)]
struct Waiting {
    /// Each with its place in line.
    changes: HashMap<Change, usize>,
    has_overflowed: bool,
    unfinished: Option<TaskTrackerToken>,
}

impl Outbox {
    pub(super) fn add(&self, change: Change, unfinished: TaskTrackerToken) {
        let mut waiting = self.waiting.lock();
        waiting.unfinished = Some(unfinished);
        let place = waiting.changes.len();
        if place < MAX_WAITING || change.uri().is_none() {
            waiting.changes.entry(change).or_insert(place);
        } else if !waiting.changes.contains_key(&change) {
            waiting.has_overflowed = true;
        }
        self.bell.notify_one();
    }

    fn take(&self) -> (Vec<String>, Option<TaskTrackerToken>) {
        let waiting = std::mem::take(&mut *self.waiting.lock());
        let mut changes: Vec<_> = waiting.changes.into_iter().collect();
        changes.sort_unstable_by_key(|(_, place)| *place);
        let entries = changes.iter().map(|(change, _)| encode(change));
        let overflow = waiting.has_overflowed.then(|| ANYTHING.to_owned());
        (entries.chain(overflow).collect(), waiting.unfinished)
    }

    /// Sends for ever. Batches are numbered, so that one sent twice is published once.
    pub(crate) async fn send(&self, backend: &Backend, replica: &str) {
        let mut number = 0_u64;
        loop {
            self.bell.notified().await;
            let (entries, _unfinished) = self.take();
            for batch in entries.chunks(BATCH) {
                number += 1;
                let publish = Scope::Hub.operation("publish").text(replica).text(number);
                if let Err(error) = backend.insist::<()>(publish.each(batch.to_vec())).await {
                    tracing::error!(cause = cause(&error), "cannot announce changes");
                }
            }
        }
    }
}
