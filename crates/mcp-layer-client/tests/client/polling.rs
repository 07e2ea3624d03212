use crate::script::*;
use mcp_layer_client::{Error, Event, protocol::Change};
use std::collections::{HashMap, HashSet};
use tokio::time::Instant;

#[tokio::test(start_paused = true)]
async fn it_waits_exactly_as_long_as_retry_says() {
    let (client, mut server) = session(|it| it).await;
    let call = work(&client);
    let (id, feed) = server.call().await;
    feed.prime("a", 1234);
    drop(feed);

    // The field holds across connections until it is sent again.
    for (expected, frame) in [(1234, ""), (1234, "retry: 70\n\n"), (70, "retry: soon\n\n")] {
        let closed = Instant::now();
        let get = server.get(Some("a")).await;
        assert_eq!(get.at - closed, ms(expected));
        get.stream().raw(frame);
    }
    let closed = Instant::now();
    let get = server.get(Some("a")).await;
    assert_eq!(get.at - closed, ms(70));
    get.stream().send(done(&id));
    assert_eq!(call.await.unwrap(), "done");
}

#[tokio::test(start_paused = true)]
async fn without_retry_it_backs_off_with_jitter_and_then_gives_up() {
    fastrand::seed(1);
    let (client, mut server) = session(|it| it.backoff(ms(1000), ms(8000)).max_failures(7)).await;
    let call = work(&client);
    server.call().await.1.raw("id: a\n\n");

    let mut waits = HashSet::new();
    for ceiling in [1000, 2000, 4000, 8000, 8000, 8000, 8000] {
        let failed = Instant::now();
        let wait = server.get(Some("a")).await.at - failed;
        assert!((ms(ceiling / 2)..=ms(ceiling)).contains(&wait), "{wait:?}");
        waits.insert(wait);
    }
    assert_eq!(waits.len(), 7);
    let Err(Error::Disconnected { cause, .. }) = call.await else {
        panic!("expected it to give up")
    };
    assert!(matches!(cause.as_deref(), Some(Error::Transport(_))));
    server.assert_quiet().await;
}

#[tokio::test(start_paused = true)]
async fn only_consecutive_failures_count() {
    let (client, mut server) = session(|it| it.max_failures(3)).await;
    let call = work(&client);
    let (id, feed) = server.call().await;
    feed.raw("id: a\n\n");
    drop(feed);
    for _ in 0..200 {
        drop(server.get(Some("a")).await);
        server.get(Some("a")).await.status(503);
        server.get(Some("a")).await.stream();
    }
    server.get(Some("a")).await.stream().send(done(&id));
    assert_eq!(call.await.unwrap(), "done");
}

#[tokio::test(start_paused = true)]
async fn connections_that_break_at_once_are_failures() {
    let (client, mut server) = session(|it| it.max_failures(2)).await;
    let call = work(&client);
    server.call().await.1.prime("a", 10);
    server.get(Some("a")).await.stream().reset();
    server.get(Some("a")).await.stream().reset();
    assert!(matches!(call.await, Err(Error::Disconnected { .. })));
}

#[tokio::test(start_paused = true)]
async fn a_busy_server_is_given_the_time_it_asks_for() {
    let (client, mut server) = session(|it| it).await;
    let _call = work(&client);
    server.call().await.1.prime("a", 10);
    let get = server.get(Some("a")).await;
    get.respond(429, &[("retry-after", "90")], ());
    let refused = Instant::now();
    assert_eq!(server.get(Some("a")).await.at - refused, ms(90_000));
}

#[tokio::test(start_paused = true)]
async fn a_closed_or_broken_stream_is_resumed_by_get_until_the_result() {
    let (client, mut server) = session(|it| it).await;
    let call = watch(client.call_tool("work", ()));
    let (id, feed) = server.call().await;
    feed.prime("a", 10).event("b", progress(&id, 1.0));
    drop(feed);

    let get = server.get(Some("b")).await;
    assert_eq!(get.header("mcp-session-id"), Some("s1"));
    assert_eq!(get.header("mcp-protocol-version"), Some("2025-11-25"));
    assert_eq!(get.header("accept"), Some("text/event-stream"));
    let feed = get.stream();
    feed.event("c", progress(&id, 2.0));
    feed.raw("id: d\ndata: {\"half").reset();

    let feed = server.get(Some("c")).await.stream();
    feed.event("d", progress(&id, 3.0)).event("e", done(&id));
    drop(feed);

    let (events, result) = call.await.unwrap();
    assert_eq!(steps(&events), [1.0, 2.0, 3.0]);
    assert!(matches!(events[2], Event::Reconnecting { delay, .. } if delay == ms(10)));
    assert_eq!(events[3], Event::Resumed);
    assert_eq!(result.unwrap(), "done");
    server.assert_quiet().await;
}

#[tokio::test(start_paused = true)]
async fn a_silent_connection_is_replaced() {
    let (client, mut server) = session(|it| it.idle_timeout(ms(5000))).await;
    let call = work(&client);
    let (id, feed) = server.call().await;
    feed.prime("a", 10);
    let primed = Instant::now();
    let get = server.get(Some("a")).await;
    assert_eq!(get.at - primed, ms(5010));
    feed.dropped().await;
    get.stream().send(done(&id));
    assert_eq!(call.await.unwrap(), "done");
}

#[tokio::test(start_paused = true)]
async fn a_stream_that_cannot_be_resumed_is_not_posted_again() {
    let (client, mut server) = session(|it| it).await;
    let call = work(&client);
    drop(server.call().await);
    assert!(matches!(call.await, Err(Error::Disconnected { .. })));
    server.post("notifications/cancelled").await.status(202);
    server.assert_quiet().await;

    let (client, mut server) = stateless(|it| it).await;
    let call = work(&client);
    server.call().await.1.prime("a", 10);
    assert!(matches!(call.await, Err(Error::Disconnected { .. })));
    server.assert_quiet().await;
}

#[tokio::test(start_paused = true)]
async fn a_refused_resume_ends_the_call() {
    let (client, mut server) = session(|it| it).await;
    let call = work(&client);
    server.call().await.1.prime("a", 10);
    server.get(Some("a")).await.status(204);
    assert!(matches!(call.await, Err(Error::Cancelled)));

    let call = work(&client);
    server.call().await.1.prime("b", 10);
    server.get(Some("b")).await.status(400);
    assert!(matches!(call.await, Err(Error::Http(error)) if error.status() == 400));
    server.post("notifications/cancelled").await;
}

#[tokio::test(start_paused = true)]
async fn every_stream_has_its_own_cursor() {
    let (client, mut server) = session(|it| it).await;
    let (changes, standalone) = tokio::join!(client.listen([Change::Tools]), async {
        server.get(None).await.stream()
    });
    let first = work(&client);
    let (first_id, first_feed) = server.call().await;
    let second = work(&client);
    let (second_id, second_feed) = server.call().await;
    standalone.prime("standalone", 10);
    first_feed.prime("first", 10);
    second_feed.prime("second", 10);
    drop((standalone, first_feed, second_feed));

    let mut feeds = HashMap::new();
    for _ in 0..3 {
        let get = server.next().await;
        assert_eq!(get.head.method, "GET");
        feeds.insert(
            get.header("last-event-id").unwrap().to_owned(),
            get.stream(),
        );
    }
    feeds["second"].send(response(&second_id, text("two")));
    feeds["first"].send(response(&first_id, text("one")));
    let notice = notification("notifications/tools/list_changed", serde_json::json!({}));
    feeds["standalone"].send(notice);

    assert_eq!(first.await.unwrap(), "one");
    assert_eq!(second.await.unwrap(), "two");
    let change = changes.unwrap().next().await;
    assert_eq!(change.unwrap().unwrap(), Change::Tools);
    server.assert_quiet().await;
}

#[tokio::test(start_paused = true)]
async fn priming_events_and_comments_are_not_messages() {
    let (client, mut server) = session(|it| it).await;
    let call = watch(client.call_tool("work", ()));
    let (id, feed) = server.call().await;
    feed.raw(": hello\n\nid: a\ndata:\n\n:\n\nid: b\ndata: \n\ndata\n\n")
        .raw("event: ping\ndata: not json\n\n")
        .send(done(&id));
    let (events, result) = call.await.unwrap();
    assert_eq!(events, [Event::Resumable]);
    assert_eq!(result.unwrap(), "done");
}

#[tokio::test(start_paused = true)]
async fn a_404_fails_the_call_in_flight_and_later_calls_share_a_new_session() {
    let (client, mut server) = session(|it| it).await;
    let call = work(&client);
    server.call().await.1.prime("a", 10);
    server.get(Some("a")).await.status(404);
    assert!(matches!(call.await, Err(Error::SessionExpired)));
    assert_eq!(client.session_id(), None);
    server.assert_quiet().await;

    let calls = [work(&client), work(&client)];
    server.initialize("s2").await;
    for _ in &calls {
        let call = server.post("tools/call").await;
        assert_eq!(call.header("mcp-session-id"), Some("s2"));
        call.result(text("done"));
    }
    for call in calls {
        assert_eq!(call.await.unwrap(), "done");
    }

    let call = work(&client);
    server.post("tools/call").await.status(404);
    assert!(matches!(call.await, Err(Error::SessionExpired)));
    server.assert_quiet().await;
}
