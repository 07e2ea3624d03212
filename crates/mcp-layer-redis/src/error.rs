/// Why a [`RedisStore`](crate::RedisStore) could not be made. The error never holds a password.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ConnectError {
    /// A URL or an option is wrong, so trying again will not help.
    #[error("the Redis store's settings are wrong: {0}")]
    Settings(String),
    /// The server cannot be reached, or does not let this client in.
    #[error("cannot connect to Redis: {0}")]
    Connection(String),
    /// The server is older than Redis 7.0.
    #[error("the Redis store needs Redis 7.0 or later, or Valkey, but the server is version {0}")]
    Version(String),
}
