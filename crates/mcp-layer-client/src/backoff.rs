use crate::Error;
use http::header::RETRY_AFTER;
use std::time::Duration;
use tokio::time::sleep;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Policy {
    pub(crate) first: Duration,
    pub(crate) longest: Duration,
    pub(crate) max_failures: u32,
}

impl Policy {
    pub(crate) fn start(self) -> Backoff {
        Backoff {
            policy: self,
            retry: None,
            waits: 0,
            failures: 0,
        }
    }

    /// Repeats a request that is safe to repeat, for as long as its failures may pass.
    pub(crate) async fn persist<T, F>(self, mut attempt: impl FnMut() -> F) -> Result<T, Error>
    where
        F: Future<Output = Result<T, Error>>,
    {
        let mut backoff = self.start();
        loop {
            match attempt().await {
                Ok(value) => return Ok(value),
                Err(error) => sleep(backoff.after_failure(error)?).await,
            }
        }
    }
}

/// How long one stream waits before its next connection, and when it gives up.
pub(crate) struct Backoff {
    policy: Policy,
    /// The last `retry` field of the stream.
    pub(crate) retry: Option<Duration>,
    waits: u32,
    failures: u32,
}

impl Backoff {
    /// The server was reached, so earlier failures are no longer consecutive.
    pub(crate) fn reached(&mut self) {
        self.failures = 0;
    }

    /// The stream is in good health, so the next wait is the shortest.
    pub(crate) fn reset(&mut self) {
        self.waits = 0;
    }

    pub(crate) fn after_close(&mut self) -> Duration {
        self.retry.unwrap_or_else(|| self.grow())
    }

    /// Fails if trying again is pointless, or has been tried enough.
    pub(crate) fn after_failure(&mut self, error: Error) -> Result<Duration, Error> {
        if !error.is_transient() {
            return Err(error);
        }
        self.failures = self.failures.saturating_add(1);
        if self.failures >= self.policy.max_failures {
            return Err(Error::disconnected(Some(error)));
        }
        // A short `retry` must not spend every attempt within one brief outage.
        let asked = self.retry.max(retry_after(&error)).unwrap_or_default();
        Ok(self.grow().max(asked))
    }

    fn grow(&mut self) -> Duration {
        let Policy { first, longest, .. } = self.policy;
        let ceiling = first
            .saturating_mul(2_u32.saturating_pow(self.waits))
            .min(longest);
        self.waits = self.waits.saturating_add(1);
        ceiling - (ceiling / 2).mul_f64(fastrand::f64())
    }
}

fn retry_after(error: &Error) -> Option<Duration> {
    let Error::Http(response) = error else {
        return None;
    };
    let seconds = response.headers().get(RETRY_AFTER)?.to_str().ok()?;
    seconds.parse().ok().map(Duration::from_secs)
}
