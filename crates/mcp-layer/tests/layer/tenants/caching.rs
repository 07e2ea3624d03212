//! When a catalogue is built.

use super::{Desk, tools};
use crate::{
    app::pass,
    wire::{SESSION, STATELESS},
};
use axum::http::StatusCode;
use futures_util::future::join_all;
use mcp_layer::store::MemoryStore;
use serde_json::json;
use std::time::Duration;
use tokio::time::{Instant, timeout};

const MOMENT: Duration = Duration::from_millis(100);

#[tokio::test(start_paused = true)]
async fn one_build_serves_every_client_of_a_tenant_until_it_is_old() {
    let desk = Desk::with(|it| it.cache_lifetime(Duration::from_secs(60)), |it| it);
    let wire = desk.client(STATELESS, "acme").await;
    join_all((0..20).map(|_| tools(&wire))).await;
    tools(&desk.client(SESSION, "acme").await).await;
    assert_eq!(desk.built(), ["acme"]);

    desk.give("acme", &["new"]);
    pass(Duration::from_secs(60)).await;
    assert_eq!(tools(&wire).await, ["help", "my_queue", "new"]);
    assert_eq!(desk.built().len(), 2);
}

#[tokio::test(start_paused = true)]
async fn it_keeps_exactly_as_many_as_its_capacity() {
    for capacity in [1, 2, 100] {
        let desk = Desk::with(|it| it.cache_capacity(capacity), |it| it);
        let visit = async |tenants| {
            let before = desk.built().len();
            for tenant in 0..tenants {
                tools(&desk.client(STATELESS, &format!("t{tenant}")).await).await;
            }
            desk.built().len() - before
        };
        assert_eq!(visit(capacity).await, capacity);
        assert_eq!(visit(capacity).await, 0);
        visit(3 * capacity).await;
        assert!(visit(3 * capacity).await >= 2 * capacity);
    }
}

#[tokio::test(start_paused = true)]
async fn a_build_that_read_old_data_is_not_kept() {
    let desk = Desk::new();
    let wire = desk.client(STATELESS, "acme").await;
    let change = async {
        pass(MOMENT).await;
        desk.give("acme", &["new"]);
        desk.handle.tenant("acme").invalidate();
        tools(&wire).await
    };
    let (old, new) = tokio::join!(tools(&wire), change);
    assert_eq!((old.len(), new.len()), (2, 3));
    assert_eq!(tools(&wire).await, new);
}

#[tokio::test(start_paused = true)]
async fn a_failure_is_not_kept_and_only_the_servers_own_is_shared() {
    for (status, builds) in [(StatusCode::BAD_GATEWAY, 1), (StatusCode::FORBIDDEN, 3)] {
        let desk = Desk::new();
        desk.database.0.lock().failure = Some(status);
        let wire = desk.client(STATELESS, "acme").await;
        let replies = join_all((0..3).map(|_| wire.post("tools/list", json!({})))).await;
        assert!(replies.iter().all(|reply| reply.status == status));
        assert_eq!(desk.built().len(), builds);

        desk.database.0.lock().failure = None;
        assert_eq!(tools(&wire).await.len(), 2);
    }
}

#[tokio::test(start_paused = true)]
async fn a_build_goes_on_when_its_client_leaves_and_holds_up_no_other_tenant() {
    let desk = Desk::new();
    let acme = desk.client(STATELESS, "acme").await;
    let globex = desk.client(STATELESS, "globex").await;
    let start = Instant::now();
    let other = async { (tools(&globex).await, start.elapsed()).1 };
    let (left, stayed, took) = tokio::join!(timeout(MOMENT, tools(&acme)), tools(&acme), other);
    assert!(left.is_err());
    assert_eq!((stayed.len(), took), (2, Duration::from_secs(1)));
    assert_eq!(desk.built().len(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_build_that_takes_too_long_is_dropped() {
    let desk = Desk::with(|it| it.build_timeout(MOMENT), |it| it);
    let wire = desk.client(STATELESS, "acme").await;
    let reply = wire.post("tools/list", json!({})).await;
    reply.assert_error(504, -32603, "build_timeout").await;
}

#[tokio::test(start_paused = true)]
async fn waiting_for_a_build_counts_as_a_running_call() {
    let desk = Desk::with(|it| it, |layer| layer.max_running_calls(1));
    let wire = desk.client(STATELESS, "acme").await;
    let (_, refused) = tokio::join!(biased; tools(&wire), wire.post("tools/list", json!({})));
    refused.assert_error(503, -32603, "max_running_calls").await;
}

#[tokio::test(start_paused = true)]
async fn an_invalidation_reaches_every_layer_on_the_store_even_with_notices_off() {
    let store = MemoryStore::new();
    let desk = || Desk::with(|it| it, |it| it.store(store.clone()).change_notices(false));
    let (here, there) = (desk(), desk());
    let visit = async || {
        for tenant in ["acme", "globex"] {
            tools(&there.client(SESSION, tenant).await).await;
        }
        there.built().join(" ")
    };
    assert_eq!(visit().await, "acme globex");
    here.handle.tenant("acme").invalidate();
    here.handle.announce(mcp_layer::Change::Tools);
    assert_eq!(visit().await, "acme globex acme");
    here.handle.invalidate_tenants();
    assert_eq!(visit().await, "acme globex acme acme globex");
}
