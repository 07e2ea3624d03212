use super::{BRIEF, Replicas, append, drain, events, running, take, tests};
use crate::store::{Append, Delivery, Limit, Next, StoreError, StreamId};
use futures_util::StreamExt;

tests!(
    events_arrive_live_and_again_from_any_cursor,
    a_cursor_holds_only_in_its_own_stream,
    a_resume_takes_the_stream_over,
    a_disconnect_falls_after_the_events_before_it,
    events_sent_by_the_layer_can_be_resumed,
    signals_reach_the_writer_in_order,
    running_calls_are_listed_and_bounded,
    a_lost_writer_ends_its_stream_with_an_error,
    a_finished_stream_expires_and_a_running_one_does_not,
);

async fn events_arrive_live_and_again_from_any_cursor(replicas: &Replicas) {
    let id = replicas.session().await;
    let (writer, reader) = replicas.open(id, 1).await;
    let all = ["one", "", "thr\r\nee\0é"];
    let writing = async {
        append(&*writer, &all[..2], Next::More).await;
        append(&*writer, &all[2..], Next::End).await;
    };
    assert_eq!(
        tokio::join!(drain(reader), writing).0,
        Delivery::new(events(&all), Next::End)
    );

    for after in [2, 0, 1] {
        assert_eq!(
            drain(replicas.resume(id, 1, after as u64).await).await,
            Delivery::new(events(&all[after..]), Next::End)
        );
    }
    assert!(
        replicas
            .there
            .resume(id, StreamId(1), 3)
            .await
            .unwrap()
            .is_none()
    );
}

async fn a_cursor_holds_only_in_its_own_stream(replicas: &Replicas) {
    let (id, other) = (replicas.session().await, replicas.session().await);
    let (writer, _reader) = replicas.open(id, 1).await;
    append(&*writer, &["one"], Next::More).await;
    let _listener = replicas.here.listen(id, StreamId(3), 0).await.unwrap();

    assert!(replicas.cannot_resume(id, 1, 2).await);
    assert!(replicas.cannot_resume(id, 2, 0).await);
    assert!(replicas.cannot_resume(id, 3, 0).await);
    assert!(replicas.cannot_resume(other, 1, 0).await);
    assert!(matches!(
        replicas.there.listen(id, StreamId(1), 0).await,
        Err(StoreError::BadCursor)
    ));
}

async fn a_resume_takes_the_stream_over(replicas: &Replicas) {
    let id = replicas.session().await;
    let (writer, mut old) = replicas.open(id, 1).await;
    append(&*writer, &["one"], Next::More).await;
    assert_eq!(take(&mut old, 1).await, ["one"]);

    let (ended, new) = tokio::join!(old.next(), replicas.resume(id, 1, 1));
    assert!(ended.is_none());
    drop(old);
    assert_eq!(
        tokio::join!(drain(new), append(&*writer, &["two"], Next::End))
            .0
            .events,
        ["two"]
    );
}

async fn a_disconnect_falls_after_the_events_before_it(replicas: &Replicas) {
    let id = replicas.session().await;
    let (writer, reader) = replicas.open(id, 1).await;
    append(&*writer, &["one"], Next::Disconnect).await;
    append(&*writer, &["two"], Next::More).await;
    assert_eq!(
        drain(reader).await,
        Delivery::new(events(&["one"]), Next::Disconnect)
    );

    let reader = replicas.resume(id, 1, 1).await;
    replicas
        .here
        .disconnect(id, Some(StreamId(1)))
        .await
        .unwrap();
    replicas
        .here
        .disconnect(id, Some(StreamId(9)))
        .await
        .unwrap();
    append(&*writer, &["three"], Next::End).await;
    assert_eq!(
        drain(reader).await,
        Delivery::new(events(&["two"]), Next::Disconnect)
    );
    assert_eq!(
        drain(replicas.resume(id, 1, 2).await).await,
        Delivery::new(events(&["three"]), Next::End)
    );
}

async fn events_sent_by_the_layer_can_be_resumed(replicas: &Replicas) {
    let id = replicas.session().await;
    let (writer, reader) = replicas.open(id, 1).await;
    let mut whole = Append::new(events(&["one", "two"]), Next::End);
    whole.sent = true;
    writer.append(whole).await.unwrap();
    drop((writer, reader));
    assert_eq!(
        drain(replicas.resume(id, 1, 1).await).await,
        Delivery::new(events(&["two"]), Next::End)
    );
}

async fn signals_reach_the_writer_in_order(replicas: &Replicas) {
    let id = replicas.session().await;
    let (writer, _reader) = replicas.open(id, 1).await;
    let signal = async |stream, text: &'static str| {
        replicas
            .there
            .signal(id, StreamId(stream), text.into())
            .await
            .unwrap()
    };
    signal(2, "for no one").await;
    signal(1, "first").await;
    signal(1, "second").await;
    assert_eq!(writer.next_signal().await.unwrap(), "first");
    assert_eq!(writer.next_signal().await.unwrap(), "second");

    futures_util::FutureExt::now_or_never(writer.next_signal());
    assert_eq!(
        tokio::join!(writer.next_signal(), signal(1, "third"))
            .0
            .unwrap(),
        "third"
    );
}

async fn running_calls_are_listed_and_bounded(replicas: &Replicas) {
    replicas.limit(|limits| limits.max_calls_per_session = 3);
    let id = replicas.session().await;
    let calls = [
        replicas.open(id, 7).await,
        replicas.open(id, 2).await,
        replicas.open(id, 5).await,
    ];
    assert_eq!(
        replicas.there.running(id).await.unwrap(),
        [running(7), running(2), running(5)]
    );
    assert!(matches!(
        replicas.there.open(id, running(4)).await,
        Err(StoreError::Full(Limit::Calls))
    ));
    let _elsewhere = replicas.open(replicas.session().await, 1).await;

    append(&*calls[1].0, &["done"], Next::End).await;
    let _next = replicas.open(id, 4).await;
    assert_eq!(
        replicas.there.running(id).await.unwrap(),
        [running(7), running(5), running(4)]
    );
}

async fn a_lost_writer_ends_its_stream_with_an_error(replicas: &Replicas) {
    let id = replicas.session().await;
    let (writer, _) = replicas.open(id, 1).await;
    append(&*writer, &["one"], Next::More).await;
    let reader = replicas.resume(id, 1, 0).await;
    drop(writer);
    assert_eq!(
        drain(reader).await,
        Delivery::new(
            [events(&["one"]), running(1).interruption_errors()].concat(),
            Next::End
        )
    );
    assert_eq!(replicas.there.running(id).await.unwrap(), []);
}

async fn a_finished_stream_expires_and_a_running_one_does_not(replicas: &Replicas) {
    replicas.limit(|limits| limits.resume_window = BRIEF);
    let id = replicas.session().await;
    let (finished, _) = replicas.open(id, 1).await;
    let (slow, _) = replicas.open(id, 2).await;
    append(&*finished, &["result"], Next::End).await;
    append(&*slow, &["one"], Next::More).await;

    replicas.outlive_brief().await;
    assert!(replicas.cannot_resume(id, 1, 0).await);
    append(&*slow, &["two"], Next::End).await;
    assert_eq!(
        drain(replicas.resume(id, 2, 0).await).await.events,
        ["one", "two"]
    );
}
