//! Sends requests with the current token, and has it replaced when it is refused.

use super::{
    Flow, SignIn,
    addresses::Addresses,
    challenge::Challenge,
    fetch::{Fetcher, redacted},
    flight::Flight,
    loopback,
    renewal::{Next, Renewal, Token, Want},
};
use crate::{
    Error,
    builder::Settings,
    lock,
    transport::{Endpoint, HttpService, Outgoing, error_text, says_session_not_found},
};
use axum_core::body::Body;
use http::Response;
use std::sync::Arc;
use tokio::time::Instant;

/// Enough for a stored token, a refreshed one, a new grant and a step-up.
const MAX_RENEWALS: usize = 4;

pub(crate) struct Authorizer {
    renewal: Renewal,
    /// Apart from `granting`, so that calls can refresh while another waits for the user.
    renewing: Flight<Result<Next, Error>>,
    /// A user who denies is not asked again for each call that waits.
    granting: Flight<Result<Arc<Token>, Error>>,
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
            fetcher: Fetcher {
                service,
                addresses,
                secrets: Vec::new(),
            },
            current: Arc::default(),
            asked: Arc::default(),
        };
        Ok(Self {
            renewal,
            renewing: Flight::default(),
            granting: Flight::default(),
        })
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
            let Some(challenge) = Challenge::of(&response) else {
                return Ok(response);
            };
            let (head, body) = response.into_parts();
            let text = String::from_utf8_lossy(&error_text(body).await).into_owned();
            let is_hopeless = renewals == MAX_RENEWALS || says_session_not_found(&text);
            let refusal = Response::from_parts(
                head,
                redacted(&text, token.iter().map(|it| it.text())).into(),
            );
            if is_hopeless {
                return Ok(refusal);
            }

            let want = Want {
                old: token,
                challenge: Some(challenge),
                tried,
            };
            let Some((next, is_own)) = self.replace(want, request.is_awaited).await? else {
                return Ok(refusal);
            };
            // Another request's step-up was for its own scopes, and says nothing of these.
            renewals += usize::from(is_own);
            tried = tried.max(Some(next.source));
            token = Some(next);
        }
    }

    /// If an early renewal fails, the old token may still do. If it does not, the 401 starts another.
    async fn fresh_token(&self) -> Option<Arc<Token>> {
        let old = self.renewal.current()?;
        let due = lock(&old.renew_at).take_if(|time| *time <= Instant::now());
        let want = Want {
            old: Some(old),
            challenge: None,
            tried: None,
        };
        if due.is_some()
            && let Err(error) = self.replace(want, false).await
        {
            tracing::debug!(%error, "the token could not be renewed early");
        }
        self.renewal.current()
    }

    /// The next token, and whether it was got for this request. `None` if nothing is left to try.
    async fn replace(
        &self,
        want: Want,
        may_ask_user: bool,
    ) -> Result<Option<(Arc<Token>, bool)>, Error> {
        let may_grant = may_ask_user || !self.renewal.sign_in.has_user();
        loop {
            if let Some(newer) = self.renewal.newer_than(&want) {
                return Ok(Some((newer, false)));
            }
            if let Some(granting) = self
                .granting
                .running()
                .filter(|_| may_grant && !want.could_refresh())
            {
                return Ok(Some((granting.await?, false)));
            }
            let (next, is_own) = self
                .renewing
                .run(self.renewal.clone().next(want.clone()))
                .await;
            match next? {
                Next::Use(token) => return Ok(Some((token, is_own))),
                _ if !is_own => {}
                Next::Grant(plan) if may_grant => {
                    let (token, is_own) = self.granting.run(self.renewal.clone().grant(plan)).await;
                    return Ok(Some((token?, is_own)));
                }
                Next::Grant(_) | Next::GiveUp => return Ok(None),
            }
        }
    }
}
