//! Servers that depart from the specification in ways that are common.

use crate::script::*;
use mcp_layer_client::{Client, Error, protocol::ProtocolVersion};
use serde_json::{Value, json};

/// A client that has fallen back to the session `s1` of this version, and its standalone stream.
async fn fallen_back(version: &str) -> (Client, Script, Feed) {
    let (builder, mut server) = script();
    let client = spawn(builder);
    server.post("server/discover").await.status(400);
    server
        .post("initialize")
        .await
        .initialized("s1", json!(version));
    server.post("notifications/initialized").await.status(202);
    let standalone = server.get(None).await.stream();
    (client.await.unwrap().unwrap(), server, standalone)
}

#[tokio::test(start_paused = true)]
async fn a_probe_that_is_never_answered_is_given_up() {
    for begins_a_stream in [false, true] {
        let (builder, mut server) = script();
        let client = spawn(builder);
        let probe = server.post("server/discover").await;
        let (asked_at, mut unanswered) = (probe.at, Some(probe));
        let _feed = unanswered
            .take_if(|_| begins_a_stream)
            .map(Incoming::stream);
        server.initialize("s1").await;
        assert_eq!(asked_at.elapsed(), ms(5000));
        client.await.unwrap().unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn a_stateless_server_that_is_slow_to_start_is_asked_again() {
    let (builder, mut server) = script();
    let client = spawn(builder);
    let _too_slow = server.post("server/discover").await;
    let offer = json!({"supported": ["2026-07-28"]});
    server.post("initialize").await.error(400, -32022, offer);
    server.post("server/discover").await.result(discovered());
    assert_eq!(
        client.await.unwrap().unwrap().server().version,
        ProtocolVersion::V2026_07_28
    );
}

#[tokio::test(start_paused = true)]
async fn a_lost_session_is_known_by_other_refusals_than_404() {
    let everything = r#"{"jsonrpc":"2.0","error":{"code":-32000,"message":"Bad Request: No valid session ID provided"}}"#;
    for (status, body, refusals) in [
        (400, everything, 1),
        (400, "Bad Request: Server not initialized", 1),
        (401, "Unauthorized: Session not found", 1),
        (410, "session expired", 1),
        (422, "Unexpected message, expect initialize request", 1),
        (400, "", 2),
        (400, "session_date must be a date", 2),
    ] {
        let (client, mut server) = session(|it| it).await;
        for _ in 0..refusals {
            let call = work(&client);
            server.post("tools/call").await.respond(status, &[], body);
            assert_eq!(
                matches!(call.await, Err(Error::SessionExpired)),
                refusals == 1,
                "{body}"
            );
        }
        let call = work(&client);
        server.initialize("s2").await;
        server.post("tools/call").await.result(text("done"));
        assert_eq!(call.await.unwrap(), "done");
    }
}

#[tokio::test(start_paused = true)]
async fn a_refused_call_does_not_end_a_sound_session() {
    let (client, mut server) = session(|it| it).await;
    let about_arguments = |call: Incoming| {
        let error = json!({"code": -32602, "message": "no such session of the conference"});
        call.json(
            400,
            json!({"jsonrpc": "2.0", "id": Value::Null, "error": error}),
        );
    };
    let answers: [fn(Incoming); 5] = [
        about_arguments,
        about_arguments,
        |call| call.status(400),
        |call| call.result(text("done")),
        |call| call.status(400),
    ];
    for answer in answers {
        let call = work(&client);
        answer(server.post("tools/call").await);
        assert!(!matches!(call.await, Err(Error::SessionExpired)));
    }
}

#[tokio::test(start_paused = true)]
async fn progress_on_the_standalone_stream_reaches_its_own_call() {
    let (client, mut server, standalone) = fallen_back("2025-06-18").await;
    let first = watch(client.call_tool("work", ()));
    let (id, feed) = server.call().await;
    let second = watch(client.call_tool("work", ()).meta("progressToken", "mine"));
    let unanswered = server.post("tools/call").await;
    for (token, step) in [
        (&id, 1.0),
        (&json!("mine"), 5.0),
        (&json!("nobody"), 9.0),
        (&id, 2.0),
    ] {
        standalone.send(progress(token, step));
    }
    tokio::time::sleep(ms(1)).await;
    feed.send(progress(&id, 3.0)).send(done(&id));
    unanswered.result(text("done"));
    assert_eq!(steps(&first.await.unwrap().0), [1.0, 2.0, 3.0]);
    assert_eq!(steps(&second.await.unwrap().0), [5.0]);
}

#[tokio::test(start_paused = true)]
async fn a_server_of_2024_is_served_over_streamable_http() {
    let (client, mut server, _standalone) = fallen_back("2024-11-05").await;
    let call = work(&client);
    let request = server.post("tools/call").await;
    assert_eq!(request.header("mcp-protocol-version"), Some("2024-11-05"));
    request.result(text("done"));
    assert_eq!(call.await.unwrap(), "done");
}

#[tokio::test(start_paused = true)]
async fn a_server_with_only_http_and_sse_is_named_as_such() {
    for (status, start, is_named) in [
        (
            405,
            "event: endpoint\r\ndata: /messages?session=1\r\n\r\n",
            true,
        ),
        (404, ": hello\n\nevent:endpoint\n", true),
        (405, ": something else\n\n", false),
    ] {
        let (builder, mut server) = script();
        let client = spawn(builder);
        server.post("server/discover").await.status(status);
        server.post("initialize").await.status(status);
        let feed = server.get(None).await.stream();
        feed.raw(start);
        let error = client.await.unwrap().unwrap_err();
        assert_eq!(error.to_string().contains("HTTP+SSE"), is_named, "{error}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_tasks_message_is_a_status_as_progress_is() {
    let (client, mut server) = stateless(|it| it).await;
    let call = watch(client.call_tool("work", ()));
    for (index, message) in ["3/10", "4", "a/b", "NaN"].into_iter().enumerate() {
        let mut task = json!({"taskId": "t", "status": "working", "statusMessage": message, "createdAt": "", "lastUpdatedAt": "", "ttlMs": null});
        task["resultType"] = json!(if index == 0 { "task" } else { "complete" });
        server.next().await.result(task);
    }
    server.next().await.error(200, -32602, Value::Null);
    let events = call.await.unwrap().0;
    let seen: Vec<_> = (events.iter().filter_map(|event| event.status()))
        .map(|status| (status.done, status.total, status.to_string()))
        .collect();
    let expected = [
        (Some(3.0), Some(10.0), "3/10"),
        (Some(4.0), None, "4"),
        (None, None, "a/b"),
        (None, None, "NaN"),
    ];
    assert_eq!(
        seen,
        expected.map(|(done, total, text)| (done, total, text.to_owned()))
    );
}
