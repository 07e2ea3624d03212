use crate::script::*;
use mcp_layer_client::{
    Error, Event,
    protocol::{ElicitResult, ErrorCode, TaskStatus},
};
use serde_json::{Value, json};
use std::future::{pending, ready};
use tokio::{sync::mpsc, time::Instant};

fn task(status: &str, extra: Value) -> Value {
    let mut task = json!({
        "taskId": "t1", "status": status, "ttlMs": null, "pollIntervalMs": 2000,
        "createdAt": "2026-01-01T00:00:00Z", "lastUpdatedAt": "2026-01-01T00:00:00Z",
    });
    for (key, value) in extra.as_object().unwrap() {
        task[key] = value.clone();
    }
    task
}

fn created() -> Value {
    task("working", json!({"resultType": "task"}))
}

fn completed() -> Value {
    task("completed", json!({"result": text("done")}))
}

fn declares_tasks(request: &Incoming) -> bool {
    let declared = &request.params()["_meta"]["io.modelcontextprotocol/clientCapabilities"];
    declared["extensions"]["io.modelcontextprotocol/tasks"].is_object()
}

#[tokio::test(start_paused = true)]
async fn a_task_is_polled_at_its_interval_to_its_result() {
    let (client, mut server) = stateless(|it| it).await;
    let call = watch(client.call_tool("work", ()));
    let request = server.post("tools/call").await;
    assert!(declares_tasks(&request));
    request.result(created());

    let half = json!({"statusMessage": "half", "pollIntervalMs": 300});
    for (wait, state) in [
        (2000, task("working", json!({}))),
        (2000, task("working", half)),
        (300, completed()),
    ] {
        let answered = Instant::now();
        let poll = server.post("tasks/get").await;
        assert_eq!(poll.at - answered, ms(wait));
        assert_eq!(poll.header("mcp-name"), Some("t1"));
        poll.result(state);
    }
    let (events, result) = call.await.unwrap();
    assert_eq!(result.unwrap(), "done");
    let [
        Event::Task(_),
        Event::Resumable,
        Event::Task(half),
        Event::Task(end),
    ] = &events[..]
    else {
        panic!("{events:?}")
    };
    assert_eq!(half.status_message.as_deref(), Some("half"));
    assert_eq!(end.status, TaskStatus::Completed);
    server.assert_quiet().await;
}

#[tokio::test(start_paused = true)]
async fn a_question_is_answered_once_per_key() {
    let (asked, mut questions) = mpsc::channel(8);
    let (client, mut server) = stateless(|it| {
        it.on_elicit(move |form| {
            asked.try_send(form.message).unwrap();
            ready(Ok(ElicitResult::decline()))
        })
    })
    .await;
    let call = work(&client);
    server.next().await.result(created());

    for (keys, new) in [
        (&["a"][..], Some("a")),
        (&["a"], None),
        (&["a", "b"], Some("b")),
        (&[], None),
        (&["b"], None),
    ] {
        let open = Value::from_iter(keys.iter().map(|key| (*key, form(key))));
        let state = task("input_required", json!({"inputRequests": open}));
        server.post("tasks/get").await.result(state);
        if let Some(key) = new {
            let update = server.post("tasks/update").await;
            let answers = json!({key: {"action": "decline"}});
            assert_eq!(update.params()["inputResponses"], answers);
            update.result(json!({}));
            assert_eq!(questions.try_recv().unwrap(), key);
        }
    }
    server.post("tasks/get").await.result(completed());
    assert_eq!(call.await.unwrap(), "done");
    assert!(questions.is_empty());
}

#[tokio::test(start_paused = true)]
async fn polling_goes_on_through_an_open_question_and_an_outage() {
    let (client, mut server) = stateless(|it| it.on_elicit(|_| pending())).await;
    let call = work(&client);
    server.next().await.result(created());
    let asking = task("input_required", json!({"inputRequests": {"q": form("?")}}));
    server.post("tasks/get").await.result(asking);
    drop(server.post("tasks/get").await);
    server.post("tasks/get").await.status(502);
    server.post("tasks/get").await.result(completed());
    assert_eq!(call.await.unwrap(), "done");
}

#[tokio::test(start_paused = true)]
async fn a_task_that_fails_is_cancelled_or_is_unknown_is_an_error() {
    let (client, mut server) = stateless(|it| it).await;
    let call = spawn(client.resume_task("t1"));
    let failure = json!({"error": {"code": -32603, "message": "broke"}});
    server.next().await.result(task("failed", failure));
    assert!(matches!(call.await.unwrap(), Err(Error::Protocol(error)) if error.message == "broke"));

    let call = spawn(client.resume_task("t1"));
    server.next().await.result(task("cancelled", json!({})));
    assert!(matches!(call.await.unwrap(), Err(Error::Cancelled)));

    let call = spawn(client.resume_task("t1"));
    server.next().await.error(400, -32602, Value::Null);
    let error = call.await.unwrap().unwrap_err();
    assert!(matches!(error, Error::Protocol(error) if error.code == ErrorCode::INVALID_PARAMS));
    server.assert_quiet().await;
}

#[tokio::test(start_paused = true)]
async fn dropping_the_call_cancels_its_task() {
    let (client, mut server) = stateless(|it| it).await;
    let mut call = client.call_tool("work", ());
    tokio::join!(call.next(), async { server.next().await.result(created()) });
    drop(call);
    let cancel = server.post("tasks/cancel").await;
    assert_eq!(cancel.params()["taskId"], "t1");
    cancel.result(json!({}));
    server.assert_quiet().await;
}

#[tokio::test(start_paused = true)]
async fn a_detached_task_is_picked_up_by_token_or_by_id() {
    let (client, mut server) = stateless(|it| it).await;
    let mut call = client.call_tool("work", ());
    tokio::join!(call.next(), async { server.next().await.result(created()) });
    let saved = serde_json::to_string(&call.detach().unwrap()).unwrap();
    server.assert_quiet().await;

    let (client, mut server) = stateless(|it| it).await;
    let token = serde_json::from_str(&saved).unwrap();
    for call in [client.resume(token), client.resume_task("t1")] {
        let call = watch(call);
        let poll = server.post("tasks/get").await;
        assert_eq!(poll.params()["taskId"], "t1");
        poll.result(completed());
        assert_eq!(call.await.unwrap().1.unwrap(), "done");
    }
}

#[tokio::test(start_paused = true)]
async fn tasks_can_be_turned_off() {
    let (client, mut server) = stateless(|it| it.tasks(false)).await;
    let call = work(&client);
    let request = server.post("tools/call").await;
    assert!(!declares_tasks(&request));
    request.result(created());
    assert!(matches!(call.await, Err(Error::InvalidResponse(_))));
}
