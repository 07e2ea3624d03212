//! The entries that keep a round from ending: effects that run, and values that wait for their turn.

use super::id::EntryId;
use std::{collections::BTreeMap, task::Waker};

#[derive(Default)]
pub(crate) struct Busy(BTreeMap<EntryId, Activity>);

enum Activity {
    Polled,
    Waiting(Waker),
    /// It was woken to see whether anything still polls it.
    Probed,
}

impl Busy {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn note_poll(&mut self, id: &EntryId) {
        self.0.insert(id.clone(), Activity::Polled);
    }

    pub(crate) fn note_wait(&mut self, id: &EntryId, waker: &Waker) {
        self.0.insert(id.clone(), Activity::Waiting(waker.clone()));
    }

    pub(super) fn remove(&mut self, id: &EntryId) {
        self.0.remove(id);
    }

    /// The wakers that make each entry's future run, if anything polls it.
    pub(crate) fn probe(&mut self) -> Vec<Waker> {
        let take_waker = |activity: &mut Activity| {
            let Activity::Waiting(waker) = activity else {
                return None;
            };
            let waker = waker.clone();
            *activity = Activity::Probed;
            Some(waker)
        };
        self.0.values_mut().filter_map(take_waker).collect()
    }

    /// Whether an entry has not been polled since it was probed.
    pub(crate) fn has_unpolled(&self) -> bool {
        (self.0.values()).any(|activity| matches!(activity, Activity::Probed))
    }
}
