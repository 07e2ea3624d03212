use crate::script::*;
use mcp_layer_client::{
    ClientBuilder, Error,
    protocol::{ElicitResult, ErrorCode, ErrorObject, ProtocolVersion, Root, SampleResult},
};
use serde_json::{Value, json};
use std::future::pending;
use tokio::sync::mpsc;

fn answering(builder: ClientBuilder) -> ClientBuilder {
    builder
        .on_elicit(async |form| Ok(ElicitResult::accept(json!({"name": form.message}))))
        .on_sample(async |_| Ok(SampleResult::new("tiny", "Hi")))
        .on_roots(async || Ok(vec![Root::new("file:///a")]))
}

/// Keys, questions, and the answers of [`answering`].
fn questions() -> [(&'static str, Value, Value); 3] {
    let sample = json!({"messages": [], "maxTokens": 5, "temperature": 0.5});
    [
        (
            "form",
            form("Ann"),
            json!({"action": "accept", "content": {"name": "Ann", "share": 0.5}}),
        ),
        (
            "sample",
            json!({"method": "sampling/createMessage", "params": sample}),
            json!(SampleResult::new("tiny", "Hi")),
        ),
        (
            "roots",
            json!({"method": "roots/list"}),
            json!({"roots": [{"uri": "file:///a"}]}),
        ),
    ]
}

#[tokio::test(start_paused = true)]
async fn in_a_session_each_answer_is_posted() {
    let (client, mut server) = session(answering).await;
    let call = work(&client);
    let (id, feed) = server.call().await;
    for (key, question, answer) in questions() {
        feed.send(ask(key, question));
        // An answer that is lost on its way is sent again.
        server.next().await.status(503);
        let reply = server.next().await;
        assert_eq!(reply.body, response(&json!(key), answer));
        reply.status(202);
    }
    feed.send(done(&id));
    assert_eq!(call.await.unwrap(), "done");
}

#[tokio::test(start_paused = true)]
async fn a_stateless_call_is_repeated_with_the_answers_and_the_state() {
    let (client, mut server) = stateless(answering).await;
    let call = work(&client);
    let first = server.post("tools/call").await;
    let first_id = first.id();
    let declared = &first.params()["_meta"]["io.modelcontextprotocol/clientCapabilities"];
    assert_eq!(declared["elicitation"], json!({"form": {}}));
    assert_eq!([&declared["sampling"], &declared["roots"]], [&json!({}); 2]);
    let asked = Value::from_iter(questions().map(|(key, question, _)| (key, question)));
    first.result(json!({"resultType": "input_required", "inputRequests": asked}));

    let second = server.post("tools/call").await;
    assert_ne!(second.id(), first_id);
    let answers = Value::from_iter(questions().map(|(key, _, answer)| (key, answer)));
    assert_eq!(second.params()["inputResponses"], answers);
    assert_eq!(second.params().get("requestState"), None);
    second.result(json!({"resultType": "input_required", "requestState": " { opaque"}));

    let third = server.post("tools/call").await;
    assert_eq!(third.params().get("inputResponses"), None);
    assert_eq!(third.params()["requestState"], " { opaque");
    third.result(text("done"));
    assert_eq!(call.await.unwrap(), "done");
}

#[tokio::test(start_paused = true)]
async fn rounds_are_capped() {
    let (client, mut server) = stateless(|it| answering(it).max_rounds(2)).await;
    let call = work(&client);
    for _ in 0..3 {
        let again = json!({"resultType": "input_required", "inputRequests": {"q": form("?")}});
        server.post("tools/call").await.result(again);
    }
    let error = call.await.unwrap_err();
    assert!(matches!(error, Error::TooManyRounds { limit: 2, .. }));
}

#[tokio::test(start_paused = true)]
async fn a_question_with_no_answer_is_an_error_for_whoever_can_take_one() {
    let failing = |it: ClientBuilder| {
        it.on_elicit(async |_| Err(ErrorObject::new(ErrorCode(-1), "no screen")))
    };
    let (client, mut server) = session(failing).await;
    let _call = work(&client);
    let (_, feed) = server.call().await;
    let elicit = |params| json!({"method": "elicitation/create", "params": params});
    for (index, (question, code)) in [
        (form("Who?"), -1),
        (json!({"method": "roots/list"}), -32601),
        (json!({"method": "unheard/of"}), -32601),
        (elicit(json!({})), -32602),
        (elicit(json!({"mode": "url", "message": "Go"})), -32602),
    ]
    .into_iter()
    .enumerate()
    {
        feed.send(ask(&index.to_string(), question));
        let reply = server.next().await;
        assert_eq!(reply.body["error"]["code"], code);
        reply.status(202);
    }

    let (client, mut server) = stateless(failing).await;
    let call = work(&client);
    let asking = json!({"resultType": "input_required", "inputRequests": {"q": form("Who?")}});
    server.next().await.result(asking);
    assert!(matches!(call.await, Err(Error::Unanswered(error)) if error.message == "no screen"));
}

#[tokio::test(start_paused = true)]
async fn an_open_question_holds_nothing_up_and_can_be_withdrawn() {
    let (opened, mut callbacks) = mpsc::channel(1);
    let think = move |_| {
        let (alive, watcher) = mpsc::channel::<()>(1);
        opened.try_send(watcher).unwrap();
        async move {
            let _alive = alive;
            pending().await
        }
    };
    let (client, mut server) = session(|it| it.on_elicit(think)).await;
    let call = work(&client);
    let (id, feed) = server.call().await;
    feed.prime("a", 10).event("b", ask("q", form("Who?")));
    drop(feed);
    let mut callback = callbacks.recv().await.unwrap();

    let feed = server.get(Some("b")).await.stream();
    feed.send(ask("p", json!({"method": "ping"})));
    let pong = server.next().await;
    assert_eq!(pong.body, response(&json!("p"), json!({})));
    pong.status(202);

    assert!(!callback.is_closed());
    let withdrawal = notification("notifications/cancelled", json!({"requestId": "q"}));
    feed.send(withdrawal);
    assert_eq!(callback.recv().await, None);
    feed.send(done(&id));
    assert_eq!(call.await.unwrap(), "done");
    server.assert_quiet().await;
}

#[tokio::test(start_paused = true)]
async fn the_standalone_stream_reaches_the_callbacks() {
    let (noted, mut notes) = mpsc::channel(1);
    let (builder, mut server) = script();
    let builder = answering(builder.version(ProtocolVersion::V2025_11_25))
        .on_notification(move |method, _| noted.try_send(method.to_owned()).unwrap());
    let client = spawn(builder);
    server.initialize("s1").await;
    let feed = server.get(None).await.stream();
    let client = client.await.unwrap().unwrap();

    feed.send(ask("q", json!({"method": "roots/list"})));
    let reply = server.next().await;
    assert_eq!(reply.body["result"]["roots"][0]["uri"], "file:///a");
    feed.send(notification("notifications/message", json!({})));
    assert_eq!(notes.recv().await.unwrap(), "notifications/message");
    drop(client);
    feed.dropped().await;
}

#[tokio::test(start_paused = true)]
async fn a_server_with_no_route_for_get_keeps_its_session() {
    let (builder, mut server) = script();
    let client = spawn(answering(builder.version(ProtocolVersion::V2025_11_25)));
    server.initialize("s1").await;
    server.get(None).await.status(404);
    let _call = work(&client.await.unwrap().unwrap());
    let call = server.post("tools/call").await;
    assert_eq!(call.header("mcp-session-id"), Some("s1"));
}
