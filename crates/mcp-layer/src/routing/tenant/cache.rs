//! The catalogues that have been built.
//!
//! The cache holds slots, and a build fills the slot that it began with. An invalidation removes the
//! slot. So a build that read old data serves only the requests that were already waiting for it.

use super::{Built, CatalogueOptions, Catalogues, Tenant, topic};
use crate::{
    McpRouter, RegistrationError, RequestContext,
    call::{CallInfo, Rejection, run_streamless},
    handler::{Bound, HandlerResponse},
    routing::{
        Offer,
        catalogue::Catalogue,
        invoke::{NO_ARGUMENTS, run},
    },
    util::json,
};
use http::{StatusCode, request::Parts};
use quick_cache::{
    DefaultHashBuilder, OptionsBuilder, UnitWeighter,
    sync::{Cache, DefaultLifecycle},
};
use std::{convert::Infallible, sync::Arc};
use tokio::{
    sync::OnceCell,
    time::{Instant, timeout},
};

pub(crate) struct Tenants {
    identify: Bound,
    build: Bound,
    options: CatalogueOptions,
    /// By the tenant's key.
    slots: Cache<Arc<str>, Arc<Slot>>,
}

struct Slot {
    built: OnceCell<Result<Arc<Catalogue>, Rejection>>,
    since: Instant,
}

fn failure(status: StatusCode, text: String) -> Rejection {
    Rejection {
        status,
        text,
        challenge: None,
    }
}

async fn call(
    handler: &Bound,
    info: CallInfo,
    parts: Box<Parts>,
) -> Result<HandlerResponse, Rejection> {
    let answer = run_streamless(info, async |shared| {
        let context = RequestContext::new(shared);
        run(handler, parts, &context, None, NO_ARGUMENTS, false).await
    });
    let answer = answer.await;
    answer.rejection().map_or(Ok(answer), Err)
}

impl Tenants {
    pub(in crate::routing) fn new(catalogues: Catalogues) -> Self {
        let capacity = catalogues.options.cache_capacity;
        let sizes = OptionsBuilder::new()
            // Each shard would have a limit of its own, and evict before the whole is full.
            .shards(1)
            .estimated_items_capacity(capacity.min(1 << 20))
            .weight_capacity(capacity as u64)
            .build()
            .expect("both sizes are set");
        let (hasher, lifecycle) = (DefaultHashBuilder::default(), DefaultLifecycle::default());
        Self {
            identify: catalogues.identify.bind(()),
            build: catalogues.build.bind(()),
            options: catalogues.options,
            slots: Cache::with_options(sizes, UnitWeighter, hasher, lifecycle),
        }
    }

    pub(crate) async fn identify(
        &self,
        info: CallInfo,
        parts: Box<Parts>,
    ) -> Result<Option<Tenant>, Rejection> {
        let mut answer = call(&self.identify, info, parts).await?;
        Ok(answer.take().map(Tenant::new))
    }

    /// `offer` with the tenant's catalogue, if that is built.
    pub(crate) fn cached(&self, offer: &Offer, tenant: &Tenant) -> Option<Offer> {
        let slot = (self.slots.get(tenant.key())).filter(|slot| !self.is_old(slot))?;
        let catalogue = slot.built.get()?.as_ref().ok()?;
        Some(offer.with(tenant.clone(), catalogue.clone()))
    }

    /// `offer` with the tenant's catalogue. Requests that come at once wait for one build.
    pub(crate) async fn build(
        &self,
        offer: &Offer,
        tenant: Tenant,
        info: CallInfo,
        mut parts: Box<Parts>,
    ) -> Result<Offer, Rejection> {
        let key = tenant.key();
        self.slots.remove_if(key, |slot| self.is_old(slot));
        let Ok(slot) = self.slots.get_or_insert_with(key, || {
            let (built, since) = (OnceCell::new(), Instant::now());
            Ok::<_, Infallible>(Arc::new(Slot { built, since }))
        });
        let built = slot.built.get_or_try_init(async || {
            parts.extensions.insert(tenant.clone());
            let answer = timeout(self.options.build_timeout, call(&self.build, info, parts));
            let answer = answer.await.unwrap_or_else(|_| {
                let fault = "the catalogue was not built in time (Catalogues::build_timeout)";
                Err(failure(StatusCode::GATEWAY_TIMEOUT, fault.into()))
            });
            let built = answer.and_then(|answer| self.prepare(answer, offer, &tenant));
            match built {
                // It may be about this one caller, so the next in line tries for itself.
                Err(rejection) if !rejection.status.is_server_error() => Err(rejection),
                built => Ok(built),
            }
        });
        let built = built.await.and_then(Clone::clone);
        if built.is_err() {
            self.slots.remove_if(key, |other| Arc::ptr_eq(other, &slot));
        }
        Ok(offer.with(tenant, built?))
    }

    fn is_old(&self, slot: &Slot) -> bool {
        slot.since.elapsed() >= self.options.cache_lifetime
    }

    fn prepare(
        &self,
        mut answer: HandlerResponse,
        offer: &Offer,
        tenant: &Tenant,
    ) -> Result<Arc<Catalogue>, Rejection> {
        let tenant = json::quote(tenant.name());
        let _span = tracing::warn_span!("mcp.catalogue", %tenant).entered();
        let built = answer.take::<Built>();
        let router = built.map_or_else(McpRouter::default, |it| std::mem::take(&mut *it.lock()));
        let catalogue = self.catalogue(router).map_err(|error| {
            let fault = format!("the catalogue of the tenant {tenant} cannot be served: {error}");
            failure(StatusCode::INTERNAL_SERVER_ERROR, fault)
        })?;
        for name in offer.fixed.shared_names(&catalogue) {
            let name = json::quote(name);
            tracing::warn!("a tenant's {name} is not served, since the server has a fixed one");
        }
        Ok(Arc::new(catalogue))
    }

    fn catalogue(&self, router: McpRouter) -> Result<Catalogue, RegistrationError> {
        let mut outer = McpRouter::default();
        outer.options.layers = self.options.layers.clone();
        outer.options.instructions = router.options.instructions.clone();
        outer.try_nest(&self.options.prefix, router)?;
        if outer.catalogues.is_some() {
            let fault = "a tenant's router cannot have tenants of its own";
            return Err(RegistrationError::invalid("catalogues", fault));
        }
        Ok(Catalogue::new(outer)?.0)
    }

    /// Drops the catalogues that a change to this URI outdates, if it is a topic.
    pub(crate) fn invalidate(&self, uri: &str) {
        match topic::parse(uri) {
            Some((key, change)) if change.uri().is_none() => drop(self.slots.remove(key)),
            None if uri == topic::EVERY_TENANT => self.forget_all(),
            _ => {}
        }
    }

    pub(crate) fn forget_all(&self) {
        // Unlike `clear`, this drops the application's handlers outside the cache's lock.
        self.slots.drain().for_each(drop);
    }
}
