use crate::{
    account::Charge,
    protocol::uri::normalize,
    store::{Limit, Limits, StoreError},
};
use std::collections::BTreeSet;

/// What a subscription costs beyond its URI.
const OVERHEAD: usize = 96;

/// The resources that a session subscribes to.
pub(super) struct Subscriptions {
    /// Each in normal form, and as it was sent.
    uris: BTreeSet<(String, String)>,
    charge: Charge,
}

impl Subscriptions {
    pub(super) fn new(charge: Charge) -> Self {
        Self {
            uris: BTreeSet::new(),
            charge,
        }
    }

    pub(super) fn uris(&self) -> impl Iterator<Item = &String> {
        self.uris.iter().map(|(_, uri)| uri)
    }

    /// How the session has spelt the URI with this normal form.
    pub(super) fn spellings<'a>(&'a self, normal: &'a str) -> impl Iterator<Item = &'a String> {
        (self.uris.range((normal.to_owned(), String::new())..))
            .map_while(move |(found, uri)| (found == normal).then_some(uri))
    }

    pub(super) fn add(&mut self, uri: String, limits: &Limits) -> Result<(), StoreError> {
        let entry = (normalize(&uri), uri);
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
        let entry = (normalize(uri), uri.to_owned());
        if self.uris.remove(&entry) {
            self.charge.subtract(cost(&entry));
        }
    }
}

fn cost((normal, uri): &(String, String)) -> usize {
    normal.capacity() + uri.len() + OVERHEAD
}
