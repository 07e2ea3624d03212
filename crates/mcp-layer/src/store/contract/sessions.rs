use super::{BRIEF, Replicas, append, blank_session, is_not_found, tests};
use crate::{
    SessionId,
    protocol::{Level, ProtocolVersion},
    store::{Append, Limit, Next, Notice, Session, SessionUpdate, StoreError, StreamId},
};
use futures_util::{StreamExt, future::try_join_all};
use std::time::Duration;
use tokio::time::sleep;

tests!(
    a_session_is_the_same_on_every_replica,
    a_session_is_claimed_at_most_once,
    subscriptions_are_a_bounded_set,
    an_unknown_session_is_not_found,
    deleting_a_session_ends_its_streams,
    only_an_idle_session_expires,
    the_longest_idle_session_makes_room,
);

async fn a_session_is_the_same_on_every_replica(replicas: &Replicas) {
    let id = SessionId::random();
    let mut session = Session::new(ProtocolVersion::V2025_06_18, "{\"név\":\"a\\n{b}\"}".into());
    session.owner = Some("someone".into());
    replicas
        .here
        .create_session(id, session.clone())
        .await
        .unwrap();
    assert_eq!(replicas.there.load_session(id).await.unwrap(), session);

    replicas
        .there
        .update_session(id, SessionUpdate::LogLevel(Level::Error))
        .await
        .unwrap();
    session.log_level = Level::Error;
    assert_eq!(replicas.here.load_session(id).await.unwrap(), session);
}

async fn a_session_is_claimed_at_most_once(replicas: &Replicas) {
    let (id, Replicas { here, there }) = (replicas.session().await, replicas);
    let claims = [here.claim_session(id, "a"), there.claim_session(id, "b")];
    let claimed = try_join_all(claims).await.unwrap();
    let owner = here.load_session(id).await.unwrap().owner;
    for (name, was_claimed) in ["a", "b"].into_iter().zip(claimed) {
        assert_eq!(was_claimed, owner.as_deref() == Some(name));
        assert_eq!(there.claim_session(id, name).await.unwrap(), was_claimed);
    }
    assert!(is_not_found(
        here.claim_session(SessionId::random(), "a").await
    ));
}

async fn subscriptions_are_a_bounded_set(replicas: &Replicas) {
    replicas.limit(|limits| limits.max_subscriptions = 2);
    let id = replicas.session().await;
    let subscribe = |uri: &str| {
        replicas
            .here
            .update_session(id, SessionUpdate::Subscribe(uri.into()))
    };
    for uri in ["a:1", "a:{2} é", "a:1"] {
        subscribe(uri).await.unwrap();
    }
    assert!(matches!(
        subscribe("a:3").await,
        Err(StoreError::Full(Limit::Subscriptions))
    ));

    replicas
        .there
        .update_session(id, SessionUpdate::Unsubscribe("a:1".into()))
        .await
        .unwrap();
    subscribe("a:3").await.unwrap();
    let mut uris = replicas.there.subscriptions(id).await.unwrap();
    uris.sort();
    assert_eq!(uris, ["a:3", "a:{2} é"]);
}

async fn an_unknown_session_is_not_found(replicas: &Replicas) {
    let (store, id, stream) = (&replicas.here, SessionId::random(), StreamId(1));
    assert!(is_not_found(
        store
            .update_session(id, SessionUpdate::LogLevel(Level::Info))
            .await
    ));
    assert!(is_not_found(store.subscriptions(id).await));
    assert!(is_not_found(replicas.try_open(id, 1).await));
    assert!(is_not_found(store.resume(id, stream, 0).await));
    assert!(is_not_found(store.listen(id, stream, 0).await));
    assert!(is_not_found(store.disconnect(id, None).await));
    assert!(is_not_found(store.running(id).await));
    assert!(is_not_found(store.signal(id, stream, "x".into()).await));
    assert!(is_not_found(
        store.notify(id, Notice::new("x".into())).await
    ));
    assert!(is_not_found(store.delete_session(id).await));
    assert!(is_not_found(store.load_session(id).await));
}

async fn deleting_a_session_ends_its_streams(replicas: &Replicas) {
    let (id, other) = (replicas.session().await, replicas.session().await);
    let (writer, mut reader) = replicas.open(id, 1).await;
    let (other_writer, _other_reader) = replicas.open(other, 1).await;
    let mut listener = replicas
        .here
        .listen(id, StreamId(2), 0)
        .await
        .unwrap()
        .reader;

    let (signal, read, heard, deleted) = tokio::join!(
        writer.next_signal(),
        reader.next(),
        listener.next(),
        replicas.there.delete_session(id)
    );
    deleted.unwrap();
    assert!(is_not_found(signal) && read.is_none() && heard.is_none());
    assert!(is_not_found(
        writer
            .append(Append::new(vec!["late".into()], Next::End))
            .await
    ));
    assert!(is_not_found(replicas.here.load_session(id).await));
    append(&*other_writer, &["unharmed"], Next::End).await;
}

async fn only_an_idle_session_expires(replicas: &Replicas) {
    replicas.limit(|limits| limits.session_idle_timeout = BRIEF);
    let (idle, calling, listening) = (
        replicas.session().await,
        replicas.session().await,
        replicas.session().await,
    );
    let (_writer, _) = replicas.open(calling, 1).await;
    let _listener = replicas
        .there
        .listen(listening, StreamId(1), 0)
        .await
        .unwrap();

    replicas.outlive_brief().await;
    assert!(is_not_found(replicas.there.load_session(idle).await));
    replicas.there.load_session(calling).await.unwrap();
    replicas.here.load_session(listening).await.unwrap();
}

async fn the_longest_idle_session_makes_room(replicas: &Replicas) {
    // Sessions are told apart by time, so the clock must move between them.
    let tick = || sleep(Duration::from_millis(5));
    replicas.limit(|limits| limits.max_sessions = 3);
    let busy = replicas.session().await;
    let _call = replicas.open(busy, 1).await;
    tick().await;
    let (used, unused) = (replicas.session().await, replicas.session().await);
    tick().await;
    replicas.there.load_session(used).await.unwrap();

    let newest = replicas.session().await;
    assert!(is_not_found(replicas.there.load_session(unused).await));
    replicas.there.load_session(busy).await.unwrap();

    let _calls = (replicas.open(used, 1).await, replicas.open(newest, 1).await);
    let refused = replicas
        .there
        .create_session(SessionId::random(), blank_session())
        .await;
    assert!(matches!(refused, Err(StoreError::Full(Limit::Sessions))));
}
