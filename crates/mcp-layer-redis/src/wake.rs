//! Pub/sub only says "look again". What there is to see is always in a key.

use crate::{
    link::{Lane, Slots},
    scope::Scope,
};
use parking_lot::Mutex;
use std::{
    collections::HashMap,
    fmt,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};
use tokio::{sync::Notify, time::timeout};

/// How long a waiter trusts silence. A cluster can lose a message with no sign of it.
pub(crate) const LOOK_AGAIN: Duration = Duration::from_secs(10);

/// Everything in this replica that waits for Redis.
#[derive(Default)]
pub(crate) struct Waiters {
    by_number: Mutex<HashMap<u64, Arc<Waiter>>>,
    numbers: AtomicU64,
}

struct Waiter {
    scope: Scope,
    bell: Notify,
    /// A script has woken this one, so there is something to see.
    is_named: AtomicBool,
    /// The replica of the writer that it waits for.
    awaited: Mutex<Option<String>>,
}

impl Waiters {
    pub(crate) fn add(self: &Arc<Self>, replica: &str, scope: Scope) -> Token {
        let number = self.numbers.fetch_add(1, Relaxed);
        let waiter = Arc::new(Waiter {
            scope,
            bell: Notify::new(),
            is_named: AtomicBool::new(false),
            awaited: Mutex::default(),
        });
        self.by_number.lock().insert(number, waiter.clone());
        Token {
            text: token_text(replica, number),
            number,
            waiter,
            waiters: self.clone(),
        }
    }

    pub(crate) fn has(&self, number: u64) -> bool {
        self.by_number.lock().contains_key(&number)
    }

    pub(crate) fn wake(&self, number: u64, slots: &Slots) {
        let waiter = self.by_number.lock().get(&number).cloned();
        if let Some(waiter) = waiter.filter(|waiter| slots.contain(waiter.scope)) {
            waiter.is_named.store(true, Relaxed);
            waiter.bell.notify_one();
        }
    }

    /// For when messages may have been lost.
    pub(crate) fn wake_all(&self, slots: &Slots) {
        self.wake_if(|waiter| slots.contain(waiter.scope));
    }

    /// A replica that dies may not have listed all its holdings.
    pub(crate) fn wake_those_awaiting_the_dead(&self, roster: &str) {
        let is_dead = |replica: &String| !roster.contains(replica);
        self.wake_if(|waiter| waiter.awaited.lock().as_ref().is_some_and(is_dead));
    }

    fn wake_if(&self, is_due: impl Fn(&Waiter) -> bool) {
        let waiters: Vec<_> = self.by_number.lock().values().cloned().collect();
        (waiters.iter().filter(|waiter| is_due(waiter)))
            .for_each(|waiter| waiter.bell.notify_one());
    }
}

pub(crate) fn token_text(replica: &str, number: u64) -> String {
    format!("{replica}/{number}")
}

/// Names one waiter among all replicas, so that a script can wake it.
pub(crate) struct Token {
    text: String,
    number: u64,
    waiter: Arc<Waiter>,
    waiters: Arc<Waiters>,
}

impl Token {
    pub(crate) fn set_awaited(&self, replica: Option<String>) {
        *self.waiter.awaited.lock() = replica;
    }

    /// Waits for a wake, unless one has come since the last wait. Gives the lane for the next look.
    pub(crate) async fn wait(&self, at_most: Duration) -> Lane {
        timeout(at_most, self.waiter.bell.notified()).await.ok();
        if self.waiter.is_named.swap(false, Relaxed) {
            Lane::Front
        } else {
            Lane::Background
        }
    }
}

impl fmt::Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl Drop for Token {
    fn drop(&mut self) {
        self.waiters.by_number.lock().remove(&self.number);
    }
}
