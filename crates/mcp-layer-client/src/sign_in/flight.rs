use crate::lock;
use futures_util::{
    FutureExt,
    future::{BoxFuture, Shared, WeakShared},
};
use std::sync::Mutex;

type Work<T> = BoxFuture<'static, T>;

/// Work of which one runs at a time. All who wait share its outcome, and it is dropped with the last
/// of them.
pub(super) struct Flight<T>(Mutex<Option<WeakShared<Work<T>>>>);

impl<T> Default for Flight<T> {
    fn default() -> Self {
        Self(Mutex::new(None))
    }
}

fn unfinished<T: Clone>(slot: &Option<WeakShared<Work<T>>>) -> Option<Shared<Work<T>>> {
    slot.as_ref()?
        .upgrade()
        .filter(|work| work.peek().is_none())
}

impl<T: Clone> Flight<T> {
    pub(super) fn running(&self) -> Option<Shared<Work<T>>> {
        unfinished(&lock(&self.0))
    }

    /// Runs `work` unless other work is running. Says whether the outcome is that of `work`.
    pub(super) async fn run(&self, work: impl Future<Output = T> + Send + 'static) -> (T, bool) {
        let (work, is_own) = {
            let mut slot = lock(&self.0);
            let running = unfinished(&slot).map(|others| (others, false));
            let chosen = running.unwrap_or_else(|| (work.boxed().shared(), true));
            *slot = chosen.0.downgrade();
            chosen
        };
        (work.await, is_own)
    }
}
