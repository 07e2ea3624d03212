//! Listening in the stateless era: `subscriptions/listen`, sent again when its connection is lost.

use super::Notices;
use crate::{
    Error,
    transport::{Answer, Events, Item, Link, Message, decode, within},
};
use futures_util::{StreamExt, stream};
use mcp_layer_protocol::{Change, JsonObject, RequestId, SubscriptionFilter, method};
use serde_json::json;
use std::time::Duration;
use tokio::time::sleep;

pub(super) async fn listen(
    link: Link,
    wanted: Vec<Change>,
) -> Result<(Vec<Change>, Notices), Error> {
    let mut events = Events::new(link.settings());
    // Silence is this stream's usual state.
    events.idle_timeout = None;
    let mut subscription = Subscription {
        id: link.endpoint.next_id(),
        link,
        wanted,
        events,
        missed: Vec::new(),
    };
    let accepted = subscription.open().await?;
    let notices = stream::try_unfold(subscription, |mut subscription| async {
        let change = subscription.next().await?;
        Ok(change.map(|change| (change, subscription)))
    });
    Ok((accepted, notices.boxed()))
}

struct Subscription {
    link: Link,
    id: RequestId,
    wanted: Vec<Change>,
    events: Events,
    /// What may have changed between two connections, last first.
    missed: Vec<Change>,
}

impl Subscription {
    /// Sends the request, and gives the changes that the server acknowledges.
    async fn open(&mut self) -> Result<Vec<Change>, Error> {
        let params = JsonObject::from_iter([("notifications".into(), json!(filter(&self.wanted)))]);
        let settings = self.link.settings();
        let response = self.link.request(&self.id, method::LISTEN, params).await?;
        let first = match Answer::read(response, settings).await? {
            Answer::Json(messages) => messages.into_iter().next(),
            Answer::Stream(body) => {
                self.events.attach(body);
                Some(within(settings.idle_timeout, first_message(&mut self.events)).await?)
            }
        };
        match first {
            Some(Message::Notification { method, params })
                if method == method::LISTEN_ACKNOWLEDGED =>
            {
                let agreed: SubscriptionFilter = decode(params["notifications"].clone())?;
                let accepted = self.wanted.iter().filter(|change| agreed.matches(change));
                return Ok(accepted.cloned().collect());
            }
            Some(Message::Response(response)) => drop(response.to(&self.id)?),
            _ => {}
        }
        let fault = "the subscription was not acknowledged";
        Err(Error::InvalidResponse(fault.into()))
    }

    async fn next(&mut self) -> Result<Option<Change>, Error> {
        loop {
            if let Some(change) = self.missed.pop() {
                return Ok(Some(change));
            }
            match self.events.next().await? {
                Item::Message(Message::Notification { method, params }) => {
                    match Change::from_notification(&method, params["uri"].as_str()) {
                        Some(change) => return Ok(Some(change)),
                        None if method == method::CANCELLED => return Ok(None),
                        None => self.link.endpoint.notified(&method, params),
                    }
                }
                Item::Message(Message::Response(response)) => {
                    return response.to(&self.id).map(|_| None);
                }
                Item::Message(Message::Request(_)) | Item::Moved => {}
                Item::Ended(cause) => {
                    let delay = self.events.delay(cause)?;
                    self.missed = self.reopen(delay).await?;
                    self.missed.reverse();
                }
            }
        }
    }

    async fn reopen(&mut self, mut delay: Duration) -> Result<Vec<Change>, Error> {
        loop {
            sleep(delay).await;
            self.id = self.link.endpoint.next_id();
            match self.open().await {
                Ok(accepted) => return Ok(accepted),
                Err(error) => delay = self.events.backoff.after_failure(error)?,
            }
        }
    }
}

async fn first_message(events: &mut Events) -> Result<Message, Error> {
    loop {
        match events.next().await? {
            Item::Message(message) => return Ok(message),
            Item::Moved => {}
            Item::Ended(cause) => return Err(Error::disconnected(cause)),
        }
    }
}

fn filter(wanted: &[Change]) -> SubscriptionFilter {
    let mut filter = SubscriptionFilter::default();
    filter.tools_list_changed = wanted.contains(&Change::Tools);
    filter.prompts_list_changed = wanted.contains(&Change::Prompts);
    filter.resources_list_changed = wanted.contains(&Change::Resources);
    let uris = wanted.iter().filter_map(Change::uri);
    filter.resource_subscriptions = uris.map(str::to_owned).collect();
    filter
}
