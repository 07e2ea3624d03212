//! Sealed `requestState`: the format's prefix and then, in unpadded base64url, a 24-byte nonce and
//! the state under XChaCha20-Poly1305.

use crate::server::Server;
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use chacha20poly1305::{
    XChaCha20Poly1305, XNonce,
    aead::{Aead, Generate, KeyInit, Payload},
};
use sha2::{Digest, Sha256};
use std::sync::LazyLock;

const NONCE_LENGTH: usize = 24;
/// Keeps a secret that is also used elsewhere from giving the same key there.
const PURPOSE: &[u8] = b"mcp-layer requestState 1";

static PROCESS_SECRET: LazyLock<[u8; 32]> = LazyLock::new(Generate::generate);

/// How the JSON inside is laid out.
#[derive(Clone, Copy)]
pub(crate) enum Format {
    V1,
    V2,
}

impl Format {
    /// It is authenticated too, so that no state can be read as another format.
    fn prefix(self) -> &'static str {
        match self {
            Self::V1 => "1.",
            Self::V2 => "2.",
        }
    }
}

/// The secrets that open a state. The first one seals.
pub(crate) struct Sealer(pub(crate) Vec<[u8; 32]>);

impl Sealer {
    pub(super) fn of(server: &Server) -> Self {
        let mut secrets: Vec<_> = server.settings.state_keys.iter().map(|key| key.0).collect();
        if secrets.is_empty() {
            secrets = server.store.shared_secrets();
        }
        if secrets.is_empty() {
            secrets.push(*PROCESS_SECRET);
        }
        Self(secrets)
    }

    fn ciphers(&self) -> impl Iterator<Item = XChaCha20Poly1305> {
        self.0.iter().map(|secret| {
            XChaCha20Poly1305::new(
                &Sha256::new_with_prefix(PURPOSE)
                    .chain_update(secret)
                    .finalize(),
            )
        })
    }

    pub(crate) fn seal(&self, state: &[u8]) -> Option<String> {
        let (prefix, nonce) = (Format::V2.prefix(), XNonce::generate());
        let sealed = self
            .ciphers()
            .next()?
            .encrypt(
                &nonce,
                Payload {
                    msg: state,
                    aad: prefix.as_bytes(),
                },
            )
            .ok()?;
        Some(format!(
            "{prefix}{}",
            BASE64_URL_SAFE_NO_PAD.encode([&nonce[..], &sealed].concat())
        ))
    }

    pub(crate) fn open(&self, text: &str) -> Option<(Format, Vec<u8>)> {
        let format = [Format::V1, Format::V2]
            .into_iter()
            .find(|format| text.starts_with(format.prefix()))?;
        let prefix = format.prefix();
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(&text[prefix.len()..]).ok()?;
        let (nonce, sealed) = bytes.split_first_chunk::<NONCE_LENGTH>()?;
        let state = self.ciphers().find_map(|cipher| {
            cipher
                .decrypt(
                    &XNonce::from(*nonce),
                    Payload {
                        msg: sealed,
                        aad: prefix.as_bytes(),
                    },
                )
                .ok()
        })?;
        Some((format, state))
    }
}
