use super::durable::Writes;
use axum::response::Response;
use bytes::Bytes;
use http::StatusCode;

/// What keeping a message costs beyond its bytes.
const MESSAGE_OVERHEAD: usize = 64;
/// A message of up to this size is cheaper to copy than to share.
const SMALL_MESSAGE: usize = 1 << 10;

/// Messages for the client that are ready together.
#[derive(Default)]
pub(super) struct Messages {
    list: Vec<Bytes>,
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
        // A store may keep this vector, and most hold only the answer.
        if self.list.is_empty() {
            self.list.reserve_exact(1);
        }
        self.bytes += message.len() + MESSAGE_OVERHEAD;
        self.list.push(message);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(super) fn list(&self) -> &[Bytes] {
        &self.list
    }

    /// The list for a store. Sharing a message allocates a count, which the store would keep too,
    /// and free when it has long left the processor's cache.
    pub(super) fn to_stored_list(&self) -> Vec<Bytes> {
        let stored = |message: &Bytes| match message.len() {
            ..=SMALL_MESSAGE => Bytes::copy_from_slice(message),
            _ => message.clone(),
        };
        self.list.iter().map(stored).collect()
    }

    pub(super) fn into_list(self) -> Vec<Bytes> {
        self.list
    }
}

impl Extend<Bytes> for Messages {
    fn extend<T: IntoIterator<Item = Bytes>>(&mut self, messages: T) {
        messages.into_iter().for_each(|message| self.push(message));
    }
}
