//! Where grants are kept.
//!
//! A store holds one record of text for each user, and does not read it. A record has no code or
//! token in it, only their digests. [`MemoryGrantStore`] is the default, and `RedisStore` is a
//! store with the feature `oauth` of `mcp-layer-redis`. For a database, implement [`GrantStore`]
//! over one table, and test it with `contract::run`, which needs the feature `store-contract`.

#[cfg(feature = "store-contract")]
pub mod contract;
mod memory;

pub use self::memory::MemoryGrantStore;
#[doc(no_inline)]
pub use mcp_layer::store::async_trait;

use axum::BoxError;
use std::{fmt, time::Duration};

/// Keeps each user's grants as one record.
#[async_trait]
pub trait GrantStore: Send + Sync + 'static {
    /// The record as it was last replaced, on any replica.
    async fn load(&self, id: RecordId) -> Result<Option<String>, BoxError>;

    /// In one step: if [`load`](Self::load) would give `old`, stores `new`. Says whether it did.
    /// It may also say so if the record is `new` already.
    ///
    /// The record must be kept for `lifetime`, and may be deleted after that.
    async fn replace(
        &self,
        id: RecordId,
        old: Option<&str>,
        new: &str,
        lifetime: Duration,
    ) -> Result<bool, BoxError>;

    /// Secrets that every replica gets alike, for a server with no
    /// [`key`](crate::AuthorizationServerBuilder::key). The first seals. It is called for each
    /// request, so it must be quick.
    fn secrets(&self) -> Vec<[u8; 32]> {
        Vec::new()
    }
}

/// Names a user's record. As text it is 32 hex digits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RecordId(pub(crate) [u8; 16]);

impl fmt::Display for RecordId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", u128::from_be_bytes(self.0))
    }
}

/// The store has failed, or holds a record that this version cannot read.
#[derive(Debug, thiserror::Error)]
#[error("the grant store failed: {0}")]
pub struct StoreError(pub(crate) BoxError);
