use super::durable::Writes;
use crate::call::{Call, Notification};
use axum::response::Response;
use bytes::Bytes;
use http::StatusCode;

/// What keeping a message costs beyond its bytes.
const MESSAGE_OVERHEAD: usize = 64;
/// A message of up to this size is cheaper to copy than to share.
const SMALL_MESSAGE: usize = 1 << 10;
const USUAL_REPORT: usize = 256;
/// Progress reports share buffers of about this size. A store that has evicted some of a buffer's
/// reports keeps all of it, and counts only the rest.
const SHARED_BYTES: usize = 2 << 10;

/// Messages for the client that are ready together.
#[derive(Default)]
pub(super) struct Messages {
    list: Vec<Bytes>,
    /// The progress reports that follow `list`, end to end, and their lengths.
    reports: Vec<u8>,
    report_lengths: Vec<usize>,
    bytes: usize,
    /// For a last message that goes as plain JSON.
    pub(super) status: StatusCode,
    /// Sent in place of the messages, unless the response has begun.
    pub(super) instead: Option<Box<Response>>,
    /// The connection closes after them, and the client polls.
    pub(super) disconnects: bool,
    /// For a durable call.
    pub(super) writes: Option<Box<Writes>>,
}

impl Messages {
    pub(super) fn push(&mut self, message: Bytes) {
        self.list_reports();
        // A store may keep this vector, and most hold only the answer.
        if self.list.is_empty() {
            self.list.reserve_exact(1);
        }
        self.bytes += message.len() + MESSAGE_OVERHEAD;
        self.list.push(message);
    }

    /// Adds the message for a notification. `false` if the client has no use for it.
    pub(super) fn notify(&mut self, call: &Call, notification: Notification) -> bool {
        let report = match notification {
            Notification::Progress {
                progress,
                total,
                ref message,
            } => call.report(progress, total, message.as_deref()),
            Notification::Log(message, _) => {
                self.push(message);
                return true;
            }
        };
        let Some(report) = report else {
            return false;
        };
        if self.reports.len() >= SHARED_BYTES {
            self.list_reports();
        }
        let start = self.reports.len();
        self.reports.reserve(USUAL_REPORT);
        report.write(&mut self.reports);
        let length = self.reports.len() - start;
        self.report_lengths.push(length);
        self.bytes += length + MESSAGE_OVERHEAD;
        true
    }

    fn list_reports(&mut self) {
        if self.reports.is_empty() {
            return;
        }
        let mut shared = Bytes::copy_from_slice(&self.reports);
        self.reports.clear();
        let lengths = self.report_lengths.drain(..);
        self.list
            .extend(lengths.map(|length| shared.split_to(length)));
    }

    /// Gives all that has been gathered, to be read as a list.
    pub(super) fn take(&mut self) -> Self {
        self.list_reports();
        std::mem::take(self)
    }

    pub(super) fn len(&self) -> usize {
        self.list.len() + self.report_lengths.len()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(super) fn list(&self) -> &[Bytes] {
        debug_assert!(self.reports.is_empty(), "the messages were not taken");
        &self.list
    }

    /// The list for a store. Sharing a message allocates a count, which the store would keep too,
    /// and free when it has long left the processor's cache.
    pub(super) fn to_stored_list(&self) -> Vec<Bytes> {
        match self.list() {
            [only] if only.len() <= SMALL_MESSAGE => vec![Bytes::copy_from_slice(only)],
            list => list.to_vec(),
        }
    }

    pub(super) fn into_list(mut self) -> Vec<Bytes> {
        self.list_reports();
        self.list
    }
}

impl Extend<Bytes> for Messages {
    fn extend<T: IntoIterator<Item = Bytes>>(&mut self, messages: T) {
        messages.into_iter().for_each(|message| self.push(message));
    }
}
