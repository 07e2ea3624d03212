//! Durable calls. Only a store that has a `JournalStore` gets these.

use super::{BRIEF, Replicas, TEST_TIMEOUT, append, drain, events, running, tests};
use crate::{
    TaskId,
    protocol::{Task, TaskStatus},
    store::{Delivery, JournalChanges, Limit, Next, StoreError, StreamId, TaskRecord},
};
use bytes::Bytes;
use futures_util::StreamExt;

tests!(
    a_stream_is_adopted_once_and_goes_on,
    a_task_is_adopted_once_and_goes_on,
    journals_are_bounded_and_expire,
);

fn changes(pairs: &[(&str, Option<&'static str>)]) -> JournalChanges {
    let change =
        |(key, value): &(&str, Option<&'static str>)| (key.to_string(), value.map(Bytes::from));
    pairs.iter().map(change).collect()
}

fn first() -> JournalChanges {
    changes(&[("a {é}", Some("old")), ("b", Some("gone"))])
}

fn second() -> JournalChanges {
    changes(&[("a {é}", Some("new")), ("b", None)])
}

async fn a_stream_is_adopted_once_and_goes_on(replicas: &Replicas) {
    let (id, stream) = (replicas.session().await, StreamId(1));
    let journals = replicas.there.journals().unwrap();
    let (writer, reader) = replicas.open(id, 1).await;
    writer.save_journal(first()).await.unwrap();
    writer.save_journal(second()).await.unwrap();
    append(&*writer, &["one"], Next::More).await;
    replicas
        .there
        .signal(id, stream, "taken".into())
        .await
        .unwrap();
    writer.next_signal().await.unwrap();
    assert!(journals.adopt_stream(id, stream).await.unwrap().is_none());
    drop(writer);
    assert_eq!(
        drain(reader).await,
        Delivery::new(events(&["one"]), Next::Disconnect)
    );

    replicas
        .there
        .signal(id, stream, "late".into())
        .await
        .unwrap();
    assert_eq!(replicas.there.running(id).await.unwrap(), [running(1)]);
    let resumed = replicas.there.resume(id, stream, 1).await.unwrap().unwrap();
    assert!(resumed.is_adoptable);
    let adopted = journals.adopt_stream(id, stream).await.unwrap().unwrap();
    assert!(journals.adopt_stream(id, stream).await.unwrap().is_none());
    assert_eq!(
        adopted.call.journal,
        [("a {é}".into(), "new".into())].into()
    );
    assert_eq!(
        (adopted.length, adopted.call.signals),
        (1, events(&["taken", "late"]))
    );
    assert_eq!(adopted.writer.next_signal().await.unwrap(), "taken");
    append(&*adopted.writer, &["two"], Next::End).await;
    assert_eq!(
        drain(resumed.reader).await,
        Delivery::new(events(&["two"]), Next::End)
    );
    assert!(journals.adopt_stream(id, stream).await.unwrap().is_none());
}

async fn a_task_is_adopted_once_and_goes_on(replicas: &Replicas) {
    let (id, journals) = (TaskId::random(), replicas.there.journals().unwrap());
    let record = TaskRecord::new(None, Task::default());
    let writer = replicas
        .here
        .create_task(id, record, TEST_TIMEOUT)
        .await
        .unwrap();
    writer.save_journal(first()).await.unwrap();
    writer.save_journal(second()).await.unwrap();
    writer.save(&Task::default()).await.unwrap();
    let mut watch = journals.watch_task_record(id).await.unwrap();
    assert!(!watch.next().await.unwrap().is_adoptable);
    drop(writer);
    assert!(watch.next().await.unwrap().is_adoptable);

    replicas.there.signal_task(id, "late".into()).await.unwrap();
    assert!(replicas.here.load_task(id).await.unwrap().is_adoptable);
    let mut adopted = journals.adopt_task(id).await.unwrap().unwrap();
    assert!(journals.adopt_task(id).await.unwrap().is_none());
    assert_eq!(
        adopted.call.journal,
        [("a {é}".into(), "new".into())].into()
    );
    assert_eq!(adopted.writer.next_signal().await.unwrap(), "late");
    adopted.task.status = TaskStatus::Completed;
    adopted.writer.save(&adopted.task).await.unwrap();
    assert_eq!(
        replicas.here.load_task(id).await.unwrap(),
        TaskRecord::new(None, adopted.task)
    );
}

async fn journals_are_bounded_and_expire(replicas: &Replicas) {
    replicas.limit(|limits| (limits.max_session_bytes, limits.resume_window) = (4096, BRIEF));
    let id = replicas.session().await;
    let large = || JournalChanges::from([("large".into(), Some(vec![b'x'; 3000].into()))]);
    let ((one, reader), (other, _)) = (replicas.open(id, 1).await, replicas.open(id, 2).await);
    one.save_journal(large()).await.unwrap();
    one.save_journal(large()).await.unwrap();
    let refused = other.save_journal(large()).await;
    assert!(matches!(
        refused,
        Err(StoreError::Full(Limit::JournalBytes))
    ));

    drop(one);
    drain(reader).await;
    replicas.outlive_brief().await;
    let journals = replicas.there.journals().unwrap();
    assert!(
        journals
            .adopt_stream(id, StreamId(1))
            .await
            .unwrap()
            .is_none()
    );
    other.save_journal(large()).await.unwrap();
}
