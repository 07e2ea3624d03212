//! Keeps grants in the application's own database.

use axum::BoxError;
use mcp_layer_oauth::store::{GrantStore, RecordId, async_trait};
use sqlx::SqlitePool;
use std::time::Duration;

const TABLE: &str = "
    CREATE TABLE IF NOT EXISTS grants (id TEXT PRIMARY KEY, record TEXT NOT NULL, expires_at INTEGER NOT NULL);
    DELETE FROM grants WHERE expires_at < unixepoch();";

pub(crate) struct SqliteGrants(SqlitePool);

impl SqliteGrants {
    pub(crate) async fn open(database: SqlitePool) -> sqlx::Result<Self> {
        sqlx::raw_sql(TABLE).execute(&database).await?;
        Ok(Self(database))
    }
}

#[async_trait]
impl GrantStore for SqliteGrants {
    async fn load(&self, id: RecordId) -> Result<Option<String>, BoxError> {
        let load = sqlx::query_scalar("SELECT record FROM grants WHERE id = ?");
        Ok(load.bind(id.to_string()).fetch_optional(&self.0).await?)
    }

    async fn replace(
        &self,
        id: RecordId,
        old: Option<&str>,
        new: &str,
        lifetime: Duration,
    ) -> Result<bool, BoxError> {
        let statement = match old {
            None => {
                "INSERT INTO grants SELECT ?1, ?2, unixepoch() + ?3 WHERE ?4 IS NULL ON CONFLICT DO NOTHING"
            }
            Some(_) => {
                "UPDATE grants SET record = ?2, expires_at = unixepoch() + ?3 WHERE id = ?1 AND record = ?4"
            }
        };
        let replace = sqlx::query(statement)
            .bind(id.to_string())
            .bind(new)
            .bind(i64::try_from(lifetime.as_secs())?)
            .bind(old);
        Ok(replace.execute(&self.0).await?.rows_affected() == 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn it_keeps_the_contract() {
        let database = crate::login::open_database(":memory:").await.unwrap();
        let store = SqliteGrants::open(database).await.unwrap();
        mcp_layer_oauth::store::contract::run(&store, &store).await;
    }
}
