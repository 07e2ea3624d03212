use futures_util::{
    FutureExt, StreamExt,
    future::BoxFuture,
    stream::{self, BoxStream},
};
use std::io;

/// Requests to stop.
pub(super) struct Signals(BoxStream<'static, ()>);

impl Signals {
    pub(super) fn of_future(signal: BoxFuture<'static, ()>) -> Self {
        Self(signal.into_stream().chain(stream::pending()).boxed())
    }

    #[cfg(unix)]
    pub(super) fn of_process() -> io::Result<Self> {
        use tokio::signal::unix::{SignalKind, signal};

        let of_kind = |kind| {
            let mut signals = signal(kind)?;
            io::Result::Ok(stream::poll_fn(move |cx| signals.poll_recv(cx)))
        };
        let terminate = of_kind(SignalKind::terminate())?;
        let interrupt = of_kind(SignalKind::interrupt())?;
        Ok(Self(stream::select(terminate, interrupt).boxed()))
    }

    #[cfg(windows)]
    pub(super) fn of_process() -> io::Result<Self> {
        let mut signals = tokio::signal::windows::ctrl_c()?;
        Ok(Self(
            stream::poll_fn(move |cx| signals.poll_recv(cx)).boxed(),
        ))
    }

    pub(super) async fn next(&mut self) {
        self.0.next().await;
    }
}
