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
    store::{Held, Key, Tokens},
};
use crate::{Error, lock, transport::bearer_header};
use http::HeaderValue;
use std::{
    collections::BTreeSet,
    sync::{Arc, Mutex},
    time::Duration,
};
use tokio::{sync::OwnedMutexGuard, time::Instant};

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

impl Token {
    pub(super) fn text(&self) -> &str {
        &self.held.access_token
    }
}

type Scopes = BTreeSet<String>;

#[derive(Clone)]
pub(super) struct Renewal {
    pub(super) sign_in: SignIn,
    pub(super) client_name: String,
    pub(super) fetcher: Fetcher,
    pub(super) current: Arc<Mutex<Option<Arc<Token>>>>,
    /// What this client's last grant was asked with. It is not stored, so the next run may ask again.
    pub(super) asked: Arc<Mutex<Option<(Key, Scopes)>>>,
}

/// Why a token is wanted.
#[derive(Clone)]
pub(super) struct Want {
    pub(super) old: Option<Arc<Token>>,
    /// `None` when the old one is about to expire.
    pub(super) challenge: Option<Challenge>,
    /// The dearest source whose token this request has been refused with.
    pub(super) tried: Option<Source>,
}

#[derive(Clone)]
pub(super) enum Next {
    Use(Arc<Token>),
    Grant(Arc<Plan>),
    GiveUp,
}

/// What a new grant will ask for, and of whom.
pub(super) struct Plan {
    found: Arc<Discovery>,
    fetcher: Fetcher,
    configured: Option<Registration>,
    /// An earlier registration that is known to be good.
    registered: Option<Registration>,
    scopes: Scopes,
}

impl Want {
    fn is_step_up(&self) -> bool {
        self.challenge.as_ref().is_some_and(|it| it.is_step_up)
    }

    fn may_try(&self, source: Source) -> bool {
        self.tried < Some(source)
    }

    pub(super) fn could_refresh(&self) -> bool {
        self.old.is_some() && !self.is_step_up() && self.may_try(Source::Refresh)
    }
}

impl Renewal {
    pub(super) fn current(&self) -> Option<Arc<Token>> {
        lock(&self.current).clone()
    }

    pub(super) fn newer_than(&self, want: &Want) -> Option<Arc<Token>> {
        let is_old =
            |token: &Arc<Token>| want.old.as_ref().is_some_and(|old| Arc::ptr_eq(old, token));
        self.current().filter(|token| !is_old(token))
    }

    /// Does all that needs no new grant.
    pub(super) async fn next(mut self, want: Want) -> Result<Next, Error> {
        let Some(found) = self.discover(&want).await? else {
            return Ok(Next::GiveUp);
        };
        let configured = Registration::configured(&self.sign_in, &found)?;
        let needed = self.needed_scopes(&found, want.challenge.as_ref());
        let old = want
            .old
            .as_ref()
            .filter(|old| old.found.key() == found.key());
        let mut held = old.map(|old| old.held.clone());

        // Another process may have spent the refresh token, so after a refusal the store is read again.
        for is_retry in [false, true] {
            let turn = self.sign_in.turn(found.key()).await;
            if let Some(newer) = self.newer_than(&want) {
                return Ok(Next::Use(newer));
            }
            match self
                .load_newer(&found, configured.as_ref(), held.as_ref())
                .await?
            {
                Some(stored) if Self::serves(&stored, &want, &needed) => {
                    return self.adopt(found, stored, Source::Store).map(Next::Use);
                }
                Some(stored) => held = Some(stored),
                None if is_retry => break,
                None => {}
            }
            let may_refresh = !want.is_step_up() && want.may_try(Source::Refresh);
            if let Some(held) = held.as_ref().filter(|_| may_refresh)
                && let Some(token) = self.refresh(&found, held, turn).await?
            {
                return Ok(Next::Use(token));
            }
        }

        let asked = (lock(&self.asked)
            .clone()
            .filter(|(key, _)| *key == found.key()))
        .map(|(_, scopes)| scopes);
        let is_pointless = if want.is_step_up() {
            asked.as_ref().is_some_and(|asked| needed.is_subset(asked))
        } else {
            !want.may_try(Source::Grant)
        };
        if is_pointless {
            return Ok(Next::GiveUp);
        }
        // A server may have forgotten the registration and the scopes of tokens that it refuses.
        let (registered, granted) = held
            .filter(|_| want.is_step_up())
            .map(|it| (it.client, it.scopes))
            .unzip();
        let scopes = [Some(needed), asked, granted]
            .into_iter()
            .flatten()
            .flatten()
            .collect();
        Ok(Next::Grant(Arc::new(Plan {
            found,
            fetcher: self.fetcher,
            configured,
            registered,
            scopes,
        })))
    }

    fn serves(stored: &Held, want: &Want, needed: &Scopes) -> bool {
        want.may_try(Source::Store)
            && (!want.is_step_up() || needed.is_subset(&stored.scopes))
            && stored
                .renew_at
                .is_none_or(|time| time > since_1970().as_secs())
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

    /// A store that has failed to save holds an older token than the one in use.
    async fn load_newer(
        &self,
        found: &Discovery,
        configured: Option<&Registration>,
        old: Option<&Held>,
    ) -> Result<Option<Held>, Error> {
        let stored = self.sign_in.store.get(&found.key()).await;
        let stored = stored
            .map_err(|cause| Error::sign_in_outage("the token store cannot be read", cause))?;
        let own_id = configured
            .filter(|_| self.sign_in.credentials.is_some())
            .map(|own| &own.id);
        Ok(stored.map(|tokens| tokens.held).filter(|held| {
            own_id.is_none_or(|id| *id == held.client.id)
                && old.is_none_or(|old| {
                    held.access_token != old.access_token && held.issued_at >= old.issued_at
                })
        }))
    }

    fn needed_scopes(&self, found: &Discovery, challenge: Option<&Challenge>) -> Scopes {
        let mut scopes = challenge.map(|it| it.scopes.clone()).unwrap_or_default();
        scopes.extend(self.sign_in.scopes.iter().cloned());
        if scopes.is_empty() && challenge.is_some() {
            scopes.extend(found.resource_scopes.iter().cloned());
        }
        scopes
    }

    /// `None` if there is no refresh token, or the server refuses it.
    async fn refresh(
        &self,
        found: &Arc<Discovery>,
        held: &Held,
        turn: OwnedMutexGuard<()>,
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
            let _turn = turn;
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

    pub(super) async fn grant(mut self, plan: Arc<Plan>) -> Result<Arc<Token>, Error> {
        self.fetcher = plan.fetcher.clone();
        let held = self.new_tokens(&plan).await.inspect_err(|error| {
            if matches!(error, Error::SignIn(error) if error.code() == Some("invalid_scope")) {
                lock(&self.asked).take();
            }
        })?;
        // A refresh of the old grant must not replace these.
        let _turn = self.sign_in.turn(plan.found.key()).await;
        *lock(&self.asked) = Some((plan.found.key(), plan.scopes.clone()));
        self.keep(plan.found.clone(), held, Source::Grant).await
    }

    async fn new_tokens(&self, plan: &Plan) -> Result<Held, Error> {
        let Plan { found, scopes, .. } = plan;
        let (configured, registered) = (plan.configured.clone(), plan.registered.clone());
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
                Pending::new(endpoint, found, &client.id, redirect_uri, scopes)?,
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
