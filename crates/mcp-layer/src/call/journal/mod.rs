//! What earlier rounds of a call did, so that this one does not do it again.

mod busy;
mod durable;
mod id;
mod order;
mod record;

pub(crate) use self::{
    durable::{Course, LogCounts},
    id::{Digests, EntryId, Place, Use},
    order::Turn,
    record::{Ending, LooseAnswer, Record, RecordV1},
};

use self::{
    busy::Busy,
    durable::Durable,
    id::{Series, Uses},
    order::{BRIEF_WAIT, Order},
    record::Entry,
};
use super::Keys;
use crate::util::clock;
use serde_json::value::RawValue;
use std::time::Duration;
use tokio::time::Instant;

/// A run that saves nothing counts uses only to warn, so it may forget them past this many keys.
const MOST_UNSAVED_SERIES: usize = 1024;
/// A replay waits in proportion to how long the run had taken, and a durable one may have taken
/// hours. So only this much counts, and for a step that was cut short, its own time too.
const LONGEST_FOR_A_VALUE: Duration = Duration::from_secs(15);
const LONGEST_BEFORE_A_CUT: Duration = Duration::from_secs(60);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    /// The handler may run again. Its round began at this time.
    Saving(Instant),
    /// It may run again in another process. This run began at this time.
    Durable(Instant),
    /// It will not: the call is in a session, or has become a task.
    LastRun,
    /// The record has left with the round's questions.
    RoundEnded,
}

pub(crate) struct Journal {
    mode: Mode,
    record: Record,
    uses: Uses,
    keys: Keys,
    order: Order,
    pub(crate) busy: Busy,
    logs: u64,
    durable: Option<Box<Durable>>,
}

/// What earlier rounds left for one use.
pub(crate) enum Found {
    Nothing,
    Failure,
    /// Whatever dropped the effect should do so again within this time.
    CutShort(Duration),
    Value(Box<RawValue>),
}

impl Journal {
    pub(super) fn new(is_replayed: bool) -> Self {
        Self {
            mode: if is_replayed {
                Mode::Saving(Instant::now())
            } else {
                Mode::LastRun
            },
            record: Record::default(),
            uses: Uses::default(),
            keys: Keys::default(),
            order: Order::default(),
            busy: Busy::default(),
            logs: 0,
            durable: None,
        }
    }

    pub(super) fn go_on_from(&mut self, record: Record) {
        self.order = Order::after(record.ticks());
        self.record = record;
    }

    pub(super) fn stop_saving(&mut self) {
        if !self.is_durable() {
            self.mode = Mode::LastRun;
        }
    }

    pub(crate) fn is_saving(&self) -> bool {
        matches!(self.mode, Mode::Saving(_) | Mode::Durable(_))
    }

    /// Whether an ask ends this run.
    pub(crate) fn is_in_round(&self) -> bool {
        matches!(self.mode, Mode::Saving(_))
    }

    pub(crate) fn is_last_run(&self) -> bool {
        self.mode == Mode::LastRun
    }

    pub(crate) fn has_round_ended(&self) -> bool {
        self.mode == Mode::RoundEnded
    }

    /// Counts a log message, and gives its number if no earlier round came to it.
    pub(crate) fn count_log(&mut self) -> Option<u64> {
        self.logs += 1;
        if self.logs == self.record.logs {
            self.order.wake_first();
        }
        (self.logs > self.record.logs).then_some(self.logs)
    }

    pub(crate) fn start_once(&mut self, place: Place<'_>, key: &str) -> (Use, Found) {
        // Format 1 knew no places, so its values go to the uses of their key in turn.
        let top = Series::of_once(Place::Handler, key);
        let next = self.record.entries.get(&top.id(self.uses.peek(&top)));
        if next.is_some_and(|entry| entry.start.is_none()) {
            self.start(top)
        } else {
            self.start(Series::of_once(place, key))
        }
    }

    /// The key under which the client sees the next question.
    pub(crate) fn assign_key(&mut self, name: Option<&str>) -> String {
        self.keys.assign(name)
    }

    pub(crate) fn start_ask(
        &mut self,
        digests: &Digests,
        name: Option<&str>,
        key: &str,
    ) -> (Use, Found) {
        let (used, found) = self.start(Series::of_ask(&digests.identity, name));
        if let Found::Nothing = found
            && let Some(answer) = self.record.take_loose(key, name.is_some(), &digests.exact)
        {
            self.save(&used.id, Ending::Value(answer.clone()));
            return (used, Found::Value(answer));
        }
        (used, found)
    }

    fn start(&mut self, series: Series) -> (Use, Found) {
        let is_only_counting = !self.is_saving() && self.record.entries.is_empty();
        if is_only_counting && self.uses.series_count() >= MOST_UNSAVED_SERIES {
            self.uses = Uses::default();
        }
        let used = self.uses.take(series);
        let mut is_retry = false;
        let found = self.record.entries.get(&used.id).map(|entry| {
            let is_of_earlier_round = self.order.is_missing(entry.start);
            is_retry = !is_of_earlier_round && matches!(entry.ending, Ending::Failed);
            self.order.pass(entry.start);
            match &entry.ending {
                Ending::Value(value) => Found::Value(value.clone()),
                Ending::CutShort => Found::CutShort(order::patience(entry)),
                Ending::Failed if is_of_earlier_round => Found::Failure,
                Ending::Failed | Ending::Open => Found::Nothing,
            }
        });
        let found = found.unwrap_or(Found::Nothing);
        if self.is_saving() {
            self.busy.note_poll(&used.id);
            if matches!(found, Found::Nothing | Found::Failure) {
                self.open(&used.id);
            }
        }
        self.align_logs(&used.id, is_retry);
        (used, found)
    }

    fn open(&mut self, id: &EntryId) {
        let started = match self.mode {
            Mode::Durable(began) => clock::millis(began.elapsed()),
            _ => 0,
        };
        let entry = (Some(self.order.new_tick()), None, started, Ending::Open);
        self.record.entries.insert(id.clone(), entry.into());
        self.note_change(id);
    }

    /// Whether a saved value, which has waited `since` then, may be handed over.
    pub(crate) fn turn(&mut self, id: &EntryId, since: Instant) -> Turn {
        let Some(entry) = self.record.entries.get(id) else {
            return Turn::Now;
        };
        // What is logged after a new answer is new, even if this round has logged less so far.
        let is_new_answer = self.record.new_answers.contains(id);
        if is_new_answer && self.logs < self.record.logs && since.elapsed() < BRIEF_WAIT {
            return self.order.wait(entry, since + BRIEF_WAIT);
        }
        let turn = self.order.turn(entry, since);
        if is_new_answer && !matches!(turn, Turn::Later(..)) {
            self.record.logs = self.logs;
        }
        turn
    }

    pub(super) fn set_is_handler_polled(&mut self, is_polled: bool) {
        self.order.set_is_handler_polled(is_polled);
    }

    /// The task that was handed a saved value has yielded or ended.
    pub(crate) fn note_yield(&mut self) {
        self.order.note_yield();
    }

    /// Ends a use, with an `ending` if it has run.
    pub(crate) fn finish(&mut self, used: &Use, ending: Option<Ending>) {
        self.busy.remove(&used.id);
        if let Some(durable) = &mut self.durable {
            durable.running.remove(&used.id);
        }
        let entry = self.record.entries.get(&used.id);
        self.order.pass(entry.and_then(|entry| entry.end));
        // An answer's place in the order is where the handler first has it.
        let is_new_answer = self.record.new_answers.remove(&used.id);
        let ending = ending.or_else(|| Some(entry.filter(|_| is_new_answer)?.ending.clone()));
        if let Some(Ending::Failed) = ending {
            self.give_back(used);
        }
        if let Some(ending) = ending {
            self.save(&used.id, ending);
        }
    }

    /// Makes the next use of the series this one again.
    pub(crate) fn give_back(&mut self, used: &Use) {
        self.uses.give_back(used);
    }

    /// A durable call gives a use its ending before the handler has it, so that it is stored first.
    pub(crate) fn save(&mut self, id: &EntryId, ending: Ending) {
        if matches!(ending, Ending::CutShort) && self.course() == Course::Strayed {
            return;
        }
        let (Mode::Saving(began) | Mode::Durable(began), Some(entry)) =
            (self.mode, self.record.entries.get_mut(id))
        else {
            return;
        };
        let has_value = matches!(ending, Ending::Value(_));
        let is_run_again = matches!(ending, Ending::Failed);
        let mut took = began.elapsed();
        if self.durable.is_some() {
            let own = took.saturating_sub(Duration::from_millis(entry.millis));
            took = took.min(if has_value {
                LONGEST_FOR_A_VALUE
            } else {
                own + LONGEST_BEFORE_A_CUT
            });
        }
        *entry = Entry {
            start: entry.start,
            end: has_value.then(|| self.order.new_tick()),
            millis: clock::millis(took),
            ending,
        };
        self.note_change(id);
        if is_run_again {
            return;
        }
        // No replay comes to what is inside it, so nothing may wait for that.
        let mut forgotten = Vec::new();
        let forget = |inner_id: &EntryId, inner: &mut Entry| {
            forgotten.push(inner_id.clone());
            self.order.pass(inner.start.take());
            self.order.pass(inner.end.take());
            has_value
        };
        let inside = self.record.entries.extract_if(id.inside(), forget);
        inside.for_each(drop);
        forgotten.iter().for_each(|id| self.note_change(id));
    }

    /// Ends the round, unless an effect runs or a value waits for its turn.
    pub(super) fn end_round(&mut self, progress: Option<f64>) -> Option<Record> {
        let (Mode::Saving(began), true) = (self.mode, self.busy.is_empty()) else {
            return None;
        };
        self.mode = Mode::RoundEnded;
        let mut record = std::mem::take(&mut self.record);
        (record.logs, record.progress) = (record.logs.max(self.logs), progress);
        record.loose.retain(|_, loose| loose.question.is_some());
        for entry in record.entries.values_mut() {
            if let Ending::Open = entry.ending {
                entry.millis = clock::millis(began.elapsed());
            }
        }
        Some(record)
    }
}
