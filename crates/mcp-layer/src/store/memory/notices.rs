use super::log::cost;
use crate::{
    account::Charge,
    store::{Limit, Limits, Notice, StoreError},
};
use bytes::Bytes;
use std::collections::{HashSet, VecDeque};

/// The notices that wait for a session's standalone stream.
pub(super) struct Notices {
    queue: VecDeque<Bytes>,
    /// Those in the queue that an equal one would collapse into.
    collapsing: HashSet<Bytes>,
    charge: Charge,
}

impl Notices {
    pub(super) fn new(charge: Charge) -> Self {
        Self {
            queue: VecDeque::new(),
            collapsing: HashSet::new(),
            charge,
        }
    }

    pub(super) fn push(&mut self, notice: Notice, limits: &Limits) -> Result<(), StoreError> {
        let bytes = cost(&notice.event);
        if notice.collapses {
            if !self.collapsing.insert(notice.event.clone()) {
                return Ok(());
            }
            self.charge.add(bytes);
        } else if self.charge.amount() >= limits.max_session_bytes.max(1) {
            return Err(StoreError::Full(Limit::SessionBytes));
        } else if self.charge.try_add(bytes, limits.event_quota()).is_err() {
            return Err(StoreError::Full(Limit::RetainedBytes));
        }
        self.queue.push_back(notice.event);
        Ok(())
    }

    pub(super) fn into_events(self) -> VecDeque<Bytes> {
        self.queue
    }
}
