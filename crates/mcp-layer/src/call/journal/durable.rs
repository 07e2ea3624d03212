//! The journal of a durable call, whose entries go to the store one by one.

use super::{Ending, EntryId, Journal, Mode, Use};
use crate::util::json;
use bytes::Bytes;
use std::collections::BTreeMap;
use tokio::time::Instant;

#[derive(Default)]
pub(super) struct Durable {
    /// Counts the changes.
    revision: u64,
    /// Each with the revision of its latest change.
    unsaved: BTreeMap<EntryId, u64>,
    /// How many log messages an earlier run sent from inside each `once` that it did not finish.
    logs_sent: BTreeMap<EntryId, u64>,
    is_leaving: bool,
}

pub(crate) struct EntryChange {
    pub(crate) id: EntryId,
    /// `None` if it is gone.
    pub(crate) json: Option<Bytes>,
    /// No replay runs or asks it again.
    pub(crate) is_settled: bool,
}

impl Journal {
    /// All that it has so far is unsaved.
    pub(crate) fn make_durable(&mut self) {
        let ids: Vec<_> = self.record.entries.keys().cloned().collect();
        self.make_durable_after(BTreeMap::new());
        ids.iter().for_each(|id| self.note_change(id));
    }

    /// All that it has so far is from the store.
    pub(crate) fn make_durable_after(&mut self, logs_sent: BTreeMap<EntryId, u64>) {
        self.mode = Mode::Durable(Instant::now());
        self.durable = Some(Box::new(Durable {
            logs_sent,
            ..Durable::default()
        }));
    }

    pub(crate) fn is_durable(&self) -> bool {
        self.durable.is_some()
    }

    pub(super) fn note_change(&mut self, id: &EntryId) {
        if let Some(durable) = &mut self.durable {
            durable.revision += 1;
            durable.unsaved.insert(id.clone(), durable.revision);
        }
    }

    /// `None` unless it is durable.
    pub(crate) fn revision(&self) -> Option<u64> {
        Some(self.durable.as_ref()?.revision)
    }

    /// Later changes stay, since what was emitted before them may not be stored yet.
    pub(crate) fn take_unsaved(&mut self, revision: u64) -> Vec<EntryChange> {
        let Some(durable) = &mut self.durable else {
            return Vec::new();
        };
        let due = (durable.unsaved).extract_if(.., |_, changed| *changed <= revision);
        due.map(|(id, _)| {
            let entry = self.record.entries.get(&id);
            EntryChange {
                json: entry.map(json::to_bytes),
                is_settled: entry.is_none_or(|entry| entry.has_value()),
                id,
            }
        })
        .collect()
    }

    /// Gives a use its ending before the handler has it, so that it can be stored first.
    pub(crate) fn settle(&mut self, id: &EntryId, ending: Ending) {
        self.save(id, ending);
    }

    /// How many log messages of this use have been sent already. A retry of it starts afresh.
    pub(crate) fn take_logs_sent(&mut self, used: &Use) -> u64 {
        let sent = (self.durable.as_mut()).and_then(|durable| durable.logs_sent.remove(&used.id));
        sent.unwrap_or_default()
    }

    /// No further step starts. Says whether none is running either.
    pub(crate) fn prepare_to_leave(&mut self) -> bool {
        self.durable.iter_mut().for_each(|it| it.is_leaving = true);
        self.busy.is_empty()
    }

    pub(crate) fn is_leaving(&self) -> bool {
        self.durable.as_ref().is_some_and(|it| it.is_leaving)
    }
}
