//! Polls a task until it ends, and answers its questions.

use super::{Asks, Event, Tracker, exchange, rounds, tracker::Work};
use crate::{
    Error,
    transport::{Link, decode},
};
use mcp_layer_protocol::{ErrorCode, InputRequest, Task, TaskStatus, method};
use serde_json::{Value, json};
use std::{collections::HashSet, time::Duration};
use tokio::time::sleep;

const DEFAULT_INTERVAL: Duration = Duration::from_secs(1);
const SHORTEST_INTERVAL: Duration = Duration::from_millis(10);
/// How many keys are remembered after the task has stopped listing them, in case a replica that
/// lags lists them again.
const REMEMBERED_KEYS: usize = 1024;

pub(super) async fn resume(link: &Link, id: String, tracker: &Tracker) -> Result<Value, Error> {
    if !link.version.is_stateless() {
        let fault = format!("there are no tasks in version {}", link.version);
        return Err(Error::InvalidRequest(fault));
    }
    Poller::new(link, id, tracker).run(Duration::ZERO).await
}

pub(super) async fn follow(link: &Link, seed: Task, tracker: &Tracker) -> Result<Value, Error> {
    let mut poller = Poller::new(link, seed.task_id.clone(), tracker);
    poller.report(&seed).await;
    // Only `tasks/get` is bound to include the questions or the result.
    let wait = match seed.status {
        TaskStatus::Working => poller.interval,
        _ => Duration::ZERO,
    };
    poller.run(wait).await
}

struct Poller<'a> {
    link: &'a Link,
    id: String,
    tracker: &'a Tracker,
    interval: Duration,
    reported: Option<(TaskStatus, Option<String>)>,
    asks: Asks,
    /// The keys of the questions that have been put to a callback.
    seen: HashSet<String>,
}

impl<'a> Poller<'a> {
    fn new(link: &'a Link, id: String, tracker: &'a Tracker) -> Self {
        tracker.started(link, Work::Task(id.clone()));
        Self {
            link,
            id,
            tracker,
            interval: DEFAULT_INTERVAL,
            reported: None,
            asks: Asks::new(tracker),
            seen: HashSet::new(),
        }
    }

    async fn run(mut self, mut wait: Duration) -> Result<Value, Error> {
        loop {
            self.tracker.announce().await;
            let task = self.poll(wait).await?;
            self.report(&task).await;
            if task.status.is_terminal() {
                self.tracker.finished();
                return outcome(task);
            }
            self.ask(task);
            wait = self.interval;
        }
    }

    async fn poll(&mut self, wait: Duration) -> Result<Task, Error> {
        let get = || exchange(self.link, method::GET_TASK, [("taskId", json!(self.id))]);
        let poll = async {
            sleep(wait).await;
            self.link.settings().backoff.persist(get).await
        };
        let result = self.asks.during(poll).await?.inspect_err(|error| {
            if error.has_code(ErrorCode::INVALID_PARAMS) {
                self.tracker.finished();
            }
        });
        decode(result?)
    }

    async fn report(&mut self, task: &Task) {
        if let Some(millis) = task.poll_interval_ms {
            self.interval = Duration::from_millis(millis).max(SHORTEST_INTERVAL);
        }
        let state = Some((task.status, task.status_message.clone()));
        if self.reported != state {
            self.reported = state;
            self.tracker.emit(Event::Task(Box::new(task.clone()))).await;
        }
    }

    fn ask(&mut self, task: Task) {
        let crowded = self.seen.len() > REMEMBERED_KEYS;
        self.seen.retain(|key| {
            task.input_requests.contains_key(key)
                || !(self.asks.withdraw(&key.as_str().into()) || crowded)
        });
        for (key, question) in task.input_requests {
            if !self.asks.is_full() && self.seen.insert(key.clone()) {
                let id = key.as_str().into();
                let update = update(self.link.clone(), self.id.clone(), key, question);
                self.asks.push(id, update);
            }
        }
    }
}

async fn update(link: Link, id: String, key: String, question: InputRequest) -> Result<(), Error> {
    let (key, answer) = rounds::answer(link.clone(), key, question).await?;
    let params = [
        ("taskId", json!(id)),
        ("inputResponses", json!({key: answer})),
    ];
    let send = || exchange(&link, method::UPDATE_TASK, params.clone());
    link.settings().backoff.persist(send).await.map(drop)
}

fn outcome(task: Task) -> Result<Value, Error> {
    match (task.status, task.result, task.error) {
        (TaskStatus::Completed, Some(result), _) => Ok(result),
        (TaskStatus::Failed, _, Some(error)) => Err(Error::Protocol(error)),
        (TaskStatus::Cancelled, ..) => Err(Error::Cancelled),
        _ => Err(Error::InvalidResponse(
            "a task ended without its result or error".into(),
        )),
    }
}
