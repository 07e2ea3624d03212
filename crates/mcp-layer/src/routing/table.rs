use super::{
    common::Access, list::Listed, method::MethodEntry, prompt::PromptEntry,
    resource::ResourceEntry, tool_entry::ToolEntry,
};
use std::{
    collections::BTreeMap,
    ops::Deref,
    sync::{Arc, OnceLock},
};

pub(super) trait Entry {
    fn access(&self) -> &Access;
}

/// An entry that clients can list.
pub(super) trait ListEntry: Entry {
    fn listed(&self) -> &Listed;
}

macro_rules! implement {
    ($name:ident::$field:ident -> $kind:ty, for $($entry:ty),*) => {
        $(
            impl $name for $entry {
                fn $field(&self) -> &$kind {
                    &self.$field
                }
            }
        )*
    };
}

implement!(Entry::access -> Access, for ToolEntry, PromptEntry, ResourceEntry, MethodEntry);
implement!(ListEntry::listed -> Listed, for ToolEntry, PromptEntry, ResourceEntry);

/// Tools, prompts, resources or methods, by name or URI.
pub(super) struct Table<T> {
    entries: BTreeMap<String, Arc<T>>,
    /// How many are hidden from some callers.
    conditional: usize,
    /// All of them as one list. Hosts ask for it at every start.
    whole: OnceLock<Listed>,
}

fn is_conditional(entry: &impl Entry) -> bool {
    !entry.access().conditions.is_empty()
}

impl<T: Entry> Table<T> {
    /// Whether callers may see different lists.
    pub(super) fn is_personal(&self) -> bool {
        self.conditional > 0
    }

    pub(super) fn shared_names<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a String> {
        other.keys().filter(|name| self.contains_key(*name))
    }

    /// The name must be free.
    pub(super) fn insert(&mut self, name: String, entry: Arc<T>) {
        self.conditional += usize::from(is_conditional(&*entry));
        self.entries.insert(name, entry);
        self.whole.take();
    }

    pub(super) fn remove(&mut self, name: &str) -> Option<Arc<T>> {
        let entry = self.entries.remove(name)?;
        self.conditional -= usize::from(is_conditional(&*entry));
        self.whole.take();
        Some(entry)
    }
}

impl<T: ListEntry> Table<T> {
    pub(super) fn whole(&self) -> &Listed {
        (self.whole).get_or_init(|| Listed::array(self.values().map(|entry| entry.listed())))
    }
}

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self {
            entries: BTreeMap::new(),
            conditional: 0,
            whole: OnceLock::new(),
        }
    }
}

impl<T> Clone for Table<T> {
    fn clone(&self) -> Self {
        Self {
            entries: self.entries.clone(),
            conditional: self.conditional,
            whole: OnceLock::new(),
        }
    }
}

impl<T> Deref for Table<T> {
    type Target = BTreeMap<String, Arc<T>>;

    fn deref(&self) -> &Self::Target {
        &self.entries
    }
}
