//! Codes and refresh tokens. Each begins with the id of the record that has its digest.

use crate::{
    secret::{self, Digest},
    store::RecordId,
};

const CODE_PREFIX: &str = "mcp_ac1_";
const REFRESH_PREFIX: &str = "mcp_rt1_";
const CHECKSUM_LENGTH: usize = 8;

pub(crate) struct Code {
    pub(super) record: RecordId,
    secret: [u8; 32],
}

impl Code {
    pub(super) fn random(record: RecordId) -> Self {
        let secret = secret::random();
        Self { record, secret }
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        let bytes = secret::decode(CODE_PREFIX, text)?;
        let (record, secret) = bytes.split_first_chunk()?;
        Some(Self {
            record: RecordId(*record),
            secret: secret.try_into().ok()?,
        })
    }

    pub(crate) fn text(&self) -> String {
        secret::encode(CODE_PREFIX, &[&self.record.0, &self.secret])
    }

    pub(super) fn digest(&self) -> Digest {
        Digest::of(self.secret)
    }
}

/// All of a grant's refresh tokens have the same `family`, so any earlier one is known for what it
/// is without being kept. Only those who have had one know the family.
#[derive(Clone)]
pub(crate) struct RefreshToken {
    pub(super) record: RecordId,
    family: [u8; 16],
    secret: [u8; 32],
}

impl RefreshToken {
    pub(super) fn random(record: RecordId) -> Self {
        Self {
            record,
            family: secret::random(),
            secret: secret::random(),
        }
    }

    /// The checksum keeps a damaged token from passing for a stolen one, which would end its grant.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let bytes = secret::decode(REFRESH_PREFIX, text)?;
        let (record, rest) = bytes.split_first_chunk()?;
        let (family, rest) = rest.split_first_chunk()?;
        let token = Self {
            record: RecordId(*record),
            family: *family,
            secret: *rest.first_chunk()?,
        };
        (Digest::of(token.text()) == Digest::of(text)).then_some(token)
    }

    pub(crate) fn text(&self) -> String {
        let body = [&self.record.0[..], &self.family, &self.secret].concat();
        let checksum = &Digest::of(&body).0[..CHECKSUM_LENGTH];
        secret::encode(REFRESH_PREFIX, &[&body, checksum])
    }

    /// The token that replaces it. A retried request can so be given the same one again, although
    /// neither is stored.
    pub(super) fn successor(&self, salt: Digest) -> Self {
        Self {
            secret: Digest::of([salt.0, self.secret].concat()).0,
            ..*self
        }
    }

    pub(super) fn family_digest(&self) -> Digest {
        Digest::of(self.family)
    }

    pub(super) fn digest(&self) -> Digest {
        Digest::of(self.secret)
    }
}
