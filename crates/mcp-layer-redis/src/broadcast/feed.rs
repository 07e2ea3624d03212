use super::{decode, hearing::Wanted};
use crate::{backend::Backend, replica::cause, scope::Scope};
use mcp_layer::{
    Change,
    protocol::uri::normalize,
    store::{StoreError, Subscriber},
};
use parking_lot::RwLock;
use std::{
    collections::{HashMap, VecDeque},
    sync::Weak,
};
use tokio::sync::{Notify, watch};

const KEPT_RESOURCES: usize = 10_000;
const LISTS: [Change; 3] = [Change::Tools, Change::Prompts, Change::Resources];

/// This replica's copy of the recent broadcasts.
#[derive(Default)]
pub(crate) struct Feed {
    pub(super) history: watch::Sender<History>,
    subscribers: RwLock<Vec<Weak<dyn Subscriber>>>,
    /// The position up to which the subscribers have been told.
    told: watch::Sender<u64>,
    bell: Notify,
}

#[derive(Default)]
pub(super) struct History {
    /// The position of the latest broadcast.
    pub(super) head: u64,
    /// When each of [`LISTS`] last changed.
    lists: [u64; LISTS.len()],
    /// The resources that changed after `floor`, in normal form. Up to there, any may have.
    resources: VecDeque<(u64, String)>,
    floor: u64,
}

/// What the script's `changes` gives: entries, the first and latest positions, and the lists.
type Page = (Vec<(u64, String)>, u64, u64, HashMap<String, u64>);

impl History {
    /// What a session has missed since `heard`, each with its latest position, oldest first.
    pub(super) fn since(&self, heard: u64, subscriptions: &Wanted) -> Vec<(u64, Change)> {
        let mut latest = HashMap::new();
        if heard < self.floor {
            latest.extend(subscriptions.keys().map(|uri| (uri, self.floor)));
        }
        let first = self.resources.partition_point(|(at, _)| *at <= heard);
        let recent = self.resources.range(first..).map(|(at, uri)| (uri, *at));
        latest.extend(recent.filter(|(uri, _)| subscriptions.contains_key(*uri)));

        let resources = (latest.into_iter())
            .flat_map(|(uri, at)| subscriptions[uri].iter().map(move |wanted| (at, wanted)))
            .filter(|(at, (_, since))| since < at)
            .map(|(at, (spelling, _))| (at, Change::Resource(spelling.clone())));
        let lists = self.lists.into_iter().zip(LISTS);
        let mut news: Vec<_> = (lists.filter(|(at, _)| heard < *at && *at <= self.head))
            .chain(resources)
            .collect();
        news.sort_by_key(|(at, _)| *at);
        news
    }

    /// Gives the changes in order, with `None` where some are unknown.
    fn extend(&mut self, (entries, origin, head, lists): Page) -> Vec<Option<Change>> {
        let mut changes = Vec::new();
        if entries.is_empty() && head > self.head {
            (self.head, self.floor) = (head, head);
            changes.push(None);
        }
        for (position, entry) in entries {
            if position > self.head + 1 {
                self.floor = position - 1;
                changes.push(None);
            }
            self.head = position;
            let change = decode(&entry);
            match change.as_ref().map(Change::uri) {
                Some(Some(uri)) => self.resources.push_back((position, normalize(uri))),
                Some(None) => {}
                None => self.floor = position,
            }
            changes.push(change);
        }
        while let Some(&(at, _)) = self.resources.front()
            && (at <= self.floor || self.resources.len() > KEPT_RESOURCES)
        {
            self.floor = self.floor.max(at);
            self.resources.pop_front();
        }
        // Of what came before the numbering began, nothing is known.
        self.lists = LISTS.map(|list| {
            lists
                .get(list.method())
                .map_or(origin, |at| origin.max(*at))
        });
        changes
    }
}

impl Feed {
    pub(crate) fn head(&self) -> u64 {
        self.history.borrow().head
    }

    pub(crate) fn wake(&self) {
        self.bell.notify_one();
    }

    pub(super) fn subscribe(&self, subscriber: Weak<dyn Subscriber>) {
        let mut subscribers = self.subscribers.write();
        subscribers.retain(|subscriber| subscriber.strong_count() > 0);
        subscribers.push(subscriber);
    }

    pub(super) async fn wait_until_told(&self, position: u64) {
        let mut told = self.told.subscribe();
        if *told.borrow() < position {
            self.wake();
            told.wait_for(|told| *told >= position).await.ok();
        }
    }

    /// Follows for ever. After a failure, the next heartbeat finds the feed behind and wakes it.
    pub(crate) async fn follow(&self, backend: &Backend) {
        loop {
            self.bell.notified().await;
            if let Err(error) = self.catch_up(backend).await {
                tracing::warn!(cause = cause(&error), "cannot read the announced changes");
            }
        }
    }

    pub(crate) async fn catch_up(&self, backend: &Backend) -> Result<(), StoreError> {
        loop {
            let fetch = Scope::Hub.operation("changes").text(self.head());
            let page @ (_, _, head, _): Page = backend.ask(fetch).await?;
            let mut changes = Vec::new();
            self.history.send_if_modified(|history| {
                changes = history.extend(page);
                !changes.is_empty()
            });
            let subscribers = self.subscribers.read().clone();
            for subscriber in subscribers.iter().filter_map(Weak::upgrade) {
                for change in &changes {
                    match change {
                        Some(change) => subscriber.changed(change),
                        None => subscriber.lagged(),
                    }
                }
            }
            self.told.send_replace(self.head());
            if self.head() >= head {
                return Ok(());
            }
        }
    }
}
