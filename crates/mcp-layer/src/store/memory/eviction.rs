use super::session::SessionCell;
use parking_lot::Mutex;
use std::{
    collections::BTreeMap,
    sync::{
        Weak,
        atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed},
    },
};
use tokio::time::Instant;

/// The bytes that all sessions hold, and the order in which they give them back.
///
/// No session's lock is held while `evictable` is locked, nor the other way round.
#[derive(Default)]
pub(super) struct Budget {
    events: AtomicUsize,
    subscriptions: AtomicUsize,
    /// Each session that has sent events, once, by when the oldest of them was sent.
    evictable: Mutex<BTreeMap<(Instant, u64), Weak<SessionCell>>>,
    tiebreak: AtomicU64,
}

impl Budget {
    pub(super) fn used(&self) -> usize {
        self.events.load(Relaxed)
    }

    pub(super) fn charge(&self, bytes: usize) {
        self.events.fetch_add(bytes, Relaxed);
    }

    pub(super) fn refund(&self, bytes: usize) {
        self.events.fetch_sub(bytes, Relaxed);
    }

    /// Subscriptions cannot be evicted, so they have an allowance of their own and never crowd
    /// events out.
    pub(super) fn charge_subscription(&self, bytes: usize, allowance: usize) -> bool {
        let add = |used: usize| Some(used + bytes).filter(|&total| total <= allowance);
        self.subscriptions
            .fetch_update(Relaxed, Relaxed, add)
            .is_ok()
    }

    pub(super) fn refund_subscription(&self, bytes: usize) {
        self.subscriptions.fetch_sub(bytes, Relaxed);
    }

    pub(super) fn enlist(&self, oldest: Instant, session: Weak<SessionCell>) {
        let key = (oldest, self.tiebreak.fetch_add(1, Relaxed));
        self.evictable.lock().insert(key, session);
    }

    /// Evicts sent events of any session, oldest first, until at most `target` bytes are held.
    pub(super) fn shrink_to(&self, target: usize) {
        while self.used() > target {
            let Some(((oldest, _), weak)) = self.evictable.lock().pop_first() else {
                return;
            };
            let Some(session) = weak.upgrade() else {
                continue;
            };
            if let Some(next) = session.evict_sent_at(oldest, self.used().saturating_sub(target)) {
                self.enlist(next, weak);
            }
        }
    }

    pub(super) fn forget_closed(&self) {
        self.evictable
            .lock()
            .retain(|_, session| session.strong_count() > 0);
    }
}
