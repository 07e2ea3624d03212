//! The one loop that runs handlers, in every era.
//!
//! A [`Runner`] polls the [`Calls`] of one request and hands each step to a [`Sink`], which gathers
//! output. The transport takes that output and writes it to a log, a response or a task's record.
//!
//! ```text
//! wait ──(the sink has output)──> take ──> write ──> wait ...
//! ```
//!
//! The handlers are polled in all three. While a write waits, their steps stay in their bounded
//! channels, so only an emit that finds its channel full is held up.

use super::{Ask, Call, Calls, Notification, Outcome, Save, Step};
use crate::{ProtocolError, store::StoreError};
use std::{
    future::poll_fn,
    pin::pin,
    task::{Context, Poll},
    time::Duration,
};
use tokio::{sync::oneshot, task::coop, time::Instant};

/// Handlers that emit from other threads could otherwise keep one poll going for ever.
const MAX_STEPS_IN_A_POLL: usize = 512;
/// How long a handler that emits without ever waiting is given to finish before any output goes.
const BURST: Duration = Duration::from_millis(50);

/// What an era does with the steps of its calls.
pub(crate) trait Sink: Send + 'static {
    type Output: Send;

    fn notify(&mut self, call: &Call, notification: Notification);

    fn ask(&mut self, ask: Box<Ask>);

    /// An ask may have been given up.
    fn recheck(&mut self) {}

    fn close_stream(&mut self) {}

    fn save(&mut self, _: &Call, save: Save) {
        save.done.send(()).ok();
    }

    /// The handler goes on when `proceed` is dropped.
    fn become_task(&mut self, proceed: oneshot::Sender<()>) {
        drop(proceed);
    }

    fn finish(&mut self, call: &Call, outcome: Outcome);

    /// Every handler is waiting, and all their steps have been handed over.
    fn idle(&mut self, _: &mut Calls) {}

    /// Acts on what later requests have sent, such as answers and cancellations.
    fn poll_signals(&mut self, _: &mut Calls, _: &mut Context<'_>) -> Result<(), StoreError> {
        Ok(())
    }

    fn fill(&self) -> Fill;

    /// The size of the output that it has gathered.
    fn bytes(&self) -> usize;

    /// Gives what it has gathered. That is its last output if `calls` is empty afterwards.
    fn take(&mut self, calls: &mut Calls) -> impl Future<Output = Self::Output> + Send;
}

/// Whether a sink has output.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fill {
    /// It has nothing to pass on yet.
    Empty,
    /// It has output, and takes more steps.
    Partial,
    /// It takes no step until its output is taken.
    Full,
}

/// Why calls cannot go on.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Halt {
    #[error("the client read nothing of this call for too long (McpLayer::resume_window)")]
    Unread,
    #[error("too much output waits to be read (McpLayer::max_call_bytes)")]
    Overdrawn,
    #[error(transparent)]
    Store(StoreError),
}

impl Halt {
    /// Logs it, and gives what the client is told.
    pub(crate) fn into_error(self) -> ProtocolError {
        tracing::warn!(cause = %self, "cancelled an MCP call");
        ProtocolError::cut_short(self)
    }
}

impl From<StoreError> for Halt {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Abandoned => Self::Unread,
            error => Self::Store(error),
        }
    }
}

pub(crate) struct Runner<S> {
    /// It comes first, so that handlers are dropped before a sink tells anyone that they are gone.
    calls: Calls,
    sink: S,
    /// Output is passed on once it is this large.
    max_gathered: usize,
    /// The size of the output that was taken last, until it is written.
    unwritten: usize,
}

impl<S: Sink> Runner<S> {
    pub(crate) fn new(calls: Calls, sink: S, max_gathered: usize) -> Self {
        Self {
            calls,
            sink,
            max_gathered,
            unwritten: 0,
        }
    }

    pub(crate) fn calls(&self) -> &Calls {
        &self.calls
    }

    pub(crate) fn sink(&mut self) -> &mut S {
        &mut self.sink
    }

    pub(crate) fn parts(&mut self) -> (&mut Calls, &mut S) {
        (&mut self.calls, &mut self.sink)
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.calls.is_empty()
    }

    /// Writes output until the calls end, and gives their last output.
    pub(crate) async fn run<F>(&mut self, write: impl Fn(S::Output) -> F) -> Result<S::Output, Halt>
    where
        F: Future<Output = Result<(), StoreError>>,
    {
        loop {
            poll_fn(|cx| self.poll_output(cx)).await?;
            let output = self.take().await;
            if self.has_ended() {
                return Ok(output);
            }
            self.write(write(output)).await?;
            coop::consume_budget().await;
        }
    }

    /// Waits for the first output. A handler that emits and returns with no wait in between is let
    /// finish, although tokio makes it yield, so that its response is complete when it begins.
    pub(crate) async fn wait_for_first_output(&mut self) -> Result<(), Halt> {
        let mut burst_ends = None;
        poll_fn(|cx| {
            std::task::ready!(self.poll_output(cx))?;
            let has_only_yielded =
                !coop::has_budget_remaining() && !self.has_ended() && self.has_room();
            if has_only_yielded
                && self.calls.may_keep_more()
                && Instant::now() < *burst_ends.get_or_insert_with(|| Instant::now() + BURST)
            {
                cx.waker().wake_by_ref();
                return Poll::Pending;
            }
            Poll::Ready(Ok(()))
        })
        .await
    }

    /// Runs the handlers until the sink has output or the calls have ended.
    pub(crate) fn poll_output(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Halt>> {
        self.poll_signals(cx)?;
        self.poll_steps(cx).map(Ok)
    }

    /// Polls calls that nothing can have signalled yet, and says whether they have ended. Most
    /// have, and so never listen for signals at all.
    pub(crate) async fn ends_at_once(&mut self) -> bool {
        poll_fn(|cx| Poll::Ready(self.poll_steps(cx).is_ready() && self.has_ended())).await
    }

    fn poll_steps(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let (mut index, mut steps) = (0, 0);
        while index < self.calls.len() && self.has_room() && steps < MAX_STEPS_IN_A_POLL {
            match self.calls.poll_step(index, cx) {
                Poll::Pending => index += 1,
                Poll::Ready(step) => {
                    steps += 1;
                    self.hand_over(index, step);
                }
            }
        }
        let is_idle = index == self.calls.len();
        if is_idle {
            self.sink.idle(&mut self.calls);
        } else {
            // In a batch, a call that never stops emitting must not starve the others.
            self.calls.move_to_back(index);
        }
        self.calls.charge_output(self.sink.bytes());
        if self.has_ended() || self.sink.fill() != Fill::Empty {
            return Poll::Ready(());
        }
        if !is_idle {
            cx.waker().wake_by_ref();
        }
        Poll::Pending
    }

    pub(crate) async fn take(&mut self) -> S::Output {
        self.unwritten = self.sink.bytes();
        self.sink.take(&mut self.calls).await
    }

    /// Waits for a write, or any other work of the store, while the handlers go on.
    pub(crate) async fn write<T>(
        &mut self,
        write: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<T, Halt> {
        let mut write = pin!(write);
        let written = poll_fn(|cx| {
            if let Poll::Ready(written) = write.as_mut().poll(cx) {
                return Poll::Ready(written.map_err(Halt::from));
            }
            self.poll_signals(cx)?;
            self.calls.poll_handlers(cx);
            self.calls.charge_output(self.unwritten + self.sink.bytes());
            if self.calls.is_overdrawn() {
                Poll::Ready(Err(Halt::Overdrawn))
            } else {
                Poll::Pending
            }
        })
        .await;
        self.unwritten = 0;
        written
    }

    /// Drops the handlers, and ends each call with `error`.
    pub(crate) fn fail(&mut self, error: &ProtocolError) {
        while !self.has_ended() {
            let mut call = self.calls.remove(0);
            let outcome = call.fail(error.clone());
            self.sink.finish(&call, outcome);
        }
    }

    fn has_room(&self) -> bool {
        match self.sink.fill() {
            Fill::Empty => true,
            Fill::Partial => self.sink.bytes() < self.max_gathered,
            Fill::Full => false,
        }
    }

    fn poll_signals(&mut self, cx: &mut Context<'_>) -> Result<(), StoreError> {
        if self.has_ended() {
            return Ok(());
        }
        self.sink.poll_signals(&mut self.calls, cx)
    }

    fn hand_over(&mut self, index: usize, step: Step) {
        match step {
            Step::Notify(notification) => self.sink.notify(self.calls.get(index), notification),
            Step::Ask(ask) => self.sink.ask(ask),
            Step::Save(save) => self.sink.save(self.calls.get(index), save),
            Step::Recheck => self.sink.recheck(),
            Step::CloseStream => self.sink.close_stream(),
            Step::BecomeTask(proceed) => self.sink.become_task(proceed),
            Step::Done(mut outcome) => {
                if self.calls.cannot_respond(outcome.bytes()) {
                    *outcome = Err(Halt::Overdrawn.into_error()).into();
                }
                self.sink.finish(&self.calls.remove(index), *outcome);
            }
        }
    }
}
