use super::log::cost;
use crate::store::{Limit, StoreError};
use bytes::Bytes;
use std::{
    collections::VecDeque,
    task::{Context, Poll, Waker},
};

/// Signals that wait for one writer, bounded in bytes.
#[derive(Default)]
pub(super) struct Inbox {
    messages: VecDeque<Bytes>,
    bytes: usize,
    taker: Option<Waker>,
}

impl Inbox {
    pub(super) fn push(&mut self, message: Bytes, max_bytes: usize) -> Result<(), StoreError> {
        if self.bytes >= max_bytes && !self.messages.is_empty() {
            return Err(StoreError::Full(Limit::SessionBytes));
        }
        self.bytes += cost(&message);
        self.messages.push_back(message);
        self.wake();
        Ok(())
    }

    pub(super) fn wake(&mut self) {
        if let Some(taker) = self.taker.take() {
            taker.wake();
        }
    }

    fn pop(&mut self) -> Option<Bytes> {
        let message = self.messages.pop_front()?;
        self.bytes -= cost(&message);
        Some(message)
    }

    pub(super) fn poll_pop(&mut self, cx: &Context<'_>) -> Poll<Bytes> {
        self.pop().map_or_else(
            || {
                self.taker = Some(cx.waker().clone());
                Poll::Pending
            },
            Poll::Ready,
        )
    }
}
