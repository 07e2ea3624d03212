use crate::script::*;
use mcp_layer_client::{
    Error, Event,
    protocol::{CompleteParams, ErrorCode, Level, LogMessage, Reference},
};
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

#[tokio::test(start_paused = true)]
async fn prompts_resources_and_completions_are_typed() {
    let (client, mut server) = stateless(|it| it).await;
    let prompt = spawn(client.get_prompt("review", json!({"code": "x"})));
    let request = server.post("prompts/get").await;
    assert_eq!(request.params()["arguments"], json!({"code": "x"}));
    request.result(json!({"description": "Review", "messages": []}));
    let prompt = prompt.await.unwrap().unwrap();
    assert_eq!(prompt.description.unwrap(), "Review");

    let resource = spawn(client.read_resource("docs://a"));
    let request = server.post("resources/read").await;
    assert_eq!(request.params()["uri"], "docs://a");
    request.result(json!({"contents": [{"uri": "docs://a", "text": "A"}]}));
    let resource = resource.await.unwrap().unwrap();
    assert_eq!(resource.contents[0].text.as_deref(), Some("A"));

    let name = "review".into();
    let params = CompleteParams::new(Reference::Prompt { name }, "code", "r");
    let (completion, ()) = tokio::join!(client.complete(params), async {
        let request = server.post("completion/complete").await;
        assert_eq!(request.params()["argument"]["value"], "r");
        request.result(json!({"completion": {"values": ["rust"]}}));
    });
    assert_eq!(completion.unwrap().values, ["rust"]);
}

#[tokio::test(start_paused = true)]
async fn lists_follow_their_pages_up_to_a_limit() {
    let (client, mut server) = session(|it| it.max_pages(3)).await;
    for last in [Value::Null, json!("more")] {
        let (prompts, ()) = tokio::join!(client.list_prompts(), async {
            let mut cursor = Value::Null;
            // An empty cursor is a cursor like any other.
            for (name, next) in [("a", json!("2")), ("b", json!("")), ("c", last.clone())] {
                let request = server.post("prompts/list").await;
                assert_eq!(request.params()["cursor"], cursor);
                request.result(json!({"prompts": [{"name": name}], "nextCursor": next}));
                cursor = next;
            }
        });
        if last.is_null() {
            let names = prompts.unwrap().into_iter().map(|prompt| prompt.name);
            assert_eq!(names.collect::<Vec<_>>(), ["a", "b", "c"]);
        } else {
            assert!(matches!(prompts, Err(Error::TooManyPages { limit: 3, .. })));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn progress_and_logs_come_in_order() {
    let (client, mut server) = stateless(|it| it).await;
    let call = watch(client.call_tool("work", ()));
    let (id, feed) = server.call().await;
    let log = LogMessage::new(Level::Info, "halfway");
    feed.send(progress(&id, 0.5))
        .send(notification("notifications/message", json!(log)))
        .send(done(&id));
    let (events, _) = call.await.unwrap();
    assert!(matches!(&events[..], [Event::Progress(_), Event::Log(got)] if *got == log));
}

#[tokio::test(start_paused = true)]
async fn a_json_rpc_error_is_typed_unless_its_status_matters_more() {
    let (client, mut server) = stateless(|it| it).await;
    for status in [200, 400, 404] {
        let call = work(&client);
        server.next().await.error(status, -32602, json!("why"));
        let Err(Error::Protocol(error)) = call.await else {
            panic!("expected a protocol error")
        };
        assert_eq!(error.code, ErrorCode::INVALID_PARAMS);
        assert_eq!(error.data, Some(json!("why")));
    }
    let call = work(&client);
    server.next().await.error(403, -32600, Value::Null);
    assert!(matches!(call.await, Err(Error::Http(error)) if error.status() == 403));
}

#[tokio::test(start_paused = true)]
async fn a_bad_or_unpolled_call_sends_nothing() {
    let (client, mut server) = session(|it| it).await;
    drop(client.call_tool("work", ()));
    for call in [
        client.call_tool("work", [1, 2]),
        client.call_tool("work", ()).header("x-note", "two\nlines"),
        client.resume_task("no tasks in a session"),
    ] {
        assert!(matches!(call.await, Err(Error::InvalidRequest(_))));
    }
    server.assert_quiet().await;
}

#[tokio::test(start_paused = true)]
async fn dropping_a_call_cancels_it() {
    let (client, mut server) = session(|it| it).await;
    let call = spawn(client.call_tool("work", ()));
    let (id, feed) = server.call().await;
    call.abort();
    let notice = server.post("notifications/cancelled").await;
    assert_eq!(notice.params()["requestId"], id);
    feed.dropped().await;

    let (client, mut server) = stateless(|it| it).await;
    let call = spawn(client.call_tool("work", ()));
    let (_, feed) = server.call().await;
    call.abort();
    feed.dropped().await;
    server.assert_quiet().await;
}

#[tokio::test(start_paused = true)]
async fn a_time_limit_cancels_the_call() {
    let (client, mut server) = session(|it| it.timeout(ms(1000))).await;
    let calls = [
        (client.call_tool("work", ()), 1000),
        (client.call_tool("work", ()).timeout(ms(7000)), 7000),
    ];
    for (call, limit) in calls {
        let start = Instant::now();
        let call = spawn(call);
        let (id, _feed) = server.call().await;
        assert!(matches!(call.await.unwrap(), Err(Error::Timeout)));
        assert_eq!(start.elapsed(), ms(limit));
        let notice = server.post("notifications/cancelled").await;
        assert_eq!(notice.params()["requestId"], id);
    }
}

#[tokio::test(start_paused = true)]
async fn heartbeats_hold_off_the_idle_limit() {
    let (client, mut server) = stateless(|it| it.idle_timeout(ms(1000))).await;
    let start = Instant::now();
    let call = work(&client);
    let (_, feed) = server.call().await;
    for _ in 0..5 {
        sleep(ms(900)).await;
        feed.raw(":\n\n");
    }
    assert!(matches!(call.await, Err(Error::Timeout)));
    assert_eq!(start.elapsed(), ms(5500));
}
