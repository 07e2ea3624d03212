//! Carries steps from a handler's contexts to its runner.

use super::{Save, Step};
use parking_lot::{Mutex, MutexGuard};
use std::{
    collections::VecDeque,
    task::{Context, Waker},
};
use tokio::sync::{Notify, Semaphore};

/// How many steps a handler may be ahead of its runner before it waits.
const MAX_STEPS: usize = 128;
/// Steps of more bytes than this are bounded by their size too.
const SMALL_STEP: usize = 256;
/// How many bytes of large steps may wait. One step that is larger still takes all of this.
const MAX_LARGE_BYTES: usize = 32 << 10;

/// A bounded channel. tokio's cannot be bounded by bytes or take a step from code that must not
/// wait, and it allocates although most calls send nothing.
pub(crate) struct Channel {
    queue: Mutex<Queue>,
    /// Each step that leaves room lets in one sender that waits, in their order.
    room: Notify,
    room_for_large: Semaphore,
    closing: Notify,
}

#[derive(Default)]
struct Queue {
    steps: VecDeque<Step>,
    large_bytes: usize,
    has_been_full: bool,
    is_closed: bool,
    runner: Option<Waker>,
}

impl Queue {
    fn is_full(&self) -> bool {
        self.steps.len() >= MAX_STEPS
    }
}

impl Default for Channel {
    fn default() -> Self {
        Self {
            queue: Mutex::default(),
            room: Notify::new(),
            room_for_large: Semaphore::new(MAX_LARGE_BYTES),
            closing: Notify::new(),
        }
    }
}

/// The size of a large step, and 0 for any other.
fn large_bytes(step: &Step) -> usize {
    Some(step.bytes())
        .filter(|bytes| *bytes > SMALL_STEP)
        .unwrap_or(0)
}

/// Adds a step, whatever room there is. `false` if the call has ended.
fn push(mut queue: MutexGuard<'_, Queue>, step: Step) -> bool {
    if queue.is_closed {
        drop(queue);
        return false;
    }
    queue.large_bytes += large_bytes(&step);
    queue.steps.push_back(step);
    let runner = queue.runner.take();
    drop(queue);
    runner.into_iter().for_each(Waker::wake);
    true
}

impl Channel {
    /// Waits for room. `false` if the call has ended.
    pub(crate) async fn send(&self, step: Step) -> bool {
        if large_bytes(&step) == 0 {
            let queue = self.queue.lock();
            if !queue.is_full() {
                return push(queue, step);
            }
        }
        Box::pin(self.send_in_turn(step)).await
    }

    async fn send_in_turn(&self, step: Step) -> bool {
        let bytes = large_bytes(&step).min(MAX_LARGE_BYTES) as u32;
        let Ok(room_for_bytes) = self.room_for_large.acquire_many(bytes).await else {
            return false;
        };
        let turn = self.room.notified();
        let must_wait = {
            let mut queue = self.queue.lock();
            queue.has_been_full |= queue.is_full();
            queue.is_full() && !queue.is_closed
        };
        // It does not look again, or a sender that never pauses could take every place from it.
        if must_wait {
            turn.await;
        }
        room_for_bytes.forget();
        push(self.queue.lock(), step)
    }

    /// Sends [`Step::Recheck`] without waiting. A full channel needs none, since a sink also
    /// rechecks when the channel has been emptied.
    pub(crate) fn recheck(&self) {
        let queue = self.queue.lock();
        if !queue.is_full() {
            push(queue, Step::Recheck);
        }
    }

    /// Sends [`Step::CloseStream`] without waiting.
    pub(crate) fn close_stream(&self) {
        let queue = self.queue.lock();
        if !(queue.is_full() && matches!(queue.steps.back(), Some(Step::CloseStream))) {
            push(queue, Step::CloseStream);
        }
    }

    /// Sends [`Step::Save`] without waiting. Hundreds of steps that wait for room, in a buffer that
    /// nothing polls, would keep it from the code that has to poll them.
    pub(crate) fn save(&self, save: Save) {
        push(self.queue.lock(), Step::Save(save));
    }

    pub(crate) async fn closed(&self) {
        let closing = self.closing.notified();
        if !self.is_closed() {
            closing.await;
        }
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.queue.lock().is_closed
    }

    /// About how many bytes wait in it.
    pub(super) fn bytes(&self) -> usize {
        let queue = self.queue.lock();
        queue.large_bytes + queue.steps.len() * size_of::<Step>()
    }

    pub(super) fn try_receive(&self) -> Option<Step> {
        self.pop(self.queue.lock())
    }

    /// With no step to give, it wakes the task when there is one.
    pub(super) fn poll_receive(&self, cx: &mut Context<'_>) -> Option<Step> {
        let mut queue = self.queue.lock();
        if queue.steps.is_empty() {
            queue.runner = Some(cx.waker().clone());
        }
        self.pop(queue)
    }

    fn pop(&self, mut queue: MutexGuard<'_, Queue>) -> Option<Step> {
        let step = queue.steps.pop_front()?;
        let bytes = large_bytes(&step);
        let may_be_awaited = queue.has_been_full && !queue.is_full();
        queue.large_bytes -= bytes;
        drop(queue);
        self.room_for_large.add_permits(bytes.min(MAX_LARGE_BYTES));
        if may_be_awaited {
            self.room.notify_one();
        }
        Some(step)
    }

    /// Takes no more steps. Those already sent can still be received.
    pub(super) fn close(&self) {
        if !std::mem::replace(&mut self.queue.lock().is_closed, true) {
            self.room_for_large.close();
            self.room.notify_waiters();
            self.closing.notify_waiters();
        }
    }

    /// Takes no more steps, and drops those that wait.
    pub(super) fn discard(&self) {
        self.close();
        // A step is dropped outside the lock, since that may wake its sender.
        let closed = Queue {
            is_closed: true,
            ..Queue::default()
        };
        let discarded = std::mem::replace(&mut *self.queue.lock(), closed);
        drop(discarded);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use futures_util::FutureExt;

    fn fill(channel: &Channel) {
        while channel.send(Step::Recheck).now_or_never().is_some() {}
    }

    #[test]
    fn a_sender_that_waits_keeps_its_place_from_one_that_never_pauses() {
        let channel = Channel::default();
        fill(&channel);
        let mut waiting = Box::pin(channel.send(Step::CloseStream));
        assert_eq!((&mut waiting).now_or_never(), None);
        channel.try_receive();
        fill(&channel);
        assert_eq!(waiting.now_or_never(), Some(true));
        assert_eq!(channel.queue.lock().steps.len(), MAX_STEPS + 1);
    }

    #[test]
    fn a_sender_that_is_never_polled_holds_up_no_other_and_closing_frees_all() {
        let channel = Channel::default();
        fill(&channel);
        let mut senders = [(); 3].map(|()| Box::pin(channel.send(Step::Recheck)));
        for sender in &mut senders {
            assert_eq!(sender.now_or_never(), None);
        }
        channel.try_receive();
        channel.try_receive();
        assert_eq!((&mut senders[1]).now_or_never(), Some(true));
        assert_eq!((&mut senders[2]).now_or_never(), None);
        channel.close();
        assert_eq!((&mut senders[2]).now_or_never(), Some(false));
    }
}
