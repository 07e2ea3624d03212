use super::{common::Access, list::Listed};
use crate::auth::Caller;
use std::{collections::BTreeMap, ops::Deref, sync::Arc};

/// An entry of a list.
pub(super) trait Entry {
    fn access(&self) -> &Access;
    fn listed(&self) -> &Listed;
}

/// Tools, prompts or resources, by name or URI.
pub(super) struct Table<T> {
    entries: BTreeMap<String, Arc<T>>,
    /// How many are hidden from some callers.
    conditional: usize,
}

fn is_conditional(entry: &impl Entry) -> bool {
    !entry.access().conditions.is_empty()
}

impl<T: Entry> Table<T> {
    /// Finds an entry. One that is hidden from the caller is not there.
    pub(super) fn find(&self, name: &str, caller: Option<&Caller>) -> Option<Arc<T>> {
        self.get(name)
            .filter(|entry| entry.access().shows(caller))
            .cloned()
    }

    /// Whether callers may see different lists.
    pub(super) fn is_personal(&self) -> bool {
        self.conditional > 0
    }

    /// The name must be free.
    pub(super) fn insert(&mut self, name: String, entry: Arc<T>) {
        self.conditional += usize::from(is_conditional(&*entry));
        self.entries.insert(name, entry);
    }

    pub(super) fn remove(&mut self, name: &str) -> Option<Arc<T>> {
        let entry = self.entries.remove(name)?;
        self.conditional -= usize::from(is_conditional(&*entry));
        Some(entry)
    }
}

impl<T: Entry> FromIterator<(String, Arc<T>)> for Table<T> {
    fn from_iter<I: IntoIterator<Item = (String, Arc<T>)>>(entries: I) -> Self {
        let entries = BTreeMap::from_iter(entries);
        let conditional = entries
            .values()
            .filter(|entry| is_conditional(&***entry))
            .count();
        Self {
            entries,
            conditional,
        }
    }
}

impl<T> Clone for Table<T> {
    fn clone(&self) -> Self {
        Self {
            entries: self.entries.clone(),
            conditional: self.conditional,
        }
    }
}

impl<T> Deref for Table<T> {
    type Target = BTreeMap<String, Arc<T>>;

    fn deref(&self) -> &Self::Target {
        &self.entries
    }
}
