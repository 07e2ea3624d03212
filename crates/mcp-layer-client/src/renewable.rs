use crate::{Error, lock};
use std::sync::{Arc, Mutex};
use tokio::sync::OnceCell;

/// A value that is slow to make and goes stale. Callers that find it stale share one renewal.
pub(crate) struct Renewable<T>(Mutex<Arc<OnceCell<T>>>);

impl<T: Clone> Renewable<T> {
    pub(crate) fn new(value: Option<T>) -> Self {
        Self(Mutex::new(Arc::new(OnceCell::new_with(value))))
    }

    pub(crate) fn current(&self) -> Option<T> {
        lock(&self.0).get().cloned()
    }

    pub(crate) async fn get(
        &self,
        is_stale: impl FnOnce(&T) -> bool,
        make: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let cell = {
            let mut cell = lock(&self.0);
            if cell.get().is_some_and(is_stale) {
                *cell = Arc::default();
            }
            Arc::clone(&cell)
        };
        cell.get_or_try_init(|| make).await.cloned()
    }
}
