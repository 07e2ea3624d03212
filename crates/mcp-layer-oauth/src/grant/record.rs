//! What the store keeps for one user. Its JSON is a stored format.

use crate::{clock::Time, secret::Digest, store::StoreError};
use mcp_layer::protocol::JsonObject;
use serde::{Deserialize, Serialize};
use std::time::Duration;

const VERSION: u32 = 1;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Record {
    version: u32,
    pub(super) subject: String,
    /// Oldest first.
    pub(super) grants: Vec<StoredGrant>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct StoredGrant {
    pub(crate) id: String,
    pub(crate) client_id: String,
    pub(super) client_name: String,
    pub(super) redirect_uri: String,
    pub(crate) scopes: Vec<String>,
    pub(crate) claims: JsonObject,
    pub(super) approved_at: Time,
    pub(super) used_at: Time,
    pub(super) expires_at: Time,
    /// It is kept until it expires, so that a second use is noticed.
    pub(super) code: Option<StoredCode>,
    /// `None` until the code is redeemed.
    pub(super) refresh: Option<StoredRefresh>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct StoredCode {
    pub(super) digest: Digest,
    pub(super) challenge: Digest,
    pub(super) expires_at: Time,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct StoredRefresh {
    pub(super) family: Digest,
    pub(super) digest: Digest,
    /// With the previous token, it gives the current one.
    pub(super) salt: Digest,
}

impl Record {
    /// Leaves out what has expired.
    pub(super) fn parse(text: Option<&str>) -> Result<Self, StoreError> {
        let Some(text) = text else {
            return Ok(Self {
                version: VERSION,
                subject: String::new(),
                grants: Vec::new(),
            });
        };
        // The parser's error would quote the record.
        let mut record = (serde_json::from_str::<Self>(text).ok())
            .filter(|record| record.version == VERSION)
            .ok_or_else(|| StoreError("it holds a record that this version cannot read".into()))?;
        record.grants.retain(|grant| !grant.expires_at.has_passed());
        for grant in &mut record.grants {
            grant.code.take_if(|code| code.expires_at.has_passed());
        }
        Ok(record)
    }

    pub(super) fn text(&self) -> Result<String, StoreError> {
        serde_json::to_string(self).map_err(|error| StoreError(error.into()))
    }

    pub(super) fn lifetime(&self) -> Duration {
        let left = self
            .grants
            .iter()
            .map(|grant| grant.expires_at.since(Time::now()));
        left.max().unwrap_or_default() + Duration::from_secs(1)
    }

    /// Grants in use and unredeemed codes are counted apart, so that codes cannot push grants out.
    pub(super) fn keep_at_most(&mut self, count: usize) {
        for is_redeemed in [false, true] {
            loop {
                let grants = self.grants.iter().enumerate();
                let alike = grants.filter(|(_, grant)| grant.refresh.is_some() == is_redeemed);
                let is_over = alike.clone().count() > count;
                match alike.min_by_key(|(_, grant)| grant.used_at) {
                    Some((longest_unused, _)) if is_over => self.grants.remove(longest_unused),
                    _ => break,
                };
            }
        }
    }
}
