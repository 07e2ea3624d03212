//! Broadcasts and subscriptions that outrun what is kept of them.

use crate::{
    server::{Server, soon},
    support::{connect, listen, session, take},
};
use mcp_layer::{
    Change, SessionId,
    store::{
        Bus, Limit, Limits, Notice, SessionStore, SessionUpdate, Store, StoreError, Subscriber,
    },
};
use mcp_layer_redis::RedisStore;
use std::sync::Arc;
use tokio::sync::watch;

/// Holds the latest change, and whether any were missed.
#[derive(Default)]
struct Latest(watch::Sender<(Option<Change>, bool)>);

impl Latest {
    fn of(store: &RedisStore) -> Arc<Self> {
        let latest = Arc::new(Self::default());
        store.subscribe(Arc::downgrade(&latest) as _);
        latest
    }

    async fn wait_for(&self, condition: impl FnMut(&(Option<Change>, bool)) -> bool) {
        soon(self.0.subscribe().wait_for(condition)).await.unwrap();
    }
}

impl Subscriber for Latest {
    fn changed(&self, change: &Change) {
        self.0.send_modify(|seen| seen.0 = Some(change.clone()));
    }

    fn lagged(&self) {
        self.0.send_modify(|seen| seen.1 = true);
    }
}

fn resource(name: impl std::fmt::Display) -> Change {
    Change::Resource(format!("test://{name} {{é}}"))
}

async fn subscribed_session(store: &RedisStore, change: &Change) -> SessionId {
    let id = session(store).await;
    let subscribe = SessionUpdate::Subscribe(change.uri().unwrap().into());
    store.update_session(id, subscribe).await.unwrap();
    id
}

#[tokio::test]
async fn a_session_that_was_away_for_long_misses_no_change() {
    let server = Server::start("");
    let store = connect(&server).await;
    let (latest, watched) = (Latest::of(&store), resource("watched"));
    let id = subscribed_session(&store, &watched).await;

    store.publish(Change::Tools);
    store.publish(watched.clone());
    for round in 0..12 {
        (0..1000).for_each(|number| store.publish(resource(round * 1000 + number)));
        let last = Some(resource(round * 1000 + 999));
        latest.wait_for(|(change, _)| *change == last).await;
    }
    assert!(
        !latest.0.borrow().1,
        "a replica that kept up was told that it lagged"
    );
    assert!(server.run::<u32>("XLEN mcp:1:{hub}:changes") < 11_000);

    let mut reader = listen(&connect(&server).await, id, 1).await;
    let expected = [Change::Tools, watched].map(|change| Notice::from(&change).event);
    assert_eq!(take(&mut reader, 2).await, expected);
}

#[tokio::test]
async fn a_session_hears_of_a_change_in_its_own_spelling() {
    let server = Server::start("");
    let store = connect(&server).await;
    let subscribed = Change::Resource("notes://x/gr%c3%b6%c3%9fe".into());
    let id = subscribed_session(&store, &subscribed).await;
    store.publish(Change::Resource("notes://X/größe".into()));
    let mut reader = listen(&connect(&server).await, id, 1).await;
    assert_eq!(
        take(&mut reader, 1).await,
        [Notice::from(&subscribed).event]
    );
}

#[tokio::test]
async fn more_changes_than_can_wait_become_one_that_anything_changed() {
    let server = Server::start("");
    let (here, there) = (connect(&server).await, connect(&server).await);
    let (latest, watched) = (Latest::of(&there), resource("watched"));
    let mut reader = listen(&there, subscribed_session(&here, &watched).await, 1).await;

    // The runtime has one thread, so nothing is sent before the last of these.
    (0..20_000).for_each(|number| here.publish(resource(number)));
    here.publish(watched.clone());
    latest.wait_for(|(_, has_lagged)| *has_lagged).await;
    assert_eq!(take(&mut reader, 1).await, [Notice::from(&watched).event]);
}

#[tokio::test]
async fn subscriptions_are_bounded_in_bytes() {
    let server = Server::start("");
    let store = connect(&server).await;
    let mut limits = Limits::default();
    limits.max_session_bytes = 1024;
    store.configure(&limits);
    let long = resource("x".repeat(1024));
    let id = subscribed_session(&store, &long).await;

    let subscribe = || store.update_session(id, SessionUpdate::Subscribe("test://short".into()));
    let refused = subscribe().await;
    assert!(matches!(
        refused,
        Err(StoreError::Full(Limit::SessionBytes))
    ));
    let unsubscribe = SessionUpdate::Unsubscribe(long.uri().unwrap().into());
    store.update_session(id, unsubscribe).await.unwrap();
    subscribe().await.unwrap();
}

#[tokio::test]
async fn catching_up_finds_a_change_whose_wake_up_has_not_arrived() {
    let server = Server::start("");
    let store = connect(&server).await;
    let (latest, change) = (Latest::of(&store), Change::Tools);
    let position: u64 = server.run("HINCRBY mcp:1:{hub} head 1");
    let entry = format!("{position}-0 change {}", change.method());
    server.run::<()>(&format!("XADD mcp:1:{{hub}}:changes {entry}"));
    soon(store.catch_up()).await;
    assert_ne!(*latest.0.borrow(), (None, false));
}
