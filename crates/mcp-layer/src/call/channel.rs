//! Carries steps from a handler's contexts to its transport.

use super::Step;
use parking_lot::Mutex;
use std::{
    pin::pin,
    sync::{
        OnceLock,
        atomic::{AtomicBool, Ordering},
    },
    task::{Context, Poll},
};
use tokio::{
    sync::mpsc::{self, Receiver, Sender, error::TrySendError},
    task::unconstrained,
};

/// How many messages a handler may be ahead of its transport before it waits.
const CAPACITY: usize = 128;

/// A bounded channel that is made when it is first used, since most calls send nothing.
#[derive(Default)]
pub(crate) struct Channel {
    /// Set to `None` if it was closed before any use.
    ends: OnceLock<Option<Ends>>,
    /// `close_stream` found it full.
    close_after_backlog: AtomicBool,
}

struct Ends {
    sender: Sender<Step>,
    /// `None` once the transport has let go.
    receiver: Mutex<Option<Receiver<Step>>>,
}

impl Channel {
    fn ends(&self) -> Option<&Ends> {
        let open = || {
            let (sender, receiver) = mpsc::channel(CAPACITY);
            let receiver = Mutex::new(Some(receiver));
            Some(Ends { sender, receiver })
        };
        self.ends.get_or_init(open).as_ref()
    }

    /// Waits for room. `false` if the call has ended.
    pub(crate) async fn send(&self, step: Step) -> bool {
        let Some(Ends { sender, .. }) = self.ends() else {
            return false;
        };
        match sender.try_send(step) {
            Err(TrySendError::Full(step)) => sender.send(step).await.is_ok(),
            sent => sent.is_ok(),
        }
    }

    fn try_send(&self, step: Step) -> bool {
        self.ends()
            .is_some_and(|ends| ends.sender.try_send(step).is_ok())
    }

    /// A full channel wakes the transport anyway.
    pub(crate) fn recheck(&self) {
        self.try_send(Step::Recheck);
    }

    /// Sends [`Step::CloseStream`] without waiting.
    pub(crate) fn close_stream(&self) {
        if !self.try_send(Step::CloseStream) {
            self.close_after_backlog.store(true, Ordering::Release);
            self.recheck();
        }
    }

    pub(crate) async fn closed(&self) {
        if let Some(ends) = self.ends() {
            ends.sender.closed().await;
        }
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.ends().is_none_or(|ends| ends.sender.is_closed())
    }

    pub(crate) fn try_receive(&self) -> Option<Step> {
        let ends = self.ends.get()?.as_ref()?;
        let sent = ends.receiver.lock().as_mut()?.try_recv().ok();
        sent.or_else(|| {
            self.close_after_backlog
                .swap(false, Ordering::Acquire)
                .then_some(Step::CloseStream)
        })
    }

    /// With no step to give, it wakes the task when there is one.
    pub(crate) fn poll_receive(&self, cx: &mut Context<'_>) -> Option<Step> {
        let mut receiver = self.ends()?.receiver.lock();
        // A spent task budget must not hide a step: `Pending` can end a round.
        let polled = pin!(unconstrained(receiver.as_mut()?.recv())).poll(cx);
        match polled {
            Poll::Ready(step) => step,
            Poll::Pending => None,
        }
    }

    /// Takes no more steps. Those already sent can still be received.
    pub(crate) fn close(&self) {
        if let Some(ends) = self.ends.get_or_init(|| None)
            && let Some(receiver) = &mut *ends.receiver.lock()
        {
            receiver.close();
        }
    }

    /// Takes no more steps and drops those that wait, so that their senders stop waiting too.
    pub(crate) fn discard(&self) {
        if let Some(ends) = self.ends.get_or_init(|| None) {
            let receiver = ends.receiver.lock().take();
            drop(receiver);
        }
    }
}
