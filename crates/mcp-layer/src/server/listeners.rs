//! The `subscriptions/listen` streams of this process, and the changes that wait for each.

use crate::{
    protocol::{Change, RequestId, meta, uri::normalize},
    routing::topic,
    util::json,
};
use bytes::Bytes;
use dashmap::DashMap;
use parking_lot::Mutex;
use serde_json::json;
use smallvec::SmallVec;
use std::{
    collections::{HashMap, VecDeque},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};
use tokio::sync::Notify;

/// Room for a usual subscription id and the closing braces.
const USUAL_NOTICE_END: usize = 48;

#[derive(Default)]
pub(crate) struct Listeners {
    by_number: DashMap<u64, Arc<Mailbox>>,
    numbers: AtomicU64,
}

/// The changes that a listener wants are numbered from 0.
struct Mailbox {
    /// Kept in place, since a broadcast looks here for every listener.
    lists: SmallVec<[(Change, usize); 3]>,
    /// By the normal form of their URI. Each has the client's spelling if that differs.
    resources: HashMap<String, Vec<(Option<String>, usize)>>,
    waiting: Mutex<WaitingChanges>,
    wake: Notify,
}

/// Each change waits at most once, so a client that does not read holds no more than it asked for.
struct WaitingChanges {
    notices: VecDeque<(usize, Bytes)>,
    /// By the change's number.
    is_waiting: Vec<bool>,
}

/// A change's notification up to the subscription's id, which is all that differs by listener.
fn notice_start(change: &Change) -> Bytes {
    let of_tenant = change.uri().and_then(topic::parse);
    let change = of_tenant.as_ref().map_or(change, |(_, real)| real);
    let mut text = format!(
        r#"{{"jsonrpc":"2.0","method":"{}","params":{{"#,
        change.method()
    );
    text.extend(change.uri().map(|uri| format!(r#""uri":{},"#, json!(uri))));
    format!(r#"{text}"_meta":{{"{}":"#, meta::SUBSCRIPTION_ID).into()
}

fn resource_notice_start(uri: &str) -> Bytes {
    notice_start(&Change::Resource(uri.to_owned()))
}

impl Mailbox {
    fn tell(&self, number: usize, notice: Bytes) {
        let mut waiting = self.waiting.lock();
        if !std::mem::replace(&mut waiting.is_waiting[number], true) {
            waiting.notices.push_back((number, notice));
            self.wake.notify_one();
        }
    }
}

impl Listeners {
    /// No change may be in `changes` twice.
    pub(crate) fn add(self: &Arc<Self>, changes: impl Iterator<Item = Change>) -> Listener {
        let mut lists = SmallVec::new();
        let mut resources: HashMap<_, Vec<_>> = HashMap::new();
        let mut waiting = WaitingChanges {
            notices: VecDeque::new(),
            is_waiting: Vec::new(),
        };
        for (change, number) in changes.zip(0..) {
            if let Change::Resource(uri) = change {
                let normal = normalize(&uri);
                let other = (uri != normal).then_some(uri);
                let spellings = resources.entry(normal).or_default();
                spellings.reserve_exact(1);
                spellings.push((other, number));
            } else {
                lists.push((change, number));
            }
            waiting.is_waiting.push(false);
        }
        let mailbox = Arc::new(Mailbox {
            lists,
            resources,
            waiting: Mutex::new(waiting),
            wake: Notify::new(),
        });
        let number = self.numbers.fetch_add(1, Relaxed);
        self.by_number.insert(number, mailbox.clone());
        Listener {
            all: self.clone(),
            number,
            mailbox,
        }
    }

    pub(super) fn changed(&self, change: &Change) {
        let (notice, normal) = (notice_start(change), change.uri().map(normalize));
        for mailbox in &self.by_number {
            let Some(normal) = &normal else {
                let wanted = mailbox.lists.iter().filter(|(list, _)| list == change);
                wanted.for_each(|(_, number)| mailbox.tell(*number, notice.clone()));
                continue;
            };
            for (other, number) in mailbox.resources.get(normal).into_iter().flatten() {
                let spelt = other.as_ref().unwrap_or(normal);
                let notice = if change.uri() == Some(spelt) {
                    notice.clone()
                } else {
                    resource_notice_start(spelt)
                };
                mailbox.tell(*number, notice);
            }
        }
    }

    /// Any change may have been missed.
    pub(super) fn lagged(&self) {
        for mailbox in &self.by_number {
            for (list, number) in &mailbox.lists {
                mailbox.tell(*number, notice_start(list));
            }
            for (normal, spellings) in &mailbox.resources {
                for (other, number) in spellings {
                    mailbox.tell(
                        *number,
                        resource_notice_start(other.as_ref().unwrap_or(normal)),
                    );
                }
            }
        }
    }
}

/// Hears of changes until it is dropped.
pub(crate) struct Listener {
    all: Arc<Listeners>,
    number: u64,
    mailbox: Arc<Mailbox>,
}

impl Listener {
    pub(crate) fn wants_nothing(&self) -> bool {
        self.mailbox.lists.is_empty() && self.mailbox.resources.is_empty()
    }

    /// The notification of the oldest change that waits.
    pub(crate) fn take(&self, subscription: &RequestId) -> Option<Vec<u8>> {
        let mut waiting = self.mailbox.waiting.lock();
        let (number, start) = waiting.notices.pop_front()?;
        waiting.is_waiting[number] = false;
        let mut notice = Vec::with_capacity(start.len() + USUAL_NOTICE_END);
        notice.extend_from_slice(&start);
        json::write(&mut notice, subscription);
        notice.extend_from_slice(b"}}}");
        Some(notice)
    }

    /// Resolves when there may be a change to take.
    pub(crate) async fn changed(&self) {
        self.mailbox.wake.notified().await;
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.all.by_number.remove(&self.number);
    }
}
