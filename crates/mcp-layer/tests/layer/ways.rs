//! Runs one handler to its end in each of the ways that a client can be asked.

use crate::{
    app::{App, Probe, pass},
    replay::round,
    tasks,
    wire::{SESSION, STATELESS, Wire, accepted, gist, sampled},
};
use mcp_layer::{
    AskError, McpRouter, RequestContext, TaskMode,
    handler::{Handler, Output, kind::Tool},
    tool,
};
use parking_lot::Mutex;
use serde_json::{Map, Value, json};
use std::{sync::Arc, time::Duration};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Way {
    Session,
    Replay,
    Task,
}

pub(crate) const WAYS: [Way; 3] = [Way::Session, Way::Replay, Way::Task];

#[derive(Debug, Default)]
pub(crate) struct Played {
    pub(crate) questions: Vec<Value>,
    pub(crate) notices: Vec<String>,
    pub(crate) rounds: usize,
    /// What holds the `result` or the `error`.
    pub(crate) last: Value,
}

impl Played {
    pub(crate) fn text(&self) -> &str {
        let text = self.last["result"]["content"][0]["text"].as_str();
        text.unwrap_or_else(|| panic!("{self:?}"))
    }

    pub(crate) fn asked(&self) -> Vec<&str> {
        self.questions.iter().map(wording).collect()
    }
}

pub(crate) fn wording(question: &Value) -> &str {
    let params = &question["params"];
    (params["message"].as_str())
        .or(params["messages"][0]["content"]["text"].as_str())
        .unwrap()
}

/// The model repeats what it is asked, and the user accepts.
pub(crate) fn agree(question: &Value) -> Value {
    if question["method"] == "sampling/createMessage" {
        sampled(wording(question))
    } else {
        accepted(json!({}))
    }
}

impl Way {
    /// A client of an app whose tool `it` is `handler`.
    pub(crate) async fn serve<H, T>(self, handler: H) -> Wire
    where
        H: Handler<T, Probe, Output: Output<Tool>>,
        T: 'static,
    {
        let route = tool(handler).task(TaskMode::Preferred);
        let app = App::serving(McpRouter::default().tool("it", route));
        let version = if self == Self::Session {
            SESSION
        } else {
            STATELESS
        };
        let mut wire = Wire::new(&app.router, version);
        wire.capabilities = match self {
            Self::Task => tasks::capabilities(),
            _ => json!({ "sampling": {}, "elicitation": {} }),
        };
        wire.start().await
    }

    pub(crate) async fn play<H, T>(self, handler: H, answer: impl FnMut(&Value) -> Value) -> Played
    where
        H: Handler<T, Probe, Output: Output<Tool>>,
        T: 'static,
    {
        self.play_on(&self.serve(handler).await, answer).await
    }

    pub(crate) async fn play_on(
        self,
        wire: &Wire,
        mut answer: impl FnMut(&Value) -> Value,
    ) -> Played {
        let mut questions = Vec::new();
        let answer = |question: &Value| {
            questions.push(question.clone());
            answer(question)
        };
        let played = match self {
            Self::Session => in_session(wire, answer).await,
            Self::Replay => by_replay(wire, answer).await,
            Self::Task => as_task(wire, answer).await,
        };
        Played {
            questions,
            ..played
        }
    }
}

fn answer_all(holder: &Value, mut answer: impl FnMut(&Value) -> Value) -> Option<Value> {
    let questions = holder["inputRequests"].as_object()?.iter();
    let answers = questions.map(|(key, question)| (key.clone(), answer(question)));
    Some(answers.collect::<Map<_, _>>().into())
}

async fn in_session(wire: &Wire, mut answer: impl FnMut(&Value) -> Value) -> Played {
    let mut played = Played::default();
    let mut reply = wire.call("it", json!({})).await;
    while let Some(message) = reply.next().await {
        if message["method"].is_null() {
            played.last = message;
        } else if message["id"].is_null() {
            played.notices.extend(gist(&[message]));
        } else {
            wire.answer(&message, answer(&message)).await;
        }
    }
    played
}

async fn by_replay(wire: &Wire, mut answer: impl FnMut(&Value) -> Value) -> Played {
    let (mut played, mut answers) = (Played::default(), Value::Null);
    while played.rounds < 50 {
        played.rounds += 1;
        let mut reply = round(wire, "it", json!({}), &played.last["result"], answers).await;
        let mut messages = reply.rest().await;
        played.last = messages.pop().unwrap();
        played.notices.extend(gist(&messages));
        match answer_all(&played.last["result"], &mut answer) {
            Some(next) => answers = next,
            None => return played,
        }
    }
    panic!("the rounds never ended: {played:?}");
}

async fn as_task(wire: &Wire, mut answer: impl FnMut(&Value) -> Value) -> Played {
    let task = tasks::start(wire, "it", json!({})).await;
    for _ in 0..2000 {
        pass(Duration::from_millis(50)).await;
        let last = wire.result("tasks/get", task.clone()).await;
        if last["status"] == "completed" || last["status"] == "failed" {
            return Played {
                last,
                ..Played::default()
            };
        }
        if let Some(answers) = answer_all(&last, &mut answer) {
            let update = json!({ "taskId": task["taskId"], "inputResponses": answers });
            wire.result("tasks/update", update).await;
        }
    }
    panic!("the task never ended");
}

/// The side effects that a handler has had.
#[derive(Clone, Default)]
pub(crate) struct Effects(Arc<Mutex<Vec<String>>>);

impl Effects {
    /// Has the effect `name`, which takes `millis`, and gives its name.
    pub(crate) async fn have(
        &self,
        name: impl Into<String>,
        millis: u64,
    ) -> Result<String, AskError> {
        let name = name.into();
        self.0.lock().push(name.clone());
        if millis > 0 {
            pass(Duration::from_millis(millis)).await;
        }
        Ok(name)
    }

    pub(crate) fn count(&self) -> usize {
        self.0.lock().len()
    }

    pub(crate) fn sorted(&self) -> Vec<String> {
        let mut all = self.0.lock().clone();
        all.sort();
        all
    }
}

impl Way {
    /// Plays a handler that has effects, and waits for what it spawned.
    pub(crate) async fn play_with_effects<F>(
        self,
        handler: impl Fn(RequestContext, Effects) -> F + Clone + Send + Sync + 'static,
        answer: impl FnMut(&Value) -> Value,
    ) -> (Played, Vec<String>)
    where
        F: Future<Output = Result<String, AskError>> + Send + 'static,
    {
        let effects = Effects::default();
        let shared = effects.clone();
        let handler = move |ctx: RequestContext| handler(ctx, shared.clone());
        let played = self.play(handler, answer).await;
        pass(Duration::from_secs(60)).await;
        (played, effects.sorted())
    }
}
