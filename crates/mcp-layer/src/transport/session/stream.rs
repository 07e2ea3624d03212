//! Joins a POST's calls to their log, and the log to the response.
//!
//! ```text
//! held ──(they end within the hold)──> recorded in one step; a complete response
//!  └──(output, or the hold ends)──> opened ──(they end)──> appended; a complete response
//!                                    └──(no 401 or 403 can come any more)──> streaming
//! ```
//!
//! The calls run in the request's own task until they stream. If the client disconnects before
//! that, they move to a task of their own and go on.

use super::{cursor::Cursor, sink::SessionSink};
use crate::{
    ProtocolError, SessionId,
    call::{Halt, Phase, Runner},
    server::Lifecycle,
    store::{Append, EventWriter, Next, Reader, Room, RunningStream, Store, StoreError},
    transport::{
        Exchange, Refusal, direct,
        durable::{KeepsJournal, Writer},
        output::Messages,
        sse,
    },
    util::{clock, detach::finish_even_if_dropped},
};
use axum::response::Response;
use futures_util::future::poll_immediate;
use http::StatusCode;
use std::{future::poll_fn, sync::Arc, task::Poll, time::Duration};
use tokio::time::{Instant, timeout_at};

/// How long a response waits for a route's own extractors and layers to deny the call.
const WAIT_IN_ROUTE: Duration = Duration::from_secs(1);

/// A POST's calls, on their way to a response.
struct Launch {
    runner: Box<Runner<SessionSink>>,
    store: Arc<dyn Store>,
    lifecycle: Arc<Lifecycle>,
    session: SessionId,
    stream: RunningStream,
    hold: Duration,
    /// How long the response waits for extractors and layers. `None` if it waits for the end.
    wait_for_guards: Option<Duration>,
    retry_interval: Duration,
}

/// How a response begins.
enum Beginning {
    /// The calls have ended, and the log has these messages.
    Complete(Messages),
    /// The calls have ended, but the store would not take these messages.
    Unstored(Messages),
    Streaming(Reader),
}

pub(super) async fn serve(
    exchange: &Exchange,
    session: SessionId,
    room: Room,
    cursor: Cursor,
    mut runner: Box<Runner<SessionSink>>,
) -> Result<Response, Refusal> {
    let (server, settings) = (&exchange.server, &exchange.server.settings);
    let requests = runner
        .calls()
        .iter()
        .map(|call| call.id().clone())
        .collect();
    let mut stream = RunningStream::new(cursor.last().stream, requests);
    // A client whose `ping` fails drops its session, and an answer that is ready needs no room.
    let has_handlers = runner.calls().iter().any(|call| call.has_handler());
    if has_handlers {
        let max_calls = settings.limits.max_calls_per_session;
        runner.sink().hold = Some(server.held.enter(session, &stream, room, max_calls)?);
    }
    stream.is_admitted = room != Room::Unknown || !has_handlers;

    let is_batch = runner.sink().is_batch();
    let _running = server.lifecycle.calls.token();
    // Calls that never wait need no timer, and nothing to keep them going after a disconnect.
    let beginning = if stream.is_admitted && runner.ends_at_once().await {
        store_whole(&*server.store, session, stream, &mut runner, None).await
    } else {
        let launch = Launch {
            runner,
            store: server.store.clone(),
            lifecycle: server.lifecycle.clone(),
            session,
            stream,
            hold: settings.session_response_hold,
            wait_for_guards: (exchange.accept.sse)
                .then(|| settings.heartbeat_interval.max(WAIT_IN_ROUTE)),
            retry_interval: settings.retry_interval,
        };
        finish_even_if_dropped(launch.begin()).await
    };
    let (mut last, cursor) = match beginning? {
        Beginning::Streaming(reader) => return Ok(cursor.connect(exchange, reader)),
        Beginning::Complete(last) => (last, Some(cursor)),
        Beginning::Unstored(last) => (last, None),
    };
    let is_too_large = matches!(last.list(), [answer] if !sse::fits_an_event(answer));
    Ok(match (last.instead.take(), cursor) {
        (Some(denial), _) => *denial,
        _ if !exchange.accept.sse || (exchange.accept.json && is_too_large) => {
            direct::json_answers(exchange, StatusCode::OK, last.into_list(), is_batch)
        }
        (None, Some(cursor)) => cursor.complete(exchange, last.list()),
        (None, None) => sse::complete(exchange, last.list()),
    })
}

/// Stores the output of calls that have ended. It goes out with the response.
async fn store_whole(
    store: &dyn Store,
    session: SessionId,
    stream: RunningStream,
    runner: &mut Runner<SessionSink>,
    writer: Option<&dyn EventWriter>,
) -> Result<Beginning, StoreError> {
    let last = runner.take().await;
    runner.sink().hold = None;
    let events = last.to_stored_list();
    let storing = match writer {
        Some(writer) => writer.append(Append {
            events,
            next: Next::End,
            sent: true,
        }),
        None => store.record(session, stream, events),
    };
    match storing.await {
        Ok(()) => Ok(Beginning::Complete(last)),
        Err(StoreError::NotFound) => Err(StoreError::NotFound),
        Err(StoreError::Full(_)) => Ok(Beginning::Unstored(last)),
        // The handler has run, and a 503 would invite running it again.
        Err(error) => {
            tracing::error!(
                ?error,
                "sent an answer that cannot be stored, and so cannot be resumed"
            );
            Ok(Beginning::Unstored(last))
        }
    }
}

impl Launch {
    async fn begin(mut self) -> Result<Beginning, StoreError> {
        // The request's own token goes if its client disconnects.
        let _running = self.lifecycle.calls.token();
        let mut log = None;
        if !self.stream.is_admitted {
            // Only opening the stream tells whether this store has room.
            let opened = self.store.open(self.session, self.stream.clone()).await?;
            log = Some(self.attach(opened));
        }
        let lifecycle = self.lifecycle.clone();
        match lifecycle.unless_aborted(self.hold_back(&mut log)).await {
            Some(Ok(())) => {}
            Some(Err(Halt::Store(StoreError::NotFound))) => return Err(StoreError::NotFound),
            Some(Err(halt)) => self.runner.fail(&explain(halt)),
            None => self.runner.fail(&ProtocolError::interrupted()),
        }

        match log {
            Some((writer, reader)) if !self.runner.has_ended() => {
                let Self {
                    runner,
                    stream,
                    retry_interval,
                    ..
                } = self;
                let running = run(runner, writer, stream, lifecycle.clone(), retry_interval);
                lifecycle.calls.spawn(running);
                Ok(Beginning::Streaming(reader))
            }
            log => {
                let writer = log.as_ref().map(|(writer, _reader)| &**writer);
                store_whole(
                    &*self.store,
                    self.session,
                    self.stream,
                    &mut self.runner,
                    writer,
                )
                .await
            }
        }
    }

    /// Runs the calls until the response must begin. Unless they have ended, `log` is then open.
    async fn hold_back(
        &mut self,
        log: &mut Option<(Arc<dyn EventWriter>, Reader)>,
    ) -> Result<(), Halt> {
        let started = Instant::now();
        let hold_ends = started + clock::bounded(self.hold);
        timeout_at(hold_ends, self.runner.wait_for_first_output())
            .await
            .unwrap_or(Ok(()))?;
        if self.runner.has_ended() {
            return Ok(());
        }
        Box::pin(async {
            if log.is_none() {
                let opened = self
                    .runner
                    .write(self.store.open(self.session, self.stream.clone()))
                    .await?;
                *log = Some(self.attach(opened));
            }
            self.wait_for_denial(started).await?;
            let (calls, sink) = self.runner.parts();
            if let (Some(keeper), Some(call), Some((writer, _))) =
                (sink.keeper(), calls.only(), log)
            {
                let journal = keeper.begin(call, false);
                self.runner.write(writer.save_journal(journal)).await?;
            }
            Ok(())
        })
        .await
    }

    fn attach(
        &mut self,
        (writer, reader): (Box<dyn EventWriter>, Reader),
    ) -> (Arc<dyn EventWriter>, Reader) {
        let writer: Arc<dyn EventWriter> = writer.into();
        self.runner.sink().opened(writer.clone());
        (writer, reader)
    }

    /// Waits while a 401 or 403 may still come, but not so long that a proxy gives up.
    async fn wait_for_denial(&mut self, mut since: Instant) -> Result<(), Halt> {
        let Some(wait_for_guards) = self.wait_for_guards else {
            return poll_fn(|cx| self.runner.poll_output(cx)).await;
        };
        let runner = &mut self.runner;
        let phase_of =
            |runner: &Runner<SessionSink>| runner.calls().iter().next().map(|call| call.phase());
        // A batch has no one status to wait for.
        while !runner.sink().is_batch() {
            let phase = phase_of(runner);
            let wait = match phase {
                Some(Phase::Admitting) => clock::bounded(wait_for_guards),
                Some(Phase::InRoute) => WAIT_IN_ROUTE,
                _ => break,
            };
            let has_output = poll_fn(|cx| match runner.poll_output(cx)? {
                Poll::Pending if phase_of(runner) == phase => Poll::Pending,
                output => Poll::Ready(Ok::<_, Halt>(output.is_ready())),
            });
            match timeout_at(since + wait, has_output).await {
                Ok(Ok(false)) => since = Instant::now(),
                Ok(Err(halt)) => return Err(halt),
                Ok(Ok(true)) | Err(_) => break,
            }
        }
        // The handler may have finished while the stream was being opened.
        poll_immediate(poll_fn(|cx| runner.poll_output(cx)))
            .await
            .unwrap_or(Ok(()))
    }
}

/// Runs the calls to their end, whatever becomes of the connection.
pub(super) async fn run(
    mut runner: Box<Runner<SessionSink>>,
    writer: Arc<dyn EventWriter>,
    stream: RunningStream,
    lifecycle: Arc<Lifecycle>,
    retry_interval: Duration,
) {
    let running = async {
        let last = match runner.run(|output| append(&*writer, output, false)).await {
            // Another process would meet the same limit.
            Err(halt @ Halt::Store(StoreError::Full(_))) => {
                runner.fail(&explain(halt));
                runner.take().await
            }
            last => last?,
        };
        runner.sink().hold = None;
        let leaves = last.writes.as_ref().is_some_and(|writes| writes.leaves);
        runner.write(append(&*writer, last, !leaves)).await?;
        Ok(leaves)
    };
    let ended = lifecycle.unless_aborted(running).await;
    // The handlers are gone before the store tells the client so.
    drop(runner);
    match ended {
        Some(Ok(false)) => lifecycle.expect_poll(retry_interval),
        Some(Err(halt)) => writer.abort(stream.errors(&explain(halt))),
        Some(Ok(true)) | None => {}
    }
}

async fn append(
    writer: &dyn EventWriter,
    mut output: Messages,
    is_last: bool,
) -> Result<(), StoreError> {
    let next = match (is_last, output.disconnects) {
        (true, _) => Next::End,
        (false, true) => Next::Disconnect,
        (false, false) => Next::More,
    };
    let (writes, is_needed) = (
        output.writes.take(),
        !output.is_empty() || next != Next::More,
    );
    let appending = async {
        match is_needed {
            true => writer.append(Append::new(output.into_list(), next)).await,
            false => Ok(()),
        }
    };
    match writes {
        Some(writes) => Box::pin(writes.around(Writer::Stream(writer), appending)).await,
        None => appending.await,
    }
}

/// Logs why calls were halted, and gives what their client is told.
fn explain(halt: Halt) -> ProtocolError {
    match halt {
        Halt::Store(StoreError::NotFound) => {}
        Halt::Unread | Halt::Overdrawn | Halt::Store(StoreError::Full(_)) => {
            return halt.into_error();
        }
        Halt::Store(error) => {
            tracing::error!(?error, "cancelled a call whose events cannot be stored")
        }
    }
    ProtocolError::interrupted()
}
