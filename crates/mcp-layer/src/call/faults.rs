//! Asks that failed through the client's fault, and whether one of them made the handler fail.
//!
//! A stateless client is owed a JSON-RPC error for such a failure. The handler's error type is the
//! user's, so all that shows is the response that it made.

use super::Outcome;
use crate::ProtocolError;

/// One failed ask.
pub(crate) struct AskFault {
    /// Texts by which its error is known, in `Display` and in `Debug`.
    pub(crate) words: [String; 2],
    /// The reply, if it is what made the handler fail.
    pub(crate) error: ProtocolError,
}

#[derive(Default)]
pub(crate) struct AskFaults {
    /// The latest of each kind, oldest first. There are only a few kinds.
    faults: Vec<AskFault>,
    /// The handler has not waited for anything since the last of them.
    is_fresh: bool,
}

impl AskFaults {
    pub(crate) fn add(&mut self, fault: AskFault) {
        self.faults.retain(|other| other.words != fault.words);
        self.faults.push(fault);
        self.is_fresh = true;
    }

    /// The handler goes on with something else.
    pub(crate) fn note_wait(&mut self) {
        self.is_fresh = false;
    }

    /// The fault that a failure tells of, or that a failure with no words follows at once.
    pub(super) fn cause_of(&mut self, outcome: &Outcome) -> Option<ProtocolError> {
        if self.faults.is_empty() {
            return None;
        }
        let text = match &outcome.reply {
            Ok(reply) if reply.is_error => String::from_utf8_lossy(reply.members()),
            Ok(_) => return None,
            Err(error) => error.message().into(),
        };
        let is_told = |fault: &AskFault| fault.words.iter().any(|words| text.contains(words));
        let index = match self.faults.iter().rposition(is_told) {
            Some(index) => index,
            None if outcome.is_unexplained && self.is_fresh => self.faults.len() - 1,
            None => return None,
        };
        Some(self.faults.swap_remove(index).error)
    }
}
