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
    task::{Context, Poll},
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

struct LogReader {
    session: Arc<SessionCell>,
    id: StreamId,
    serial: u64,
}

impl LogReader {
    /// A connection polls its body several times after each event, with nothing new.
    fn waits_already(&self, state: &SessionState, cx: &Context<'_>) -> bool {
        let listener = state.notices.as_ref().and_then(|it| it.listener.as_ref());
        listener
            .is_some_and(|(serial, waker)| *serial == self.serial && waker.will_wake(cx.waker()))
    }
}

impl Stream for LogReader {
    type Item = Result<Delivery, StoreError>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let session = &self.session;
        let Ok(mut state) = session.lock() else {
            return Poll::Ready(None);
        };
        if self.waits_already(&state, cx) {
            return Poll::Pending;
        }
        let logs = session.logs(&mut state);
        let Some(log) = logs
            .get(self.id)
            .filter(|log| log.is_connected_to(self.serial))
        else {
            return Poll::Ready(None);
        };
        let is_listener = matches!(log.kind, LogKind::Standalone)
            && !log.has_unsent()
            && logs.listener() == Some(self.id);
        let notices = is_listener.then(|| session.notices(&mut state).take());
        let notices = notices.unwrap_or_default();

        let logs = session.logs(&mut state);
        if !notices.is_empty() {
            let bytes = notices.iter().map(cost).sum();
            logs.make_room(bytes, &session.limits);
        }
        let read = |log: &mut EventLog| {
            notices.into_iter().for_each(|notice| log.push(notice));
            let delivery = log.deliver();
            let waits = delivery.is_none() || (is_listener && !log.has_unsent());
            match (&delivery, &mut log.reader) {
                (_, Some(reader)) if waits => reader.waker = Some(cx.waker().clone()),
                (Some(last), _) if last.next != Next::More => log.drop_reader(Instant::now()),
                _ => {}
            }
            if delivery.is_some() {
                log.wake_writer();
            }
            (delivery, log.sent(), waits)
        };
        let (delivery, position, waits) = logs.edit(self.id, read).unwrap_or_default();
        // Waking every writer for every event would cost more than the little room is worth.
        if delivery.is_some() && logs.unsent.amount() <= session.limits.max_session_bytes / 4 * 3 {
            logs.wake_writers();
        }
        if is_listener && waits {
            session.notices(&mut state).listener = Some((self.serial, cx.waker().clone()));
        }
        let Some(delivery) = delivery else {
            return Poll::Pending;
        };
        session.mark_sent(&mut state, self.id, position);
        drop(state);
        session.make_room_in_store(0);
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
