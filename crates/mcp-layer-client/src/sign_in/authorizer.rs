//! Sends requests with the current token, and has one renewal at a time replace it.

use super::{
    Flow, SignIn,
    addresses::Addresses,
    challenge::Challenge,
    fetch::Fetcher,
    loopback,
    renewal::{Renewal, Token, Want},
};
use crate::{
    Error,
    builder::Settings,
    lock,
    transport::{Endpoint, HttpService, Outgoing},
};
use axum_core::body::Body;
use futures_util::{
    FutureExt,
    future::{BoxFuture, WeakShared},
};
use http::Response;
use std::sync::{Arc, Mutex};
use tokio::time::Instant;

/// Enough for a stored token, a refreshed one, a new grant and a step-up.
const MAX_RENEWALS: usize = 4;

type Renewed = Result<Option<Arc<Token>>, Error>;

pub(crate) struct Authorizer {
    renewal: Renewal,
    /// All who wait share its outcome, so a user who denies is not asked once for each call. It is
    /// dropped with the last of them.
    running: Mutex<Option<WeakShared<BoxFuture<'static, Renewed>>>>,
}

impl Authorizer {
    pub(crate) fn new(
        sign_in: SignIn,
        service: HttpService,
        settings: &Settings,
    ) -> Result<Self, Error> {
        if let Flow::Loopback { redirect_uri, .. } = &sign_in.flow {
            loopback::address_of(redirect_uri)?;
        }
        let addresses = Addresses::new(&settings.uri.to_string(), &sign_in.trusted_origins)?;
        let info = &settings.info;
        let renewal = Renewal {
            sign_in,
            client_name: info.title.as_ref().unwrap_or(&info.name).clone(),
            fetcher: Fetcher { service, addresses },
            current: Arc::default(),
        };
        Ok(Self {
            renewal,
            running: Mutex::default(),
        })
    }

    fn current(&self) -> Option<Arc<Token>> {
        lock(&self.renewal.current).clone()
    }

    /// A request that was refused has not run, so it can be sent again.
    pub(crate) async fn send(
        &self,
        endpoint: &Endpoint,
        request: &Outgoing,
    ) -> Result<Response<Body>, Error> {
        let mut token = self.fresh_token().await;
        let (mut tried, mut renewals) = (None, 0);
        loop {
            let response = endpoint
                .send_once(request, token.as_ref().map(|it| &it.header))
                .await?;
            let Some(challenge) = Challenge::of(&response).filter(|_| renewals < MAX_RENEWALS)
            else {
                return Ok(response);
            };
            let want = Want {
                old: token,
                challenge: Some(challenge),
                tried,
                may_ask_user: request.is_awaited,
            };
            token = self.renew(want).await?;
            let Some(next) = &token else {
                return Ok(response);
            };
            (tried, renewals) = (tried.max(Some(next.source)), renewals + 1);
        }
    }

    /// If an early renewal fails, the old token may still do. If it does not, the 401 starts another.
    async fn fresh_token(&self) -> Option<Arc<Token>> {
        let old = self.current()?;
        // It would wait for the user, whom a running renewal may be asking.
        let is_renewing = || {
            lock(&self.running)
                .as_ref()
                .and_then(WeakShared::upgrade)
                .is_some()
        };
        let due = lock(&old.renew_at).take_if(|time| *time <= Instant::now());
        if due.is_some() && !is_renewing() {
            let want = Want {
                old: Some(old),
                challenge: None,
                tried: None,
                may_ask_user: false,
            };
            if let Err(error) = self.renew(want).await {
                tracing::debug!(%error, "the token could not be renewed early");
            }
        }
        self.current()
    }

    async fn renew(&self, want: Want) -> Renewed {
        loop {
            let (renewal, is_own) = {
                let mut running = lock(&self.running);
                let current = self.current();
                if current.as_ref().map(Arc::as_ptr) != want.old.as_ref().map(Arc::as_ptr) {
                    return Ok(current);
                }
                let others = running.as_ref().and_then(WeakShared::upgrade);
                match others.filter(|it| it.peek().is_none()) {
                    Some(others) => (others, false),
                    None => {
                        let own = self.renewal.clone().run(want.clone()).boxed().shared();
                        *running = own.downgrade();
                        (own, true)
                    }
                }
            };
            let renewed = renewal.await?;
            // Another request's renewal may have been allowed less than this one's would be.
            if is_own || renewed.is_some() {
                return Ok(renewed);
            }
        }
    }
}
