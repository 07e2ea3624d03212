//! The part of the journal that goes from round to round. Its JSON is a stored format.

use super::id::{EntryId, Place, Series};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use std::collections::{BTreeMap, BTreeSet};

/// The place of a start or an end among all those of the call.
pub(super) type Tick = u64;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Record {
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(super) entries: BTreeMap<EntryId, Entry>,
    /// Answers that no ask has taken yet, by the key under which they came.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(super) loose: BTreeMap<String, LooseAnswer>,
    /// The answers that came with this round, until the handler has them.
    #[serde(skip)]
    pub(super) new_answers: BTreeSet<EntryId>,
    /// How many log messages the handler has come to, outside `once`.
    #[serde(default)]
    pub(super) logs: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::call) progress: Option<f64>,
}

/// One use of a `once` key, or one asking of a question.
#[derive(Clone, Serialize, Deserialize)]
#[serde(from = "StoredEntry", into = "StoredEntry")]
pub(super) struct Entry {
    /// `None` if its place in the order is not known.
    pub(super) start: Option<Tick>,
    /// Only a value has one.
    pub(super) end: Option<Tick>,
    /// How long its round had run when it ended. While a durable one is open, when it began.
    pub(super) millis: u64,
    pub(super) ending: Ending,
}

impl Entry {
    pub(super) fn is_settled(&self) -> bool {
        matches!(self.ending, Ending::Value(_) | Ending::CutShort)
    }
}

/// A list is shorter than an object, and the state travels with every round.
type StoredEntry = (Option<Tick>, Option<Tick>, u64, Ending);

impl From<StoredEntry> for Entry {
    fn from((start, end, millis, ending): StoredEntry) -> Self {
        Self {
            start,
            end,
            millis,
            ending,
        }
    }
}

impl From<Entry> for StoredEntry {
    fn from(entry: Entry) -> Self {
        (entry.start, entry.end, entry.millis, entry.ending)
    }
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Ending {
    /// It runs, or is a question with no answer.
    Open,
    /// The effect returned `Err`.
    Failed,
    /// The effect was dropped while it ran, as by a timeout.
    CutShort,
    Value(Box<RawValue>),
}

/// An answer that came with no state, or with one of format 1.
#[derive(Serialize, Deserialize)]
pub(crate) struct LooseAnswer {
    /// The digest of its question, if a state has told it.
    pub(crate) question: Option<String>,
    pub(crate) answer: Box<RawValue>,
}

/// The record as format 1 has it.
#[derive(Deserialize)]
pub(crate) struct RecordV1 {
    /// Values by key, whatever their parent, and by use.
    #[serde(default)]
    once: BTreeMap<String, BTreeMap<usize, Box<RawValue>>>,
    #[serde(default)]
    logs: u64,
    progress: Option<f64>,
}

impl From<RecordV1> for Record {
    fn from(old: RecordV1) -> Self {
        let entries = old.once.into_iter().flat_map(|(key, values)| {
            let series = Series::of_once(Place::Handler, &key);
            values.into_iter().map(move |(number, value)| {
                let entry = (None, None, 0, Ending::Value(value));
                (series.id(number), entry.into())
            })
        });
        Self {
            entries: entries.collect(),
            logs: old.logs,
            progress: old.progress,
            ..Self::default()
        }
    }
}

impl Record {
    /// The record of a durable call, from the JSON of each entry.
    pub(crate) fn of_entries<'a>(
        entries: impl Iterator<Item = (EntryId, &'a [u8])>,
    ) -> serde_json::Result<Self> {
        let entries = entries.map(|(id, json)| Ok((id, serde_json::from_slice(json)?)));
        Ok(Self {
            entries: entries.collect::<serde_json::Result<_>>()?,
            ..Self::default()
        })
    }

    pub(crate) fn set_emitted(&mut self, logs: u64, progress: Option<f64>) {
        (self.logs, self.progress) = (logs, progress);
    }

    pub(crate) fn is_settled(&self, id: &EntryId) -> bool {
        self.entries.get(id).is_some_and(Entry::is_settled)
    }

    pub(super) fn ticks(&self) -> impl Iterator<Item = Tick> {
        (self.entries.values())
            .flat_map(|entry| [entry.start, entry.end])
            .flatten()
    }

    /// Ends open questions with their answers, after all else and in the order of asking.
    pub(crate) fn add_answers(&mut self, mut answers: Vec<(EntryId, Box<RawValue>)>) {
        answers.sort_by_key(|(id, _)| self.entries.get(id).map(|entry| entry.start));
        let first = self.ticks().max().map_or(0, |last| last + 1);
        for (tick, (id, answer)) in (first..).zip(answers) {
            if let Some(entry) = self.entries.get_mut(&id) {
                (entry.end, entry.ending) = (Some(tick), Ending::Value(answer));
                self.new_answers.insert(id);
            }
        }
    }

    /// Whether the handler did not come to a question that was answered for this round.
    pub(crate) fn has_unused_answer(&self) -> bool {
        !self.new_answers.is_empty()
    }

    pub(crate) fn add_loose(&mut self, key: String, answer: LooseAnswer) {
        self.loose.insert(key, answer);
    }

    /// The answer that came under `key`, or else one to the same question if `key` is no name.
    pub(super) fn take_loose(
        &mut self,
        key: &str,
        is_named: bool,
        digest: &str,
    ) -> Option<Box<RawValue>> {
        let own = (self.loose.get_key_value(key))
            .filter(|(_, loose)| loose.question.as_ref().is_none_or(|it| it == digest));
        let elsewhere = || {
            (self.loose.iter())
                .find(|(_, loose)| !is_named && loose.question.as_deref() == Some(digest))
        };
        let key = own.or_else(elsewhere)?.0.clone();
        Some(self.loose.remove(&key)?.answer)
    }
}
