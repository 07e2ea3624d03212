//! Where grants are kept.
//!
//! A store holds one record of text for each user, and does not interpret the text. A record holds
//! the digests of codes and tokens, never the codes and tokens themselves.
//!
//! | to keep grants | use |
//! |---|---|
//! | in this process, until it ends | [`MemoryGrantStore`], the default |
//! | in Redis | `RedisStore` of `mcp-layer-redis`, with its feature `oauth` |
//! | in your database | your own [`GrantStore`], over one table |
//!
//! Give the store to the builder:
//!
//! ```
//! use mcp_layer_oauth::{AuthorizationServer, store::MemoryGrantStore};
//!
//! let store = MemoryGrantStore::new().max_bytes(16 << 20);
//! let sign_in = AuthorizationServer::builder("https://shop.example.com/mcp")
//!     .store(store)
//!     .build();
//! ```
//!
//! Test a store of your own with `contract::run`, which needs the feature `store-contract`.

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
    /// Loads the latest version of the record, whichever replica wrote it.
    async fn load(&self, id: RecordId) -> Result<Option<String>, BoxError>;

    /// Stores `new` if [`load`](Self::load) would give `old`, in one atomic step. Returns whether
    /// `new` was stored. If the record is already `new`, this method may also return `true`.
    ///
    /// The record must be kept for `lifetime`, and may be deleted after that.
    async fn replace(
        &self,
        id: RecordId,
        old: Option<&str>,
        new: &str,
        lifetime: Duration,
    ) -> Result<bool, BoxError>;

    /// Secrets for a server that has no [`key`](crate::AuthorizationServerBuilder::key). Every
    /// replica must get the same secrets. The first secret seals new tokens and forms.
    ///
    /// This method is called for each request, so it must be quick.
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
