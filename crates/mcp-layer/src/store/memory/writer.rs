//! The writing end of a stream.

use super::{
    inbox::Inbox,
    log::{EventLog, LogKind, STREAM_OVERHEAD, WriterState, cost},
    reader::connect,
    session::{SessionCell, SessionState},
};
use crate::{
    account::{SMALL_OUTPUT, Shortage},
    store::{Append, EventWriter, Next, Reader, RunningStream, StoreError, StreamId, async_trait},
    util::clock,
};
use bytes::Bytes;
use std::{
    collections::VecDeque,
    future::poll_fn,
    sync::Arc,
    task::{Context, Poll, Waker},
    time::Duration,
};
use tokio::time::{Instant, timeout_at};

/// How often a writer that waits on other sessions looks for room. Those do not wake it.
const LOOK_AGAIN: Duration = Duration::from_secs(1);

pub(super) fn open(
    session: Arc<SessionCell>,
    stream: RunningStream,
) -> Result<(Box<dyn EventWriter>, Reader), StoreError> {
    session.make_room_in_store(STREAM_OVERHEAD);
    let mut state = session.lock()?;
    if !stream.is_admitted {
        session.room(&state).check(stream.requests.len())?;
    }
    let id = stream.id;
    state.running_calls += stream.requests.len();
    let writer = WriterState {
        stream,
        serial: state.serial,
        signals: Inbox::default(),
        waker: None,
    };
    let log = EventLog::new(LogKind::Running(Box::new(writer)), 0, state.active_at);
    session.logs(&mut state).insert(id, log);
    let reader = connect(&session, &mut state, id, 0);
    drop(state);
    Ok((Box::new(LogWriter { session, id }), reader))
}

pub(super) fn record(
    session: &Arc<SessionCell>,
    id: StreamId,
    events: Vec<Bytes>,
) -> Result<(), StoreError> {
    let mut log = EventLog::new(LogKind::Finished, 0, Instant::now());
    log.push_sent(events);
    let position = log.sent();
    session.make_room_in_store(log.bytes());
    let mut state = session.lock()?;
    state.active_at = log.left_at;
    let logs = session.logs(&mut state);
    logs.make_room(log.bytes(), &session.limits);
    logs.insert(id, log);
    session.mark_sent(&mut state, id, position);
    Ok(())
}

struct LogWriter {
    session: Arc<SessionCell>,
    id: StreamId,
}

/// How a try at appending went.
enum Attempt {
    Done,
    NoRoom {
        /// The positions sent and stored so far. They change when the stream moves at all.
        positions: (u64, u64),
        waits_on_other_sessions: bool,
    },
}

impl LogWriter {
    fn append_sent(&self, Append { events, next, .. }: Append) -> Result<(), StoreError> {
        let session = &self.session;
        let bytes = events.iter().map(cost).sum();
        session.make_room_in_store(bytes);
        let mut state = session.lock()?;
        let logs = session.logs(&mut state);
        logs.make_room(bytes, &session.limits);
        let position = logs.edit(self.id, |log| {
            log.push_sent(events);
            log.sent()
        });
        session.mark_sent(&mut state, self.id, position.ok_or(StoreError::NotFound)?);
        self.conclude(&mut state, next);
        Ok(())
    }

    /// Appends what there is room for. If that is not all, `waker` is woken when there may be more.
    fn try_append(
        &self,
        events: &mut VecDeque<Bytes>,
        next: Next,
        waker: &Waker,
    ) -> Result<Attempt, StoreError> {
        let (session, limits) = (&self.session, &self.session.limits);
        let wanted: usize = events.iter().map(cost).sum();
        session.make_room_in_store(wanted);
        let mut state = session.lock()?;
        let logs = session.logs(&mut state);
        // Events just sent may still be lost on the way, so a backlog evicts only half of the log.
        let backlog = logs.get(self.id).map_or(0, EventLog::unsent_bytes);
        let wanted = wanted.min((limits.max_session_bytes / 2).saturating_sub(backlog));
        logs.make_room(wanted, limits);
        let room_in_session = limits.max_session_bytes.saturating_sub(logs.bytes.amount());
        let room_in_store = logs.unsent.room(limits.event_quota());
        let overdraft = logs.unsent.overdraft(limits.event_quota());

        let appended = logs.edit(self.id, |log| {
            let mut room = room_in_session.min(room_in_store);
            // A stream with nothing unsent takes one event of any size, so that it cannot be stuck.
            // What other owners leave unread does not stop a client that is connected, and what its
            // own streams leave stops only large events.
            let takes = |log: &EventLog, event: &Bytes| match overdraft {
                _ if log.has_unsent() => false,
                Some(Shortage::Share) => log.reader.is_some() && event.len() <= SMALL_OUTPUT,
                Some(Shortage::Pool) => log.reader.is_some(),
                None => true,
            };
            while let Some(event) =
                events.pop_front_if(|event| cost(event) <= room || takes(log, event))
            {
                room = room.saturating_sub(cost(&event));
                log.push(event);
            }
            log.wake_reader();
            let starts_waiting = match &mut log.kind {
                LogKind::Running(writer) if !events.is_empty() => {
                    writer.waker.replace(waker.clone()).is_none()
                }
                _ => false,
            };
            ((log.sent(), log.len()), starts_waiting)
        });
        let (positions, starts_waiting) = appended.ok_or(StoreError::NotFound)?;
        if starts_waiting && !logs.waiting.contains(&self.id) {
            logs.waiting.push(self.id);
        }
        if !events.is_empty() {
            let waits_on_other_sessions = overdraft.is_some() || room_in_store < room_in_session;
            return Ok(Attempt::NoRoom {
                positions,
                waits_on_other_sessions,
            });
        }
        self.conclude(&mut state, next);
        Ok(Attempt::Done)
    }

    /// Does what follows the events of an append.
    fn conclude(&self, state: &mut SessionState, next: Next) {
        let logs = self.session.logs(state);
        match next {
            Next::More => {}
            Next::Disconnect => drop(logs.edit(self.id, EventLog::close_connection_here)),
            Next::End => {
                let now = Instant::now();
                logs.waiting.retain(|id| *id != self.id);
                if let Some(LogKind::Running(writer)) = logs.edit(self.id, |log| log.finish(now)) {
                    state.running_calls -= writer.stream.requests.len();
                    state.active_at = now;
                }
            }
        }
    }

    /// Ends the stream with these events, whatever room there is, unless it has ended.
    fn end_with(&self, errors: impl FnOnce(&RunningStream) -> Vec<Bytes>) {
        let Ok(mut state) = self.session.lock() else {
            return;
        };
        let was_running = self.session.logs(&mut state).edit(self.id, |log| {
            let LogKind::Running(writer) = &log.kind else {
                return false;
            };
            let errors = errors(&writer.stream);
            errors.into_iter().for_each(|error| log.push(error));
            true
        });
        if was_running == Some(true) {
            self.conclude(&mut state, Next::End);
        }
    }

    fn poll_signal(&self, cx: &Context<'_>) -> Poll<Result<Bytes, StoreError>> {
        let mut state = self.session.lock()?;
        let polled = self
            .session
            .logs(&mut state)
            .edit(self.id, |log| match &mut log.kind {
                LogKind::Running(writer) => Some(writer.signals.poll_pop(cx)),
                _ => None,
            });
        polled.flatten().ok_or(StoreError::NotFound)?.map(Ok)
    }
}

#[async_trait]
impl EventWriter for LogWriter {
    async fn append(&self, append: Append) -> Result<(), StoreError> {
        if append.sent {
            return self.append_sent(append);
        }
        let mut events = VecDeque::from(append.events);
        let mut stuck: Option<((u64, u64), Instant)> = None;
        loop {
            let attempt =
                poll_fn(|cx| Poll::Ready(self.try_append(&mut events, append.next, cx.waker())));
            let Attempt::NoRoom {
                positions,
                waits_on_other_sessions,
            } = attempt.await?
            else {
                return Ok(());
            };
            stuck.take_if(|(stuck_at, _)| *stuck_at != positions);
            let window = self.session.limits.resume_window;
            let (_, mut deadline) = *stuck.get_or_insert_with(|| (positions, clock::after(window)));
            if Instant::now() >= deadline {
                return Err(StoreError::Abandoned);
            }
            if waits_on_other_sessions {
                deadline = deadline.min(clock::after(LOOK_AGAIN));
            }
            timeout_at(deadline, next_wake()).await.ok();
        }
    }

    async fn next_signal(&self) -> Result<Bytes, StoreError> {
        poll_fn(|cx| self.poll_signal(cx)).await
    }

    fn abort(&self, errors: Vec<Bytes>) {
        self.end_with(|_| errors);
    }
}

/// Resolves when its task is next polled, through a waker that was handed out before.
fn next_wake() -> impl Future<Output = ()> {
    let mut has_waited = false;
    poll_fn(move |_| {
        if std::mem::replace(&mut has_waited, true) {
            Poll::Ready(())
        } else {
            Poll::Pending
        }
    })
}

impl Drop for LogWriter {
    fn drop(&mut self) {
        self.end_with(RunningStream::interruption_errors);
    }
}
