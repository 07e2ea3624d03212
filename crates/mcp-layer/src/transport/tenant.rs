//! Adds the catalogue of a request's tenant to what the request can reach.

use super::{Exchange, Refusal, exchange::Peer, limits::Ceiling};
use crate::{
    SessionId, Tenant,
    call::Rejection,
    message::Request,
    protocol::method,
    routing::{Offer, Tenants, topic},
    store::{SessionUpdate, StoreError},
    util::detach::finish_even_if_dropped,
};
use std::{sync::Arc, time::Duration};
use tokio::time::timeout;

/// A list is served from this replica's cache if the store takes longer to say what has changed.
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(1);

const LISTS: [&str; 4] = [
    method::LIST_TOOLS,
    method::LIST_PROMPTS,
    method::LIST_RESOURCES,
    method::LIST_RESOURCE_TEMPLATES,
];

/// `None` is for a handler that was dropped at shutdown.
fn or_refusal<T>(handled: Option<Result<T, Rejection>>) -> Result<T, Refusal> {
    (handled.ok_or_else(Refusal::shutting_down)?).map_err(Refusal::rejected)
}

impl Exchange {
    /// What `request` can reach. The tenant is looked for only if the answer depends on it.
    pub(super) async fn offer(
        &self,
        request: &Request,
        peer: impl FnOnce() -> Result<Peer, Refusal>,
    ) -> Result<Offer, Refusal> {
        let offer = self.server.registry.offer();
        match self.server.registry.tenants() {
            Some(tenants) if offer.depends_on_tenant(request) => {
                Box::pin(self.offer_of_tenant(tenants, offer, request, peer()?)).await
            }
            _ => Ok(offer),
        }
    }

    async fn offer_of_tenant(
        &self,
        tenants: &Arc<Tenants>,
        offer: Offer,
        request: &Request,
        peer: Peer,
    ) -> Result<Offer, Refusal> {
        let (server, session) = (&self.server, peer.session);
        let tenant = self.tenant(request, peer.clone()).await?;
        let is_list = LISTS.contains(&&*request.method);
        // This comes before the catalogue is read, so that no later change is missed.
        if let Some(session) = session.filter(|_| is_list) {
            self.follow(session, tenant.as_ref()).await?;
        }
        let Some(tenant) = tenant else {
            return Ok(offer);
        };
        // The client may be here because another replica has told it of a change.
        if is_list {
            timeout(CATCH_UP_TIMEOUT, server.store.catch_up())
                .await
                .ok();
        }
        if let Some(offer) = tenants.cached(&offer, &tenant) {
            return Ok(offer);
        }
        let running = Ceiling::CALLS.charge(server, self.payer, 1)?;
        let (info, parts) = (self.streamless_info(request, peer), self.parts.clone());
        let (tenants, lifecycle) = (tenants.clone(), server.lifecycle.clone());
        // A build that outlasts its clients' patience would otherwise start again for ever.
        let built = finish_even_if_dropped(async move {
            let _running = running;
            let build = tenants.build(&offer, tenant, info, parts);
            lifecycle.unless_aborted(build).await
        });
        or_refusal(built.await)
    }

    pub(super) async fn tenant(
        &self,
        request: &Request,
        peer: Peer,
    ) -> Result<Option<Tenant>, Refusal> {
        let Some(tenants) = self.server.registry.tenants() else {
            return Ok(None);
        };
        let identify = tenants.identify(self.streamless_info(request, peer), self.parts.clone());
        or_refusal(self.server.lifecycle.unless_aborted(identify).await)
    }

    /// Makes a session hear of changes to this tenant's lists, and of no other tenant.
    pub(super) async fn follow(
        &self,
        session: SessionId,
        tenant: Option<&Tenant>,
    ) -> Result<(), StoreError> {
        if !self.server.settings.change_notices {
            return Ok(());
        }
        let store = &self.server.store;
        let subscribed = store.subscriptions(session).await?;
        let is_foreign = |uri: &&String| {
            topic::parse(uri).is_some_and(|(key, _)| tenant.is_none_or(|it| **it.key() != *key))
        };
        let stale = subscribed.iter().filter(is_foreign).cloned();
        let missing = (tenant.into_iter())
            .flat_map(|tenant| topic::LISTS.map(|list| topic::of(tenant, &list)))
            .filter(|topic| !subscribed.contains(topic));
        let updates: Vec<_> = (stale.map(SessionUpdate::Unsubscribe))
            .chain(missing.map(SessionUpdate::Subscribe))
            .collect();
        for update in updates {
            match store.update_session(session, update).await {
                Err(StoreError::Full(limit)) => {
                    tracing::warn!(%limit, "a session will not hear of changes to its tenant");
                    break;
                }
                updated => updated?,
            }
        }
        Ok(())
    }
}
