use super::{BRIEF, Replicas, TEST_TIMEOUT, is_not_found, tests};
use crate::{
    TaskId,
    protocol::{Task, TaskStatus},
    store::{Limit, StoreError, TaskRecord, TaskWriter},
};
use futures_util::StreamExt;
use serde_json::json;
use std::time::Duration;

tests!(
    a_task_is_loaded_and_watched_on_every_replica,
    signals_reach_a_task_in_order,
    a_task_whose_writer_is_lost_fails,
    a_task_expires_and_frees_its_room,
);

async fn create(
    replicas: &Replicas,
    lifetime: Duration,
) -> Result<(TaskId, Task, Box<dyn TaskWriter>), StoreError> {
    let id = TaskId::random();
    let mut task = Task::default();
    task.task_id = id.to_string();
    let writer = replicas
        .here
        .create_task(
            id,
            TaskRecord::new(Some("someone".into()), task.clone()),
            lifetime,
        )
        .await?;
    Ok((id, task, writer))
}

async fn a_task_is_loaded_and_watched_on_every_replica(replicas: &Replicas) {
    let (id, mut task, writer) = create(replicas, TEST_TIMEOUT).await.unwrap();
    assert_eq!(
        replicas.there.load_task(id).await.unwrap(),
        TaskRecord::new(Some("someone".into()), task.clone())
    );
    let mut watch = replicas.there.watch_task(id).await.unwrap();
    assert_eq!(watch.next().await.unwrap(), task);

    for status in [TaskStatus::InputRequired, TaskStatus::Completed] {
        task.status = status;
        task.result = Some(json!({ "empty": [], "large": 9_007_199_254_740_993_u64 }));
        assert_eq!(
            tokio::join!(watch.next(), writer.save(&task)).0.unwrap(),
            task
        );
    }
    assert!(watch.next().await.is_none());
    drop(writer);
    assert_eq!(replicas.there.load_task(id).await.unwrap().task, task);
    replicas
        .there
        .signal_task(id, "too late".into())
        .await
        .unwrap();
}

async fn signals_reach_a_task_in_order(replicas: &Replicas) {
    let (id, _, writer) = create(replicas, TEST_TIMEOUT).await.unwrap();
    let signal =
        async |text: &'static str| replicas.there.signal_task(id, text.into()).await.unwrap();
    signal("first").await;
    signal("second").await;
    assert_eq!(writer.next_signal().await.unwrap(), "first");
    assert_eq!(writer.next_signal().await.unwrap(), "second");
    assert_eq!(
        tokio::join!(writer.next_signal(), signal("third"))
            .0
            .unwrap(),
        "third"
    );
}

async fn a_task_whose_writer_is_lost_fails(replicas: &Replicas) {
    let (id, _, writer) = create(replicas, TEST_TIMEOUT).await.unwrap();
    let watch = replicas.there.watch_task(id).await.unwrap();
    drop(writer);
    let last = watch.collect::<Vec<_>>().await.pop().unwrap();
    assert!(last.status == TaskStatus::Failed && last.error.is_some());
    assert_eq!(replicas.here.load_task(id).await.unwrap().task, last);
}

async fn a_task_expires_and_frees_its_room(replicas: &Replicas) {
    replicas.limit(|limits| limits.max_task_bytes = 4096);
    let (id, mut task, writer) = create(replicas, BRIEF).await.unwrap();
    task.status = TaskStatus::Completed;
    task.result = Some("x".repeat(8192).into());
    writer.save(&task).await.unwrap();
    drop(writer);
    assert!(matches!(
        create(replicas, BRIEF).await,
        Err(StoreError::Full(Limit::TaskBytes))
    ));

    replicas.outlive_brief().await;
    assert!(is_not_found(replicas.there.load_task(id).await));
    assert!(is_not_found(replicas.there.watch_task(id).await));
    assert!(is_not_found(
        replicas.there.signal_task(id, "x".into()).await
    ));
    assert!(create(replicas, BRIEF).await.is_ok());
}
