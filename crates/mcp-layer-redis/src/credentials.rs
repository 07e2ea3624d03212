use futures_util::future::BoxFuture;
use std::{error::Error, fmt, panic::AssertUnwindSafe, sync::Arc};

/// What the store logs in to Redis with. See
/// [`RedisStoreBuilder::credentials`](crate::RedisStoreBuilder::credentials).
#[derive(Clone)]
pub struct Credentials {
    pub(crate) user: String,
    pub(crate) password: String,
}

impl Credentials {
    /// A user name and its password. If the server has only a password, the user is `default`.
    pub fn new(user: impl Into<String>, password: impl Into<String>) -> Self {
        Self {
            user: user.into(),
            password: password.into(),
        }
    }
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials")
            .field("user", &self.user)
            .finish_non_exhaustive()
    }
}

pub(crate) type BoxError = Box<dyn Error + Send + Sync>;

type Fetch = dyn Fn() -> BoxFuture<'static, Result<Credentials, BoxError>> + Send + Sync;

/// The assertion keeps the builder as unwind safe as it is without a callback.
pub(crate) type Provider = Arc<AssertUnwindSafe<Box<Fetch>>>;
