//! Reads a client's lines, and gives each a task.

use super::{
    client::{Agreement, Client},
    input::{Line, Lines},
    relay::Relay,
    room::{PLACES, Room},
};
use crate::{
    message::{self, Incoming, Malformed, MessageLimits, Payload},
    protocol::{ErrorCode, method},
};
use bytes::Bytes;
use futures_util::future::{FutureExt, poll_immediate};
use std::{io, sync::Arc, time::Duration};
use tokio::{task::coop::unconstrained, time::timeout};

/// After the end of input, calls go on while one finishes this often, so that a script can pipe
/// requests in.
const NEXT_LAST_CALL: Duration = Duration::from_millis(500);
const ALL_LAST_CALLS: Duration = Duration::from_secs(10);
/// How long the layer gets to delete the session.
const LAST_REQUESTS: Duration = Duration::from_secs(1);

/// The layer's own limits speak for themselves, with the request's id.
const NO_LIMITS: MessageLimits = MessageLimits {
    max_json_depth: usize::MAX,
    max_batch_size: PLACES,
    max_id_length: usize::MAX,
};

/// Requests that change what later lines mean. Like notifications, they start before the next line
/// is read. Others start in their own task, where a handler that blocks holds up nothing else.
const STARTED_IN_ORDER: [&str; 5] = [
    method::INITIALIZE,
    method::SET_LEVEL,
    method::SUBSCRIBE,
    method::UNSUBSCRIBE,
    method::LISTEN,
];

pub(super) struct Connection {
    client: Arc<Client>,
    agreement: Agreement,
    room: Room,
}

impl Connection {
    pub(super) fn new(relay: Relay) -> Self {
        Self {
            client: Arc::new(Client::new(relay)),
            agreement: async { None }.boxed().shared(),
            room: Room::new(),
        }
    }

    pub(super) async fn serve(mut self, lines: Lines) -> io::Result<()> {
        let client = self.client.clone();
        let (output, _ends_its_tasks) = (&client.relay.output, client.ending.drop_guard_ref());
        let read = tokio::select! {
            read = self.read(lines) => read,
            () = output.closed() => Ok(()),
            () = client.session_lost.cancelled() => {
                Err(io::Error::other("the MCP server has ended the stdio client's session"))
            }
        };
        client.calls.close();
        client.listeners.close();
        tokio::select! {
            _ = timeout(ALL_LAST_CALLS, self.last_calls()) => {}
            () = output.closed() => {}
        }
        if let calls @ 1.. = client.calls.len() {
            tracing::warn!(
                calls,
                "cancelled the open requests of a stdio client that has left"
            );
        }
        client.ending.cancel();
        let ended = async { tokio::join!(client.calls.wait(), client.listeners.wait()) };
        timeout(LAST_REQUESTS, ended).await.ok();
        read
    }

    async fn last_calls(&self) {
        let calls = &self.client.calls;
        let mut open = calls.len();
        while timeout(NEXT_LAST_CALL, calls.wait()).await.is_err() && calls.len() < open {
            open = calls.len();
        }
    }

    async fn read(&mut self, mut lines: Lines) -> io::Result<()> {
        while let Some(line) = lines.next().await? {
            let parsed = match line {
                Line::Text(text) => message::parse(&text, NO_LIMITS).map(|it| (it, text)),
                Line::TooLong(error) => Err(error.into()),
            };
            self.take(parsed).await;
        }
        Ok(())
    }

    async fn take(&mut self, parsed: Result<(Payload, Bytes), Malformed>) {
        let (client, agreement) = (self.client.clone(), self.agreement.clone());
        let (mut ids, mut is_in_order, mut is_listener) = (Vec::new(), true, false);
        let line_bytes = parsed.as_ref().map_or(0, |(_, line)| line.len());
        // These run no handler, and the answer to an ask may be what makes room.
        let is_never_refused = matches!(
            parsed,
            Err(_) | Ok((Payload::One(Incoming::Response { .. }), _))
        );
        let work = match parsed {
            // Only a notification has params and no id, and it must get no answer.
            Err(Malformed { id: None, error }) if error.code() == ErrorCode::INVALID_PARAMS => {
                return tracing::warn!(%error, "ignored a notification from stdio");
            }
            Err(Malformed { id, error }) => {
                async move { client.relay.output.send_error(id.as_ref(), &error).await }.boxed()
            }
            Ok((Payload::Batch(messages), line)) => {
                is_in_order = false;
                ids.extend(messages.iter().filter_map(|message| match message {
                    Ok(Incoming::Request(request)) => Some(request.id.clone()),
                    Ok(_) => None,
                    Err(malformed) => malformed.id.clone(),
                }));
                let work = client.batch(agreement, ids.clone(), line);
                for message in messages.iter().flatten() {
                    self.client.cancel(message);
                }
                work.boxed()
            }
            Ok((Payload::One(Incoming::Request(request)), line)) => {
                ids.push(request.id.clone());
                is_in_order = STARTED_IN_ORDER.contains(&&*request.method);
                is_listener = request.method == method::LISTEN;
                match request.params.meta.stateless_version().map(String::from) {
                    None if request.method == method::INITIALIZE => {
                        let (work, agreement) = client.initialize(agreement, request.id, line);
                        self.agreement = agreement;
                        work.boxed()
                    }
                    version => client.request(agreement, request, version, line).boxed(),
                }
            }
            Ok((Payload::One(message), _)) if client.cancel(&message) => {
                return self.room.expect_a_place();
            }
            Ok((Payload::One(message), line)) => client.deliver(agreement, message, line).boxed(),
        };

        let client = &self.client;
        let place = match self.room.enter(line_bytes, &client.relay.output).await {
            Ok(place) => place,
            Err(_) if is_never_refused => return work.await,
            Err(error) => {
                tracing::warn!(%error, "refused a line from stdio");
                for id in &ids {
                    client.relay.output.send_error(Some(id), &error).await;
                }
                return;
            }
        };
        let tracker = if is_listener {
            &client.listeners
        } else {
            &client.calls
        };
        let ending = client.ending.clone();
        let mut task = Box::pin(tracker.track_future(async move {
            let _place = place;
            // The end deletes the session too, which the work would report as an error.
            tokio::select! {
                biased;
                () = ending.cancelled() => {}
                () = work => {}
            }
        }));
        if !is_in_order || poll_immediate(unconstrained(&mut task)).await.is_none() {
            tokio::spawn(task);
        }
    }
}
