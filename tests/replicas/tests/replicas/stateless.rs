//! Rounds and tasks that go to two replicas.

use crate::{
    client::{Client, answer, confirmed, sampled, text, tool},
    replica::Replica,
    server::Server,
};
use serde_json::{Value, json};

pub(crate) fn checkout() -> Value {
    tool("checkout", json!({ "item": "tea" }))
}

/// Answers the one question that a task or round has.
fn responses(asking: &Value, response: Value) -> Value {
    let questions = asking["inputRequests"].as_object();
    let key = questions.and_then(|questions| questions.keys().next());
    json!({ key.unwrap_or_else(|| panic!("no question in {asking}")): response })
}

/// The parameters of the round of `checkout` after this one.
pub(crate) fn next_round(round: &Value, response: Value) -> Value {
    let mut params = checkout();
    params["inputResponses"] = responses(&round["result"], response);
    params["requestState"] = round["result"]["requestState"].clone();
    params
}

async fn round(on: &Replica, params: Value) -> Value {
    answer(Client::default().request(on, "tools/call", params)).await
}

pub(crate) async fn assert_checkout_alternates([here, there]: &[Replica; 2]) {
    let first = round(here, checkout()).await;
    let second = round(there, next_round(&first, confirmed())).await;
    let last = round(here, next_round(&second, sampled("Thanks."))).await;
    assert_eq!(text(&last), "bought tea: Thanks.");
    assert_eq!(here.stat("reservations").await, 1);
    assert_eq!(there.stat("reservations").await, 0);
}

#[tokio::test]
async fn rounds_alternate_between_replicas_that_share_only_a_key() {
    let key = [("MCP_STATE_KEY", "a secret of more than thirty-two bytes")];
    assert_checkout_alternates(&[Replica::start(&key), Replica::start(&key)]).await;
}

#[tokio::test]
async fn rounds_alternate_between_replicas_that_share_only_redis() {
    let redis = Server::start("");
    assert_checkout_alternates(&Replica::pair_on(&redis)).await;
}

#[tokio::test]
async fn replicas_that_share_nothing_refuse_each_others_state() {
    let (here, there) = (Replica::start(&[]), Replica::start(&[]));
    let first = round(&here, checkout()).await;
    let refused = round(&there, next_round(&first, confirmed())).await;
    assert_eq!(refused["error"]["code"], -32602, "{refused}");
    assert_eq!(there.stat("reservations").await, 0);
}

#[tokio::test]
async fn a_task_is_answered_and_followed_on_another_replica() {
    let redis = Server::start("");
    let ([here, there], client) = (Replica::pair_on(&redis), Client::default());
    let arguments = json!({ "filename": "notes" });
    let mut task = client.start_task(&here, "confirm_delete", arguments).await;
    let asking = client.poll_task(&there, &task).await;
    let filter = json!({ "taskIds": [task["taskId"]] });
    let mut changes = client.listen(&there, filter).await;
    assert_eq!(changes.next().await["params"]["status"], "input_required");

    task["inputResponses"] = responses(&asking, confirmed());
    answer(client.request(&there, "tasks/update", task)).await;
    let changes = changes.rest().await;
    let ended = changes.iter().rfind(|change| change["id"].is_null());
    assert_eq!(text(&ended.unwrap()["params"]), "deleted notes");
}

#[tokio::test]
async fn a_task_that_never_pauses_is_cancelled_from_another_replica() {
    let redis = Server::start("");
    let ([here, there], client) = (Replica::pair_on(&redis), Client::default());
    let endless = json!({ "steps": u32::MAX });
    let task = client.start_task(&here, "job", endless).await;
    here.until_running(1).await;
    answer(client.request(&there, "tasks/cancel", task.clone())).await;
    assert_eq!(client.poll_task(&there, &task).await["status"], "cancelled");
    here.until_running(0).await;
}
