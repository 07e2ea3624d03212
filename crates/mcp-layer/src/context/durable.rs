//! What a `once` or an ask does only in a durable call.

use super::{AskError, RequestContext, attempt::stop_task};
use crate::{
    call::{Course, Ending, EntryId, Phase, Save, Shared},
    protocol::ErrorObject,
    util::json,
};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};
use std::{task::Waker, time::Duration};
use tokio::{sync::oneshot, time::sleep};

/// A step that is woken, and not polled in this time, is taken to wait for one that is held back.
const PROBE_INTERVAL: Duration = Duration::from_millis(50);

/// It is saved as a list of one, since every answer is an object. Its JSON is a stored format.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum NoAnswer {
    Refused(ErrorObject),
    TimedOut,
}

/// Notices that the handler has dropped a step that was held back, as a timeout does.
struct HeldBack<'a>(Option<&'a Shared>);

impl Drop for HeldBack<'_> {
    fn drop(&mut self) {
        if let Some(shared) = self.0 {
            shared.state.lock().journal.set_course(Course::Strayed);
        }
    }
}

/// The handler no longer waits for this question, so no later run lists it or takes its reply.
pub(super) fn give_up_question(shared: &Shared, id: &EntryId) {
    let journal = &mut shared.state.lock().journal;
    if journal.is_durable() {
        journal.save(id, Ending::CutShort);
    }
    if let Some(revision) = journal.revision() {
        let (done, _) = oneshot::channel();
        shared.channel.save(Save { revision, done });
    }
}

impl RequestContext {
    pub(super) fn is_durable(&self) -> bool {
        self.shared.state.lock().journal.is_durable()
    }

    /// Waits until the store has the journal. That also shows that the call is still this process's.
    pub(super) async fn store_journal(&self) {
        let Some(revision) = self.shared.state.lock().journal.revision() else {
            return;
        };
        let (done, stored) = oneshot::channel();
        self.shared.channel.save(Save { revision, done });
        if stored.await.is_err() {
            self.stop_unless_finished().await;
        }
    }

    /// No step starts in a call that is being handed over, unless those that run depend on it.
    pub(super) async fn hold_back_if_leaving(&self) {
        if self.course() == Course::Running {
            return;
        }
        let mut held = HeldBack(Some(&self.shared));
        let state = &self.shared.state;
        let others_are_unpolled = async {
            while self.course() == Course::Strayed || !state.lock().journal.busy.has_unpolled() {
                let wakers = state.lock().journal.busy.probe();
                wakers.into_iter().for_each(Waker::wake);
                sleep(PROBE_INTERVAL).await;
            }
        };
        tokio::select! {
            () = others_are_unpolled => {}
            () = self.stop_unless_finished() => {}
        }
        held.0 = None;
    }

    pub(super) fn course(&self) -> Course {
        self.shared.state.lock().journal.course()
    }

    /// The handler waits to be dropped. A task that it spawned ends too, unless it outlives a call
    /// that has its result.
    async fn stop_unless_finished(&self) {
        self.shared.channel.closed().await;
        if self.shared.phase() != Phase::Finished {
            stop_task().await
        }
    }

    /// Stores how a question ended, before the handler has that.
    pub(super) async fn store_answer(&self, id: &EntryId, answer: &Result<Bytes, AskError>) {
        let json = match answer {
            Ok(json) if json::is_object(json) => serde_json::from_slice(json),
            Ok(_) => Ok(RawValue::NULL.to_owned()),
            Err(AskError::Refused(error)) => to_raw_value(&[NoAnswer::Refused(error.clone())]),
            Err(AskError::TimedOut) => to_raw_value(&[NoAnswer::TimedOut]),
            Err(_) => return,
        };
        if let Ok(json) = json {
            let ending = Ending::Value(json);
            self.shared.state.lock().journal.save(id, ending);
            self.store_journal().await;
        }
    }

    pub(super) fn saved_answer(&self, json: &RawValue) -> Result<Bytes, AskError> {
        let no_answer = self
            .is_durable()
            .then(|| serde_json::from_str::<[NoAnswer; 1]>(json.get()));
        match no_answer {
            Some(Ok([NoAnswer::Refused(error)])) => Err(AskError::Refused(error)),
            Some(Ok([NoAnswer::TimedOut])) => Err(AskError::TimedOut),
            _ => Ok(Bytes::copy_from_slice(json.get().as_bytes())),
        }
    }
}
