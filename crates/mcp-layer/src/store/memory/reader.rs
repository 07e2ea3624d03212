//! The two ends of a stream.

use super::{
    inbox::Inbox,
    log::{EventLog, LogKind, STREAM_OVERHEAD, WriterState, cost},
    session::{SessionCell, SessionState},
};
use crate::store::{
    Append, Delivery, EventWriter, Limit, Limits, Next, Reader, Resumed, RunningStream, StoreError,
    StreamId, async_trait,
};
use bytes::Bytes;
use futures_util::Stream;
use std::{
    collections::VecDeque,
    future::poll_fn,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
};
use tokio::time::{Instant, Sleep, sleep};

pub(super) fn open(
    session: Arc<SessionCell>,
    stream: RunningStream,
) -> Result<(Box<dyn EventWriter>, Reader), StoreError> {
    let SessionCell { limits, budget, .. } = &*session;
    budget.shrink_to(limits.max_retained_bytes.saturating_sub(STREAM_OVERHEAD));
    let mut state = session.lock()?;
    if state.running_calls + stream.requests.len() > limits.max_calls_per_session {
        return Err(StoreError::Full(Limit::Calls));
    }
    if state.unclaimed_bytes >= limits.max_session_bytes {
        return Err(StoreError::Full(Limit::SessionBytes));
    }
    // When unread events fill the store, clients that do read are still served.
    if state.unclaimed_bytes > 0 && budget.used() >= limits.max_retained_bytes {
        return Err(StoreError::Full(Limit::RetainedBytes));
    }

    let id = stream.id;
    state.running_calls += stream.requests.len();
    state.charge(STREAM_OVERHEAD, budget);
    let running = WriterState {
        stream,
        serial: state.serial,
        signals: Inbox::default(),
        blocked: None,
    };
    let log = EventLog::new(LogKind::WriterState(Box::new(running)), 0, state.active_at);
    state.logs.insert(id, Box::new(log));
    let reader = connect(&session, &mut state, id, 0);
    drop(state);
    Ok((Box::new(LogWriter { session, id }), reader))
}

pub(super) fn resume(
    session: Arc<SessionCell>,
    id: StreamId,
    after: u64,
) -> Result<Option<Resumed>, StoreError> {
    let mut state = session.lock()?;
    let log = (state.logs.get(&id))
        .filter(|log| !matches!(log.kind, LogKind::Standalone))
        .filter(|log| !session.log_has_expired(log, Instant::now()))
        .filter(|log| (log.evicted()..=log.len()).contains(&after))
        .ok_or(StoreError::BadCursor)?;
    if log.is_finished() && after == log.len() {
        return Ok(None);
    }
    let skips_ahead = after > log.sent();
    let reader = connect(&session, &mut state, id, after);
    if skips_ahead {
        session.mark_sent(state, id, after, Instant::now());
    }
    Ok(Some(Resumed::new(reader, after)))
}

pub(super) fn listen(
    session: Arc<SessionCell>,
    id: StreamId,
    after: u64,
) -> Result<Resumed, StoreError> {
    let mut state = session.lock()?;
    let (start, missed) = match state.logs.get(&id) {
        Some(log) if after > log.len() || !matches!(log.kind, LogKind::Standalone) => {
            return Err(StoreError::BadCursor);
        }
        Some(log) => (after.max(log.evicted()), after < log.evicted()),
        None => {
            if state.standalone.len() >= Limits::STANDALONE_STREAMS {
                let is_unattended = |id: &&StreamId| {
                    state
                        .logs
                        .get(id)
                        .is_none_or(|log| log.connection.is_none())
                };
                let oldest = *state
                    .standalone
                    .iter()
                    .find(is_unattended)
                    .unwrap_or(&state.standalone[0]);
                state.remove_log(oldest, &session.budget);
            }
            state.charge(STREAM_OVERHEAD, &session.budget);
            state.logs.insert(
                id,
                Box::new(EventLog::new(LogKind::Standalone, after, Instant::now())),
            );
            (after, true)
        }
    };
    state.standalone.retain(|standalone| *standalone != id);
    state.standalone.push(id);
    Ok(Resumed {
        reader: connect(&session, &mut state, id, start),
        after: start,
        missed,
    })
}

fn connect(
    session: &Arc<SessionCell>,
    state: &mut SessionState,
    id: StreamId,
    after: u64,
) -> Reader {
    state.serial += 1;
    state.readers += 1;
    let serial = state.serial;
    edit(state, id, |log| log.connect(serial, after));
    Box::pin(LogReader {
        session: session.clone(),
        id,
        serial,
    })
}

/// Changes a log, and keeps the session's count of unclaimed bytes true.
fn edit<T>(
    state: &mut SessionState,
    id: StreamId,
    change: impl FnOnce(&mut EventLog) -> T,
) -> Option<T> {
    let log = state.logs.get_mut(&id)?;
    state.unclaimed_bytes -= log.unclaimed_bytes();
    let output = change(log);
    state.unclaimed_bytes += log.unclaimed_bytes();
    Some(output)
}

struct LogReader {
    session: Arc<SessionCell>,
    id: StreamId,
    serial: u64,
}

impl LogReader {
    fn take_notices(&self, state: &mut SessionState) {
        let SessionCell { limits, budget, .. } = &*self.session;
        while let Some(event) = state.notices.pop() {
            state.shrink_to(
                limits.max_session_bytes.saturating_sub(cost(&event)),
                None,
                budget,
            );
            state.charge(cost(&event), budget);
            edit(state, self.id, |log| log.push(event));
        }
    }
}

impl Stream for LogReader {
    type Item = Result<Delivery, StoreError>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let session = &self.session;
        session.budget.shrink_to(session.limits.max_retained_bytes);
        let Ok(mut state) = session.lock() else {
            return Poll::Ready(None);
        };
        let Some(log) = state
            .logs
            .get(&self.id)
            .filter(|log| log.is_connected_to(self.serial))
        else {
            return Poll::Ready(None);
        };
        if matches!(log.kind, LogKind::Standalone)
            && !log.has_unsent()
            && state.listener() == Some(self.id)
        {
            self.take_notices(&mut state);
        }

        let now = Instant::now();
        let delivered = edit(&mut state, self.id, |log| {
            let Some(delivery) = log.deliver() else {
                log.connection.as_mut()?.reader = Some(cx.waker().clone());
                return None;
            };
            if delivery.next != Next::More {
                log.connection = None;
                log.left_at = now;
            }
            log.wake_writer();
            Some((delivery, log.sent()))
        });
        let Some((delivery, position)) = delivered.flatten() else {
            return Poll::Pending;
        };
        session.mark_sent(state, self.id, position, now);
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
        state.active_at = now;
        if let Some(log) = state
            .logs
            .get_mut(&self.id)
            .filter(|log| log.is_connected_to(self.serial))
        {
            log.connection = None;
            log.left_at = now;
            log.wake_writer();
        }
        state.wake_listener();
    }
}

struct LogWriter {
    session: Arc<SessionCell>,
    id: StreamId,
}

impl LogWriter {
    fn append_sent(&self, Append { events, next, .. }: Append) -> Result<(), StoreError> {
        let SessionCell { limits, budget, .. } = &*self.session;
        let bytes = events.iter().map(cost).sum();
        budget.shrink_to(limits.max_retained_bytes.saturating_sub(bytes));
        let mut state = self.session.lock()?;
        state.shrink_to(limits.max_session_bytes.saturating_sub(bytes), None, budget);
        let log = state.logs.get_mut(&self.id).ok_or(StoreError::NotFound)?;
        log.push_sent(events);
        let position = log.sent();
        state.charge(bytes, budget);
        let now = self.conclude(&mut state, next);
        self.session.mark_sent(state, self.id, position, now);
        Ok(())
    }

    /// Appends what there is room for. `patience` runs while the stream is full and unattended.
    fn poll_append(
        &self,
        cx: &mut Context<'_>,
        events: &mut VecDeque<Bytes>,
        next: Next,
        patience: &mut Option<Pin<Box<Sleep>>>,
    ) -> Poll<Result<(), StoreError>> {
        let SessionCell { limits, budget, .. } = &*self.session;
        let wanted: usize = events.iter().map(cost).sum();
        budget.shrink_to(limits.max_retained_bytes.saturating_sub(wanted));
        let mut state = self.session.lock()?;
        // Events just sent may still be lost on the way, so a backlog evicts only half of the log.
        let backlog = state.logs.get(&self.id).map_or(0, |log| log.unsent_bytes());
        let wanted = wanted.min((limits.max_session_bytes / 2).saturating_sub(backlog));
        state.shrink_to(limits.max_session_bytes - wanted, None, budget);
        let room = (limits.max_session_bytes.saturating_sub(state.bytes))
            .min(limits.max_retained_bytes.saturating_sub(budget.used()));

        let log = state.logs.get_mut(&self.id).ok_or(StoreError::NotFound)?;
        let mut taken = 0;
        while let Some(event) =
            events.pop_front_if(|event| taken + cost(event) <= room || !log.has_unsent())
        {
            taken += cost(&event);
            log.push(event);
        }
        log.wake_reader();
        let attended = log.connection.is_some();
        if let (LogKind::WriterState(running), false) = (&mut log.kind, events.is_empty()) {
            running.blocked = Some(cx.waker().clone());
        }
        state.charge(taken, budget);
        if events.is_empty() {
            self.conclude(&mut state, next);
            return Poll::Ready(Ok(()));
        }
        drop(state);

        if attended {
            *patience = None;
            return Poll::Pending;
        }
        let patience = patience.get_or_insert_with(|| Box::pin(sleep(limits.resume_window)));
        patience
            .as_mut()
            .poll(cx)
            .map(|()| Err(StoreError::Abandoned))
    }

    /// Does what follows the events of an append, and gives the time.
    fn conclude(&self, state: &mut SessionState, next: Next) -> Instant {
        let now = Instant::now();
        let ended = edit(state, self.id, |log| match next {
            Next::More => None,
            Next::Disconnect => {
                log.close_connection_here();
                None
            }
            Next::End => {
                log.left_at = now;
                log.wake_reader();
                Some(std::mem::replace(&mut log.kind, LogKind::Finished))
            }
        });
        if let Some(Some(LogKind::WriterState(running))) = ended {
            state.running_calls -= running.stream.requests.len();
            state.active_at = now;
        }
        now
    }
}

#[async_trait]
impl EventWriter for LogWriter {
    async fn append(&self, append: Append) -> Result<(), StoreError> {
        if append.sent {
            return self.append_sent(append);
        }
        let mut events = VecDeque::from(append.events);
        let mut patience = None;
        poll_fn(|cx| self.poll_append(cx, &mut events, append.next, &mut patience)).await
    }

    async fn next_signal(&self) -> Result<Bytes, StoreError> {
        poll_fn(|cx| {
            match self
                .session
                .lock()?
                .logs
                .get_mut(&self.id)
                .map(|log| &mut log.kind)
            {
                Some(LogKind::WriterState(running)) => running.signals.poll_pop(cx).map(Ok),
                _ => Poll::Ready(Err(StoreError::NotFound)),
            }
        })
        .await
    }
}

impl Drop for LogWriter {
    fn drop(&mut self) {
        let Ok(mut state) = self.session.lock() else {
            return;
        };
        let Some(log) = state.logs.get_mut(&self.id) else {
            return;
        };
        let LogKind::WriterState(running) = &log.kind else {
            return;
        };
        let errors = running.stream.interruption_errors();
        let bytes = errors.iter().map(cost).sum();
        for event in errors {
            log.push(event);
        }
        state.charge(bytes, &self.session.budget);
        self.conclude(&mut state, Next::End);
    }
}
