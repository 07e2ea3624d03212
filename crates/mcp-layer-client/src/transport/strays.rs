//! Progress that a server sends on a session's standalone stream, and not on its call's own.

use crate::lock;
use mcp_layer_protocol::{Progress, RequestId};
use std::{collections::HashMap, sync::Mutex};
use tokio::sync::mpsc;

/// The stream is shared, so it cannot wait for a call that is not being read.
const WAITING_REPORTS: usize = 1024;

/// The running calls of a session, by their progress tokens.
#[derive(Default)]
pub(crate) struct StrayProgress(Mutex<HashMap<RequestId, mpsc::Sender<Progress>>>);

pub(crate) struct Expected<'a> {
    all: &'a StrayProgress,
    token: RequestId,
    pub(crate) reports: mpsc::Receiver<Progress>,
}

impl StrayProgress {
    pub(crate) fn expect(&self, token: RequestId) -> Expected<'_> {
        let (sender, reports) = mpsc::channel(WAITING_REPORTS);
        lock(&self.0).insert(token.clone(), sender);
        Expected {
            all: self,
            token,
            reports,
        }
    }

    /// Says whether a call has taken the report.
    pub(crate) fn deliver(&self, report: Progress) -> bool {
        let calls = lock(&self.0);
        (calls.get(&report.progress_token)).is_some_and(|call| call.try_send(report).is_ok())
    }
}

impl Drop for Expected<'_> {
    fn drop(&mut self) {
        lock(&self.all.0).remove(&self.token);
    }
}
