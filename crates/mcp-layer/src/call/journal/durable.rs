//! The journal of a durable call, whose entries go to the store one by one.

use super::{Ending, EntryId, Journal, Mode, Use};
use crate::util::json;
use bytes::Bytes;
use std::collections::{BTreeMap, BTreeSet};
use tokio::time::Instant;

/// What an earlier run has logged that its entries do not show.
#[derive(Default)]
pub(crate) struct LogCounts {
    /// How many messages were sent from inside each `once` that did not finish.
    pub(crate) inside: BTreeMap<EntryId, u64>,
    /// How many had been counted at the last try of each step that was retried. A replay gets its
    /// value at the first, and skips what was logged between them.
    pub(crate) at_retry: BTreeMap<EntryId, u64>,
}

#[derive(Default)]
pub(super) struct Durable {
    /// Counts the changes.
    revision: u64,
    /// Each with the revision of its latest change.
    unsaved: BTreeMap<EntryId, u64>,
    logs: LogCounts,
    /// The steps whose effects have begun, and whose values the handler does not have yet.
    pub(super) running: BTreeSet<EntryId>,
    course: Course,
}

#[derive(Default, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Course {
    #[default]
    Running,
    /// The call is to be handed over, so new steps are held back.
    Leaving,
    /// The handler has given up on a step that was held back. What it does from here on comes of
    /// the shutdown, and does not count.
    Strayed,
}

pub(crate) struct EntryChange {
    pub(crate) id: EntryId,
    /// `None` if it is gone.
    pub(crate) json: Option<Bytes>,
    /// No replay runs or asks it again.
    pub(crate) is_settled: bool,
    pub(crate) logs_at_retry: Option<u64>,
}

impl Journal {
    /// All that it has so far is unsaved.
    pub(crate) fn make_durable(&mut self) {
        let ids: Vec<_> = self.record.entries.keys().cloned().collect();
        self.make_durable_after(LogCounts::default());
        ids.iter().for_each(|id| self.note_change(id));
    }

    /// All that it has so far is from the store.
    pub(crate) fn make_durable_after(&mut self, logs: LogCounts) {
        self.mode = Mode::Durable(Instant::now());
        self.durable = Some(Box::new(Durable {
            logs,
            ..Durable::default()
        }));
    }

    /// Its call has not become a task after all.
    pub(crate) fn go_back_to_rounds(&mut self) {
        (self.mode, self.durable) = (Mode::Saving(Instant::now()), None);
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
                is_settled: entry.is_none_or(|entry| entry.is_settled()),
                logs_at_retry: durable.logs.at_retry.get(&id).copied(),
                id,
            }
        })
        .collect()
    }

    /// Keeps log messages in step across a retry.
    pub(super) fn align_logs(&mut self, id: &EntryId, is_retry: bool) {
        let Some(durable) = &mut self.durable else {
            return;
        };
        if is_retry {
            durable.logs.at_retry.insert(id.clone(), self.logs);
        } else if let Some(logs) = durable.logs.at_retry.get(id) {
            self.logs = self.logs.max(*logs);
        }
    }

    /// An effect is about to run. Gives how many of its log messages have been sent already.
    pub(crate) fn begin_effect(&mut self, used: &Use) -> u64 {
        self.reopen(&used.id);
        let Some(durable) = &mut self.durable else {
            return 0;
        };
        durable.running.insert(used.id.clone());
        durable.logs.inside.remove(&used.id).unwrap_or_default()
    }

    /// What was cut short in an earlier run is not in this one.
    pub(crate) fn reopen(&mut self, id: &EntryId) {
        let entry = self.record.entries.get(id);
        if self.is_durable() && entry.is_some_and(|entry| matches!(entry.ending, Ending::CutShort))
        {
            self.open(id);
        }
    }

    pub(crate) fn course(&self) -> Course {
        (self.durable.as_ref()).map_or(Course::Running, |durable| durable.course)
    }

    pub(crate) fn set_course(&mut self, course: Course) {
        if let Some(durable) = &mut self.durable {
            durable.course = course;
        }
    }

    pub(crate) fn runs_a_step(&self) -> bool {
        (self.durable.as_ref()).is_some_and(|durable| !durable.running.is_empty())
    }

    /// Whether this run has come to nothing of the handler's, although an earlier one did. `None`
    /// if no earlier one did.
    pub(crate) fn is_before_its_steps(&self) -> Option<bool> {
        (!self.record.entries.is_empty()).then(|| self.uses.series_count() == 0)
    }
}
