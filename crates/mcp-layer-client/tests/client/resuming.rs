use crate::script::*;
use mcp_layer_client::{Error, Event, ResumeToken, protocol::ElicitResult};
use serde_json::json;
use std::future::pending;
use tokio::time::Instant;

#[tokio::test(start_paused = true)]
async fn a_token_delivers_the_rest_to_a_new_client() {
    let (client, mut server) = session(|it| it).await;
    let mut call = client.call_tool("work", ());
    assert!(call.resume_token().is_none());
    let (event, (id, feed)) = tokio::join!(call.next(), async {
        let (id, feed) = server.call().await;
        feed.prime("a", 250);
        (id, feed)
    });
    assert_eq!(event, Some(Event::Resumable));

    // The second event has arrived, but has not been read.
    let (one, two) = (progress(&id, 1.0), progress(&id, 2.0));
    feed.raw(format!("id: b\ndata: {one}\n\nid: c\ndata: {two}\n\n"));
    assert!(matches!(call.next().await, Some(Event::Progress(_))));
    let token = call.detach().unwrap();
    assert!(!format!("{token:?}").contains("s1"));
    let saved = serde_json::to_string(&token).unwrap();
    drop(client);
    feed.dropped().await;
    server.assert_quiet().await;

    let (client, mut server) = stateless(|it| it).await;
    let call = watch(client.resume(serde_json::from_str(&saved).unwrap()));
    let get = server.get(Some("b")).await;
    assert_eq!(get.header("mcp-session-id"), Some("s1"));
    assert_eq!(get.header("mcp-protocol-version"), Some("2025-11-25"));
    get.stream().event("c", two);
    let closed = Instant::now();
    let get = server.get(Some("c")).await;
    assert_eq!(get.at - closed, ms(250));
    get.stream().event("d", done(&id));

    let (events, result) = call.await.unwrap();
    assert_eq!(steps(&events), [2.0]);
    assert_eq!(result.unwrap(), "done");
}

#[tokio::test(start_paused = true)]
async fn a_token_carries_the_questions_that_are_open() {
    let (client, mut server) = session(|it| it.on_elicit(|_| pending())).await;
    let mut call = client.call_tool("work", ());
    let (_, (id, _feed)) = tokio::join!(call.next(), async {
        let (id, feed) = server.call().await;
        feed.event("a", ask("q", form("Who?")));
        (id, feed)
    });
    let saved = serde_json::to_string(&call.detach().unwrap()).unwrap();

    let (client, mut server) =
        session(|it| it.on_elicit(async |_| Ok(ElicitResult::decline()))).await;
    let call = watch(client.resume(serde_json::from_str(&saved).unwrap()));
    let reply = server.next().await;
    assert_eq!(
        reply.body,
        response(&json!("q"), json!({"action": "decline"}))
    );
    reply.status(202);
    server.get(Some("a")).await.stream().send(done(&id));
    assert_eq!(call.await.unwrap().1.unwrap(), "done");
}

#[tokio::test(start_paused = true)]
async fn a_call_that_gave_up_can_be_resumed_later() {
    let (client, mut server) = session(|it| it.max_failures(1)).await;
    let mut call = client.call_tool("work", ());
    let read = async { while call.next().await.is_some() {} };
    let ((), id) = tokio::join!(read, async {
        let (id, feed) = server.call().await;
        feed.prime("a", 10);
        drop(feed);
        server.get(Some("a")).await.status(502);
        id
    });
    let token = call.resume_token().unwrap();
    assert!(matches!(call.await, Err(Error::Disconnected { .. })));
    server.assert_quiet().await;

    let call = watch(client.resume(token));
    server.get(Some("a")).await.stream().send(done(&id));
    assert_eq!(call.await.unwrap().1.unwrap(), "done");
}

#[tokio::test(start_paused = true)]
async fn a_stored_token_of_a_dead_session_leaves_the_clients_own_alone() {
    let (client, mut server) = session(|it| it).await;
    let stored = |session: &str| -> ResumeToken {
        serde_json::from_value(json!({"stream-1": {
            "version": "2025-11-25", "session": session, "request": 7,
            "cursor": "a", "retry_ms": 10, "asks": [],
        }}))
        .unwrap()
    };
    let call = spawn(client.resume(stored("old")));
    server.get(Some("a")).await.status(404);
    assert!(matches!(call.await.unwrap(), Err(Error::SessionExpired)));
    assert_eq!(client.session_id().as_deref(), Some("s1"));

    let corrupt = client.resume(stored("two\nlines")).await;
    assert!(matches!(corrupt, Err(Error::InvalidRequest(_))));
}

#[test]
fn a_stored_token_of_a_task_still_opens() {
    let stored = json!({"task-1": {"id": "t1"}});
    let token: ResumeToken = serde_json::from_value(stored.clone()).unwrap();
    assert_eq!(json!(token), stored);
}
