use super::{GrantStore, RecordId, async_trait};
use crate::clock::Time;
use axum::BoxError;
use parking_lot::Mutex;
use std::{
    collections::{BTreeSet, HashMap},
    fmt,
    sync::Arc,
    time::Duration,
};

/// What keeping a record costs beyond its text.
const RECORD_OVERHEAD: usize = 128;
/// A refresh adds less than this to a record, and must work in a full store too.
const GROWTH_OF_A_REFRESH: usize = 256;

/// Keeps grants in this process, so a restart ends them. Clones share their records.
#[derive(Clone)]
pub struct MemoryGrantStore {
    records: Arc<Mutex<Records>>,
    max_bytes: usize,
}

#[derive(Default)]
struct Records {
    by_id: HashMap<RecordId, (Box<str>, Time)>,
    by_expiry: BTreeSet<(Time, RecordId)>,
    bytes: usize,
}

impl Records {
    fn get(&self, id: RecordId) -> Option<&str> {
        self.by_id.get(&id).map(|(text, _)| &**text)
    }

    fn remove(&mut self, id: RecordId) {
        if let Some((text, expires_at)) = self.by_id.remove(&id) {
            self.by_expiry.remove(&(expires_at, id));
            self.bytes -= text.len() + RECORD_OVERHEAD;
        }
    }

    fn remove_expired(&mut self) {
        while let Some(&(_, id)) = self.by_expiry.first().filter(|(end, _)| end.has_passed()) {
            self.remove(id);
        }
    }
}

impl MemoryGrantStore {
    /// An empty store.
    pub fn new() -> Self {
        Self {
            records: Arc::default(),
            max_bytes: 64 << 20,
        }
    }

    /// Sets the size past which new grants are refused. Default: 64 MiB.
    #[must_use]
    pub fn max_bytes(mut self, bytes: usize) -> Self {
        self.max_bytes = bytes;
        self
    }
}

impl Default for MemoryGrantStore {
    fn default() -> Self {
        Self::new()
    }
}

#[async_trait]
impl GrantStore for MemoryGrantStore {
    async fn load(&self, id: RecordId) -> Result<Option<String>, BoxError> {
        let mut records = self.records.lock();
        records.remove_expired();
        Ok(records.get(id).map(Into::into))
    }

    async fn replace(
        &self,
        id: RecordId,
        old: Option<&str>,
        new: &str,
        lifetime: Duration,
    ) -> Result<bool, BoxError> {
        let mut records = self.records.lock();
        if records.get(id) != old {
            return Ok(false);
        }
        let is_new_grant = old.is_none_or(|old| new.len() > old.len() + GROWTH_OF_A_REFRESH);
        if is_new_grant && records.bytes >= self.max_bytes {
            return Err("it is full (MemoryGrantStore::max_bytes)".into());
        }
        let expires_at = Time::now().plus(lifetime);
        records.remove(id);
        records.by_id.insert(id, (new.into(), expires_at));
        records.by_expiry.insert((expires_at, id));
        records.bytes += new.len() + RECORD_OVERHEAD;
        Ok(true)
    }
}

impl fmt::Debug for MemoryGrantStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryGrantStore")
            .field("max_bytes", &self.max_bytes)
            .finish_non_exhaustive()
    }
}
