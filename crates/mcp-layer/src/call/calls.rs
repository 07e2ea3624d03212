use super::{Call, Step};
use crate::{
    account::{Charge, Pool, Quota, SMALL_OUTPUT, Shortage},
    protocol::RequestId,
};
use std::{
    future::poll_fn,
    pin::pin,
    task::{Context, Poll},
};

/// Output is charged in units of this size, so that most calls never touch the account for it.
const CHARGE_UNIT: usize = 4 << 10;

/// What a request's calls were charged when they were let in.
pub(crate) struct Admission {
    /// One for each call that has a handler.
    pub(crate) slots: Charge,
    pub(crate) bytes: Charge,
    /// A small request is not in `bytes` until its calls have to wait. Most never do.
    pub(crate) request_bytes: usize,
    pub(crate) byte_quota: Quota,
}

/// The calls of one request: one, or those of a batch. Dropping them cancels their handlers.
#[derive(Default)]
pub(crate) struct Calls {
    calls: Vec<Call>,
    admission: Option<Admission>,
    /// The part of the charge that is for output.
    output_bytes: usize,
}

impl Calls {
    /// Calls that have no handler need no admission.
    pub(crate) fn new(calls: Vec<Call>, admission: Option<Admission>) -> Self {
        Self {
            calls,
            admission,
            output_bytes: 0,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.calls.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.calls.is_empty()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Call> {
        self.calls.iter()
    }

    /// The call, if there is exactly one.
    pub(crate) fn only(&mut self) -> Option<&mut Call> {
        match &mut self.calls[..] {
            [call] => Some(call),
            _ => None,
        }
    }

    /// Drops the calls with this id, and says whether there were any.
    pub(crate) fn cancel(&mut self, id: &RequestId) -> bool {
        let before = self.len();
        self.calls.retain(|call| call.id() != id);
        self.count_slots();
        self.len() < before
    }

    pub(crate) fn clear(&mut self) {
        self.calls.clear();
        self.count_slots();
    }

    /// Waits for `work` while the handlers go on. Their steps stay in their channels.
    pub(crate) async fn run_during<T>(&mut self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        poll_fn(|cx| {
            let polled = work.as_mut().poll(cx);
            if polled.is_pending() {
                self.poll_handlers(cx);
            }
            polled
        })
        .await
    }

    pub(super) fn get(&self, index: usize) -> &Call {
        &self.calls[index]
    }

    pub(super) fn remove(&mut self, index: usize) -> Call {
        let call = self.calls.remove(index);
        self.count_slots();
        call
    }

    /// A slot is free before the client hears that its call has ended.
    fn count_slots(&mut self) {
        if let Some(Admission { slots, .. }) = &mut self.admission {
            slots.set(slots.amount().min(self.calls.len()));
        }
    }

    /// Puts the calls up to `index` after the others.
    pub(super) fn move_to_back(&mut self, index: usize) {
        self.calls.rotate_left(index + 1);
    }

    pub(super) fn poll_step(&mut self, index: usize, cx: &mut Context<'_>) -> Poll<Step> {
        self.calls[index].poll_step(cx)
    }

    pub(super) fn poll_handlers(&mut self, cx: &mut Context<'_>) {
        self.calls.iter_mut().for_each(|call| call.poll_handler(cx));
    }

    /// Charges the output that the calls still hold, and `gathered` bytes that they have handed over.
    pub(super) fn charge_output(&mut self, gathered: usize) {
        let held: usize = self.calls.iter().map(Call::output_bytes).sum();
        let output_bytes = (gathered + held) / CHARGE_UNIT * CHARGE_UNIT;
        let keeps_anything = !self.calls.is_empty() || output_bytes + self.output_bytes > 0;
        if let Some(admission) = self.admission.as_mut().filter(|_| keeps_anything) {
            admission.bytes.set(admission.request_bytes + output_bytes);
            self.output_bytes = output_bytes;
        }
    }

    pub(super) fn may_keep_more(&self) -> bool {
        (self.admission.as_ref())
            .is_some_and(|admission| admission.bytes.room(admission.byte_quota) > 0)
    }

    /// Whether their output, which waits to be written, must be given up.
    pub(super) fn is_overdrawn(&self) -> bool {
        self.must_give_up(self.output_bytes, |bytes, quota| {
            bytes.overdraft_by_others(quota)
        })
    }

    /// Whether a result of this size must be given up, since so many responses are unread.
    pub(super) fn cannot_respond(&self, size: usize) -> bool {
        self.must_give_up(size, |bytes, quota| {
            bytes.in_pool(Pool::ResponseBytes).overdraft(quota)
        })
    }

    fn must_give_up(
        &self,
        size: usize,
        overdraft: impl Fn(&Charge, Quota) -> Option<Shortage>,
    ) -> bool {
        size > SMALL_OUTPUT
            && (self.admission.as_ref()).is_some_and(|admission| {
                overdraft(&admission.bytes, admission.byte_quota).is_some()
            })
    }
}
