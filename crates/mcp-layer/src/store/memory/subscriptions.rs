use crate::{
    account::Charge,
    store::{Limit, Limits, StoreError},
};
use std::collections::BTreeSet;

/// What a subscription costs beyond its URI.
const OVERHEAD: usize = 64;

/// The resources that a session subscribes to.
pub(super) struct Subscriptions {
    uris: BTreeSet<String>,
    charge: Charge,
}

impl Subscriptions {
    pub(super) fn new(charge: Charge) -> Self {
        Self {
            uris: BTreeSet::new(),
            charge,
        }
    }

    pub(super) fn uris(&self) -> &BTreeSet<String> {
        &self.uris
    }

    pub(super) fn add(&mut self, uri: String, limits: &Limits) -> Result<(), StoreError> {
        if self.uris.contains(&uri) {
            return Ok(());
        }
        if self.uris.len() >= limits.max_subscriptions {
            return Err(StoreError::Full(Limit::Subscriptions));
        }
        (self
            .charge
            .try_add(uri.len() + OVERHEAD, limits.subscription_quota()))
        .map_err(|_| StoreError::Full(Limit::RetainedBytes))?;
        self.uris.insert(uri);
        Ok(())
    }

    pub(super) fn remove(&mut self, uri: &str) {
        if self.uris.remove(uri) {
            self.charge.subtract(uri.len() + OVERHEAD);
        }
    }
}
