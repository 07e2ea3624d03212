use crate::script::*;
use mcp_layer_client::Error;
use serde_json::json;

#[tokio::test(start_paused = true)]
async fn events_survive_any_line_ending_and_any_split() {
    let (client, mut server) = session(|it| it).await;
    for seed in 0..200 {
        let mut random = fastrand::Rng::with_seed(seed);
        let call = watch(client.call_tool("work", ()));
        let (id, feed) = server.call().await;

        let mut source = format!("\u{feff}data: {}\n\n: idle\n", progress(&id, 0.5));
        let result = serde_json::to_string_pretty(&response(&id, text("héllo 世界"))).unwrap();
        for line in result.lines() {
            source += &format!("data:{line}\n");
        }
        source += "\n";
        let source = source.replace('\n', random.choice(["\n", "\r", "\r\n"]).unwrap());

        let mut rest = source.as_bytes();
        while !rest.is_empty() {
            let (chunk, after) = rest.split_at(random.usize(1..=rest.len().min(9)));
            feed.raw(chunk);
            rest = after;
        }
        let (events, result) = call.await.unwrap();
        assert_eq!(steps(&events), [0.5], "seed {seed}");
        assert_eq!(result.unwrap(), "héllo 世界", "seed {seed}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_batch_is_read_as_its_messages() {
    let (client, mut server) = session(|it| it).await;
    let call = watch(client.call_tool("work", ()));
    let (id, feed) = server.call().await;
    feed.send(json!([progress(&id, 1.0), progress(&id, 2.0), done(&id)]));
    let (events, result) = call.await.unwrap();
    assert_eq!(steps(&events), [1.0, 2.0]);
    assert_eq!(result.unwrap(), "done");
}

#[tokio::test(start_paused = true)]
async fn an_oversized_event_or_body_is_refused() {
    let (client, mut server) = stateless(|it| it.max_message_size(500)).await;
    let call = work(&client);
    let (_, feed) = server.call().await;
    feed.raw("data: ").raw("x".repeat(501));
    assert!(matches!(
        call.await,
        Err(Error::TooLarge { limit: 500, .. })
    ));

    let call = work(&client);
    let request = server.post("tools/call").await;
    request.result(text(&"x".repeat(500)));
    assert!(matches!(
        call.await,
        Err(Error::TooLarge { limit: 500, .. })
    ));
}

#[tokio::test(start_paused = true)]
async fn a_proxys_page_is_an_error_that_says_what_came() {
    let (client, mut server) = stateless(|it| it).await;
    for status in [200, 502] {
        let call = work(&client);
        let page = format!("<h1>Try later</h1>{}", "é".repeat(100_000));
        let headers = [("content-type", "text/html"), ("set-cookie", "secret")];
        server.next().await.respond(status, &headers, page);
        let Err(Error::Http(error)) = call.await else {
            panic!("expected an HTTP error")
        };
        assert_eq!(error.status(), status);
        assert!(error.body().len() <= 64 << 10);
        let message = error.to_string();
        assert!(message.contains("text/html") && message.contains("Try later"));
        assert!(message.len() < 300 && !format!("{error:?}").contains("secret"));
    }
}

#[tokio::test(start_paused = true)]
async fn an_answer_with_the_wrong_id_names_both() {
    let (client, mut server) = stateless(|it| it).await;
    let call = work(&client);
    let (id, feed) = server.call().await;
    feed.send(done(&json!("other")));
    let Err(Error::WrongId {
        expected, received, ..
    }) = call.await
    else {
        panic!("expected a wrong id")
    };
    assert_eq!((json!(expected), received), (id, "other".into()));
}

#[tokio::test(start_paused = true)]
async fn malformed_messages_are_errors_that_say_what_came() {
    let (client, mut server) = stateless(|it| it).await;
    for (data, expected) in [
        ("oops", "oops"),
        (r#"{"id": ID}"#, "no method, result or error"),
        (r#"{"result": {}}"#, "no id"),
        (
            r#"{"id": ID, "result": {"content": 5}}"#,
            "malformed result",
        ),
        (r#"{"id": ID, "result": {"resultType": "odd"}}"#, "odd"),
        (r#"{"id": 1, "method": "ping"}"#, "ping"),
        (&"[".repeat(10_000), "[[["),
    ] {
        let call = work(&client);
        let (id, feed) = server.call().await;
        feed.raw(format!("data: {}\n\n", data.replace("ID", &id.to_string())));
        match call.await {
            Err(Error::InvalidResponse(fault)) => assert!(fault.contains(expected), "{fault}"),
            other => panic!("{data} gave {other:?}"),
        }
    }
}
