//! Gets the answer to a question, from the journal or from the client.

use super::{
    AskError, RequestContext,
    attempt::{Attempt, stop_task},
    durable::give_up_question,
};
use crate::{
    call::{Answer, Ask, Asking, Course, Digests, EntryId, Found, Shared, Step},
    protocol::InputRequest,
};
use bytes::Bytes;
use std::{task::Waker, time::Duration};
use tokio::{
    sync::oneshot,
    task::unconstrained,
    time::{sleep, timeout},
};

/// An effect that is woken, and not polled in this time, is taken to be left aside.
const PROBE_INTERVAL: Duration = Duration::from_secs(5);

/// Lets the runner notice a question that is no longer waited for.
struct Waiting<'a> {
    answer: oneshot::Receiver<Answer>,
    shared: &'a Shared,
    entry: Option<&'a EntryId>,
    /// The wait has come to an end of its own.
    is_over: bool,
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        if self.answer.is_terminated() {
            return;
        }
        self.answer.close();
        self.shared.channel.recheck();
        let is_given_up = self.shared.goes_on() && !self.is_over;
        if let Some(id) = self.entry.filter(|_| is_given_up) {
            give_up_question(self.shared, id);
        }
        if is_given_up && !self.shared.state.lock().is_task {
            tracing::warn!(
                "an ask was given up, as by a timeout or `select!`; a stateless client's handler does not run between rounds, so it cannot race an answer: use `McpLayer::ask_timeout`, or a task"
            );
        }
    }
}

fn round_cannot_end(cause: &'static str) -> AskError {
    tracing::warn!(cause, "could not ask an MCP client");
    AskError::Unreachable(cause)
}

impl RequestContext {
    pub(super) async fn get_answer(
        &self,
        name: Option<String>,
        question: InputRequest,
    ) -> Result<Bytes, AskError> {
        let limit = match self.shared.info.asking {
            Asking::Within(limit) => limit,
            Asking::Impossible(reason) => return Err(AskError::Unreachable(reason)),
        };
        if self.is_inside_once() {
            return Err(AskError::InvalidQuestion(
                "it is inside `once`; ask before or after".into(),
            ));
        }

        if self.course() == Course::Strayed {
            self.hold_back_if_leaving().await;
        }

        let mut place = None;
        if self.protocol_version().is_stateless() || self.is_durable() {
            let (digests, mut key) = (Digests::of(&question), String::new());
            let (attempt, found) = Attempt::start(&self.shared, |journal| {
                key = journal.assign_key(name.as_deref());
                journal.start_ask(&digests, name.as_deref(), &key)
            })
            .await;
            match found {
                Found::Value(answer) => {
                    attempt.wait_for_turn().await;
                    return self.saved_answer(&answer);
                }
                // Whatever gave it up should do so again.
                Found::CutShort(patience) => {
                    attempt.watch(sleep(patience)).await;
                    self.shared.state.lock().journal.reopen(&attempt.used.id);
                }
                Found::Nothing | Found::Failure => {}
            }
            place = Some((key, attempt.used.id.clone()));
        }

        let entry = place.as_ref().map(|(_, id)| id.clone());
        let (answer, receiver) = oneshot::channel();
        let ask = Ask {
            name,
            place,
            question,
            answer,
        };
        let mut waiting = Waiting {
            answer: receiver,
            shared: &self.shared,
            entry: entry.as_ref(),
            is_over: false,
        };
        // If it cannot be sent it is dropped, which ends the wait below.
        self.shared.channel.send(Step::Ask(Box::new(ask))).await;
        let answer = tokio::select! {
            biased;
            answer = timeout(limit, unconstrained(&mut waiting.answer)) => {
                answer.map_err(|_| self.timed_out())
            }
            error = self.find_unpolled_effect() => Err(error),
        };
        waiting.is_over = true;
        let answer = match answer {
            Ok(Ok(answer)) => answer.map_err(AskError::Refused),
            Ok(Err(_)) if self.shared.state.lock().journal.has_round_ended() => stop_task().await,
            Ok(Err(_)) => Err(AskError::Unreachable("its call has ended")),
            Err(error) => Err(error),
        };
        if let Some(id) = entry.as_ref().filter(|_| self.is_durable()) {
            self.store_answer(id, &answer).await;
        }
        answer
    }

    /// A task that an effect has spawned may ask only if there is no replay, which would skip it.
    fn is_inside_once(&self) -> bool {
        self.polled_scope().is_some()
            || self.cloned_in.is_some() && !self.shared.state.lock().journal.is_last_run()
    }

    /// A question is sent when its round ends, so one whose round goes on was never seen.
    fn timed_out(&self) -> AskError {
        if !self.shared.state.lock().journal.is_in_round() {
            return AskError::TimedOut;
        }
        round_cannot_end(
            "a `once` ran for all of McpLayer::ask_timeout, so the question was never sent; it may be waiting for the branch that asks",
        )
    }

    /// Resolves if the round cannot end, as when a buffered stream of effects waits for this ask.
    async fn find_unpolled_effect(&self) -> AskError {
        let state = &self.shared.state;
        while state.lock().journal.is_in_round() {
            sleep(PROBE_INTERVAL).await;
            if state.lock().journal.busy.has_unpolled() {
                return round_cannot_end(
                    "a `once` has started, and nothing polls it during the ask; await every `once` before asking",
                );
            }
            let wakers = state.lock().journal.busy.probe();
            wakers.into_iter().for_each(Waker::wake);
        }
        std::future::pending().await
    }
}
