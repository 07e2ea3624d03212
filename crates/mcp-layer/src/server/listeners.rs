//! The `subscriptions/listen` streams of this process, and the changes that wait for each.

use crate::{
    protocol::{Change, meta},
    store::Subscriber,
};
use bytes::Bytes;
use dashmap::DashMap;
use parking_lot::Mutex;
use serde_json::json;
use std::{
    collections::HashSet,
    sync::{Arc, atomic::AtomicU64},
};
use tokio::sync::Notify;

/// The listeners of this process.
#[derive(Default)]
pub(crate) struct Listeners {
    pub(crate) by_number: DashMap<u64, Arc<Listener>>,
    pub(crate) numbers: AtomicU64,
    pub(crate) load: Mutex<Load>,
}

#[derive(Default)]
pub(crate) struct Load {
    pub(crate) listeners: usize,
    pub(crate) bytes: usize,
}

pub(crate) struct Listener {
    pub(crate) wanted: HashSet<Change>,
    /// Each at most once, so a client that does not read holds no more than it asked for.
    pub(crate) waiting: Mutex<Vec<Bytes>>,
    pub(crate) wake: Notify,
}

/// A change's notification up to the subscription's id, which is all that differs by listener.
fn unfinished(change: &Change) -> Bytes {
    let mut text = format!(
        r#"{{"jsonrpc":"2.0","method":"{}","params":{{"#,
        change.method()
    );
    text.extend(change.uri().map(|uri| format!(r#""uri":{},"#, json!(uri))));
    format!(r#"{text}"_meta":{{"{}":"#, meta::SUBSCRIPTION_ID).into()
}

impl Listener {
    fn tell(&self, notice: &Bytes) {
        let mut waiting = self.waiting.lock();
        if !waiting.contains(notice) {
            waiting.push(notice.clone());
        }
        self.wake.notify_one();
    }
}

impl Subscriber for Listeners {
    fn changed(&self, change: &Change) {
        let notice = unfinished(change);
        self.by_number
            .iter()
            .filter(|listener| listener.wanted.contains(change))
            .for_each(|listener| listener.tell(&notice));
    }

    fn lagged(&self) {
        for listener in &self.by_number {
            listener
                .wanted
                .iter()
                .for_each(|change| listener.tell(&unfinished(change)));
        }
    }
}
