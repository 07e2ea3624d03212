use super::{Feed, feed::History};
use crate::operation::Operation;
use mcp_layer::{protocol::uri::normalize, store::Notice};
use std::collections::HashMap;
use tokio::sync::watch;

/// A session's resources, each with the position of the last broadcast before it subscribed.
pub(crate) type Subscriptions = HashMap<String, u64>;

/// The same, by the normal form of their URIs.
pub(super) type Wanted = HashMap<String, Vec<(String, u64)>>;

/// Picks the broadcasts for one session, on behalf of a reader of its standalone stream.
pub(crate) struct Hearing {
    history: watch::Receiver<History>,
    subscriptions: Wanted,
    /// Names that set of subscriptions. Redis takes no news that was picked for another.
    revision: String,
    /// Up to here the session has heard all that concerns it. At first Redis has yet to say.
    heard: u64,
}

impl Hearing {
    pub(crate) fn new(feed: &Feed) -> Self {
        Self {
            history: feed.history.subscribe(),
            subscriptions: Wanted::new(),
            revision: String::new(),
            heard: u64::MAX,
        }
    }

    /// Broadcasts that do not concern the session are passed over with no round trip.
    pub(crate) async fn wait_for_news(&mut self) {
        let (heard, subscriptions) = (&mut self.heard, &self.subscriptions);
        let has_news = |history: &History| {
            let has_news = !history.since(*heard, subscriptions).is_empty();
            if !has_news {
                *heard = history.head.max(*heard);
            }
            has_news
        };
        // The reader's store keeps the feed alive.
        self.history.wait_for(has_news).await.ok();
    }

    /// Adds the last arguments of the script's `hear`.
    pub(crate) fn add_news(&self, hear: Operation) -> Operation {
        let history = self.history.borrow();
        let hear = hear.text(&self.revision).text(history.head);
        let news = history.since(self.heard, &self.subscriptions);
        drop(history);
        let mut lines = Vec::new();
        for (position, change) in &news {
            lines.extend(format!("{position} ").into_bytes());
            lines.extend(Notice::from(change).event);
            lines.push(b'\n');
        }
        hear.bytes(lines)
    }

    pub(crate) fn update(&mut self, heard: u64, revision: String, changed: Option<Subscriptions>) {
        (self.heard, self.revision) = (heard, revision);
        if let Some(subscriptions) = changed {
            self.subscriptions.clear();
            for (uri, since) in subscriptions {
                let spellings = self.subscriptions.entry(normalize(&uri)).or_default();
                spellings.push((uri, since));
            }
        }
    }
}
