//! Durable calls: what both eras do to keep a call in the store, and to adopt one from it.
//!
//! ```text
//! new ──(it streams, or becomes a task)──> stored ──(it ends)──> gone
//!                                           │  ↑
//!                   (a crash, or shutdown)  ↓  │  (a poll that its guards let through)
//!                                         adoptable ──(expiry, a cancellation)──> gone
//! ```
//!
//! A sink hands its [`Keeper`] all that matters to a later run. The keeper turns that into
//! [`Writes`], which go to the store around the sink's own output.

mod adoption;
mod format;
mod keeper;

pub(super) use self::{
    adoption::{NotAdopted, Orphan, admit},
    format::Effect,
    keeper::{Keeper, KeepsJournal},
};

use crate::store::{EventWriter, JournalChanges, StoreError, TaskWriter};
use tokio::sync::oneshot;

/// The writer of a durable call's stream or task.
#[derive(Clone, Copy)]
pub(super) enum Writer<'a> {
    Stream(&'a dyn EventWriter),
    Task(&'a dyn TaskWriter),
}

impl Writer<'_> {
    pub(super) async fn save(self, changes: JournalChanges) -> Result<(), StoreError> {
        match self {
            _ if changes.is_empty() => Ok(()),
            Self::Stream(writer) => writer.save_journal(changes).await,
            Self::Task(writer) => writer.save_journal(changes).await,
        }
    }
}

/// The changes of a journal that belong to one output of a sink.
#[derive(Default)]
pub(super) struct Writes {
    /// Says what the output will have told the client, however much of it is stored.
    before: JournalChanges,
    /// A step counts as done only when what it emitted is stored.
    after: JournalChanges,
    waiting: Vec<oneshot::Sender<()>>,
    is_last: bool,
    /// The call has not ended: it is left for another process.
    pub(super) leaves: bool,
}

impl Writes {
    pub(super) async fn around(
        self,
        writer: Writer<'_>,
        output: impl Future<Output = Result<(), StoreError>>,
    ) -> Result<(), StoreError> {
        match writer.save(self.before).await {
            // A result must not be lost for want of room for this.
            Err(StoreError::Full(_)) if self.is_last => {}
            saved => saved?,
        }
        output.await?;
        writer.save(self.after).await?;
        for waiting in self.waiting {
            waiting.send(()).ok();
        }
        Ok(())
    }
}
