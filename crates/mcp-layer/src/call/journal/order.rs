//! Hands saved values back in the order in which things first happened.
//!
//! A saved value is there at once, so its branch of a `join!` would overtake the others, and take
//! their uses of a shared key. So it waits for every start and end that came before its own end.
//! A handler that takes another path never comes to those, so each wait has a limit.

use super::record::{Entry, Tick};
use std::{
    collections::{BTreeMap, BTreeSet},
    thread::{self, ThreadId},
    time::Duration,
};
use tokio::{sync::oneshot, task, time::Instant};

/// Allows for a machine that is busier than it was.
const SLACK: Duration = Duration::from_millis(500);
/// The wait for what the handler may well have skipped.
pub(super) const BRIEF_WAIT: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct Order {
    next: Tick,
    /// What earlier rounds came to, and this one has not.
    missing: BTreeSet<Tick>,
    /// The values that wait for their turn, by their ends.
    waiting: BTreeMap<Tick, oneshot::Sender<()>>,
    /// A wait has run out, so the handler is on another path.
    has_strayed: bool,
    /// The task that was handed the last values, and how many it has had since it last yielded.
    /// Other tasks wait for that, or on other threads they could finish before it.
    receiver: Option<(Option<task::Id>, usize)>,
    /// Where the handler is being polled. They wait for that too, as it may be spawning them.
    handler_thread: Option<ThreadId>,
    /// Waking the first waiter after every poll would spin if that is the handler itself.
    is_handler_awaited: bool,
}

pub(crate) enum Turn {
    Now,
    /// A branch that ran beside this one did not come as far as before, and is not waited for.
    OutOfOrder,
    /// Look again when told, or at this time.
    Later(oneshot::Receiver<()>, Instant),
}

/// How long it may take for what happened by the end of `entry` to happen again.
pub(super) fn patience(entry: &Entry) -> Duration {
    Duration::from_millis(entry.millis) * 2 + SLACK
}

impl Order {
    pub(super) fn after(ticks: impl Iterator<Item = Tick>) -> Self {
        let missing: BTreeSet<Tick> = ticks.collect();
        Self {
            next: missing.last().map_or(0, |last| last + 1),
            missing,
            ..Self::default()
        }
    }

    pub(super) fn new_tick(&mut self) -> Tick {
        self.next += 1;
        self.next - 1
    }

    pub(super) fn is_missing(&self, tick: Option<Tick>) -> bool {
        tick.is_some_and(|tick| self.missing.contains(&tick))
    }

    /// This round has come to `tick`.
    pub(super) fn pass(&mut self, tick: Option<Tick>) {
        let Some(tick) = tick else { return };
        self.missing.remove(&tick);
        self.waiting.remove(&tick);
        self.wake_first();
    }

    pub(super) fn wake_first(&mut self) {
        if let Some((_, first)) = self.waiting.pop_first() {
            first.send(()).ok();
        }
    }

    /// Has the value of `entry` look again when something passes, or at `limit`.
    pub(super) fn wait(&mut self, entry: &Entry, limit: Instant) -> Turn {
        let (wake, woken) = oneshot::channel();
        self.waiting.insert(entry.end.unwrap_or_default(), wake);
        Turn::Later(woken, limit)
    }

    /// Whether the value of `entry`, which has waited `since` then, may be handed over.
    pub(super) fn turn(&mut self, entry: &Entry, since: Instant) -> Turn {
        let (Some(start), Some(end)) = (entry.start, entry.end) else {
            return Turn::Now;
        };
        let latest = self.missing.range(..end).next_back().copied();
        // What happened while it ran was in another branch. What came before may have been skipped.
        let is_in_another_branch = latest.is_some_and(|latest| latest > start);
        let limit = if is_in_another_branch {
            patience(entry)
        } else if latest.is_some() && !self.has_strayed {
            BRIEF_WAIT
        } else {
            Duration::ZERO
        };
        if since.elapsed() < limit {
            return self.wait(entry, since + limit);
        }
        let task = task::try_id();
        let waits_for_handler = self
            .handler_thread
            .is_some_and(|it| it != thread::current().id());
        self.is_handler_awaited |= waits_for_handler;
        if waits_for_handler || self.receiver.is_some_and(|(other, _)| other != task) {
            return self.wait(entry, Instant::now() + SLACK);
        }
        self.receiver.get_or_insert((task, 0)).1 += 1;
        if latest.is_some() {
            self.has_strayed = true;
            self.missing = self.missing.split_off(&end);
        }
        if is_in_another_branch {
            Turn::OutOfOrder
        } else {
            Turn::Now
        }
    }

    pub(super) fn set_is_handler_polled(&mut self, is_polled: bool) {
        self.handler_thread = is_polled.then(|| thread::current().id());
        if std::mem::take(&mut self.is_handler_awaited) {
            self.wake_first();
        }
    }

    /// The task that was handed a value has yielded or ended.
    pub(super) fn note_yield(&mut self) {
        let receiver = self.receiver.take().filter(|(_, values)| *values > 1);
        self.receiver = receiver.map(|(task, values)| (task, values - 1));
        self.wake_first();
    }
}
