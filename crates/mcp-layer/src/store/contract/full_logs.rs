//! What happens when a session's log is full.

use super::{BRIEF, Replicas, append, drain, take, tests};
use crate::store::{Append, Limit, Next, StoreError, StreamId};
use bytes::Bytes;

const SESSION_BYTES: usize = 32 << 10;

tests!(
    a_full_log_makes_its_writer_wait_and_loses_nothing,
    a_full_stream_blocks_no_other,
    sent_events_are_evicted_oldest_first,
    unread_results_are_kept_and_refuse_new_calls,
    a_full_stream_with_no_reader_is_abandoned,
    waiting_signals_are_bounded,
);

/// Events of 1 KiB that can be told apart.
fn numbered(count: usize) -> Vec<Bytes> {
    (0..count)
        .map(|number| format!("{number:1024}").into())
        .collect()
}

fn oversized() -> Bytes {
    vec![b'x'; 2 * SESSION_BYTES].into()
}

async fn a_full_log_makes_its_writer_wait_and_loses_nothing(replicas: &Replicas) {
    replicas.limit(|limits| limits.max_session_bytes = SESSION_BYTES);
    let id = replicas.session().await;
    let (writer, _) = replicas.open(id, 1).await;
    let reading = async { drain(replicas.resume(id, 1, 0).await).await };
    let (written, read) = tokio::join!(
        writer.append(Append::new(numbered(200), Next::End)),
        reading
    );
    written.unwrap();
    assert!(
        read.events == numbered(200),
        "events were lost, repeated or reordered"
    );
    assert!(
        replicas.cannot_resume(id, 1, 0).await,
        "the log grew past its limit"
    );
}

async fn a_full_stream_blocks_no_other(replicas: &Replicas) {
    replicas.limit(|limits| limits.max_session_bytes = SESSION_BYTES);
    let id = replicas.session().await;
    let (stalled, _unread) = replicas.open(id, 1).await;
    stalled
        .append(Append::new(vec![oversized()], Next::More))
        .await
        .unwrap();

    let (writer, reader) = replicas.open(id, 2).await;
    let all = [numbered(3), vec![oversized()]].concat();
    let flowing = async {
        tokio::join!(
            writer.append(Append::new(all.clone(), Next::End)),
            drain(reader)
        )
    };
    tokio::select! {
        biased;
        _ = stalled.append(Append::new(numbered(1), Next::More)) => panic!("a full stream took another event"),
        (written, read) = flowing => assert!(written.is_ok() && read.events == all),
    }
}

async fn sent_events_are_evicted_oldest_first(replicas: &Replicas) {
    replicas.limit(|limits| limits.max_session_bytes = SESSION_BYTES);
    let id = replicas.session().await;
    let (unread, _) = replicas.open(id, 100).await;
    append(&*unread, &["never sent"], Next::End).await;
    for stream in 1..=12 {
        let (writer, mut reader) = replicas.open(id, stream).await;
        writer
            .append(Append::new(numbered(4), Next::End))
            .await
            .unwrap();
        assert_eq!(take(&mut reader, 4).await.len(), 4);
    }
    assert!(replicas.cannot_resume(id, 1, 0).await);
    assert!(drain(replicas.resume(id, 11, 0).await).await.events == numbered(4));
    assert_eq!(
        drain(replicas.resume(id, 100, 0).await).await.events,
        ["never sent"]
    );
}

async fn unread_results_are_kept_and_refuse_new_calls(replicas: &Replicas) {
    replicas.limit(|limits| limits.max_session_bytes = SESSION_BYTES);
    let id = replicas.session().await;
    let (writer, _) = replicas.open(id, 1).await;
    writer
        .append(Append::new(vec![oversized()], Next::End))
        .await
        .unwrap();
    assert!(matches!(
        replicas.try_open(id, 2).await,
        Err(StoreError::Full(Limit::SessionBytes))
    ));

    assert!(drain(replicas.resume(id, 1, 0).await).await.events == [oversized()]);
    assert!(replicas.try_open(id, 2).await.is_ok());
}

async fn a_full_stream_with_no_reader_is_abandoned(replicas: &Replicas) {
    replicas
        .limit(|limits| (limits.max_session_bytes, limits.resume_window) = (SESSION_BYTES, BRIEF));
    let id = replicas.session().await;
    let (writer, _) = replicas.open(id, 1).await;
    assert!(matches!(
        writer.append(Append::new(numbered(200), Next::More)).await,
        Err(StoreError::Abandoned)
    ));
}

async fn waiting_signals_are_bounded(replicas: &Replicas) {
    replicas.limit(|limits| limits.max_session_bytes = SESSION_BYTES);
    let id = replicas.session().await;
    let (writer, _reader) = replicas.open(id, 1).await;
    // A store may hand a few to the writer's replica ahead of time.
    for _ in 0..4 {
        match replicas.there.signal(id, StreamId(1), oversized()).await {
            Err(StoreError::Full(Limit::SessionBytes)) => {
                return assert!(writer.next_signal().await.unwrap() == oversized());
            }
            accepted => accepted.unwrap(),
        }
    }
    panic!("signals that no one takes were never refused");
}
