//! Which session gives up sent events when all sessions together hold too many.

use super::session::SessionCell;
use crate::{
    account::{Account, Pool},
    store::Limits,
};
use parking_lot::Mutex;
use std::{
    cmp::Reverse,
    collections::BTreeMap,
    sync::{
        Arc, Weak,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

/// A session's place in the queue. The least goes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    /// What the session's owner holds, as a power of two, so that the rank seldom changes.
    magnitude: Reverse<u32>,
    /// When the oldest of its sent events was sent.
    tick: u64,
}

impl Rank {
    pub(super) fn new(held_by_owner: usize, tick: u64) -> Self {
        Self {
            magnitude: Reverse(held_by_owner.checked_ilog2().unwrap_or(0)),
            tick,
        }
    }

    pub(super) fn holds_more_than(self, other: Self) -> bool {
        self.magnitude < other.magnitude
    }
}

/// The sessions that have sent events. Owners that hold most come first, and then the oldest events.
#[derive(Default)]
pub(super) struct EvictionQueue {
    sessions: Mutex<BTreeMap<Rank, Weak<SessionCell>>>,
    ticks: AtomicU64,
}

impl EvictionQueue {
    /// A number that is greater each time.
    pub(super) fn tick(&self) -> u64 {
        self.ticks.fetch_add(1, Relaxed)
    }

    /// Moves a session from one rank to another. `None` is outside the queue.
    pub(super) fn rerank(&self, session: &Arc<SessionCell>, from: Option<Rank>, to: Option<Rank>) {
        let mut sessions = self.sessions.lock();
        if let Some(rank) = from {
            sessions.remove(&rank);
        }
        sessions.extend(to.map(|rank| (rank, Arc::downgrade(session))));
    }

    /// Evicts until `wanted` more bytes fit. No session's lock may be held.
    ///
    /// Unread events never push out the last of the sent ones, so a client that reads can resume
    /// whatever other clients leave unread.
    pub(super) fn make_room(&self, wanted: usize, account: &Account, limits: &Limits) {
        let target = limits.max_retained_bytes.saturating_sub(wanted);
        loop {
            let used = account.used(Pool::EventBytes);
            if used <= target
                || used.saturating_sub(account.used(Pool::UnreadBytes))
                    <= limits.max_retained_bytes / 4
            {
                return;
            }
            let Some((rank, session)) = self.sessions.lock().pop_first() else {
                return;
            };
            if let Some(session) = session.upgrade() {
                session.evict_oldest(rank, used - target);
            }
        }
    }
}
