//! The resources and templates of one catalogue, and which of them serves a URI.

use super::{resource::ResourceEntry, table::Table, template::Spellings};
use crate::{auth::Caller, protocol::uri::normalize};
use percent_encoding::percent_decode_str;
use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

#[derive(Clone, Default)]
pub(super) struct ResourceTable {
    pub(super) literals: Table<ResourceEntry>,
    pub(super) templates: Table<ResourceEntry>,
    /// Those that have a listing handler.
    pub(super) listing: BTreeMap<String, Arc<ResourceEntry>>,
    /// Those that are closed to some callers.
    restricted: BTreeMap<String, Arc<ResourceEntry>>,
    /// The literals whose URI is not in normal form: that form, and the URI.
    respelt: BTreeSet<(String, String)>,
}

impl ResourceTable {
    pub(super) fn contains(&self, uri: &str) -> bool {
        self.literals.contains_key(uri) || self.templates.contains_key(uri)
    }

    /// The URI must be free.
    pub(super) fn insert(&mut self, uri: String, entry: Arc<ResourceEntry>) {
        if entry.listing.is_some() {
            self.listing.insert(uri.clone(), entry.clone());
        }
        if entry.access.is_restricted() {
            self.restricted.insert(uri.clone(), entry.clone());
        }
        if !entry.template.is_literal() {
            return self.templates.insert(uri, entry);
        }
        let normal = normalize(&uri);
        if normal != uri {
            self.respelt.insert((normal, uri.clone()));
        }
        self.literals.insert(uri, entry);
    }

    pub(super) fn remove(&mut self, uri: &str) -> Option<Arc<ResourceEntry>> {
        self.listing.remove(uri);
        self.restricted.remove(uri);
        self.respelt.remove(&(normalize(uri), uri.to_owned()));
        (self.literals.remove(uri)).or_else(|| self.templates.remove(uri))
    }

    /// How a template or any spelling of a literal was registered.
    pub(super) fn spelling(&self, uri: &str) -> Option<String> {
        if self.contains(uri) {
            return Some(uri.to_owned());
        }
        Some(self.literal(&normalize(uri))?.0.clone())
    }

    /// The literal whose URI has this normal form, with that URI.
    pub(super) fn literal(&self, normal: &str) -> Option<(&String, &Arc<ResourceEntry>)> {
        self.literals.get_key_value(normal).or_else(|| {
            let mut from = self.respelt.range((normal.to_owned(), String::new())..);
            let (_, uri) = from.next().filter(|(other, _)| other == normal)?;
            self.literals.get_key_value(uri)
        })
    }

    pub(super) fn matching<'a>(
        &'a self,
        read: &Spellings,
    ) -> impl Iterator<Item = &'a Arc<ResourceEntry>> {
        (self.templates.values()).filter(move |entry| entry.template.values(read).is_some())
    }

    /// Whether `uri` is another spelling of a resource that is closed to the caller, which the
    /// template that it matched would decode and serve.
    pub(super) fn is_guard_evaded(
        &self,
        uri: &str,
        matched: &ResourceEntry,
        caller: Option<&Caller>,
    ) -> bool {
        if matched.template.is_literal() || self.restricted.is_empty() {
            return false;
        }
        let decode = |uri: &str| percent_decode_str(uri).decode_utf8_lossy().into_owned();
        let decoded = decode(uri);
        // Decoding can make new dot segments.
        let resolved = decode(&normalize(&decoded));
        self.restricted.values().any(|other| {
            let wins = other.template.is_literal()
                || other.template.specificity() > matched.template.specificity();
            wins && !other.access.admits(caller)
                && (other.template.covers(&decoded) || other.template.covers(&resolved))
        })
    }
}
