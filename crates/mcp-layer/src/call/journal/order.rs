//! Hands saved values back in the order in which things first happened.
//!
//! A saved value is there at once, so its branch of a `join!` would overtake the others, and take
//! their uses of a shared key. So it waits for every start and end that came before its own end.
//! A handler that takes another path never comes to those, so each wait has a limit.

use super::record::{Entry, Tick};
use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};
use tokio::{sync::oneshot, time::Instant};

/// Allows for a machine that is busier than it was.
const SLACK: Duration = Duration::from_millis(500);
const LEAST_BRIEF_WAIT: Duration = Duration::from_millis(100);
const MOST_BRIEF_WAIT: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Order {
    next: Tick,
    /// What earlier rounds came to, and this one has not.
    missing: BTreeSet<Tick>,
    /// The values that wait for their turn, by their ends.
    waiting: BTreeMap<Tick, oneshot::Sender<()>>,
    /// A wait has run out, so the handler is on another path.
    has_strayed: bool,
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
        if let Some((_, first)) = self.waiting.pop_first() {
            first.send(()).ok();
        }
    }

    /// Whether the value of `entry`, which has waited `since` then, may be handed over.
    pub(super) fn turn(&mut self, entry: &Entry, since: Instant) -> Turn {
        let (Some(start), Some(end)) = (entry.start, entry.end) else {
            return Turn::Now;
        };
        let Some(&latest) = self.missing.range(..end).next_back() else {
            return Turn::Now;
        };
        // What happened while it ran was in another branch. What came before may have been skipped.
        let is_in_another_branch = latest > start;
        let limit = if is_in_another_branch {
            patience(entry)
        } else if self.has_strayed {
            Duration::ZERO
        } else {
            (patience(entry) - SLACK + LEAST_BRIEF_WAIT).min(MOST_BRIEF_WAIT)
        };
        if since.elapsed() < limit {
            let (wake, woken) = oneshot::channel();
            self.waiting.insert(end, wake);
            return Turn::Later(woken, since + limit);
        }
        self.has_strayed = true;
        self.missing = self.missing.split_off(&end);
        if is_in_another_branch {
            Turn::OutOfOrder
        } else {
            Turn::Now
        }
    }
}
