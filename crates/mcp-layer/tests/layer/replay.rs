//! Asking in the stateless era.

use crate::{
    app::{App, Confirm, Probe, pass},
    logs::Logs,
    wire::{Reply, STATELESS, Wire, accepted, assert_mentions, gist, sampled},
};
use axum::{extract::State, http::StatusCode};
use mcp_layer::{AskError, Level, McpLayer, McpRouter, RequestContext, tool};
use serde_json::{Value, json};
use std::{collections::HashMap, sync::atomic::Ordering::SeqCst, time::Duration};

const KEY: &str = "a secret that is long enough to be a key";
const OTHER_KEY: &str = "another secret that is long enough too";

pub(crate) async fn round(
    wire: &Wire,
    tool: &str,
    arguments: Value,
    earlier: &Value,
    answers: Value,
) -> Reply {
    let mut message = wire.call_message(tool, arguments);
    message["params"]["requestState"] = earlier["requestState"].clone();
    message["params"]["inputResponses"] = answers;
    wire.send(message).await
}

fn tea() -> Value {
    json!({ "text": "tea", "close": false })
}

fn yes() -> Value {
    json!({ "1": accepted(json!({ "confirm": true })) })
}

fn keys(result: &Value) -> Vec<&str> {
    assert_eq!(result["resultType"], "input_required");
    let mut keys: Vec<_> = result["inputRequests"]
        .as_object()
        .unwrap()
        .keys()
        .map(String::as_str)
        .collect();
    keys.sort_unstable();
    keys
}

fn serve<H, T>(handler: H) -> (App, Wire)
where
    H: mcp_layer::handler::Handler<
            T,
            Probe,
            Output: mcp_layer::handler::Output<mcp_layer::handler::kind::Tool>,
        >,
    T: 'static,
{
    let app = App::serving(McpRouter::default().tool("it", tool(handler)));
    let wire = Wire::new(&app.router, STATELESS);
    (app, wire)
}

/// Answers every question with its own text, and gives the gist of all the rounds.
async fn play(wire: &Wire) -> Vec<String> {
    let (mut earlier, mut answers, mut seen) = (Value::Null, Value::Null, Vec::new());
    for _ in 0..10 {
        let mut messages = round(wire, "it", json!({}), &earlier, answers)
            .await
            .rest()
            .await;
        earlier = messages.last().unwrap()["result"].clone();
        let Some(questions) = earlier["inputRequests"].as_object() else {
            return [seen, gist(&messages)].concat();
        };
        messages.pop();
        let text = |question: &Value| {
            question["params"]["messages"][0]["content"]["text"]
                .as_str()
                .unwrap()
                .to_owned()
        };
        seen.extend(
            gist(&messages).into_iter().chain(
                questions
                    .values()
                    .map(|question| format!("{}?", text(question))),
            ),
        );
        answers = questions
            .iter()
            .map(|(key, question)| (key.clone(), sampled(&text(question))))
            .collect();
    }
    panic!("the rounds never ended: {seen:?}");
}

#[tokio::test(start_paused = true)]
async fn rounds_alternate_between_servers_that_share_only_the_key() {
    let apps = [(); 2].map(|()| App::with(|layer| layer.state_key(KEY)));
    let [a, b] = [0, 1].map(|index| Wire::new(&apps[index].router, STATELESS));
    let first = a.call("checkout", tea()).await.result().await;
    assert_eq!(first["inputRequests"]["1"]["params"]["message"], "Buy tea?");
    let second = round(&b, "checkout", tea(), &first, yes())
        .await
        .result()
        .await;
    assert_eq!(keys(&second), ["2"]);
    let last = round(
        &a,
        "checkout",
        tea(),
        &second,
        json!({ "2": sampled("ta") }),
    )
    .await;
    assert_eq!(last.text().await, "bought tea #0: ta");
    assert_eq!(apps.map(|app| app.probe.reservations.load(SeqCst)), [1, 0]);
}

#[tokio::test(start_paused = true)]
async fn a_missing_answer_is_asked_for_again_and_others_are_ignored() {
    let wire = Wire::new(&App::new().router, STATELESS);
    let first = wire.call("checkout", tea()).await.result().await;
    let again = round(
        &wire,
        "checkout",
        tea(),
        &first,
        json!({ "2": sampled("early"), "x": 1 }),
    )
    .await
    .result()
    .await;
    assert_eq!(again["inputRequests"], first["inputRequests"]);
    let second = round(&wire, "checkout", tea(), &again, yes())
        .await
        .result()
        .await;
    // An answer that is in the state cannot be changed.
    let answers = json!({ "1": { "action": "decline" }, "2": sampled("ta") });
    assert_eq!(
        round(&wire, "checkout", tea(), &second, answers)
            .await
            .text()
            .await,
        "bought tea #0: ta"
    );
}

#[tokio::test(start_paused = true)]
async fn answers_with_no_state_start_a_new_call_and_are_used_by_key() {
    let (_app, wire) = serve(async |ctx: RequestContext| {
        Ok::<_, AskError>(
            ctx.sample("a").key("name").await?.text() + &ctx.sample("b").await?.text(),
        )
    });
    let second = round(
        &wire,
        "it",
        json!({}),
        &Value::Null,
        json!({ "name": sampled("x") }),
    )
    .await
    .result()
    .await;
    assert_eq!(keys(&second), ["2"]);
    assert_eq!(
        round(
            &wire,
            "it",
            json!({}),
            &second,
            json!({ "2": sampled("y") })
        )
        .await
        .text()
        .await,
        "xy"
    );
}

#[tokio::test(start_paused = true)]
async fn a_state_that_is_not_right_is_refused_before_the_handler_runs() {
    let app = App::with(|layer| layer.state_key(KEY).max_state_size(4096));
    let wire = Wire::new(&app.router, STATELESS);
    let first = wire.call("checkout", tea()).await.result().await;
    let state = first["requestState"].as_str().unwrap();
    let flipped = format!(
        "{}{}{}",
        &state[..40],
        if &state[40..41] == "A" { "B" } else { "A" },
        &state[41..]
    );
    for (state, cause) in [
        (json!(flipped), "altered"),
        (json!(state[..state.len() - 4]), "altered"),
        (json!(""), "altered"),
        (json!(5), "must be a string"),
        (json!("x".repeat(4097)), "max_state_size"),
    ] {
        round(
            &wire,
            "checkout",
            tea(),
            &json!({ "requestState": state }),
            yes(),
        )
        .await
        .assert_error(200, -32602, cause)
        .await;
    }
    round(&wire, "checkout", json!({ "text": "gold" }), &first, yes())
        .await
        .assert_error(200, -32602, "another call")
        .await;
    round(&wire, "ask", tea(), &first, yes())
        .await
        .assert_error(200, -32602, "another call")
        .await;
    round(&wire, "checkout", tea(), &first, json!([]))
        .await
        .assert_error(200, -32602, "inputResponses")
        .await;
    let stranger = Wire::new(&App::new().router, STATELESS);
    round(&stranger, "checkout", tea(), &first, yes())
        .await
        .assert_error(200, -32602, "shared key")
        .await;
    pass(Duration::from_secs(660)).await;
    round(&wire, "checkout", tea(), &first, yes())
        .await
        .assert_error(200, -32602, "expired")
        .await;
    assert_eq!(app.probe.calls.lock().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn arguments_are_bound_by_value() {
    let wire = Wire::new(&App::new().router, STATELESS);
    let first = wire
        .call("ask", json!({ "text": "é", "extra": { "a": 1, "b": 2 } }))
        .await
        .result()
        .await;
    let mut message = wire.call_message("ask", json!("ARGUMENTS"));
    message["params"]["requestState"] = first["requestState"].clone();
    message["params"]["inputResponses"] = json!({ "1": sampled("same") });
    let respelled = message.to_string().replace(
        r#""ARGUMENTS""#,
        r#"{ "extra": {"b": 2.0, "a": 1}, "text": "\u00e9" }"#,
    );
    assert_eq!(wire.send_as(&message, respelled).await.text().await, "same");
}

#[tokio::test(start_paused = true)]
async fn old_keys_open_and_the_first_seals() {
    let wire = |keys: &[&str]| {
        Wire::new(
            &App::with(|layer| keys.iter().fold(layer, McpLayer::state_key)).router,
            STATELESS,
        )
    };
    let first = wire(&[KEY]).call("checkout", tea()).await.result().await;
    let second = round(&wire(&[OTHER_KEY, KEY]), "checkout", tea(), &first, yes())
        .await
        .result()
        .await;
    let thanks = json!({ "2": sampled("ta") });
    round(&wire(&[KEY]), "checkout", tea(), &second, thanks.clone())
        .await
        .assert_error(200, -32602, "key")
        .await;
    assert_eq!(
        round(&wire(&[OTHER_KEY]), "checkout", tea(), &second, thanks)
            .await
            .text()
            .await,
        "bought tea #0: ta"
    );
}

#[tokio::test(start_paused = true)]
async fn a_states_expiry_moves_only_when_a_question_is_answered() {
    let app = App::with(|layer| layer.ask_timeout(Duration::from_secs(100)));
    let wire = Wire::new(&app.router, STATELESS);
    let later = async |earlier: &Value, answers| {
        pass(Duration::from_secs(60)).await;
        round(&wire, "checkout", tea(), earlier, answers).await
    };
    let first = wire.call("checkout", tea()).await.result().await;
    let answered = later(&first, yes()).await.result().await;
    let unanswered = later(&answered, json!({ "other": 1 })).await.result().await;
    assert_eq!(keys(&unanswered), ["2"]);
    let expired = later(&unanswered, json!({ "2": sampled("ta") })).await;
    expired.assert_error(200, -32602, "has expired").await;
}

/// The second round of a `checkout`, as a release sealed it. It must open until it expires in 2056.
#[tokio::test(start_paused = true)]
async fn a_state_of_format_1_still_opens() {
    let app = App::with(|layer| layer.state_key(KEY).ask_timeout(Duration::MAX));
    let wire = Wire::new(&app.router, STATELESS);
    let sealed = json!({ "requestState": include_str!("request-state-1.txt").trim() });
    let mut last = round(
        &wire,
        "checkout",
        tea(),
        &sealed,
        json!({ "2": sampled("ta") }),
    )
    .await;
    assert_eq!(gist(&last.rest().await), ["bought tea #0: ta"]);
    assert_eq!(app.probe.reservations.load(SeqCst), 0);
}

#[tokio::test(start_paused = true)]
async fn a_bad_answer_or_an_undeclared_ask_decides_the_error_unless_the_handler_recovers() {
    let (_app, wire) =
        serve(
            async |ctx: RequestContext| match ctx.elicit::<Confirm>("Sure?").await {
                Err(_) if ctx.meta().contains_key("recover") => Ok("recovered"),
                outcome => outcome.map(|_| "fine").map_err(|_| StatusCode::IM_A_TEAPOT),
            },
        );
    for (answer, cause) in [
        (accepted(json!({ "confirm": "perhaps" })), "`confirm`"),
        (json!({ "action": "shrug" }), "`action`"),
        (json!(["accept"]), "object"),
    ] {
        round(&wire, "it", json!({}), &Value::Null, json!({ "1": answer }))
            .await
            .assert_error(200, -32602, cause)
            .await;
    }
    let recover =
        json!({ "name": "it", "inputResponses": { "1": 5 }, "_meta": { "recover": true } });
    assert_eq!(
        wire.post("tools/call", recover).await.text().await,
        "recovered"
    );

    let mut mute = wire.clone();
    mute.capabilities = json!({});
    let refused = mute
        .call("it", json!({}))
        .await
        .assert_error(400, -32021, "elicitation")
        .await;
    assert_eq!(
        refused["error"]["data"],
        json!({ "requiredCapabilities": { "elicitation": { "form": {} } } })
    );
    // It logs first, so its response has begun.
    mute.call("checkout", tea())
        .await
        .assert_error(200, -32021, "elicitation")
        .await;
}

#[tokio::test(start_paused = true)]
async fn a_question_that_has_changed_is_asked_again_with_a_warning() {
    let logs = Logs::capture();
    let (_app, wire) = serve(async |State(probe): State<Probe>, ctx: RequestContext| {
        Ok::<_, AskError>(
            ctx.sample(format!("Pay {}?", probe.steps.fetch_add(1, SeqCst)))
                .await?
                .text(),
        )
    });
    let first = wire.call("it", json!({})).await.result().await;
    let second = round(
        &wire,
        "it",
        json!({}),
        &first,
        json!({ "1": sampled("yes") }),
    )
    .await
    .result()
    .await;
    assert_mentions(&second["inputRequests"]["1"], "Pay 1?");
    assert_mentions(logs.text(), "RequestContext::once");
}

#[tokio::test(start_paused = true)]
async fn a_round_waits_for_a_running_once_and_keeps_answers_whose_order_changes() {
    let (app, wire) = serve(async |State(probe): State<Probe>, ctx: RequestContext| {
        let slow = async {
            let effect = async || {
                ctx.log(Level::Info, "inside").await;
                pass(Duration::from_secs(5)).await;
                Ok::<_, AskError>(probe.reservations.fetch_add(1, SeqCst))
            };
            ctx.once("slow", effect).await?;
            ctx.sample("a").await
        };
        let (a, b) = tokio::try_join!(biased; slow, ctx.sample("b").into_future())?;
        ctx.log(Level::Info, "after").await;
        Ok::<_, AskError>(a.text() + &b.text())
    });
    assert_eq!(play(&wire).await, ["inside", "b?", "a?", "after", "ab"]);
    assert_eq!(app.probe.reservations.load(SeqCst), 1);
}

#[tokio::test(start_paused = true)]
async fn keys_can_be_used_again_in_a_loop_and_a_failed_effect_is_not_saved() {
    let (app, wire) = serve(async |State(probe): State<Probe>, ctx: RequestContext| {
        let effect = async || {
            Some(probe.steps.fetch_add(1, SeqCst))
                .filter(|attempt| *attempt > 0)
                .ok_or(())
        };
        for _ in 0..2 {
            let number = loop {
                if let Ok(number) = ctx.once("step", effect).await {
                    break number;
                }
            };
            ctx.log(Level::Info, number).await;
            ctx.sample("more").key("again").await?;
        }
        Ok::<_, AskError>("done")
    });
    assert_eq!(play(&wire).await, ["1", "more?", "2", "more?", "done"]);
    assert_eq!(app.probe.steps.load(SeqCst), 3);
}

#[tokio::test(start_paused = true)]
async fn many_rounds_of_logs_are_each_sent_once() {
    let (_app, wire) = serve(async |ctx: RequestContext| {
        for question in ["a", "b"] {
            for number in 0..300 {
                ctx.log(Level::Info, number).await;
            }
            ctx.sample(question).await?;
        }
        Ok::<_, AskError>("done")
    });
    let numbers = || (0..300).map(|number| number.to_string());
    let expected: Vec<String> = numbers()
        .chain(["a?".into()])
        .chain(numbers())
        .chain(["b?".into(), "done".into()])
        .collect();
    assert_eq!(play(&wire).await, expected);
}

#[tokio::test(start_paused = true)]
async fn a_value_that_cannot_travel_ends_the_call() {
    let (_app, wire) = serve(async |ctx: RequestContext| {
        ctx.once("map", async || Ok::<_, ()>(HashMap::from([((1, 2), 3)])))
            .await
            .map(drop)
    });
    wire.call("it", json!({}))
        .await
        .assert_error(200, -32603, "between rounds")
        .await;

    let (_app, wire) = serve(async |ctx: RequestContext| {
        ctx.once("large", async || Ok::<_, AskError>("x".repeat(1 << 20)))
            .await?;
        ctx.roots().await.map(drop)
    });
    wire.call("it", json!({}))
        .await
        .assert_error(200, -32603, "max_state_size")
        .await;
}

#[tokio::test(start_paused = true)]
async fn effects_that_share_a_key_keep_their_own_values_in_whatever_order_they_finish() {
    let (app, wire) = serve(async |State(probe): State<Probe>, ctx: RequestContext| {
        let hold = |ms: u64| {
            let reservations = probe.reservations.clone();
            async move {
                pass(Duration::from_millis(ms)).await;
                reservations.fetch_add(1, SeqCst);
                Ok::<_, AskError>(ms)
            }
        };
        let held = tokio::try_join!(ctx.once("hold", || hold(20)), ctx.once("hold", || hold(10)))?;
        ctx.sample("a").await?;
        Ok::<_, AskError>(format!("{held:?}"))
    });
    assert_eq!(play(&wire).await, ["a?", "(20, 10)"]);
    assert_eq!(app.probe.reservations.load(SeqCst), 2);
}

#[tokio::test(start_paused = true)]
async fn a_state_opens_only_at_the_endpoint_that_sealed_it() {
    let mcp = McpLayer::new(crate::app::router().with_state(Probe::default())).into_router();
    let wire = Wire::new(&axum::Router::new().nest("/{tenant}", mcp), STATELESS);
    let send = async |path: &str, earlier: &Value| {
        let mut message = wire.call_message("checkout", tea());
        message["params"]["requestState"] = earlier["requestState"].clone();
        let mut request = wire.post_request(&message);
        *request.uri_mut() = path.parse().unwrap();
        wire.fetch(request).await
    };
    let first = send("/a/mcp", &Value::Null).await.result().await;
    assert_eq!(
        keys(&send("/a/mcp/?retry", &first).await.result().await),
        ["1"]
    );
    send("/b/mcp", &first)
        .await
        .assert_error(200, -32602, "another call")
        .await;
}
