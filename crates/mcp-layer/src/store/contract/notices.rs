//! Standalone streams, and the bus.

use super::{Replicas, drain, take, tests};
use crate::{
    SessionId,
    protocol::Change,
    store::{Limit, Limits, Next, Notice, Reader, SessionUpdate, StoreError, StreamId, Subscriber},
};
use bytes::Bytes;
use futures_util::StreamExt;
use std::sync::Arc;
use tokio::sync::mpsc;

tests!(
    notices_wait_for_a_listener_and_collapse,
    a_notice_goes_to_the_newest_listener_only,
    a_ninth_listener_closes_the_oldest,
    a_standalone_stream_is_closed_and_resumed,
    a_standalone_cursor_never_expires,
    waiting_notices_are_bounded,
    a_change_reaches_each_session_and_subscriber_once,
);

async fn listen(replicas: &Replicas, session: SessionId, stream: u64) -> Reader {
    replicas
        .there
        .listen(session, StreamId(stream), 0)
        .await
        .unwrap()
        .reader
}

async fn notify(replicas: &Replicas, session: SessionId, text: &'static str) {
    replicas
        .here
        .notify(session, Notice::new(text.into()))
        .await
        .unwrap();
}

fn event(change: &Change) -> Bytes {
    Notice::from(change).event
}

async fn notices_wait_for_a_listener_and_collapse(replicas: &Replicas) {
    let id = replicas.session().await;
    for _ in 0..2 {
        replicas
            .here
            .notify(id, Notice::from(&Change::Tools))
            .await
            .unwrap();
        notify(replicas, id, "log").await;
    }
    let mut reader = listen(replicas, id, 1).await;
    assert_eq!(
        take(&mut reader, 3).await,
        [event(&Change::Tools), "log".into(), "log".into()]
    );

    replicas
        .here
        .notify(id, Notice::from(&Change::Tools))
        .await
        .unwrap();
    assert_eq!(take(&mut reader, 1).await, [event(&Change::Tools)]);
}

async fn a_notice_goes_to_the_newest_listener_only(replicas: &Replicas) {
    let id = replicas.session().await;
    let (mut older, mut newer) = (listen(replicas, id, 2).await, listen(replicas, id, 1).await);
    notify(replicas, id, "one").await;
    tokio::select! {
        biased;
        _ = older.next() => panic!("the older listener got something"),
        taken = take(&mut newer, 1) => assert_eq!(taken, ["one"]),
    }
    drop(newer);
    assert_eq!(
        tokio::join!(take(&mut older, 1), notify(replicas, id, "two")).0,
        ["two"]
    );
}

async fn a_ninth_listener_closes_the_oldest(replicas: &Replicas) {
    let id = replicas.session().await;
    let mut readers = Vec::new();
    for stream in 0..=Limits::STANDALONE_STREAMS {
        readers.push(listen(replicas, id, stream as u64).await);
    }
    assert!(readers[0].next().await.is_none());
    readers.truncate(2);
    assert_eq!(
        tokio::join!(take(&mut readers[1], 1), notify(replicas, id, "one")).0,
        ["one"]
    );
}

async fn a_standalone_stream_is_closed_and_resumed(replicas: &Replicas) {
    let id = replicas.session().await;
    let mut reader = listen(replicas, id, 1).await;
    notify(replicas, id, "one").await;
    take(&mut reader, 1).await;
    replicas.here.disconnect(id, None).await.unwrap();
    notify(replicas, id, "two").await;
    let last = drain(reader).await;
    assert!(last.events.is_empty() && last.next == Next::Disconnect);

    let mut resumed = replicas.here.listen(id, StreamId(1), 0).await.unwrap();
    assert_eq!((resumed.after, resumed.missed), (0, false));
    assert_eq!(take(&mut resumed.reader, 2).await, ["one", "two"]);
    assert!(matches!(
        replicas.here.listen(id, StreamId(1), 3).await,
        Err(StoreError::BadCursor)
    ));
}

async fn a_standalone_cursor_never_expires(replicas: &Replicas) {
    replicas.limit(|limits| limits.max_session_bytes = 8 << 10);
    let id = replicas.session().await;
    let mut resumed = replicas.there.listen(id, StreamId(1), 40).await.unwrap();
    assert_eq!((resumed.after, resumed.missed), (40, true));
    for _ in 0..20 {
        replicas
            .here
            .notify(id, Notice::new(vec![b'x'; 1024].into()))
            .await
            .unwrap();
        take(&mut resumed.reader, 1).await;
    }

    let mut resumed = replicas.here.listen(id, StreamId(1), 40).await.unwrap();
    assert!(resumed.missed && (41..=60).contains(&resumed.after));
    notify(replicas, id, "next").await;
    let rest = take(&mut resumed.reader, (61 - resumed.after) as usize).await;
    assert_eq!(rest.last().unwrap(), "next");
}

async fn waiting_notices_are_bounded(replicas: &Replicas) {
    replicas.limit(|limits| limits.max_session_bytes = 1024);
    let id = replicas.session().await;
    let notify = || {
        replicas
            .here
            .notify(id, Notice::new(vec![b'x'; 1024].into()))
    };
    notify().await.unwrap();
    assert!(matches!(
        notify().await,
        Err(StoreError::Full(Limit::SessionBytes))
    ));
    replicas
        .here
        .notify(id, Notice::from(&Change::Tools))
        .await
        .unwrap();
}

struct Recorder(mpsc::Sender<Change>);

impl Subscriber for Recorder {
    fn changed(&self, change: &Change) {
        self.0.try_send(change.clone()).unwrap();
    }

    fn lagged(&self) {}
}

async fn a_change_reaches_each_session_and_subscriber_once(replicas: &Replicas) {
    let mut subscribers = [&replicas.here, &replicas.there].map(|store| {
        let (sender, heard) = mpsc::channel(16);
        let recorder = Arc::new(Recorder(sender));
        store.subscribe(Arc::downgrade(&recorder) as _);
        (recorder, heard)
    });
    let (subscribed, away) = (replicas.session().await, replicas.session().await);
    replicas
        .here
        .update_session(subscribed, SessionUpdate::Subscribe("a:1".into()))
        .await
        .unwrap();
    let mut reader = listen(replicas, subscribed, 1).await;

    for change in [
        Change::Tools,
        Change::Resource("a:2".into()),
        Change::Resource("a:1".into()),
        Change::Prompts,
    ] {
        replicas.here.publish(change.clone());
        for (_, heard) in &mut subscribers {
            assert_eq!(heard.recv().await.unwrap(), change);
        }
        if change.uri() != Some("a:2") {
            assert_eq!(take(&mut reader, 1).await, [event(&change)]);
        }
    }
    let mut waited = take(&mut listen(replicas, away, 1).await, 2).await;
    waited.sort();
    assert_eq!(waited, [event(&Change::Prompts), event(&Change::Tools)]);

    let newcomer = replicas.session().await;
    notify(replicas, newcomer, "nothing from before").await;
    assert_eq!(
        take(&mut listen(replicas, newcomer, 1).await, 1).await,
        ["nothing from before"]
    );
}
