//! From a notification to the handler that takes it.

use super::{
    Offer, Tenant,
    invoke::{run, with_tenant},
    method::MethodEntry,
};
use crate::{
    RequestContext,
    auth::{Caller, Needs},
    call::{CallInfo, Outcome, run_streamless},
    message::{Reply, Request},
    telemetry::Observation,
};
use bytes::Bytes;
use http::request::Parts;
use std::sync::Arc;
use tracing::Instrument;

/// What takes a notification. Finding it runs no handler, so a transport can check it first.
pub(crate) struct Recipient {
    entry: Arc<MethodEntry>,
    params: Bytes,
    tenant: Option<Tenant>,
}

impl Offer {
    pub(crate) fn recipient(
        &self,
        notification: &Request,
        caller: Option<&Caller>,
    ) -> Option<Recipient> {
        let entry = self.find(|it| &it.methods, &notification.method, caller)?;
        if !entry.is_notification {
            tracing::info!(
                method = &*entry.name,
                "ignored a notification that names a request"
            );
        }
        entry.is_notification.then(|| Recipient {
            entry,
            params: notification.params.without_meta(),
            tenant: self.tenant().cloned(),
        })
    }
}

impl Recipient {
    pub(crate) fn needs(&self) -> &Needs {
        &self.entry.access.needs
    }

    pub(crate) async fn run(
        self,
        info: CallInfo,
        parts: Box<Parts>,
        mut observation: Observation,
    ) -> Outcome {
        let Self {
            entry,
            params,
            tenant,
        } = self;
        if tenant.is_none() {
            observation.set_method(&entry.name);
        }
        let parts = with_tenant(parts, tenant);
        let handled = run_streamless(info, async |shared| {
            let (context, input) = (RequestContext::new(shared), Some(&entry.input));
            run(&entry.handler, parts, &context, input, params, false).await
        });
        let answer = handled.instrument(observation.span().clone()).await;
        let outcome =
            answer.into_outcome(|answer| answer.require_success().map(|()| Reply::default()));
        observation.finish(&outcome.reply);
        outcome
    }
}
