//! Reads a client's lines, and gives each a task.

use super::{
    client::{Agreement, Client, stateless_version},
    input::{Line, Lines},
    relay::Relay,
};
use crate::{
    ProtocolError,
    message::{self, Incoming, Malformed, MessageLimits, Payload},
    protocol::method,
};
use bytes::Bytes;
use futures_util::future::{FutureExt, poll_immediate};
use std::{io, sync::Arc, time::Duration};
use tokio::{sync::Semaphore, task::coop::unconstrained, time::timeout};

/// Lines that are being served at once. The next waits for room, and is refused if none comes.
const MAX_OPEN_LINES: usize = 4096;
const WAIT_FOR_ROOM: Duration = Duration::from_secs(1);
/// How long calls get after the end of input, so that a script can pipe requests in.
const LAST_CALLS: Duration = Duration::from_millis(500);
/// How long the layer gets to delete the session.
const LAST_REQUESTS: Duration = Duration::from_secs(1);

/// The layer's own limits speak for themselves, with the request's id.
const NO_LIMITS: MessageLimits = MessageLimits {
    max_json_depth: usize::MAX,
    max_batch_size: MAX_OPEN_LINES,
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
    room: Arc<Semaphore>,
}

impl Connection {
    pub(super) fn new(relay: Relay) -> Self {
        Self {
            client: Arc::new(Client::new(relay)),
            agreement: async { None }.boxed().shared(),
            room: Arc::new(Semaphore::new(MAX_OPEN_LINES)),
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
            _ = timeout(LAST_CALLS, client.calls.wait()) => {}
            () = output.closed() => {}
        }
        client.ending.cancel();
        let ended = async { tokio::join!(client.calls.wait(), client.listeners.wait()) };
        timeout(LAST_REQUESTS, ended).await.ok();
        read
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
        let (mut id, mut is_in_order, mut is_listener) = (None, true, false);
        let work = match parsed {
            Err(Malformed { id, error }) => {
                async move { client.relay.output.send_error(id.as_ref(), &error).await }.boxed()
            }
            Ok((Payload::Batch(messages), line)) => {
                is_in_order = false;
                client.batch(agreement, messages, line).boxed()
            }
            Ok((Payload::One(Incoming::Request(request)), line)) => {
                id = Some(request.id.clone());
                is_in_order = STARTED_IN_ORDER.contains(&&*request.method);
                is_listener = request.method == method::LISTEN;
                match stateless_version(&request.params) {
                    None if request.method == method::INITIALIZE => {
                        let (work, agreement) = client.initialize(agreement, request.id, line);
                        self.agreement = agreement;
                        work.boxed()
                    }
                    version => client.request(agreement, request, version, line).boxed(),
                }
            }
            Ok((Payload::One(message), _)) if client.cancel(&message) => return,
            Ok((Payload::One(message), line)) => client.deliver(agreement, message, line).boxed(),
        };

        let client = &self.client;
        let Ok(Ok(place)) = timeout(WAIT_FOR_ROOM, self.room.clone().acquire_owned()).await else {
            let fault = format!("{MAX_OPEN_LINES} messages are already being served");
            tracing::warn!("refused a line from stdio: {fault}");
            if let Some(id) = id {
                (client
                    .relay
                    .answer(&id, Err(ProtocolError::internal(fault))))
                .await;
            }
            return;
        };
        let tracker = if is_listener {
            &client.listeners
        } else {
            &client.calls
        };
        let work = client.ending.clone().run_until_cancelled_owned(work);
        let mut task = Box::pin(tracker.track_future(work.map(|_| drop(place))));
        if !is_in_order || poll_immediate(unconstrained(&mut task)).await.is_none() {
            tokio::spawn(task);
        }
    }
}
