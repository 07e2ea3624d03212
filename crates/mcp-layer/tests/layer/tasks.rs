use crate::{
    app::{self, App, Probe, pass, settle},
    replay::round,
    wire::{SESSION, STATELESS, Wire, accepted, assert_mentions, counted, gist, sampled},
};
use axum::{extract::State, http::StatusCode};
use mcp_layer::{
    AskError, McpLayer, McpRouter, ProtocolError, RequestContext, TaskId, TaskMode,
    protocol::SampleResult, tool,
};
use mcp_layer_client::{Client, Event};
use serde_json::{Value, json};
use std::{sync::atomic::Ordering::SeqCst, time::Duration};

pub(crate) fn capabilities() -> Value {
    json!({ "sampling": {}, "elicitation": {}, "extensions": { "io.modelcontextprotocol/tasks": {} } })
}

fn setup(settings: impl FnOnce(McpLayer) -> McpLayer) -> (App, Wire) {
    use TaskMode::{Preferred, Required};

    let ask_first = async |State(probe): State<Probe>, ctx: RequestContext| {
        let before = ctx.sample("before").await?;
        ctx.become_task().await;
        probe.steps.fetch_add(1, SeqCst);
        Ok::<_, AskError>(before.text() + &ctx.sample("after").await?.text())
    };
    let more = McpRouter::default()
        .tool("buy", tool(app::checkout).task(Preferred))
        .tool("must", tool(app::add).task(Required))
        .tool("fail", tool(async || StatusCode::CONFLICT).task(Preferred))
        .tool(
            "break",
            tool(async || Err::<(), _>(ProtocolError::internal("broken"))).task(Preferred),
        )
        .tool("ask_first", tool(ask_first));
    let app = App::build(more, settings);
    let mut wire = Wire::new(&app.router, STATELESS);
    wire.capabilities = capabilities();
    (app, wire)
}

pub(crate) async fn start(wire: &Wire, tool: &str, arguments: Value) -> Value {
    let created = wire.call(tool, arguments).await.result().await;
    assert_eq!(
        (&created["resultType"], &created["status"]),
        (&json!("task"), &json!("working"))
    );
    json!({ "taskId": created["taskId"] })
}

async fn get(wire: &Wire, task: &Value) -> Value {
    settle().await;
    wire.result("tasks/get", task.clone()).await
}

async fn update(wire: &Wire, task: &Value, answers: Value) {
    let acknowledged = wire
        .result(
            "tasks/update",
            json!({ "taskId": task["taskId"], "inputResponses": answers }),
        )
        .await;
    assert_eq!(acknowledged["resultType"], "complete");
}

#[tokio::test(start_paused = true)]
async fn a_task_is_polled_to_its_result_and_then_expires() {
    let (_app, wire) = setup(|layer| layer.task_poll_interval(Duration::from_millis(300)));
    let task = start(&wire, "job", json!({ "n": 3, "delay_ms": 1000 })).await;
    let now = wire.result("tasks/get", task.clone()).await;
    assert_eq!(
        json!([now["status"], now["ttlMs"], now["pollIntervalMs"]]),
        json!(["working", 3_600_000, 300])
    );
    pass(Duration::from_millis(2500)).await;
    assert_eq!(get(&wire, &task).await["statusMessage"], "2/3");

    pass(Duration::from_secs(3590)).await;
    let done = get(&wire, &task).await;
    assert_eq!(
        done["result"],
        json!({ "resultType": "complete", "content": [{ "type": "text", "text": "done" }] })
    );
    assert!(
        done["status"] == "completed"
            && done["lastUpdatedAt"].as_str() > done["createdAt"].as_str()
    );
    pass(Duration::from_secs(10)).await;
    wire.post("tasks/get", task)
        .await
        .assert_error(200, -32602, "expired")
        .await;
}

#[tokio::test(start_paused = true)]
async fn other_clients_get_an_ordinary_call_unless_tasks_are_required() {
    let (app, wire) = setup(|layer| layer);
    for (version, status) in [(SESSION, 200), (STATELESS, 400)] {
        let plain = Wire::connect(&app.router, version).await;
        assert_eq!(
            gist(&plain.call("job", json!({ "n": 2 })).await.rest().await),
            counted(1, 2)
        );
        let refused = plain
            .call("must", json!({ "a": 1, "b": 1 }))
            .await
            .assert_error(status, -32021, "tasks")
            .await;
        assert_eq!(
            refused["error"]["data"]["requiredCapabilities"]["extensions"],
            capabilities()["extensions"]
        );
    }
    let task = start(&wire, "must", json!({ "a": 1, "b": 1 })).await;
    Wire::new(&app.router, STATELESS)
        .post("tasks/get", task)
        .await
        .assert_error(400, -32021, "tasks")
        .await;
    assert_mentions(wire.call("must", json!({})).await.tool_error().await, "`a`");
}

#[tokio::test(start_paused = true)]
async fn an_ask_waits_for_an_update_with_no_replay() {
    let (app, wire) = setup(|layer| layer);
    let task = start(&wire, "buy", json!({ "text": "tea" })).await;
    update(&wire, &task, json!({ "2": sampled("early"), "x": 5 })).await;
    let waiting = get(&wire, &task).await;
    assert_eq!(
        (
            &waiting["status"],
            &waiting["inputRequests"]["1"]["params"]["message"]
        ),
        (&json!("input_required"), &json!("Buy tea?"))
    );

    update(
        &wire,
        &task,
        json!({ "1": accepted(json!({ "confirm": true })) }),
    )
    .await;
    assert_eq!(
        get(&wire, &task).await["inputRequests"]
            .as_object()
            .unwrap()
            .keys()
            .collect::<Vec<_>>(),
        ["2"]
    );
    update(
        &wire,
        &task,
        json!({ "1": { "action": "decline" }, "2": sampled("ta") }),
    )
    .await;
    assert_eq!(
        get(&wire, &task).await["result"]["content"][0]["text"],
        "bought tea #0: ta"
    );
    assert_eq!(app.probe.calls.lock().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_handler_can_ask_first_and_become_a_task_afterwards() {
    let (app, wire) = setup(|layer| layer);
    let first = wire.call("ask_first", json!({})).await.result().await;
    let created = round(
        &wire,
        "ask_first",
        json!({}),
        &first,
        json!({ "1": sampled("x") }),
    )
    .await
    .result()
    .await;
    assert!(created["resultType"] == "task" && created["requestState"].is_null());
    let task = json!({ "taskId": created["taskId"] });
    settle().await;
    update(&wire, &task, json!({ "1": sampled("y") })).await;
    assert_eq!(
        get(&wire, &task).await["result"]["content"][0]["text"],
        "xy"
    );
    assert_eq!(app.probe.steps.load(SeqCst), 1);
}

#[tokio::test(start_paused = true)]
async fn a_tool_error_completes_and_a_protocol_error_fails() {
    let (_app, wire) = setup(|layer| layer);
    let completed = get(&wire, &start(&wire, "fail", json!({})).await).await;
    assert_eq!(
        (&completed["status"], &completed["result"]["isError"]),
        (&json!("completed"), &json!(true))
    );
    let failed = get(&wire, &start(&wire, "break", json!({})).await).await;
    assert_eq!(
        json!([failed["status"], failed["error"], failed["result"]]),
        json!(["failed", { "code": -32603, "message": "broken" }, null])
    );
}

#[tokio::test(start_paused = true)]
async fn cancelling_or_expiring_drops_the_handler() {
    let (app, wire) = setup(|layer| layer.task_lifetime(Duration::from_secs(60)));
    let endless = json!({ "n": 1_000_000, "delay_ms": 1000 });
    let (task, _other) = (
        start(&wire, "job", endless.clone()).await,
        start(&wire, "job", endless).await,
    );
    for _ in 0..2 {
        wire.result("tasks/cancel", task.clone()).await;
        assert_eq!(get(&wire, &task).await["status"], "cancelled");
    }
    assert_eq!(app.running().await, 1);
    pass(Duration::from_secs(60)).await;
    assert_eq!(app.running().await, 0);
    for method in ["tasks/get", "tasks/update", "tasks/cancel"] {
        for id in [TaskId::random().to_string(), "garbage".into()] {
            wire.post(method, json!({ "taskId": id }))
                .await
                .assert_error(200, -32602, &id)
                .await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn past_a_limit_a_preferred_task_is_an_ordinary_call_and_others_are_refused() {
    let job = json!({ "n": 2, "delay_ms": 1000 });
    type Settings = fn(McpLayer) -> McpLayer;
    let limits: [(_, Settings); 2] = [
        ("max_running_tasks", |layer| layer.max_running_tasks(1)),
        ("max_task_bytes", |layer| layer.max_task_bytes(1)),
    ];
    for (setting, limit) in limits {
        let (app, wire) = setup(limit);
        let task = start(&wire, "job", job.clone()).await;
        wire.call("must", json!({ "a": 1, "b": 2 }))
            .await
            .assert_error(200, -32603, setting)
            .await;
        assert_eq!(
            gist(&wire.call("job", job.clone()).await.rest().await),
            counted(1, 2)
        );
        settle().await;
        assert_eq!(
            (
                get(&wire, &task).await["status"].as_str(),
                app.probe.calls.lock().len()
            ),
            (Some("completed"), 2)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_result_past_its_limit_fails_the_task() {
    let (_app, wire) = setup(|layer| layer.max_task_result_size(20));
    let task = start(&wire, "job", json!({ "n": 1 })).await;
    settle().await;
    let task = get(&wire, &task).await;
    assert_eq!(task["status"], "failed");
    assert_mentions(&task["error"], "max_task_result_size");
}

#[tokio::test(start_paused = true)]
async fn a_listener_is_told_each_status() {
    let (app, wire) = setup(|layer| layer);
    let task = start(&wire, "job", json!({ "n": 2, "delay_ms": 1000 })).await;
    let filter = json!({ "notifications": { "taskIds": [task["taskId"], TaskId::random()] } });
    let messages = wire
        .post("subscriptions/listen", filter.clone())
        .await
        .rest()
        .await;
    assert_eq!(
        messages[0]["params"]["notifications"],
        json!({ "taskIds": [task["taskId"]] })
    );
    let told: Vec<_> = messages[1..4]
        .iter()
        .map(|message| {
            json!([
                message["method"],
                message["params"]["status"],
                message["params"]["statusMessage"]
            ])
        })
        .collect();
    let method = "notifications/tasks";
    assert_eq!(
        json!(told),
        json!([
            [method, "working", null],
            [method, "working", "1/2"],
            [method, "completed", "2/2"]
        ])
    );
    assert_eq!(
        messages[3]["params"]["result"],
        get(&wire, &task).await["result"]
    );
    assert_eq!(messages[4]["result"]["resultType"], "complete");
    Wire::new(&app.router, STATELESS)
        .post("subscriptions/listen", filter)
        .await
        .assert_error(400, -32021, "tasks")
        .await;
}

#[tokio::test(start_paused = true)]
async fn the_client_follows_a_task_answers_it_and_picks_one_up_by_id() {
    let (app, wire) = setup(|layer| layer);
    let client = Client::in_process(app.router.clone())
        .on_sample(async |_| Ok(SampleResult::new("model", "ho")))
        .await
        .unwrap();
    let mut call = client.call_tool("ask_first", ());
    assert!(matches!(call.next().await, Some(Event::Task(_))));
    assert_eq!(call.await.unwrap().text(), "hoho");

    let task = start(&wire, "job", json!({ "n": 5, "delay_ms": 1000 })).await;
    assert_eq!(
        client
            .resume_task(task["taskId"].as_str().unwrap())
            .await
            .unwrap()
            .text(),
        "done"
    );
}
