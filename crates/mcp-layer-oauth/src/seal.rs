//! Values that others keep for the server, encrypted and authenticated.

use crate::{
    secret::{self, Digest},
    store::GrantStore,
};
use chacha20poly1305::{
    XChaCha20Poly1305, XNonce,
    aead::{Aead, KeyInit, Payload},
};
use serde::{Serialize, de::DeserializeOwned};
use std::sync::Arc;

const NONCE_LENGTH: usize = 24;
/// Keeps a secret that is also used elsewhere from giving the same key there.
const PURPOSE: &[u8] = b"mcp-layer-oauth 1";

/// A value whose JSON is a stored format.
pub(crate) trait Sealed: Serialize + DeserializeOwned {
    /// Names the format and its version. It is authenticated, so no value opens as another kind.
    const PREFIX: &str;
}

pub(crate) struct Sealer {
    keys: Vec<[u8; 32]>,
    store: Arc<dyn GrantStore>,
    process_secret: [u8; 32],
    /// It is authenticated, so a value is good only where it was made.
    resource: String,
}

impl Sealer {
    pub(crate) fn new(keys: Vec<[u8; 32]>, store: Arc<dyn GrantStore>, resource: &str) -> Self {
        Self {
            keys,
            store,
            process_secret: secret::random(),
            resource: resource.to_owned(),
        }
    }

    /// The first one seals.
    fn ciphers(&self) -> impl Iterator<Item = XChaCha20Poly1305> {
        let mut secrets = self.keys.clone();
        if secrets.is_empty() {
            secrets = self.store.secrets();
        }
        if secrets.is_empty() {
            secrets.push(self.process_secret);
        }
        let key = |secret: [u8; 32]| Digest::of([PURPOSE, &secret].concat()).0;
        (secrets.into_iter()).map(move |secret| XChaCha20Poly1305::new(&key(secret).into()))
    }

    fn associated_data<T: Sealed>(&self) -> Vec<u8> {
        [T::PREFIX, &self.resource].concat().into()
    }

    pub(crate) fn seal<T: Sealed>(&self, value: &T) -> String {
        let nonce: [u8; NONCE_LENGTH] = secret::random();
        let payload = Payload {
            msg: &serde_json::to_vec(value).expect("sealed values have only text keys"),
            aad: &self.associated_data::<T>(),
        };
        let cipher = self.ciphers().next().expect("there is always a secret");
        let sealed = cipher.encrypt(&XNonce::from(nonce), payload);
        let sealed = sealed.expect("the cipher takes up to 256 GiB");
        secret::encode(T::PREFIX, &[&nonce, &sealed])
    }

    pub(crate) fn open<T: Sealed>(&self, text: &str) -> Option<T> {
        let (bytes, aad) = (
            secret::decode(T::PREFIX, text)?,
            &self.associated_data::<T>(),
        );
        let (nonce, msg) = bytes.split_first_chunk::<NONCE_LENGTH>()?;
        let nonce = XNonce::from(*nonce);
        let json = (self.ciphers()).find_map(|it| it.decrypt(&nonce, Payload { msg, aad }).ok())?;
        serde_json::from_slice(&json).ok()
    }
}
