//! The account of all that calls, tasks, listeners and sessions keep.
//!
//! Whatever is kept holds a [`Charge`], which counts towards its [`Pool`] and towards its [`Owner`]
//! until it is dropped. Each pool has a [`Quota`], which comes from a setting. Three rules decide
//! whether a charge may grow:
//!
//! 1. The pool stays within its limit.
//! 2. An owner stays within its share of the limit. An owner that holds nothing may take one thing
//!    of any size that the other rules allow, so that a small limit still serves somebody.
//! 3. The last quarter of the limit is reserved for owners that hold very little. So a few owners
//!    who each take their share still cannot shut a newcomer out.
//!
//! What exists already, such as a handler's result, is charged whether or not it fits. Its owner's
//! next request is then refused. Past twice its owner's share, or past the limit, a pool is
//! *overdrawn*, and large output is given up.

use crate::SessionId;
use dashmap::{DashMap, Entry};
use foldhash::quality::RandomState;
use std::{
    hash::{BuildHasher, Hash},
    num::NonZeroU64,
    sync::{
        Arc, LazyLock,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

/// Output of up to this size is not held back or given up, however much else is held. A
/// connection's own buffers are larger.
pub(crate) const SMALL_OUTPUT: usize = 64 << 10;
/// An owner holds very little if it holds at most this fraction of a limit.
const LITTLE: usize = 4096;

/// A kind of thing that is counted.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Pool {
    Calls,
    /// The requests of running calls, and output that is on its way to a log or a client.
    CallBytes,
    /// Large parts of responses that their connections have yet to write.
    ResponseBytes,
    Tasks,
    TaskBytes,
    Listeners,
    Sessions,
    SubscriptionBytes,
    /// Every event in a log.
    EventBytes,
    /// Events and notices that no connection has carried. They cannot be evicted.
    UnreadBytes,
}

const POOLS: usize = Pool::UnreadBytes as usize + 1;

/// A caller, or a session that has no caller.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Owner(NonZeroU64);

impl Owner {
    /// `name` is what stores keep as a record's owner.
    pub(crate) fn caller(name: &str) -> Self {
        Self::hashed(name)
    }

    pub(crate) fn session(id: SessionId) -> Self {
        Self::hashed(id)
    }

    fn hashed(name: impl Hash) -> Self {
        static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::default);
        Self(NonZeroU64::MIN | HASHER.hash_one(name))
    }
}

/// How much of a pool may be held.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Quota {
    limit: usize,
    share: usize,
}

impl Quota {
    pub(crate) fn new(limit: usize, share_percent: u8) -> Self {
        let share = (limit as u128 * u128::from(share_percent.min(100))).div_ceil(100) as usize;
        Self { limit, share }
    }

    pub(crate) fn share(self) -> usize {
        self.share
    }

    /// What is kept for owners that hold very little.
    pub(crate) fn reserve(self) -> usize {
        (self.limit / 4).min(self.limit - self.share)
    }

    fn room_in_share(self, usage: Usage) -> usize {
        self.share.saturating_sub(usage.by_owner)
    }

    fn room_in_pool(self, usage: Usage) -> usize {
        let free = self.limit.saturating_sub(usage.in_pool);
        let little = self.limit.div_ceil(LITTLE).saturating_sub(usage.by_owner);
        free.saturating_sub(self.reserve()).max(little.min(free))
    }

    fn overdraft(self, usage: Usage) -> Option<Shortage> {
        if usage.by_owner > self.share.saturating_mul(2) {
            Some(Shortage::Share)
        } else {
            (usage.in_pool > self.limit).then_some(Shortage::Pool)
        }
    }

    fn check(self, usage: Usage, amount: usize) -> Result<(), Shortage> {
        if usage.by_owner > 0 && amount > self.room_in_share(usage) {
            Err(Shortage::Share)
        } else if amount > self.room_in_pool(usage) && (usage.in_pool > 0 || amount > self.limit) {
            Err(Shortage::Pool)
        } else {
            Ok(())
        }
    }
}

/// Why a charge may not grow.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shortage {
    /// Its owner has used up its share.
    Share,
    /// All owners together have used up the pool.
    Pool,
}

#[derive(Clone, Copy)]
struct Usage {
    in_pool: usize,
    by_owner: usize,
}

#[derive(Default)]
pub(crate) struct Account {
    pools: [AtomicUsize; POOLS],
    /// An entry goes when it reaches zero.
    owners: DashMap<(Pool, Owner), usize, foldhash::fast::RandomState>,
}

impl Account {
    /// An empty charge. One with no owner has a share of its own.
    pub(crate) fn charge(self: &Arc<Self>, pool: Pool, owner: Option<Owner>) -> Charge {
        Charge {
            account: self.clone(),
            pool,
            owner,
            amount: 0,
        }
    }

    pub(crate) fn used(&self, pool: Pool) -> usize {
        self.pools[pool as usize].load(Relaxed)
    }

    pub(crate) fn held(&self, pool: Pool, owner: Owner) -> usize {
        self.owners.get(&(pool, owner)).map_or(0, |held| *held)
    }
}

/// An amount that is counted until this is dropped.
pub(crate) struct Charge {
    account: Arc<Account>,
    pool: Pool,
    owner: Option<Owner>,
    amount: usize,
}

impl Charge {
    pub(crate) fn amount(&self) -> usize {
        self.amount
    }

    pub(crate) fn owner(&self) -> Option<Owner> {
        self.owner
    }

    /// All that its owner holds of the pool.
    pub(crate) fn held_by_owner(&self) -> usize {
        self.owner
            .map_or(self.amount, |owner| self.account.held(self.pool, owner))
    }

    fn usage(&self) -> Usage {
        Usage {
            in_pool: self.account.used(self.pool),
            by_owner: self.held_by_owner(),
        }
    }

    /// How much more its owner may take.
    pub(crate) fn room(&self, quota: Quota) -> usize {
        let usage = self.usage();
        quota.room_in_share(usage).min(quota.room_in_pool(usage))
    }

    /// Whether charges that did not fit have gone too far. Even a result is then given up.
    pub(crate) fn overdraft(&self, quota: Quota) -> Option<Shortage> {
        quota.overdraft(self.usage())
    }

    /// The same without this charge, so that one large thing is not given up for its own size.
    pub(crate) fn overdraft_by_others(&self, quota: Quota) -> Option<Shortage> {
        let Usage { in_pool, by_owner } = self.usage();
        quota.overdraft(Usage {
            in_pool: in_pool - self.amount,
            by_owner: by_owner - self.amount,
        })
    }

    /// An empty charge of the same owner.
    pub(crate) fn in_pool(&self, pool: Pool) -> Self {
        self.account.charge(pool, self.owner)
    }

    pub(crate) fn try_add(&mut self, amount: usize, quota: Quota) -> Result<(), Shortage> {
        // Adding first means that two threads cannot both take the last of the room.
        let before = self.grow(amount);
        quota
            .check(before, amount)
            .inspect_err(|_| self.subtract(amount))
    }

    /// Adds an amount whether or not it fits.
    pub(crate) fn add(&mut self, amount: usize) {
        self.set(self.amount + amount);
    }

    /// Changes the amount whether or not it fits.
    pub(crate) fn set(&mut self, amount: usize) {
        if amount > self.amount {
            self.grow(amount - self.amount);
        } else {
            self.subtract(self.amount - amount);
        }
    }

    /// Gives the usage before the change.
    fn grow(&mut self, amount: usize) -> Usage {
        let mut by_owner = self.amount;
        if let Some(owner) = self.owner.filter(|_| amount > 0) {
            let mut held = self.account.owners.entry((self.pool, owner)).or_default();
            by_owner = *held;
            *held += amount;
        }
        self.amount += amount;
        let in_pool = self.account.pools[self.pool as usize].fetch_add(amount, Relaxed);
        Usage { in_pool, by_owner }
    }

    pub(crate) fn subtract(&mut self, amount: usize) {
        if amount == 0 {
            return;
        }
        self.amount -= amount;
        self.account.pools[self.pool as usize].fetch_sub(amount, Relaxed);
        if let Some(owner) = self.owner
            && let Entry::Occupied(mut held) = self.account.owners.entry((self.pool, owner))
        {
            *held.get_mut() -= amount;
            if *held.get() == 0 {
                held.remove();
            }
        }
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.subtract(self.amount);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Takes one at a time until it is refused.
    fn greedy(account: &Arc<Account>, name: &str, quota: Quota) -> (Charge, Shortage) {
        let mut charge = account.charge(Pool::Tasks, Some(Owner::caller(name)));
        loop {
            if let Err(shortage) = charge.try_add(1, quota) {
                return (charge, shortage);
            }
        }
    }

    #[test]
    fn greedy_owners_leave_room_for_newcomers() {
        let (account, quota) = (Arc::default(), Quota::new(8192, 25));
        let taken = ["a", "b", "c", "d", "e"].map(|name| greedy(&account, name, quota));
        assert_eq!(
            taken
                .each_ref()
                .map(|(charge, shortage)| (charge.amount(), *shortage)),
            [
                (2048, Shortage::Share),
                (2048, Shortage::Share),
                (2048, Shortage::Share),
                (2, Shortage::Pool),
                (2, Shortage::Pool)
            ]
        );
        drop(taken);
        assert_eq!((account.used(Pool::Tasks), account.owners.len()), (0, 0));
    }

    #[test]
    fn a_whole_share_is_the_whole_limit() {
        let (charge, _) = greedy(&Arc::default(), "a", Quota::new(100, 100));
        assert_eq!(charge.amount(), 100);
        assert_eq!(Quota::new(usize::MAX, 255).share(), usize::MAX);
    }

    #[test]
    fn one_thing_may_be_larger_than_a_share_but_not_than_the_limit() {
        let account = Arc::<Account>::default();
        let mut charge = account.charge(Pool::CallBytes, None);
        let quota = Quota::new(100, 25);
        assert_eq!(charge.try_add(101, quota), Err(Shortage::Pool));
        assert_eq!(charge.try_add(100, quota), Ok(()));
        assert_eq!(charge.try_add(1, quota), Err(Shortage::Share));
    }
}
