//! Answers a request on its own POST with nothing stored: JSON if it is quick and quiet, else SSE.
//! The response owns the handler, so a disconnect drops it.

use super::{
    Exchange,
    output::Messages,
    sse::{self, LiveStream},
};
use crate::{
    ProtocolError,
    call::{Halt, Runner, Sink},
    server::Lifecycle,
    store::StoreError,
    util::{clock, json},
};
use axum::{body::Body, response::Response};
use bytes::Bytes;
use http::{HeaderValue, StatusCode, header};
use std::time::Duration;
use tokio::{sync::mpsc, time::timeout_at};
use tokio_stream::{StreamExt, wrappers::ReceiverStream};
use tokio_util::task::AbortOnDropHandle;

pub(super) fn json_response(status: StatusCode, message: Bytes) -> Response {
    let mut response = Response::new(Body::from(message));
    *response.status_mut() = status;
    response.headers_mut().insert(
        header::CONTENT_TYPE,
        const { HeaderValue::from_static("application/json") },
    );
    response
}

/// One JSON body for the answers to a request, or to a batch.
pub(super) fn json_answers(
    exchange: &Exchange,
    status: StatusCode,
    mut answers: Vec<Bytes>,
    is_batch: bool,
) -> Response {
    let body = if is_batch && !answers.is_empty() {
        json::array(answers)
    } else {
        answers.pop().unwrap_or_default()
    };
    json_response(status, exchange.response_charger().charged(body))
}

/// Answers with one message that is ready now.
pub(super) fn answer(exchange: &Exchange, status: StatusCode, message: Bytes) -> Response {
    if exchange.accept.json || !status.is_success() {
        json_response(status, exchange.response_charger().charged(message))
    } else {
        sse::complete(exchange, &[message])
    }
}

pub(super) async fn respond<S>(
    exchange: &Exchange,
    mut runner: Runner<S>,
    is_batch: bool,
) -> Response
where
    S: Sink<Output = Messages>,
{
    let _running = exchange.server.lifecycle.calls.token();
    if runner.ends_at_once().await {
        return complete(exchange, runner.take().await, is_batch);
    }
    Box::pin(respond_after_hold(exchange, runner, is_batch)).await
}

async fn respond_after_hold<S>(
    exchange: &Exchange,
    mut runner: Runner<S>,
    is_batch: bool,
) -> Response
where
    S: Sink<Output = Messages>,
{
    let lifecycle = &exchange.server.lifecycle;
    let hold = if exchange.accept.sse {
        exchange.server.settings.stateless_response_hold
    } else {
        Duration::MAX
    };
    let hold_ends = clock::after(hold);
    loop {
        let waiting = lifecycle.unless_aborted(runner.wait_for_first_output());
        let waited = timeout_at(hold_ends, waiting).await;
        let is_late = waited.is_err();
        if let Ok(Err(error)) = waited.map(or_error) {
            runner.fail(&error);
        }
        // This is not cut short by the hold: a task that cannot be stored must still be a 503.
        let first = runner.take().await;
        if runner.has_ended() {
            return complete(exchange, first, is_batch);
        }
        if is_late || !first.is_empty() {
            return stream(exchange, runner, first);
        }
    }
}

/// What the client is told if its calls were aborted, which is `None`, or were halted.
fn or_error<T>(ran: Option<Result<T, Halt>>) -> Result<T, ProtocolError> {
    ran.ok_or_else(ProtocolError::interrupted)?
        .map_err(Halt::into_error)
}

fn complete(exchange: &Exchange, mut last: Messages, is_batch: bool) -> Response {
    if let Some(instead) = last.instead.take() {
        return *instead;
    }
    let (status, mut messages) = (last.status, last.into_list());
    if messages.len() == 1 && !is_batch {
        answer(exchange, status, messages.remove(0))
    } else if exchange.accept.sse {
        sse::complete(exchange, &messages)
    } else {
        json_answers(exchange, status, messages, is_batch)
    }
}

/// The calls go on in a task of their own, which the body aborts when it is dropped.
fn stream<S: Sink<Output = Messages>>(
    exchange: &Exchange,
    runner: Runner<S>,
    first: Messages,
) -> Response {
    let server = &exchange.server;
    let charger = exchange.response_charger();
    let charged = move |output: Messages| -> Vec<Bytes> {
        output
            .into_list()
            .into_iter()
            .map(|message| charger.charged(message))
            .collect()
    };
    let first = charged(first);
    let (sender, receiver) = mpsc::channel(2);
    let (lifecycle, window) = (
        server.lifecycle.clone(),
        server.settings.limits.resume_window,
    );
    let task = server
        .lifecycle
        .calls
        .spawn(async move { feed(runner, sender, charged, &lifecycle, window).await });
    let task = AbortOnDropHandle::new(task);
    let batches = tokio_stream::once(first)
        .chain(ReceiverStream::new(receiver))
        .map(move |messages| {
            let _task = &task;
            messages
                .into_iter()
                .map(|message| sse::event(None, &message))
        });
    LiveStream::new(exchange).respond(batches)
}

async fn feed<S: Sink<Output = Messages>>(
    mut runner: Runner<S>,
    sender: mpsc::Sender<Vec<Bytes>>,
    charged: impl Fn(Messages) -> Vec<Bytes> + Sync,
    lifecycle: &Lifecycle,
    window: Duration,
) {
    // The last messages have a place of their own, so a client that is behind still gets them.
    let Ok(last_place) = sender.reserve().await else {
        return;
    };
    let send = |output| async {
        let sent = sender
            .send_timeout(charged(output), clock::bounded(window))
            .await;
        match sent {
            Err(mpsc::error::SendTimeoutError::Timeout(_)) => Err(StoreError::Abandoned),
            // A body that is gone has aborted this task.
            _ => Ok(()),
        }
    };
    let last = match or_error(lifecycle.unless_aborted(runner.run(send)).await) {
        Ok(last) => last,
        Err(error) => {
            runner.fail(&error);
            runner.take().await
        }
    };
    last_place.send(charged(last));
}
