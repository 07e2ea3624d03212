use crate::{RedisStore, scope::Scope};
use mcp_layer::store::{StoreError, async_trait};
use mcp_layer_oauth::store::{GrantStore, RecordId};
use std::{error::Error, time::Duration};

type BoxError = Box<dyn Error + Send + Sync>;

fn cause_of(error: StoreError) -> BoxError {
    match error {
        StoreError::Unavailable(cause) => cause,
        error => error.into(),
    }
}

/// Needs the feature `oauth`. A Redis that loses its data signs every client out.
#[async_trait]
impl GrantStore for RedisStore {
    async fn load(&self, id: RecordId) -> Result<Option<String>, BoxError> {
        let load = Scope::Grants(id).operation("load");
        self.replica.backend.ask(load).await.map_err(cause_of)
    }

    async fn replace(
        &self,
        id: RecordId,
        old: Option<&str>,
        new: &str,
        lifetime: Duration,
    ) -> Result<bool, BoxError> {
        let old = old.unwrap_or_default();
        // A refresh or a revocation adds nothing, and works while Redis is full.
        let replace = (Scope::Grants(id).operation("replace"))
            .needing_room_if(new.len() > old.len())
            .text(old)
            .text(new)
            .text(lifetime.as_millis().clamp(1, 1 << 50));
        self.replica.backend.ask(replace).await.map_err(cause_of)
    }

    fn secrets(&self) -> Vec<[u8; 32]> {
        self.replica.secrets.get()
    }
}
