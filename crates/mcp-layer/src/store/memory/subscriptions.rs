use crate::{
    account::Charge,
    protocol::uri::normalize,
    store::{Limit, Limits, StoreError},
};
use std::collections::BTreeSet;

/// What a subscription costs beyond its URI.
const OVERHEAD: usize = 64;

/// A URI in normal form, and as it was sent if that differs.
type Entry = (Box<str>, Option<Box<str>>);

/// The resources that a session subscribes to.
pub(super) struct Subscriptions {
    uris: BTreeSet<Entry>,
    charge: Charge,
}

impl Subscriptions {
    pub(super) fn new(charge: Charge) -> Self {
        Self {
            uris: BTreeSet::new(),
            charge,
        }
    }

    pub(super) fn uris(&self) -> impl Iterator<Item = &str> {
        self.uris.iter().map(as_sent)
    }

    /// How the session has spelt the URI with this normal form.
    pub(super) fn spellings<'a>(&'a self, normal: &'a str) -> impl Iterator<Item = &'a str> {
        (self.uris.range((normal.into(), None)..))
            .map_while(move |entry| (*entry.0 == *normal).then(|| as_sent(entry)))
    }

    pub(super) fn add(&mut self, uri: String, limits: &Limits) -> Result<(), StoreError> {
        let entry = entry(&uri);
        if self.uris.contains(&entry) {
            return Ok(());
        }
        if self.uris.len() >= limits.max_subscriptions {
            return Err(StoreError::Full(Limit::Subscriptions));
        }
        (self
            .charge
            .try_add(cost(&entry), limits.subscription_quota()))
        .map_err(|_| StoreError::Full(Limit::RetainedBytes))?;
        self.uris.insert(entry);
        Ok(())
    }

    pub(super) fn remove(&mut self, uri: &str) {
        let entry = entry(uri);
        if self.uris.remove(&entry) {
            self.charge.subtract(cost(&entry));
        }
    }
}

fn entry(uri: &str) -> Entry {
    let normal = normalize(uri);
    let other = (normal != uri).then(|| uri.into());
    (normal.into(), other)
}

fn as_sent((normal, other): &Entry) -> &str {
    other.as_ref().unwrap_or(normal)
}

fn cost((normal, other): &Entry) -> usize {
    normal.len() + other.as_deref().map_or(0, str::len) + OVERHEAD
}
