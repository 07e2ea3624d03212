use std::{num::NonZero, panic, sync::LazyLock, thread};
use tokio::sync::Semaphore;

/// More at once would finish no sooner, and each would hold its memory meanwhile.
static CORES: LazyLock<Semaphore> = LazyLock::new(|| {
    Semaphore::new(
        thread::available_parallelism()
            .map_or(1, NonZero::get)
            .max(2),
    )
});

/// Computes on one of tokio's blocking threads. A panic is passed on to the caller.
pub(crate) async fn run<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    let core = CORES.acquire().await;
    let finished = tokio::task::spawn_blocking(move || {
        let _core = core;
        work()
    });
    match finished
        .await
        .map_err(tokio::task::JoinError::try_into_panic)
    {
        Ok(output) => output,
        Err(Ok(panic)) => panic::resume_unwind(panic),
        // The runtime is shutting down, and is about to drop the caller.
        Err(Err(_)) => std::future::pending().await,
    }
}
