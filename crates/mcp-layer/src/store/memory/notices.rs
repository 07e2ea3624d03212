use super::log::cost;
use crate::{
    account::Charge,
    store::{Limit, Limits, Notice, StoreError},
};
use bytes::Bytes;
use smallvec::SmallVec;
use std::{collections::HashSet, task::Waker};

/// The notices that wait for a session's standalone stream.
pub(super) struct Notices {
    /// A broadcast puts one here for every session, so the first needs no allocation.
    queue: SmallVec<[Bytes; 1]>,
    first_collapses: bool,
    /// Those after the first that an equal one would collapse into.
    #[allow(clippy::box_collection, reason = "nearly every session has none")]
    collapsing: Option<Box<HashSet<Bytes>>>,
    charge: Charge,
    /// The reader that waits for notices, and a copy of its waker. A broadcast then need not look
    /// through each session's logs, which are not in the processor's cache.
    pub(super) listener: Option<(u64, Waker)>,
}

impl Notices {
    pub(super) fn new(charge: Charge) -> Self {
        Self {
            queue: SmallVec::new(),
            first_collapses: false,
            collapsing: None,
            charge,
            listener: None,
        }
    }

    pub(super) fn push(&mut self, notice: Notice, limits: &Limits) -> Result<(), StoreError> {
        let bytes = cost(&notice.event);
        if notice.collapses {
            match self.queue.first() {
                None => self.first_collapses = true,
                Some(first) if self.first_collapses && *first == notice.event => return Ok(()),
                Some(_)
                    if !self
                        .collapsing
                        .get_or_insert_default()
                        .insert(notice.event.clone()) =>
                {
                    return Ok(());
                }
                Some(_) => {}
            }
            self.charge.add(bytes);
        } else if self.charge.amount() >= limits.max_session_bytes.max(1) {
            return Err(StoreError::Full(Limit::SessionBytes));
        } else if self.charge.try_add(bytes, limits.event_quota()).is_err() {
            return Err(StoreError::Full(Limit::RetainedBytes));
        }
        self.queue.push(notice.event);
        Ok(())
    }

    /// The empty queue is kept, since allocating one for each session slows a broadcast.
    pub(super) fn take(&mut self) -> SmallVec<[Bytes; 1]> {
        self.collapsing = None;
        self.charge.set(0);
        std::mem::take(&mut self.queue)
    }
}
