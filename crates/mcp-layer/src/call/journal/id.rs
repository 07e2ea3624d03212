//! What an entry of the journal is known by.

use crate::{protocol::InputRequest, util::json};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::collections::{BTreeMap, BTreeSet};

/// All the uses of one `once` key inside one parent, or all the askings of one question.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Series(String);

/// A series, `#`, and the number of a use. Its text is a stored format.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct EntryId(pub(crate) String);

/// Where a `once` is used. Each place has keys of its own.
#[derive(Clone, Copy)]
pub(crate) enum Place<'a> {
    Handler,
    /// Outside every effect, as far as can be told: it may have been spawned by one.
    SpawnedTask,
    Inside(&'a EntryId),
}

/// What a question is known by.
pub(crate) struct Digests {
    /// Of the question as it is sent, which is what format 1 has.
    pub(super) exact: String,
    /// The same with its choices sorted, since their order often comes from a hash map.
    pub(super) identity: String,
}

impl Digests {
    pub(crate) fn of(question: &InputRequest) -> Self {
        let mut question = json::to_value(question);
        let exact = json::digest(&question);
        let Some(Value::Object(fields)) =
            question.pointer_mut("/params/requestedSchema/properties")
        else {
            let identity = exact.clone();
            return Self { exact, identity };
        };
        for field in fields.values_mut() {
            for list in ["/enum", "/oneOf", "/items/enum", "/items/anyOf"] {
                if let Some(Value::Array(choices)) = field.pointer_mut(list) {
                    choices.sort_by_cached_key(Value::to_string);
                }
            }
        }
        let identity = json::digest(&question);
        Self { exact, identity }
    }
}

impl Series {
    pub(super) fn of_once(place: Place<'_>, key: &str) -> Self {
        let path = match place {
            Place::Handler => String::new(),
            Place::SpawnedTask => "~".into(),
            Place::Inside(parent) => parent.path(),
        };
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
    /// It is the first in its series to get a number that was given back.
    pub(crate) is_first_retry: bool,
    series: Series,
}

/// Numbers the uses of each series as they start, since they may finish in any order.
#[derive(Default)]
pub(super) struct Uses(BTreeMap<Series, Numbers>);

#[derive(Default)]
struct Numbers {
    started: usize,
    given_back: BTreeSet<usize>,
    has_retried: bool,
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
        let is_retry = numbers.given_back.remove(&number);
        let is_first_retry = is_retry && !numbers.has_retried;
        numbers.has_retried |= is_retry;
        numbers.started += usize::from(!is_retry);
        Use {
            id: series.id(number),
            number,
            is_first_retry,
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
