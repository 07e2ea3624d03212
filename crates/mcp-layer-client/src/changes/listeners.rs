use crate::lock;
use mcp_layer_protocol::Change;
use std::{
    collections::VecDeque,
    sync::{Arc, Mutex},
};
use tokio::sync::Notify;

/// Past this many unread notices, one about a part of a resource is reported as about the whole.
const MAX_UNREAD: usize = 1024;

/// Shares out a session's change notices, on whichever stream they come.
#[derive(Default)]
pub(crate) struct Listeners(Mutex<Vec<Arc<Inbox>>>);

impl Listeners {
    pub(super) fn add(&self, wanted: Vec<Change>) -> Arc<Inbox> {
        let inbox = Arc::new(Inbox {
            wanted,
            unread: Mutex::default(),
            arrived: Notify::new(),
        });
        lock(&self.0).push(Arc::clone(&inbox));
        inbox
    }

    pub(super) fn remove(&self, inbox: &Arc<Inbox>) {
        lock(&self.0).retain(|other| !Arc::ptr_eq(other, inbox));
    }

    pub(super) fn wants(&self, change: &Change) -> bool {
        let inboxes = lock(&self.0);
        inboxes.iter().any(|inbox| inbox.wanted.contains(change))
    }

    pub(crate) fn announce(&self, change: &Change) {
        for inbox in lock(&self.0).iter() {
            inbox.offer(change);
        }
    }

    pub(super) fn announce_all(&self) {
        for inbox in lock(&self.0).iter() {
            inbox.offer_all();
        }
    }
}

/// The unread notices of one listener.
pub(super) struct Inbox {
    pub(super) wanted: Vec<Change>,
    unread: Mutex<VecDeque<Change>>,
    arrived: Notify,
}

impl Inbox {
    fn offer(&self, change: &Change) {
        let exact = self.wanted.iter().find(|wanted| *wanted == change);
        let whole = || self.wanted.iter().find(|wanted| is_part(change, wanted));
        let Some(wanted) = exact.or_else(whole) else {
            return;
        };
        let mut unread = lock(&self.unread);
        let change = if unread.len() < MAX_UNREAD {
            change
        } else {
            wanted
        };
        if !unread.contains(change) {
            unread.push_back(change.clone());
            self.arrived.notify_one();
        }
    }

    pub(super) fn offer_all(&self) {
        self.wanted.iter().for_each(|change| self.offer(change));
    }

    pub(super) async fn next(&self) -> Change {
        loop {
            if let Some(change) = lock(&self.unread).pop_front() {
                return change;
            }
            self.arrived.notified().await;
        }
    }
}

/// A subscription to a resource also brings notices about its parts.
fn is_part(change: &Change, wanted: &Change) -> bool {
    let (Some(part), Some(whole)) = (change.uri(), wanted.uri()) else {
        return false;
    };
    part.strip_prefix(whole)
        .is_some_and(|rest| whole.ends_with('/') || rest.starts_with(['/', '#', '?']))
}
