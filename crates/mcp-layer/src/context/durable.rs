//! What a `once` or an ask does only in a durable call.

use super::{AskError, RequestContext, attempt::stop_task};
use crate::{
    call::{Ending, EntryId, Phase, Save, Step},
    protocol::ErrorObject,
    util::json,
};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};
use tokio::sync::oneshot;

/// It is saved as a list of one, since every answer is an object. Its JSON is a stored format.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum NoAnswer {
    Refused(ErrorObject),
    TimedOut,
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
        let save = Step::Save(Save { revision, done });
        self.shared.channel.send(save).await;
        if stored.await.is_err() {
            self.stop_unless_finished().await;
        }
    }

    /// No step starts in a call that is being handed over.
    pub(super) async fn stop_if_leaving(&self) {
        if self.shared.state.lock().journal.is_leaving() {
            self.stop_unless_finished().await;
        }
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
            self.shared.state.lock().journal.settle(id, ending);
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
