use std::time::Duration;

/// How long a client may reuse a result, and whether callers may share it.
///
/// From version 2026-07-28, the policy is sent as `ttlMs` and `cacheScope`. By default, a result is
/// private and is stale at once.
///
/// If a resource or method has a scope or a visibility rule, its results are sent as private,
/// whatever the policy says. So is a list that depends on a visibility rule or on a listing
/// handler.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct CachePolicy {
    pub(crate) ttl: Duration,
    pub(crate) public: bool,
}

impl CachePolicy {
    /// Only the same caller may reuse the result.
    ///
    /// ```
    /// # use mcp_layer::{CachePolicy, ResourceRoute, auth::Caller, resource};
    /// # use std::time::Duration;
    /// let policy = CachePolicy::private(Duration::from_secs(60));
    /// let profile: ResourceRoute =
    ///     resource(async |caller: Caller| caller.subject().to_owned()).cache(policy);
    /// ```
    pub const fn private(ttl: Duration) -> Self {
        Self { ttl, public: false }
    }

    /// Any cache may give the result to any caller, with or without auth.
    ///
    /// ```
    /// # use mcp_layer::{CachePolicy, ResourceRoute, resource};
    /// # use std::time::Duration;
    /// let policy = CachePolicy::public(Duration::from_secs(3600));
    /// let about: ResourceRoute = resource(async || "We sell tea.").cache(policy);
    /// ```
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
