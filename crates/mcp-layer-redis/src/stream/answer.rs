//! A stream that has ended before its response begins is kept as one value, beside the log.

use crate::{
    operation::{Operation, Program, millis},
    scope::Scope,
};
use bytes::Bytes;
use mcp_layer::{
    SessionId,
    store::{Limits, StreamId},
};

const FORMAT: u8 = b'1';
/// What keeping an answer costs beyond its bytes.
const OVERHEAD: usize = 128;
/// Past either, turning it into a stream would hold Redis up.
const MAX_BYTES: usize = 1 << 20;
const MAX_EVENTS: usize = 2048;

/// The operation that stores it, unless it is too large to be kept this way.
pub(super) fn keeping(
    session: SessionId,
    stream: StreamId,
    events: &[Bytes],
    limits: &Limits,
) -> Option<Operation> {
    // A session has two hashes of this size.
    let room = limits.max_session_bytes / 4;
    let bytes = OVERHEAD + events.iter().map(Bytes::len).sum::<usize>();
    if bytes > room.min(MAX_BYTES) || events.len() > MAX_EVENTS {
        return None;
    }
    let mut answer = Vec::with_capacity(bytes);
    answer.push(FORMAT);
    for event in events {
        answer.extend_from_slice(format!("{}:", event.len()).as_bytes());
        answer.extend_from_slice(event);
    }
    let bytes = OVERHEAD + answer.len();
    let keep = Scope::Session(session).run(Program::KeepAnswer);
    let keep = keep.needing_room().text(stream).bytes(answer);
    Some(
        keep.text(bytes)
            .text(room)
            .text(millis(limits.resume_window)),
    )
}
