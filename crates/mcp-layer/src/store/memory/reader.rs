//! The reading end of a stream.

use super::{
    log::{EventLog, LogKind, cost},
    session::{SessionCell, SessionState},
};
use crate::store::{Delivery, Limits, Next, Reader, Resumed, StoreError, StreamId};
use futures_util::Stream;
use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, Waker},
};
use tokio::time::Instant;

pub(super) fn resume(
    session: Arc<SessionCell>,
    id: StreamId,
    after: u64,
) -> Result<Option<Resumed>, StoreError> {
    let state = &mut *session.lock()?;
    let log = (session.logs(state).get(id))
        .filter(|log| !matches!(log.kind, LogKind::Standalone))
        .filter(|log| !log.has_expired(Instant::now(), session.limits.resume_window))
        .filter(|log| (log.evicted()..=log.len()).contains(&after))
        .ok_or(StoreError::BadCursor)?;
    if log.is_finished() && after == log.len() {
        return Ok(None);
    }
    let skips_ahead = after > log.sent();
    let reader = connect(&session, state, id, after);
    if skips_ahead {
        session.mark_sent(state, id, after);
    }
    Ok(Some(Resumed::new(reader, after)))
}

pub(super) fn listen(
    session: Arc<SessionCell>,
    id: StreamId,
    after: u64,
) -> Result<Resumed, StoreError> {
    let state = &mut *session.lock()?;
    let logs = session.logs(state);
    let (start, missed) = match logs.get(id) {
        Some(log) if after > log.len() || !matches!(log.kind, LogKind::Standalone) => {
            return Err(StoreError::BadCursor);
        }
        Some(log) => (after.max(log.evicted()), after < log.evicted()),
        None => {
            if logs.standalone.len() >= Limits::STANDALONE_STREAMS {
                let is_unattended =
                    |id: &&StreamId| logs.get(**id).is_none_or(|log| log.reader.is_none());
                let oldest = logs
                    .standalone
                    .iter()
                    .find(is_unattended)
                    .unwrap_or(&logs.standalone[0]);
                logs.remove(*oldest);
            }
            logs.insert(
                id,
                EventLog::new(LogKind::Standalone, after, Instant::now()),
            );
            (after, true)
        }
    };
    logs.standalone.retain(|standalone| *standalone != id);
    logs.standalone.push(id);
    state.forget_listener();
    Ok(Resumed {
        is_adoptable: false,
        reader: connect(&session, state, id, start),
        after: start,
        missed,
    })
}

pub(super) fn connect(
    session: &Arc<SessionCell>,
    state: &mut SessionState,
    id: StreamId,
    after: u64,
) -> Reader {
    state.serial += 1;
    state.readers += 1;
    let serial = state.serial;
    session
        .logs(state)
        .edit(id, |log| log.connect(serial, after));
    Box::pin(LogReader {
        session: session.clone(),
        id,
        serial,
    })
}

/// A connection polls its body several times for each event, and nearly always with one waker.
fn register(slot: &mut Option<Waker>, cx: &Context<'_>) {
    if !slot.as_ref().is_some_and(|it| it.will_wake(cx.waker())) {
        *slot = Some(cx.waker().clone());
    }
}

struct LogReader {
    session: Arc<SessionCell>,
    id: StreamId,
    serial: u64,
}

impl LogReader {
    fn take_notices(&self, state: &mut SessionState) {
        let Some(notices) = state.notices.as_mut().filter(|notices| !notices.is_empty()) else {
            return;
        };
        let events = notices.take();
        let logs = self.session.logs(state);
        for event in events {
            let target = self
                .session
                .limits
                .max_session_bytes
                .saturating_sub(cost(&event));
            logs.shrink_to(target, u64::MAX);
            logs.edit(self.id, |log| log.push(event));
        }
    }
}

impl Stream for LogReader {
    type Item = Result<Delivery, StoreError>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let session = &self.session;
        session.make_room_in_store(0);
        let Ok(mut state) = session.lock() else {
            return Poll::Ready(None);
        };
        let logs = session.logs(&mut state);
        let Some(log) = logs
            .get(self.id)
            .filter(|log| log.is_connected_to(self.serial))
        else {
            return Poll::Ready(None);
        };
        let takes_notices = matches!(log.kind, LogKind::Standalone)
            && !log.has_unsent()
            && logs.listener() == Some(self.id);
        if takes_notices {
            self.take_notices(&mut state);
        }

        let logs = session.logs(&mut state);
        let delivered = logs.edit(self.id, |log| {
            let Some(delivery) = log.deliver() else {
                register(&mut log.reader.as_mut()?.waker, cx);
                return None;
            };
            if delivery.next != Next::More {
                log.drop_reader(Instant::now());
            }
            log.wake_writer();
            Some((delivery, log.sent()))
        });
        let Some((delivery, position)) = delivered.flatten() else {
            if takes_notices {
                register(&mut session.notices(&mut state).listener, cx);
            }
            return Poll::Pending;
        };
        // Waking every writer for every event would cost more than the little room is worth.
        if logs.unsent.amount() <= session.limits.max_session_bytes / 4 * 3 {
            logs.wake_writers();
        }
        session.mark_sent(&mut state, self.id, position);
        Poll::Ready(Some(Ok(delivery)))
    }
}

impl Drop for LogReader {
    fn drop(&mut self) {
        let Ok(mut state) = self.session.lock() else {
            return;
        };
        let now = Instant::now();
        state.readers -= 1;
        state.forget_listener();
        state.active_at = now;
        let logs = self.session.logs(&mut state);
        logs.edit(self.id, |log| {
            if log.is_connected_to(self.serial) {
                log.drop_reader(now);
            }
        });
        logs.wake_listener();
    }
}
