//! One request and its answer, over as many connections as that takes.

use super::{Asks, Event, Tracker, token::StreamPosition, tracker::Work};
use crate::{
    Error,
    transport::{Answer, Events, Item, Link, Message},
};
use axum_core::body::Body;
use http::{Response, StatusCode};
use mcp_layer_protocol::{JsonObject, RequestId, meta, method};
use serde::Deserialize;
use serde_json::Value;
use std::{pin::pin, time::Duration};
use tokio::time::sleep;

/// Sends one of the client's own requests.
pub(crate) async fn exchange<const N: usize>(
    link: &Link,
    method: &str,
    params: [(&str, Value); N],
) -> Result<Value, Error> {
    let params = JsonObject::from_iter(params.map(|(key, value)| (key.to_owned(), value)));
    let id = link.endpoint.next_id();
    send(link, &id, method, params, &Tracker::none()).await
}

pub(super) async fn send(
    link: &Link,
    id: &RequestId,
    method: &str,
    params: JsonObject,
    tracker: &Tracker,
) -> Result<Value, Error> {
    // A stateless request is cancelled by the loss of its connection.
    if link.version.is_stateless() {
        return post(link, id, method, params, tracker).await;
    }
    tracker.started(link, Work::Request(id.clone()));
    let token = (params
        .get("_meta")
        .map(|fields| &fields[meta::PROGRESS_TOKEN]))
    .and_then(|token| RequestId::deserialize(token).ok());
    let mut answer = pin!(post(link, id, method, params, tracker));
    let Some(mut strays) = token.map(|token| link.strays().expect(token)) else {
        return answer.await;
    };
    let outcome = loop {
        tokio::select! {
            biased;
            Some(report) = strays.reports.recv() => tracker.emit(Event::Progress(report)).await,
            outcome = &mut answer => break outcome,
        }
    };
    while let Ok(report) = strays.reports.try_recv() {
        tracker.emit(Event::Progress(report)).await;
    }
    outcome
}

async fn post(
    link: &Link,
    id: &RequestId,
    method: &str,
    params: JsonObject,
    tracker: &Tracker,
) -> Result<Value, Error> {
    let response = link.request(id, method, params).await;
    if let Err(Error::Protocol(_) | Error::Http(_) | Error::Bearer(_) | Error::SignIn(_)) = response
    {
        tracker.finished();
    }
    read_answer(link, id, response?, tracker).await
}

pub(crate) async fn read_answer(
    link: &Link,
    id: &RequestId,
    response: Response<Body>,
    tracker: &Tracker,
) -> Result<Value, Error> {
    let mut reader = Reader::new(link, id, tracker);
    match Answer::read(response, link.settings()).await? {
        Answer::Stream(body) => {
            reader.events.attach(body);
            reader.follow().await
        }
        Answer::Json(messages) => {
            for message in messages {
                if let Some(result) = reader.take(message).await? {
                    return Ok(result);
                }
            }
            Err(Error::InvalidResponse("the body has no response".into()))
        }
    }
}

pub(super) async fn resume(
    link: &Link,
    position: StreamPosition,
    tracker: &Tracker,
) -> Result<Value, Error> {
    let mut reader = Reader::new(link, &position.request, tracker);
    reader.events.set_cursor(Some(position.cursor.into()));
    reader.events.backoff.retry = position.retry_ms.map(Duration::from_millis);
    tracker.started(link, Work::Request(position.request.clone()));
    tracker.moved(&reader.events);
    for ask in position.asks {
        reader.asks.accept(link, ask);
    }
    reader.reconnect(None).await?;
    reader.follow().await
}

struct Reader<'a> {
    link: &'a Link,
    id: &'a RequestId,
    tracker: &'a Tracker,
    events: Events,
    asks: Asks,
}

impl<'a> Reader<'a> {
    fn new(link: &'a Link, id: &'a RequestId, tracker: &'a Tracker) -> Self {
        Self {
            link,
            id,
            tracker,
            events: Events::new(link.settings()),
            asks: Asks::new(tracker),
        }
    }

    async fn follow(mut self) -> Result<Value, Error> {
        loop {
            self.tracker.announce().await;
            self.asks.make_room().await?;
            let item = self.asks.during(self.events.next()).await??;
            self.tracker.moved(&self.events);
            match item {
                Item::Moved => {}
                Item::Message(message) => {
                    if let Some(result) = self.take(message).await? {
                        self.events.finish();
                        return Ok(result);
                    }
                }
                Item::Ended(cause) if self.can_resume() => {
                    let delay = self.events.delay(cause)?;
                    self.reconnect(Some(delay)).await?;
                }
                Item::Ended(Some(Error::Timeout)) => return Err(Error::Timeout),
                Item::Ended(cause) => return Err(Error::disconnected(cause)),
            }
        }
    }

    fn can_resume(&self) -> bool {
        !self.link.version.is_stateless() && self.events.cursor().is_some()
    }

    async fn reconnect(&mut self, mut delay: Option<Duration>) -> Result<(), Error> {
        let cursor = self.events.cursor();
        loop {
            if let Some(delay) = delay {
                // The clock runs while the user handles the event.
                let wait = sleep(delay);
                self.tracker.emit(Event::Reconnecting { delay }).await;
                self.asks.during(wait).await?;
            }
            match self.asks.during(self.link.get(cursor.as_deref())).await? {
                Ok(body) => {
                    self.events.attach(body);
                    self.tracker.emit(Event::Resumed).await;
                    return Ok(());
                }
                Err(error) if error.has_status(StatusCode::NO_CONTENT) => {
                    self.tracker.finished();
                    return Err(Error::Cancelled);
                }
                Err(error) => delay = Some(self.events.backoff.after_failure(error)?),
            }
        }
    }

    /// Acts on a message, and gives the result if it is that.
    async fn take(&mut self, message: Message) -> Result<Option<Value>, Error> {
        match message {
            Message::Response(response) => {
                let outcome = response.to(self.id);
                if let Ok(_) | Err(Error::Protocol(_)) = outcome {
                    self.tracker.finished();
                }
                return outcome.map(Some);
            }
            Message::Request(ask) if self.link.version.is_stateless() => {
                let fault = format!("a stateless server sent the request `{}`", ask.method);
                return Err(Error::InvalidResponse(fault));
            }
            Message::Request(ask) => self.asks.accept(self.link, ask),
            Message::Notification { method, params } => match event(&method, &params) {
                Some(event) => self.tracker.emit(event).await,
                None if method == method::CANCELLED => self.asks.cancelled(&params),
                None => self.link.endpoint.notified(&method, params),
            },
        }
        Ok(None)
    }
}

fn event(name: &str, params: &Value) -> Option<Event> {
    match name {
        method::PROGRESS => Deserialize::deserialize(params).ok().map(Event::Progress),
        method::LOG => Deserialize::deserialize(params).ok().map(Event::Log),
        _ => None,
    }
}
