use std::{
    pin::Pin,
    task::{Context, Poll},
};
use tokio::runtime::Handle;

/// Runs `future` in the caller's task. If the caller gives up, it goes on in a task of its own.
pub(crate) fn finish_even_if_dropped<F>(future: F) -> impl Future<Output = F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    Detaching(Some(Box::pin(future)))
}

/// It holds `None` while the future is being polled, and once that has finished or panicked.
struct Detaching<F: Future<Output: Send> + Send + 'static>(Option<Pin<Box<F>>>);

impl<F: Future<Output: Send> + Send + 'static> Future for Detaching<F> {
    type Output = F::Output;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let mut future = self
            .0
            .take()
            .expect("it is not polled after it has finished");
        let polled = future.as_mut().poll(cx);
        self.0 = polled.is_pending().then_some(future);
        polled
    }
}

impl<F: Future<Output: Send> + Send + 'static> Drop for Detaching<F> {
    fn drop(&mut self) {
        if let Some(future) = self.0.take()
            && let Ok(runtime) = Handle::try_current()
        {
            runtime.spawn(future);
        }
    }
}
