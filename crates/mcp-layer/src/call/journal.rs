use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use std::collections::{BTreeMap, BTreeSet};

/// What earlier rounds of a call did, so that this one does not do it again.
///
/// It is a part of `requestState`, so its JSON is a stored format.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Journal {
    /// The values of `once`, by key and by which use of the key made them.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    once: BTreeMap<String, BTreeMap<usize, Box<RawValue>>>,
    /// How many log messages the handler has come to, outside `once`.
    #[serde(default)]
    logs: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) progress: Option<f64>,
    #[serde(skip)]
    round: ThisRound,
}

#[derive(Default)]
struct ThisRound {
    uses: BTreeMap<String, Uses>,
    logs: u64,
    running: usize,
}

/// Numbers the uses of a key as they start, since they may finish in any order.
#[derive(Default)]
struct Uses {
    started: usize,
    /// Given out again, so that a retry's value is found where the first try looks.
    failed: BTreeSet<usize>,
}

impl Journal {
    /// Counts a log message, and says whether it is one that no earlier round came to.
    pub(crate) fn count_log(&mut self) -> bool {
        self.round.logs += 1;
        self.round.logs > self.logs
    }

    pub(super) fn take_if_quiet(&mut self, progress: Option<f64>) -> Option<Self> {
        let logs = self.logs.max(self.round.logs);
        (self.round.running == 0).then(|| Self {
            once: std::mem::take(&mut self.once),
            logs,
            progress,
            round: ThisRound::default(),
        })
    }

    /// Numbers a use of `key`, and gives its value if an earlier round saved one.
    pub(crate) fn start(&mut self, key: &str) -> (usize, Option<Box<RawValue>>) {
        self.round.running += 1;
        let uses = self.round.uses.entry(key.to_owned()).or_default();
        let number = uses.failed.pop_first().unwrap_or_else(|| {
            uses.started += 1;
            uses.started - 1
        });
        let saved = self.once.get(key).and_then(|values| values.get(&number));
        (number, saved.cloned())
    }

    pub(crate) fn finish(&mut self, key: &str, number: usize, value: Option<Box<RawValue>>) {
        self.round.running = self.round.running.saturating_sub(1);
        if let Some(value) = value {
            self.once
                .entry(key.to_owned())
                .or_default()
                .insert(number, value);
        } else if let Some(uses) = self.round.uses.get_mut(key) {
            uses.failed.insert(number);
        }
    }
}
