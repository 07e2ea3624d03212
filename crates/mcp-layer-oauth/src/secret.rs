//! Random secrets, and the digests that are kept in their place.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use chacha20poly1305::aead::Generate;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};
use sha2::{Digest as _, Sha256};
use subtle::ConstantTimeEq;

pub(crate) fn random<const LENGTH: usize>() -> [u8; LENGTH] {
    Generate::generate()
}

/// Bytes as text, after a prefix that names their format.
pub(crate) fn encode(prefix: &str, parts: &[&[u8]]) -> String {
    format!("{prefix}{}", BASE64_URL_SAFE_NO_PAD.encode(parts.concat()))
}

pub(crate) fn decode(prefix: &str, text: &str) -> Option<Vec<u8>> {
    BASE64_URL_SAFE_NO_PAD
        .decode(text.strip_prefix(prefix)?)
        .ok()
}

/// A SHA-256, which is compared in constant time. As text it is unpadded base64url.
#[derive(Clone, Copy)]
pub(crate) struct Digest(pub(crate) [u8; 32]);

impl Digest {
    pub(crate) fn of(bytes: impl AsRef<[u8]>) -> Self {
        Self(Sha256::digest(bytes).into())
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        decode("", text)?.try_into().ok().map(Self)
    }
}

impl PartialEq for Digest {
    fn eq(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

impl Serialize for Digest {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        encode("", &[&self.0]).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Digest {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::parse(&String::deserialize(deserializer)?)
            .ok_or_else(|| Error::custom("not a digest"))
    }
}
