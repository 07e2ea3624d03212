use crate::{
    Error,
    call::{Asks, Tracker, answer},
    lock,
    transport::{Events, Item, Link, Message},
};
use http::StatusCode;
use mcp_layer_protocol::{Progress, method};
use serde::Deserialize;
use std::{convert::Infallible, sync::Mutex, time::Duration};
use tokio::{
    sync::watch,
    time::{sleep, timeout},
};

/// Some servers and proxies hold back the response's head until there is an event to send.
const HEAD_WAIT: Duration = Duration::from_secs(2);

/// A session's GET stream. Once it is needed, a task reads it until the session ends.
pub(crate) struct Standalone {
    link: Link,
    status: Mutex<Option<watch::Receiver<Status>>>,
}

enum Status {
    Opening,
    Open,
    Failed(Error),
}

/// One run of the task.
pub(crate) struct Reading(watch::Receiver<Status>);

impl Standalone {
    pub(crate) fn new(link: Link) -> Self {
        Self {
            link,
            status: Mutex::default(),
        }
    }

    /// Opens the stream unless it is open, and waits for the server to accept it.
    pub(crate) async fn open(&self) -> Result<Reading, Error> {
        let mut status = {
            let mut current = lock(&self.status);
            current.take_if(|status| status.has_changed().is_err());
            current.get_or_insert_with(|| self.spawn()).clone()
        };
        let settled = status.wait_for(|status| !matches!(status, Status::Opening));
        if let Ok(Ok(status)) = timeout(HEAD_WAIT, settled).await
            && let Status::Failed(error) = &*status
        {
            return Err(error.clone());
        }
        Ok(Reading(status))
    }

    /// Tries again if an outage made the task give up.
    pub(crate) fn revive(&self) {
        if let Some(status) = &mut *lock(&self.status) {
            let lost = matches!(*status.borrow(), Status::Failed(Error::Disconnected { .. }));
            if lost {
                *status = self.spawn();
            }
        }
    }

    fn spawn(&self) -> watch::Receiver<Status> {
        let (status, receiver) = watch::channel(Status::Opening);
        let link = self.link.clone();
        tokio::spawn(async move {
            let error = tokio::select! {
                biased;
                () = link.ended() => Error::SessionExpired,
                Err(error) = read(&link, &status) => error,
            };
            tracing::debug!(%error, "the standalone stream has ended");
            let was = status.send_replace(Status::Failed(error.clone()));
            if let (Status::Open, Error::SessionExpired) = (was, error) {
                link.end();
            }
        });
        receiver
    }
}

impl Reading {
    pub(super) async fn failure(&mut self) -> Error {
        let failed = self
            .0
            .wait_for(|status| matches!(status, Status::Failed(_)));
        match failed.await.as_deref() {
            Ok(Status::Failed(error)) => error.clone(),
            _ => Error::disconnected(None),
        }
    }
}

async fn read(link: &Link, status: &watch::Sender<Status>) -> Result<Infallible, Error> {
    let mut asks = Asks::new(&Tracker::none());
    let mut events = Events::new(link.settings());
    // Silence is this stream's usual state.
    events.idle_timeout = None;
    let mut first = true;
    loop {
        let cursor = events.cursor();
        let delay = match asks.during(link.get(cursor.as_deref())).await? {
            Ok(body) => {
                events.attach(body);
                status.send_replace(Status::Open);
                if cursor.is_none() && !first {
                    link.endpoint.listeners.announce_all();
                }
                let cause = read_connection(link, &mut events, &mut asks).await?;
                events.delay(cause)?
            }
            Err(error) if cursor.is_some() && is_stale_cursor(&error) => {
                events.set_cursor(None);
                events.backoff.after_close()
            }
            Err(error) => events.backoff.after_failure(error)?,
        };
        first = false;
        asks.during(sleep(delay)).await?;
    }
}

async fn read_connection(
    link: &Link,
    events: &mut Events,
    asks: &mut Asks,
) -> Result<Option<Error>, Error> {
    loop {
        asks.make_room().await?;
        match asks.during(events.next()).await?? {
            Item::Ended(cause) => return Ok(cause),
            Item::Moved | Item::Message(Message::Response(_)) => {}
            Item::Message(Message::Request(ask)) => {
                let id = ask.id.clone();
                let answer = answer(link.clone(), ask);
                // One lost answer is no reason to stop listening.
                asks.push(id, async {
                    if let Err(error) = answer.await {
                        tracing::warn!(%error, "an answer could not be delivered");
                    }
                    Ok(())
                });
            }
            Item::Message(Message::Notification { method, params }) => match method.as_str() {
                method::CANCELLED => asks.cancelled(&params),
                method::PROGRESS
                    if Progress::deserialize(&params).is_ok_and(|it| link.strays().deliver(it)) => {
                }
                _ => link.endpoint.notified(&method, params),
            },
        }
    }
}

fn is_stale_cursor(error: &Error) -> bool {
    (matches!(error, Error::Protocol(_)) && !error.is_transient())
        || error.has_status(StatusCode::BAD_REQUEST)
        || error.has_status(StatusCode::NO_CONTENT)
}
