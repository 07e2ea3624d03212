//! Settings of Redis that let the store start, and make it slow or forgetful later.

use crate::{
    backend::Backend,
    link::{Lane, Node},
    operation::BATCH,
    scope::Scope,
};
use futures_util::future::join_all;
use mcp_layer::store::StoreError;
use redis::InfoDict;
use std::sync::Arc;

/// Gives the warnings. It fails if the service does not take as many arguments as the store sends.
pub(crate) async fn run(backend: &Backend) -> Result<Vec<String>, StoreError> {
    let check = Scope::Hub
        .operation("check_publishing")
        .each([""; BATCH + 2]);
    let refusal: Option<String> = backend.ask(check).await?;
    let publishing = refusal.map(|cause| {
        format!(
            "Redis does not let scripts run PUBLISH ({cause}), so events, replies and \
             cancellations come seconds late. Allow it on the channels `{}*`",
            backend.channels
        )
    });

    let nodes = backend.nodes.all().into_iter();
    let policies = join_all(nodes.map(|node| eviction_policy(backend, node))).await;
    let policy = policies.into_iter().flatten().find(|it| it != "noeviction");
    let eviction = policy.map(|policy| {
        format!(
            "Redis has `maxmemory-policy {policy}`, so it deletes live sessions when it is full. \
             Set it to `noeviction`"
        )
    });
    Ok(publishing.into_iter().chain(eviction).collect())
}

/// `None` if this user may not ask.
async fn eviction_policy(backend: &Backend, node: Arc<Node>) -> Option<String> {
    let mut info = redis::cmd("INFO");
    info.arg("memory");
    let reply = node.send(info, Lane::Front, backend.timeout()).await.ok()?;
    (redis::from_redis_value::<InfoDict>(reply).ok()?).get("maxmemory_policy")
}
