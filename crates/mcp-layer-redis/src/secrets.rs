//! The secrets that seal `requestState`. Replicas keep a copy, so stateless calls need no Redis,
//! and put it back if Redis loses its own.

use crate::{backend::Backend, operation::unreadable, scope::Scope};
use bytes::Bytes;
use mcp_layer::store::StoreError;
use parking_lot::RwLock;

type Secret = [u8; 32];

/// The secrets, and the digest that Redis gave with them.
#[derive(Default)]
pub(crate) struct Secrets(RwLock<(Vec<Secret>, String)>);

impl Secrets {
    pub(crate) fn get(&self) -> Vec<Secret> {
        self.0.read().0.clone()
    }

    pub(crate) fn match_digest(&self, digest: &str) -> bool {
        self.0.read().1 == digest
    }

    pub(crate) async fn exchange(&self, backend: &Backend) -> Result<(), StoreError> {
        let offered = [random()?].into_iter().chain(self.get());
        let exchange = Scope::Hub.operation("secrets").each(offered.map(Vec::from));
        let (stored, digest): (Vec<Bytes>, String) = backend.ask(exchange).await?;
        let secrets = stored.iter().map(|secret| Secret::try_from(&secret[..]));
        let secrets = secrets.collect::<Result<_, _>>();
        let secrets = secrets.map_err(|_| unreadable("secret"))?;
        *self.0.write() = (secrets, digest);
        Ok(())
    }
}

pub(crate) fn random<const LENGTH: usize>() -> Result<[u8; LENGTH], StoreError> {
    let mut bytes = [0; LENGTH];
    getrandom::fill(&mut bytes).map_err(|error| StoreError::Unavailable(error.into()))?;
    Ok(bytes)
}
