//! What an entry of the journal is known by.

use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

/// All the uses of one `once` key inside one parent, or all the askings of one question.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Series(String);

/// A series, `#`, and the number of a use. Its text is a stored format.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct EntryId(String);

impl Series {
    pub(super) fn of_once(parent: Option<&EntryId>, key: &str) -> Self {
        let path = parent.map(EntryId::path).unwrap_or_default();
        // With its length before it, no key can be taken for a path.
        Self(format!("{path}{}:{key}", key.len()))
    }

    pub(super) fn of_ask(digest: &str, name: Option<&str>) -> Self {
        Self(match name {
            Some(name) => format!("?{digest}:{name}"),
            None => format!("?{digest}"),
        })
    }

    pub(super) fn id(&self, number: usize) -> EntryId {
        EntryId(format!("{}#{number}", self.0))
    }
}

impl EntryId {
    /// What the ids of the entries inside this one start with.
    fn path(&self) -> String {
        format!("{}/", self.0)
    }

    /// The ids of all the entries inside this one. `0` is the character after `/`.
    pub(super) fn inside(&self) -> std::ops::Range<Self> {
        Self(self.path())..Self(format!("{}0", self.0))
    }
}

/// One use of a series in this round.
pub(crate) struct Use {
    pub(crate) id: EntryId,
    pub(crate) number: usize,
    series: Series,
}

/// Numbers the uses of each series as they start, since they may finish in any order.
#[derive(Default)]
pub(super) struct Uses(BTreeMap<Series, Numbers>);

#[derive(Default)]
struct Numbers {
    started: usize,
    given_back: BTreeSet<usize>,
}

impl Uses {
    /// The number that [`take`](Self::take) would give.
    pub(super) fn peek(&self, series: &Series) -> usize {
        self.0.get(series).map_or(0, |numbers| {
            *numbers.given_back.first().unwrap_or(&numbers.started)
        })
    }

    pub(super) fn take(&mut self, series: Series) -> Use {
        let number = self.peek(&series);
        let numbers = self.0.entry(series.clone()).or_default();
        if !numbers.given_back.remove(&number) {
            numbers.started += 1;
        }
        Use {
            id: series.id(number),
            number,
            series,
        }
    }

    /// The next use gets this number again, so a retry's value is found where the first try looks.
    pub(super) fn give_back(&mut self, used: &Use) {
        if let Some(numbers) = self.0.get_mut(&used.series) {
            numbers.given_back.insert(used.number);
        }
    }

    pub(super) fn series_count(&self) -> usize {
        self.0.len()
    }
}
