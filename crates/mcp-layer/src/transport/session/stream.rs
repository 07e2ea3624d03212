//! Joins a POST's calls to their log, and the log to the response.

use super::{EventId, connection::Cursor, driver::Driver};
use crate::{
    ProtocolError, SessionId,
    call::Phase,
    message,
    protocol::ProtocolVersion,
    server::Lifecycle,
    store::{Append, EventWriter, Next, Reader, RunningStream, Store, StoreError},
    transport::{
        Exchange, Refusal,
        direct::{self, Chunk, End, PATIENCE},
        sse,
    },
};
use axum::response::Response;
use bytes::Bytes;
use futures_util::StreamExt;
use http::StatusCode;
use std::{
    future::poll_fn,
    pin::pin,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};
use tokio::{sync::oneshot, time::timeout};

/// What a call tells its POST while that waits to begin the response. Silence means "begin".
enum Admission {
    Denied(Box<Response>),
    /// It has reached a route, whose own extractors and layers may yet deny it.
    InRoute(oneshot::Receiver<Admission>),
}

pub(super) async fn serve(
    exchange: Exchange,
    session: SessionId,
    version: ProtocolVersion,
    start: EventId,
    mut driver: Driver,
) -> Result<Response, Refusal> {
    let Exchange { server, accept, .. } = exchange;
    let is_batch = driver.is_batch;
    let cursor = Cursor::new(start, version);
    let opened = server
        .store
        .open(session, RunningStream::new(start.stream, driver.requests()))
        .await;
    let (writer, reader) = match opened {
        // A client whose `ping` fails drops its session, and such an answer needs no room.
        Err(StoreError::Full(_)) if driver.phase() == Phase::Finished => {
            poll_fn(|cx| driver.poll_news(cx)).await;
            let answers = driver.take().events;
            return Ok(if accept.sse {
                sse::response(sse::frames(&answers).into())
            } else {
                direct::json_answers(StatusCode::OK, answers, is_batch)
            });
        }
        opened => opened?,
    };

    // Most calls finish on their first poll, and need no task of their own.
    poll_fn(|cx| Poll::Ready(driver.poll_news(cx).is_ready())).await;
    if driver.has_ended() {
        let mut append = driver.take();
        let response = match driver.denial.take() {
            Some(denial) => *denial,
            None if accept.sse => sse::response(
                cursor
                    .body(&append.events, server.settings.retry_interval)
                    .into(),
            ),
            None => direct::json_answers(StatusCode::OK, append.events.clone(), is_batch),
        };
        append.sent = true;
        writer.append(append).await?;
        return Ok(response);
    }

    let awaited = (!accept.sse).then(|| driver.requests());
    let (admit, admission) = oneshot::channel();
    let has_begun = driver.phase() == Phase::InHandler;
    server.lifecycle.calls.spawn(run(
        driver,
        writer,
        admit,
        server.lifecycle.clone(),
        server.settings.retry_interval,
    ));
    if !has_begun
        && let Some(denial) = Box::pin(denial(
            admission,
            accept.sse,
            server.settings.heartbeat_interval,
        ))
        .await
    {
        return Ok(*denial);
    }

    let Some(awaited) = awaited else {
        return Ok(cursor.connect(server, reader, false).into_response());
    };
    let mut answers = Box::pin(collect(&*server.store, session, start, reader)).await?;
    // A stream can just end, but a JSON body must say something.
    if answers.is_empty() {
        let error = ProtocolError::internal("the request was cancelled");
        answers.extend(awaited.iter().map(|id| message::error(Some(id), &error)));
    }
    Ok(direct::json_answers(StatusCode::OK, answers, is_batch))
}

/// Waits until the call cannot be denied any more, or a stream must begin to keep proxies waiting.
async fn denial(
    mut admission: oneshot::Receiver<Admission>,
    streams: bool,
    heartbeat: Duration,
) -> Option<Box<Response>> {
    let mut patience = heartbeat.max(PATIENCE);
    loop {
        match timeout(if streams { patience } else { Duration::MAX }, admission)
            .await
            .ok()?
            .ok()?
        {
            Admission::Denied(denial) => return Some(denial),
            Admission::InRoute(next) => (admission, patience) = (next, PATIENCE),
        }
    }
}

/// The driver's side of [`denial`].
struct Gate {
    admit: Option<oneshot::Sender<Admission>>,
    phase: Phase,
}

impl Gate {
    fn report(&mut self, driver: &mut Driver) {
        let Some(admit) = self.admit.take_if(|_| driver.phase() != self.phase) else {
            return;
        };
        self.phase = driver.phase();
        if let Some(denial) = driver.denial.take() {
            admit.send(Admission::Denied(denial)).ok();
        } else if self.phase == Phase::InRoute {
            let (next, admission) = oneshot::channel();
            self.admit = Some(next);
            admit.send(Admission::InRoute(admission)).ok();
        }
    }
}

/// Runs the calls to their end, whatever becomes of the connection.
async fn run(
    mut driver: Driver,
    writer: Box<dyn EventWriter>,
    admit: oneshot::Sender<Admission>,
    lifecycle: Arc<Lifecycle>,
    retry: Duration,
) {
    let pumping = pump(
        &mut driver,
        &*writer,
        Gate {
            admit: Some(admit),
            phase: Phase::Admitting,
        },
    );
    match lifecycle.aborting.run_until_cancelled(pumping).await {
        Some(Ok(true)) => lifecycle.expect_poll(retry),
        Some(Ok(false) | Err(StoreError::NotFound)) | None => {}
        Some(Err(StoreError::Abandoned)) => tracing::warn!(
            "cancelled a call whose stream was full and unread for McpLayer::resume_window"
        ),
        Some(Err(error)) => {
            tracing::error!(?error, "cancelled a call whose events cannot be stored")
        }
    }
    // The handlers are gone before the store tells the client so.
    drop(driver);
}

/// Says whether the handler has sent its client off to poll.
async fn pump(
    driver: &mut Driver,
    writer: &dyn EventWriter,
    mut gate: Gate,
) -> Result<bool, StoreError> {
    let mut signal = writer.next_signal();
    let mut receive = |driver: &mut Driver, cx: &mut Context<'_>| {
        while let Poll::Ready(received) = signal.as_mut().poll(cx) {
            driver.receive(&received?);
            signal = writer.next_signal();
        }
        Ok::<_, StoreError>(())
    };

    let mut is_polled = false;
    loop {
        poll_fn(|cx| {
            receive(driver, cx)?;
            let news = driver.poll_news(cx);
            gate.report(driver);
            news.map(Ok::<_, StoreError>)
        })
        .await?;

        let append = driver.take();
        let next = append.next;
        is_polled |= next == Next::Disconnect;
        // A call that waits for room can still be cancelled.
        let mut appending = pin!(writer.append(append));
        poll_fn(|cx| match appending.as_mut().poll(cx) {
            Poll::Pending if next != Next::End => {
                receive(driver, cx).map_or_else(|error| Poll::Ready(Err(error)), |()| Poll::Pending)
            }
            polled => polled,
        })
        .await?;
        if next == Next::End {
            return Ok(is_polled);
        }
        tokio::task::coop::consume_budget().await;
    }
}

/// Reads a stream to its end, for a client that takes only JSON.
async fn collect(
    store: &dyn Store,
    session: SessionId,
    start: EventId,
    mut reader: Reader,
) -> Result<Vec<Bytes>, StoreError> {
    let mut answers = Vec::new();
    loop {
        let delivery = reader.next().await.ok_or(StoreError::NotFound)??;
        answers.extend(delivery.events);
        reader = match delivery.next {
            Next::More => reader,
            Next::End => return Ok(answers),
            // This client cannot come back, so the stream is resumed for it.
            Next::Disconnect => match store
                .resume(session, start.stream, answers.len() as u64)
                .await?
            {
                Some(resumed) => resumed.reader,
                None => return Ok(answers),
            },
        };
    }
}

/// The calls of a POST while sessions are off.
pub(super) struct Unstored {
    pub(super) driver: Driver,
    pub(super) lifecycle: Arc<Lifecycle>,
}

impl direct::Source for Unstored {
    async fn next(&mut self) -> Chunk {
        let Self { driver, lifecycle } = self;
        if lifecycle
            .aborting
            .run_until_cancelled(poll_fn(|cx| driver.poll_news(cx)))
            .await
            .is_none()
        {
            driver.interrupt();
            poll_fn(|cx| driver.poll_news(cx)).await;
        }
        let Append { events, next, .. } = driver.take();
        Chunk {
            messages: events,
            end: (next == Next::End).then(|| End {
                status: StatusCode::OK,
                instead: driver.denial.take(),
            }),
        }
    }
}
