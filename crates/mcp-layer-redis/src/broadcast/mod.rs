//! A broadcast is written once, to a numbered Redis stream that every replica follows. A session
//! keeps the number that it has heard up to, and the reader of its standalone stream brings it the
//! rest. So a broadcast costs nothing for sessions that are not listening.

mod feed;
mod hearing;
mod outbox;

pub(crate) use self::{
    feed::Feed,
    hearing::{Hearing, Subscriptions},
    outbox::Outbox,
};

use crate::{RedisStore, scope::Scope};
use mcp_layer::{
    Change, SessionId,
    store::{Bus, Notice, StoreError, Subscriber, async_trait},
};
use std::sync::Weak;

/// The entry that stands for changes which were too many to keep.
const ANYTHING: &str = "*";

fn encode(change: &Change) -> String {
    match change.uri() {
        Some(uri) => format!("{} {uri}", change.method()),
        None => change.method().to_owned(),
    }
}

fn decode(entry: &str) -> Option<Change> {
    match entry.split_once(' ') {
        Some((method, uri)) => Change::from_notification(method, Some(uri)),
        None => Change::from_notification(entry, None),
    }
}

#[async_trait]
impl Bus for RedisStore {
    fn publish(&self, change: Change) {
        self.replica
            .outbox
            .add(change, self.replica.unfinished.token());
    }

    fn subscribe(&self, subscriber: Weak<dyn Subscriber>) {
        self.replica.feed.subscribe(subscriber);
    }

    async fn catch_up(&self) {
        let head = self.replica.backend.ask(Scope::Hub.operation("head"));
        if let Ok(head) = head.await {
            self.replica.feed.wait_until_told(head).await;
        }
    }

    async fn notify(&self, session: SessionId, notice: Notice) -> Result<(), StoreError> {
        let session = Scope::Session(session);
        // Those that collapse are few, and are how a gap in a standalone stream is filled.
        let notify = (session
            .operation("notify")
            .needing_room_if(!notice.collapses))
        .text(self.replica.token(session))
        .bytes(notice.event)
        .flag(notice.collapses);
        self.replica.backend.ask(notify).await
    }
}
