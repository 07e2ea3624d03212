use std::time::Duration;

/// How long a client may reuse a result, and whether callers may share it.
///
/// It is sent as `ttlMs` and `cacheScope`, from version 2026-07-28. The default is private, and
/// stale at once. What has a scope or a visibility rule, or comes from a listing handler, is sent
/// as private whatever this says.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct CachePolicy {
    pub(crate) ttl: Duration,
    pub(crate) public: bool,
}

impl CachePolicy {
    /// Only the same caller may reuse the result.
    pub const fn private(ttl: Duration) -> Self {
        Self { ttl, public: false }
    }

    /// Any cache may give the result to any caller, with or without auth.
    pub const fn public(ttl: Duration) -> Self {
        Self { ttl, public: true }
    }

    pub(crate) fn private_if(self, personal: bool) -> Self {
        Self {
            public: self.public && !personal,
            ..self
        }
    }
}
