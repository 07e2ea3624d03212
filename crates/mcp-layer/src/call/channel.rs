//! Carries steps from a handler's contexts to its runner.

use super::{Save, Step};
use futures_util::task::AtomicWaker;
use parking_lot::Mutex;
use std::{
    collections::VecDeque,
    pin::pin,
    sync::{
        OnceLock,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    task::{Context, Poll},
};
use tokio::{
    sync::{
        Semaphore,
        mpsc::{self, Receiver, Sender, error::TrySendError},
    },
    task::unconstrained,
};

/// How many steps a handler may be ahead of its runner before it waits.
const MAX_STEPS: usize = 128;
/// Steps of more bytes than this are bounded by their size too.
const SMALL_STEP: usize = 256;
/// How many bytes of large steps may wait. One step that is larger still takes all of this.
const MAX_LARGE_BYTES: usize = 32 << 10;

/// A bounded channel that is made when it is first used, since most calls send nothing.
#[derive(Default)]
pub(crate) struct Channel {
    /// Set to `None` if it was closed before any use.
    ends: OnceLock<Option<Box<Ends>>>,
    /// The runner waits here until there are ends to wait on.
    first_use: AtomicWaker,
}

struct Ends {
    sender: Sender<Step>,
    /// `None` once the runner has let go.
    receiving: Mutex<Option<Receiving>>,
    room_for_large: Semaphore,
    large_bytes: AtomicUsize,
}

struct Receiving {
    receiver: Receiver<Step>,
    /// Set if `close_stream` found the channel full: how many steps come before the close.
    close_after: Option<usize>,
    received: usize,
    /// Each with how many steps come before it.
    saves: VecDeque<(usize, Save)>,
}

impl Receiving {
    /// How many steps have entered the channel.
    fn sent(&self) -> usize {
        self.received + self.receiver.len()
    }
}

impl Channel {
    fn ends(&self) -> Option<&Ends> {
        if let Some(ends) = self.ends.get() {
            return ends.as_deref();
        }
        let open = || {
            let (sender, receiver) = mpsc::channel(MAX_STEPS);
            Some(Box::new(Ends {
                sender,
                receiving: Mutex::new(Some(Receiving {
                    receiver,
                    close_after: None,
                    received: 0,
                    saves: VecDeque::new(),
                })),
                room_for_large: Semaphore::new(MAX_LARGE_BYTES),
                large_bytes: AtomicUsize::new(0),
            }))
        };
        let ends = self.ends.get_or_init(open);
        self.first_use.wake();
        ends.as_deref()
    }

    /// Waits for room. `false` if the call has ended.
    pub(crate) async fn send(&self, step: Step) -> bool {
        let Some(ends) = self.ends() else {
            return false;
        };
        if step.bytes() > SMALL_STEP {
            return Box::pin(ends.send_large(step)).await.is_some();
        }
        match ends.sender.try_send(step) {
            Err(TrySendError::Full(step)) => ends.sender.send(step).await.is_ok(),
            sent => sent.is_ok(),
        }
    }

    /// Sends [`Step::Recheck`] without waiting. A full channel needs none, since a sink also
    /// rechecks when the channel has been emptied.
    pub(crate) fn recheck(&self) {
        if let Some(ends) = self.ends() {
            ends.sender.try_send(Step::Recheck).ok();
        }
    }

    /// Sends [`Step::CloseStream`] without waiting.
    pub(crate) fn close_stream(&self) {
        if let Some(ends) = self.ends()
            && let Err(TrySendError::Full(_)) = ends.sender.try_send(Step::CloseStream)
            && let Some(receiving) = &mut *ends.receiving.lock()
        {
            receiving.close_after.get_or_insert(receiving.sent());
            // The runner may have emptied the channel meanwhile, and gone to sleep.
            self.recheck();
        }
    }

    /// Sends [`Step::Save`] without waiting. Hundreds of steps that wait for room, in a buffer that
    /// nothing polls, would keep it from the code that has to poll them.
    pub(crate) fn save(&self, save: Save) {
        if let Some(ends) = self.ends()
            && let Some(receiving) = &mut *ends.receiving.lock()
        {
            receiving.saves.push_back((receiving.sent(), save));
        }
        self.recheck();
    }

    pub(crate) async fn closed(&self) {
        if let Some(ends) = self.ends() {
            ends.sender.closed().await;
        }
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.ends().is_none_or(|ends| ends.sender.is_closed())
    }

    /// About how many bytes wait in it.
    pub(super) fn bytes(&self) -> usize {
        self.ends.get().and_then(Option::as_ref).map_or(0, |ends| {
            ends.large_bytes.load(Relaxed)
                + (MAX_STEPS - ends.sender.capacity()) * size_of::<Step>()
        })
    }

    pub(super) fn try_receive(&self) -> Option<Step> {
        let ends = self.ends.get()?.as_ref()?;
        ends.receive(|receiver| receiver.try_recv().ok())
    }

    /// With no step to give, it wakes the task when there is one.
    pub(super) fn poll_receive(&self, cx: &mut Context<'_>) -> Option<Step> {
        if self.ends.get().is_none() {
            self.first_use.register(cx.waker());
        }
        // A spent task budget must not hide a step: `Pending` can end a round.
        self.ends.get()?.as_ref()?.receive(|receiver| {
            match pin!(unconstrained(receiver.recv())).poll(cx) {
                Poll::Ready(step) => step,
                Poll::Pending => None,
            }
        })
    }

    /// Takes no more steps. Those already sent can still be received.
    pub(super) fn close(&self) {
        if let Some(ends) = self.ends.get_or_init(|| None)
            && let Some(receiving) = &mut *ends.receiving.lock()
        {
            receiving.receiver.close();
            ends.room_for_large.close();
        }
    }

    /// Takes no more steps and drops those that wait, so that their senders stop waiting too.
    pub(super) fn discard(&self) {
        if let Some(ends) = self.ends.get_or_init(|| None) {
            let receiving = ends.receiving.lock().take();
            drop(receiving);
            ends.room_for_large.close();
        }
    }
}

impl Ends {
    async fn send_large(&self, step: Step) -> Option<()> {
        let bytes = step.bytes();
        let room = self
            .room_for_large
            .acquire_many(bytes.min(MAX_LARGE_BYTES) as u32)
            .await
            .ok()?;
        let slot = self.sender.reserve().await.ok()?;
        room.forget();
        self.large_bytes.fetch_add(bytes, Relaxed);
        slot.send(step);
        Some(())
    }

    fn receive(&self, next: impl FnOnce(&mut Receiver<Step>) -> Option<Step>) -> Option<Step> {
        let mut receiving = self.receiving.lock();
        let Receiving {
            receiver,
            close_after,
            received,
            saves,
        } = receiving.as_mut()?;
        if let Some((_, save)) = saves.pop_front_if(|(before, _)| *before <= *received) {
            return Some(Step::Save(save));
        }
        if close_after.take_if(|before| *before <= *received).is_some() {
            return Some(Step::CloseStream);
        }
        let step = next(receiver)?;
        *received += 1;
        let bytes = step.bytes();
        if bytes > SMALL_STEP {
            self.large_bytes.fetch_sub(bytes, Relaxed);
            self.room_for_large.add_permits(bytes.min(MAX_LARGE_BYTES));
        }
        Some(step)
    }
}
