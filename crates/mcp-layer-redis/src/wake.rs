//! Pub/sub only says "look again". What there is to see is always in a key.

use parking_lot::Mutex;
use std::{
    collections::HashMap,
    fmt,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};
use tokio::{sync::Notify, time::timeout};

/// How long a waiter trusts silence. A cluster can lose a message with no sign of it.
pub(crate) const LOOK_AGAIN: Duration = Duration::from_secs(10);

/// Everything in this replica that waits for Redis.
#[derive(Default)]
pub(crate) struct Waiters {
    by_number: Mutex<HashMap<u64, Arc<Notify>>>,
    numbers: AtomicU64,
}

impl Waiters {
    pub(crate) fn add(self: &Arc<Self>, replica: &str) -> Token {
        let number = self.numbers.fetch_add(1, Relaxed);
        let bell = Arc::new(Notify::new());
        self.by_number.lock().insert(number, bell.clone());
        Token {
            text: token_text(replica, number),
            number,
            bell,
            waiters: self.clone(),
        }
    }

    pub(crate) fn has(&self, number: u64) -> bool {
        self.by_number.lock().contains_key(&number)
    }

    pub(crate) fn wake(&self, number: u64) {
        if let Some(bell) = self.by_number.lock().get(&number) {
            bell.notify_one();
        }
    }

    /// For when messages may have been lost, or a replica has died.
    pub(crate) fn wake_all(&self) {
        let bells: Vec<_> = self.by_number.lock().values().cloned().collect();
        bells.iter().for_each(|bell| bell.notify_one());
    }
}

pub(crate) fn token_text(replica: &str, number: u64) -> String {
    format!("{replica}/{number}")
}

/// Names one waiter among all replicas, so that a script can wake it.
pub(crate) struct Token {
    text: String,
    number: u64,
    bell: Arc<Notify>,
    waiters: Arc<Waiters>,
}

impl Token {
    /// Says whether a wake came, now or since the last wait.
    pub(crate) async fn wait(&self, at_most: Duration) -> bool {
        timeout(at_most, self.bell.notified()).await.is_ok()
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
