//! Event ids, format 1: `1-KSTREAM-POSITION`, with `-NONCE` on the priming event of a resume.
//!
//! `K` is `c` for a call's stream and `s` for a standalone one, and `STREAM` is 16 hex digits.

use crate::{SessionId, store::StreamId};
use sha2::{Digest, Sha256};
use uuid::Uuid;

/// Far beyond any real stream. It keeps a forged position from overflowing, in any store.
const MAX_POSITION: u64 = 1 << 48;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct EventId {
    pub(super) is_standalone: bool,
    pub(super) stream: StreamId,
    pub(super) position: u64,
}

/// 64 bits that no UUID's version or variant has fixed.
pub(super) fn random() -> u64 {
    let (high, low) = Uuid::new_v4().as_u64_pair();
    high ^ low
}

/// The low half of a standalone stream's id. It shows whose the id is after the stream is gone.
fn session_tag(session: SessionId) -> u32 {
    let digest = Sha256::digest(session.0.as_bytes());
    u32::from_be_bytes([digest[0], digest[1], digest[2], digest[3]])
}

impl EventId {
    /// The start of a new call's stream. The stream id is the first half of a UUID. Call ids start
    /// with the same half.
    pub(super) fn new_call() -> Self {
        Self {
            is_standalone: false,
            stream: StreamId(Uuid::new_v4().as_u64_pair().0),
            position: 0,
        }
    }

    pub(super) fn new_standalone(session: SessionId) -> Self {
        Self {
            is_standalone: true,
            stream: StreamId(random() << 32 | u64::from(session_tag(session))),
            position: 0,
        }
    }

    /// For a call's stream only the store can tell.
    pub(super) fn may_belong_to(&self, session: SessionId) -> bool {
        !self.is_standalone || self.stream.0 as u32 == session_tag(session)
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        let is_hex = |text: &str| {
            text.bytes()
                .all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
        };
        let mut fields = text.strip_prefix("1-")?.split('-');
        let (kind, stream) = fields.next()?.split_at_checked(1)?;
        let (position, nonce) = (fields.next()?, fields.next().unwrap_or("0"));
        let is_well_formed = matches!(kind, "c" | "s")
            && stream.len() == 16
            && is_hex(stream)
            && is_hex(position)
            && is_hex(nonce)
            && !nonce.is_empty();
        if !is_well_formed || fields.next().is_some() {
            return None;
        }
        Some(Self {
            is_standalone: kind == "s",
            stream: StreamId(u64::from_str_radix(stream, 16).ok()?),
            position: position
                .parse()
                .ok()
                .filter(|position| *position <= MAX_POSITION)?,
        })
    }

    pub(crate) fn write(&self, buffer: &mut Vec<u8>) {
        buffer.extend_from_slice(&self.prefix());
        crate::util::json::write(buffer, &self.position);
    }

    /// What all the ids of its stream have before their position.
    pub(super) fn prefix(&self) -> [u8; 20] {
        let mut prefix = *b"1-c0000000000000000-";
        if self.is_standalone {
            prefix[2] = b's';
        }
        for (place, digit) in prefix[3..19].iter_mut().rev().enumerate() {
            *digit = b"0123456789abcdef"[(self.stream.0 >> (4 * place)) as usize & 0xf];
        }
        prefix
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Ids that a release has sent. They must parse for ever.
    #[test]
    fn format_1_still_opens() {
        let call = EventId {
            is_standalone: false,
            stream: StreamId(0x0123_4567_89ab_cdef),
            position: 12,
        };
        assert_eq!(EventId::parse("1-c0123456789abcdef-12"), Some(call));
        assert_eq!(EventId::parse("1-c0123456789abcdef-12-9f3a"), Some(call));
        let mut written = Vec::new();
        call.write(&mut written);
        assert_eq!(written, b"1-c0123456789abcdef-12");

        let session = "6f1d3b1e-8a47-4c0b-9d52-3e7a5c9b2f10".parse().unwrap();
        let standalone = EventId::parse("1-s000000016fa63e8b-3").unwrap();
        assert!(standalone.may_belong_to(session));
        assert!(!standalone.may_belong_to(SessionId::random()));
    }

    #[test]
    fn other_text_is_no_id() {
        for text in [
            "",
            "1-",
            "2-c0123456789abcdef-1",
            "1-x0123456789abcdef-1",
            "1-c+123456789abcdef-1",
            "1-c0123456789abcdef-+1",
            "1-c0123456789abcdef-1-",
            "1-c0123456789abcdef-1-a-b",
            "1-é123456789abcdef-1",
            "1-s0123456789abcdef-18446744073709551615",
        ] {
            assert_eq!(EventId::parse(text), None, "{text}");
        }
    }
}
