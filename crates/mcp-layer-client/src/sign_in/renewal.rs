//! Gets the next token by the cheapest way that may work: the store, a refresh, or a new grant.

use super::{
    Flow, SignIn,
    challenge::Challenge,
    discovery::Discovery,
    fetch::Fetcher,
    grants::{Grants, Pending},
    loopback::Loopback,
    registration::Registration,
    since_1970,
    store::{Held, Tokens},
};
use crate::{Error, lock, transport::bearer_header};
use http::HeaderValue;
use std::{
    collections::BTreeSet,
    sync::{Arc, Mutex},
    time::Duration,
};
use tokio::time::Instant;

/// Where a token is from, cheapest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Source {
    Store,
    Refresh,
    Grant,
}

/// A token that is ready to be sent.
pub(super) struct Token {
    pub(super) header: HeaderValue,
    pub(super) source: Source,
    /// It is taken at the one early renewal that is tried.
    pub(super) renew_at: Mutex<Option<Instant>>,
    held: Held,
    found: Arc<Discovery>,
    fetcher: Fetcher,
}

pub(super) type Current = Arc<Mutex<Option<Arc<Token>>>>;

#[derive(Clone)]
pub(super) struct Renewal {
    pub(super) sign_in: SignIn,
    pub(super) client_name: String,
    pub(super) fetcher: Fetcher,
    pub(super) current: Current,
}

/// Why a token is wanted, and what may be done to get it.
#[derive(Clone)]
pub(super) struct Want {
    pub(super) old: Option<Arc<Token>>,
    /// `None` when the old one is about to expire.
    pub(super) challenge: Option<Challenge>,
    /// What this request has been refused with already.
    pub(super) tried: Option<Source>,
    pub(super) may_ask_user: bool,
}

impl Renewal {
    /// `None` if nothing is left to try.
    pub(super) async fn run(mut self, want: Want) -> Result<Option<Arc<Token>>, Error> {
        let Some(found) = self.discover(&want).await? else {
            return Ok(None);
        };
        let configured = Registration::configured(&self.sign_in, &found)?;
        let old = (want
            .old
            .as_ref()
            .filter(|old| old.found.key() == found.key()))
        .map(|old| &old.held);
        let stored = self.load(&found, configured.as_ref()).await?;
        // A store that has failed to save holds an older token than the one in use.
        let newer = stored.filter(|it| {
            old.is_none_or(|old| {
                it.access_token != old.access_token && it.issued_at >= old.issued_at
            })
        });
        let held = newer.as_ref().or(old);

        let (scopes, adds_scopes) = self.scopes(&found, want.challenge.as_ref(), held);
        let is_step_up = want.challenge.as_ref().is_some_and(|it| it.is_step_up);
        let may_try = |source| want.tried < Some(source);
        if let Some(held) = newer
            .as_ref()
            .filter(|_| may_try(Source::Store) && !(is_step_up && adds_scopes))
            && held
                .renew_at
                .is_none_or(|time| time > since_1970().as_secs())
        {
            return self.adopt(found, held.clone(), Source::Store).map(Some);
        }
        // The user has been asked for those scopes, and asking again would go round in circles.
        if is_step_up && !adds_scopes && held.is_some() {
            return Ok(None);
        }
        if let Some(held) = held.filter(|_| may_try(Source::Refresh) && !is_step_up)
            && let Some(token) = self.refresh(&found, held).await?
        {
            return Ok(Some(token));
        }
        if !(is_step_up || may_try(Source::Grant))
            || (self.sign_in.has_user() && !want.may_ask_user)
        {
            return Ok(None);
        }
        // A server may have forgotten a registration whose tokens it no longer takes.
        let registered = held.filter(|_| is_step_up).map(|held| held.client.clone());
        let held = self.grant(&found, configured, registered, scopes).await?;
        self.keep(found, held, Source::Grant).await.map(Some)
    }

    /// The authorization server may have changed, so each refusal starts from the metadata.
    async fn discover(&mut self, want: &Want) -> Result<Option<Arc<Discovery>>, Error> {
        let old = want.old.as_deref();
        let Some(challenge) = &want.challenge else {
            self.fetcher = old.map_or(&self.fetcher, |old| &old.fetcher).clone();
            return Ok(old.map(|old| old.found.clone()));
        };
        self.fetcher.addresses.peer = challenge.peer;
        let own = (self.sign_in.credentials.as_ref()).and_then(|it| it.issuer.get());
        let preferred = own.or(old.map(|old| &old.found.issuer)).map(String::as_str);
        let found = Discovery::run(&self.fetcher, challenge.metadata_url.as_deref(), preferred);
        Ok(Some(Arc::new(found.await?)))
    }

    async fn load(
        &self,
        found: &Discovery,
        configured: Option<&Registration>,
    ) -> Result<Option<Held>, Error> {
        let stored = self.sign_in.store.get(&found.key()).await;
        let stored = stored
            .map_err(|cause| Error::sign_in_outage("the token store cannot be read", cause))?;
        let is_of_another_client = |held: &Held| {
            self.sign_in.credentials.is_some()
                && configured.is_some_and(|own| own.id != held.client.id)
        };
        Ok(stored
            .map(|tokens| tokens.held)
            .filter(|held| !is_of_another_client(held)))
    }

    /// What to ask for, and whether that is more than `held` was asked with.
    fn scopes(
        &self,
        found: &Discovery,
        challenge: Option<&Challenge>,
        held: Option<&Held>,
    ) -> (BTreeSet<String>, bool) {
        let mut scopes = challenge.map(|it| it.scopes.clone()).unwrap_or_default();
        scopes.extend(self.sign_in.scopes.iter().cloned());
        if scopes.is_empty() && challenge.is_some() {
            scopes.extend(found.resource_scopes.iter().cloned());
        }
        let before = held.map(|held| held.scopes.clone()).unwrap_or_default();
        let adds_scopes = !scopes.is_subset(&before);
        scopes.extend(before);
        (scopes, adds_scopes)
    }

    /// `None` if there is no refresh token, or the server refuses it.
    async fn refresh(
        &self,
        found: &Arc<Discovery>,
        held: &Held,
    ) -> Result<Option<Arc<Token>>, Error> {
        let Some(token) = held.refresh_token.clone() else {
            return Ok(None);
        };
        let grants = Grants::new(
            &self.sign_in,
            &self.fetcher,
            found,
            held.client.clone(),
            held.scopes.clone(),
        )?;
        let (this, found) = (self.clone(), found.clone());
        // The old token is spent once it is sent, so the new one is kept even if nobody waits.
        let refreshing = tokio::spawn(async move {
            let held = grants.refresh(token).await?;
            this.keep(found, held, Source::Refresh).await
        });
        match refreshing.await.map_err(Error::sign_in)? {
            Err(error) if !error.is_transient() => {
                tracing::debug!(%error, "the refresh token was refused");
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }

    async fn grant(
        &self,
        found: &Discovery,
        configured: Option<Registration>,
        registered: Option<Registration>,
        scopes: BTreeSet<String>,
    ) -> Result<Held, Error> {
        let grants =
            |client| Grants::new(&self.sign_in, &self.fetcher, found, client, scopes.clone());
        let begin = async |redirect_uri: &str| {
            if !found.lists("code_challenge_methods_supported", "S256") {
                return Err(Error::sign_in(
                    "the authorization server does not say that it has PKCE with S256",
                ));
            }
            found.endpoint(&self.fetcher, "token_endpoint")?;
            let endpoint = found.endpoint(&self.fetcher, "authorization_endpoint")?;
            let registered =
                registered.filter(|it| it.redirect_uri.as_deref() == Some(redirect_uri));
            let client = match configured.clone().or(registered) {
                Some(client) => client,
                None => {
                    Registration::register(&self.fetcher, found, &self.client_name, redirect_uri)
                        .await?
                }
            };
            Ok((
                Pending::new(endpoint, found, &client.id, redirect_uri, &scopes)?,
                client,
            ))
        };
        let (arrived_at, pending, client) = match &self.sign_in.flow {
            Flow::ClientCredentials => {
                let client =
                    configured.ok_or_else(|| Error::sign_in("there are no credentials"))?;
                return grants(client)?.client_credentials().await;
            }
            Flow::Browser {
                redirect_uri,
                browse,
            } => {
                let (pending, client) = begin(redirect_uri).await?;
                let arrived_at = browse(pending.url.to_string()).await;
                (arrived_at.map_err(Error::browser_failed)?, pending, client)
            }
            Flow::Loopback { redirect_uri, open } => {
                let loopback = Loopback::listen(redirect_uri).await?;
                let (pending, client) = begin(loopback.redirect_uri.as_str()).await?;
                open(pending.url.as_str());
                (
                    loopback.arrival(pending.state.secret()).await?,
                    pending,
                    client,
                )
            }
        };
        let code = pending.code_in(&arrived_at, found)?;
        grants(client)?.redeem(pending, code).await
    }

    async fn keep(
        &self,
        found: Arc<Discovery>,
        held: Held,
        source: Source,
    ) -> Result<Arc<Token>, Error> {
        let (key, tokens) = (found.key(), Tokens { held });
        let token = self.adopt(found, tokens.held.clone(), source)?;
        if let Err(error) = self.sign_in.store.put(&key, &tokens).await {
            tracing::warn!(%error, "the token store cannot save, so these tokens last only as long as the client");
        }
        Ok(token)
    }

    fn adopt(
        &self,
        found: Arc<Discovery>,
        held: Held,
        source: Source,
    ) -> Result<Arc<Token>, Error> {
        let left = |time: u64| Duration::from_secs(time.saturating_sub(since_1970().as_secs()));
        let can_renew = held.refresh_token.is_some() || !self.sign_in.has_user();
        let token = Arc::new(Token {
            header: bearer_header(&held.access_token)?,
            source,
            renew_at: Mutex::new(
                (held.renew_at.filter(|_| can_renew))
                    .and_then(|time| Instant::now().checked_add(left(time))),
            ),
            held,
            found,
            fetcher: self.fetcher.clone(),
        });
        *lock(&self.current) = Some(token.clone());
        Ok(token)
    }
}
