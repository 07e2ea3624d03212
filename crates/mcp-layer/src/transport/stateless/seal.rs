//! Sealed `requestState`, format 1: `1.` and then, in unpadded base64url, a 24-byte nonce and the
//! state under XChaCha20-Poly1305.

use crate::server::Server;
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use chacha20poly1305::{
    XChaCha20Poly1305, XNonce,
    aead::{Aead, Generate, KeyInit, Payload},
};
use sha2::{Digest, Sha256};
use std::sync::LazyLock;

const FORMAT: &str = "1.";
const NONCE_LENGTH: usize = 24;
/// Keeps a secret that is also used elsewhere from giving the same key there.
const PURPOSE: &[u8] = b"mcp-layer requestState 1";

static PROCESS_SECRET: LazyLock<[u8; 32]> = LazyLock::new(Generate::generate);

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
        let nonce = XNonce::generate();
        let sealed = self
            .ciphers()
            .next()?
            .encrypt(
                &nonce,
                Payload {
                    msg: state,
                    aad: FORMAT.as_bytes(),
                },
            )
            .ok()?;
        Some(format!(
            "{FORMAT}{}",
            BASE64_URL_SAFE_NO_PAD.encode([&nonce[..], &sealed].concat())
        ))
    }

    pub(crate) fn open(&self, text: &str) -> Option<Vec<u8>> {
        let bytes = BASE64_URL_SAFE_NO_PAD
            .decode(text.strip_prefix(FORMAT)?)
            .ok()?;
        let (nonce, sealed) = bytes.split_first_chunk::<NONCE_LENGTH>()?;
        self.ciphers().find_map(|cipher| {
            cipher
                .decrypt(
                    &XNonce::from(*nonce),
                    Payload {
                        msg: sealed,
                        aad: FORMAT.as_bytes(),
                    },
                )
                .ok()
        })
    }
}
