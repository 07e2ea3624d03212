//! Changes that a client makes to its session.

use super::signal;
use crate::{
    SessionId,
    protocol::uri::normalize,
    routing::topic,
    store::{SessionUpdate, StoreError},
    transport::Exchange,
};

pub(super) async fn apply(
    exchange: &Exchange,
    id: SessionId,
    updates: Vec<SessionUpdate>,
) -> Result<(), StoreError> {
    let store = &exchange.server.store;
    for update in updates {
        match update {
            SessionUpdate::Subscribe(_) => store.update_session(id, update).await?,
            SessionUpdate::Unsubscribe(uri) => {
                for uri in meant(uri, store.subscriptions(id).await?) {
                    (store.update_session(id, SessionUpdate::Unsubscribe(uri))).await?;
                }
            }
            SessionUpdate::LogLevel(level) => {
                store.update_session(id, update).await?;
                signal::log_level(&exchange.server, id, level).await?;
            }
        }
    }
    Ok(())
}

/// The subscription that `uri` names in any spelling, and its topic for the session's tenant.
fn meant(uri: String, subscribed: Vec<String>) -> Vec<String> {
    let normal = normalize(&uri);
    let spelt = (subscribed.iter().find(|it| **it == uri))
        .or_else(|| subscribed.iter().find(|it| normalize(it) == normal))
        .cloned();
    let Some(spelt) = spelt.filter(|it| topic::parse(it).is_none()) else {
        return Vec::new();
    };
    let is_meant = |it: &String| {
        *it == spelt || topic::parse(it).is_some_and(|(_, change)| change.uri() == Some(&spelt))
    };
    subscribed.into_iter().filter(is_meant).collect()
}
